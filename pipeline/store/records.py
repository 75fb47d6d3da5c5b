"""What a stage's outputs were made from, and whether that still holds."""

import hashlib
import json
import os
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, TypeAdapter, ValidationError

from pipeline.errors import InputError
from pipeline.siting.result import FORMAT_VERSION
from pipeline.store.atomic import write_json
from pipeline.store.folder import inside

STATE = ".state"
UPGRADED = "another release computed it"
# A file this young could change again within one tick of a coarse file-system clock.
_SETTLED_NS = 2_000_000_000


@dataclass(frozen=True)
class Recipe:
    """All that decides a stage's outputs.

    `inputs` maps each file's label to its checksum. `code` is the code's identity, which the
    records of releases up to 0.2.0 lack.
    """

    settings: dict[str, Any]
    inputs: dict[str, str | None]
    code: str | None = None

    def outside_files(self, stages: Collection[str]) -> dict[str, str | None]:
        """Return the inputs that the study names: not the stages' files, nor the program's own."""
        own = ("bundled ", f"{STATE}/", *(f"{stage}/" for stage in stages))
        return {label: value for label, value in self.inputs.items() if not label.startswith(own)}

    def changes_from(self, old: "Recipe", defaults: Mapping[str, Any]) -> Iterator[str]:
        """Say, a phrase at a time, how this differs from the recipe that was used.

        A setting that is newer than that recipe was then at its default.
        """
        if self.code != old.code:
            yield UPGRADED
        for key in self.settings | old.settings:
            was = old.settings.get(key, defaults.get(key))
            if was != self.settings.get(key):
                before, after = json.dumps(was), json.dumps(self.settings.get(key))
                brief = len(before + after) < 60
                yield f"{key} changed from {before} to {after}" if brief else f"{key} changed"
        for label in self.inputs | old.inputs:
            if label not in self.inputs:
                yield f"{label} is no longer used"
            elif self.inputs[label] is None:
                yield f"{label} is missing"
            elif self.inputs[label] != old.inputs.get(label):
                yield f"{label} {'changed' if label in old.inputs else 'is new'}"


@dataclass(frozen=True)
class StageRecord:
    """One finished run of a stage. `outputs` maps the files that it wrote to their checksums."""

    recipe: Recipe
    outputs: dict[Annotated[str, AfterValidator(inside)], str | None]
    finished: str
    seconds: float
    format_version: int = FORMAT_VERSION


_RECORD = TypeAdapter(StageRecord)


def read_record(out: Path, stage: str) -> StageRecord | None:
    """Return a stage's record, or None if it has none that can be read."""
    try:
        content = json.loads((out / STATE / f"{stage}.json").read_bytes())
    except (OSError, ValueError):
        return None
    refuse_newer(content, out)
    try:
        return _RECORD.validate_python(content)
    except ValidationError:
        return None


def refuse_newer(content: Any, where: Path) -> None:
    """Refuse stored JSON that is in a later format than this release knows."""
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{where} was written by a newer release, in format {version}. "
            "Upgrade intermodal, or choose another folder with --out."
        )


def write_record(out: Path, stage: str, record: StageRecord) -> None:
    """Store a stage's record. It goes last, so that it never vouches for unpublished files."""
    write_json(out / STATE / f"{stage}.json", asdict(record))


class Checksums:
    """SHA-256 by path, remembered while a file's size, inode and timestamps stay the same."""

    def __init__(self, memory: Path) -> None:
        self._memory = memory
        self._learnt = False
        self._by_inode: dict[tuple[int, ...], str] = {}
        try:
            self._known: dict[str, Any] = dict(json.loads(memory.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._known = {}

    def of(self, path: Path) -> str | None:
        """Return a file's checksum, or None if there is no such file."""
        if not path.is_file():
            return None
        stat = path.stat()
        # A further name changes a file's ctime, though not its bytes.
        content = stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns
        match self._known.get(str(path)):
            case [seen, str(checksum)] if seen == _stamp(stat):
                self._by_inode[content] = checksum
                return checksum
        # On Windows, st_ctime is when the file was created.
        settled = time.time_ns() - max(stat.st_mtime_ns, stat.st_ctime_ns) > _SETTLED_NS
        if stat.st_nlink < 2 or not (checksum := self._by_inode.get(content, "")):
            with path.open("rb") as file:
                checksum = hashlib.file_digest(file, "sha256").hexdigest()
        if settled:
            self._remember(path, stat, checksum)
        return checksum

    def moved_to(self, path: Path, checksum: str | None) -> None:
        """Take the checksum of a file that has just been moved, so as not to read it again."""
        # If the disk's clock has ticked between the last write and the move, an edit must show.
        if (stat := path.stat()).st_ctime_ns > stat.st_mtime_ns:
            self._remember(path, stat, checksum)

    def save(self) -> None:
        """Keep what was learnt for the next run. It only saves time, so a failure is no error."""
        if self._learnt:
            with suppress(OSError):
                write_json(self._memory, self._known)
            self._learnt = False

    def _remember(self, path: Path, stat: os.stat_result, checksum: str | None) -> None:
        self._known[str(path)] = [_stamp(stat), checksum]
        self._learnt = True


def _stamp(stat: os.stat_result) -> str:
    return f"{stat.st_size} {stat.st_ino} {stat.st_mtime_ns} {stat.st_ctime_ns}"
