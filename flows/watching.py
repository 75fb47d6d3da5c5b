"""Notice when a study's files change, and when a file has finished arriving."""

import logging
import os
import platform
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from pipeline.errors import DownloadError, InputError
from pipeline.files import companions
from pipeline.sources.remote.downloads import fetch
from pipeline.stages.runs import Run
from pipeline.study.catalogue import Source
from pipeline.study.loading import load_study

log = logging.getLogger(__name__)

QUIET_SECONDS = 3.0

Stamps = dict[Path, tuple[int, ...] | None]


def local_files(run: Run) -> list[Path]:
    """Return the study file and every file that it reads, with downloads in their cached place."""
    return [run.study.path, *(path for found in run.inputs() for path in companions(found.path))]


def await_complete(paths: Collection[Path]) -> None:
    """Return once no file has changed for a while, and none is open for writing."""
    said = False
    while True:
        before = _stamps(paths)
        time.sleep(max(QUIET_SECONDS - _seconds_untouched(before), 0))
        busy = [*_being_written(paths), *filter(_is_locked, paths)]
        if not busy and _stamps(paths) == before:
            return
        if busy and not said:
            log.info("Waiting for %s, which is still being written or is locked.", busy[0])
            said = True
        time.sleep(0.2)


class Watcher:
    """The files of a study, which is read again whenever one of them changes."""

    def __init__(
        self,
        run: Run,
        overrides: Sequence[str] = (),
        announce: Callable[[Run, Source, str], None] = lambda *_: None,
    ) -> None:
        self._run, self._overrides, self._announce = run, overrides, announce
        self._seen: Stamps | None = None
        self._unreachable: set[Source] = set()

    def has_changed(self) -> bool:
        """Tell whether anything changed since the last call, waiting for a change to finish.

        The first call says yes, because files may have changed while nobody watched.
        """
        if _stamps(local_files(self._run)) == self._seen:
            return False
        await_complete(local_files(self._run))
        study = _stamps([self._run.study.path])
        # A study that no longer loads keeps its old files, and its run reports the fault.
        with suppress(InputError):
            edited = Run(load_study(self._run.study.path, self._overrides), self._run.out)
            await_complete(local_files(edited))
            self._run = edited
        self._seen = _stamps(local_files(self._run)) | study
        return True

    def poll_sources(self) -> None:
        """Ask for newer versions of the downloads. One that arrives is a changed file.

        A source that cannot be reached is announced once, until it has answered again.
        """
        for source in self._run.sources():
            reasons: list[str] = []
            try:
                fetch(source, refresh=True, unreachable=reasons.append)
            except (DownloadError, InputError) as error:
                log.warning("%s", error)
            if not reasons:
                self._unreachable.discard(source)
            elif source not in self._unreachable:
                self._unreachable.add(source)
                self._announce(self._run, source, f"{reasons[0]}.")


def _stamps(paths: Collection[Path]) -> Stamps:
    stamps: Stamps = dict.fromkeys(paths)
    for path in paths:
        with suppress(OSError):
            stat = path.stat()
            stamps[path] = (stat.st_size, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns)
    return stamps


def _seconds_untouched(stamps: Stamps) -> float:
    """Say how long the files are known to have been left alone."""
    if platform.system() == "Windows":
        return 0  # Its st_ctime is the time of creation, and a copy can backdate st_mtime.
    newest = max((max(stamp[-2:]) for stamp in stamps.values() if stamp), default=0)
    return max(time.time() - newest / 1e9, 0)


def _is_locked(path: Path) -> bool:
    """Tell whether a file may be read but will not open, as on Windows while it is copied."""
    try:
        if path.is_file():
            path.open("rb").close()
    except OSError as error:
        return isinstance(error, PermissionError) and os.access(path, os.R_OK)
    return False


def _being_written(paths: Collection[Path]) -> list[Path]:
    """Find files that a stalled copy holds open. Only Linux shows that, and only for this user."""
    wanted = {str(path.resolve()): path for path in paths}
    return [wanted[name] for name in _open_only_for_writing() if name in wanted]


def _open_only_for_writing() -> Iterator[str]:
    # A spreadsheet or a GIS keeps a finished file open to read and write, so that does not count.
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            for descriptor in os.scandir(process / "fd"):
                with suppress(OSError):
                    if descriptor.stat(follow_symlinks=False).st_mode & 0o600 == 0o200:
                        yield str(Path(descriptor).readlink())
