"""Keep a checked copy of each remote source in the cache."""

import hashlib
import json
import logging
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from pipeline.errors import DownloadError, GoneError, InputError
from pipeline.study.catalogue import Source, by_hand_from, new_address_for, setting_for

log = logging.getLogger(__name__)

Status = Literal["downloaded", "unchanged", "cached", "offline", "unavailable"]

LOCK_WAIT_SECONDS = 3600


class Fetched(NamedTuple):
    path: Path
    status: Status


class _Receipt(NamedTuple):
    """What was downloaded, and what the server called that version."""

    url: str
    sha256: str
    size: int
    modified_ns: int
    version: dict[str, str]


def fetch(
    source: Source, *, refresh: bool, unreachable: Callable[[str], None] | None = None
) -> Fetched:
    """Return a good copy of `source`, downloading it if there is none.

    With `refresh` the server is asked for a newer one. If that fails, the cached copy is
    returned with a warning; if there is none, DownloadError is raised. For an optional source
    there is only a warning, and no file at the path. `unreachable` is told the reason in each case.
    """
    if not refresh and _receipt(source) and not _by_hand(source).exists():
        return Fetched(source.path, "cached")

    # Imported here so that a run with nothing to download starts quickly.
    from filelock import FileLock, Timeout

    lock = FileLock(_beside(source, "lock"))
    try:
        _by_hand(source).parent.mkdir(parents=True, exist_ok=True)
        try:
            held = lock.acquire(timeout=0)
        except Timeout:
            log.info(f"Waiting for another run to finish downloading {source.name}.")
            held = lock.acquire(timeout=LOCK_WAIT_SECONDS)
        with held:
            return Fetched(source.path, _update(source, refresh=refresh))
    except OSError as error:
        reason = str(error).rstrip(".")
        if unreachable:
            unreachable(reason)
        if _receipt(source):
            log.warning(
                f"{source.name} could not be refreshed ({reason}). The cached copy is used."
            )
            return Fetched(source.path, "offline")
        if source.optional:
            log.warning(f"{source.name} could not be downloaded from {source.url}: {reason}.")
            if source.path.is_file():  # With no receipt, it is damaged or not the one wanted.
                source.path.unlink()
            return Fetched(source.path, "unavailable")
        gone = isinstance(error, GoneError)
        advice = new_address_for(source) if gone else "Try again later."
        wanted = "the file" if gone and source.kind == "file" else by_hand_from(source)
        raise DownloadError(
            f"{source.name} could not be downloaded from {source.url}: {reason}. {advice} "
            f"Or get {wanted} with a browser, and save it as {_by_hand(source)} "
            f"or keep it anywhere and {setting_for(source)}."
        ) from error


def _update(source: Source, *, refresh: bool) -> Status:
    from pipeline.sources.remote import arcgis, transfer

    held = _receipt(source)
    by_hand = _by_hand(source).exists()
    if held and not refresh and not by_hand:
        return "cached"
    partial = _beside(source, "part")
    download = arcgis.download_layer if source.kind == "arcgis" else transfer.download_file
    try:
        if by_hand:
            _check_copy(source)
            _by_hand(source).replace(partial)
        version = {} if by_hand else download(source, partial, held.version if held else {})
        if version is None:
            return "unchanged"
        sha256 = _sha256(partial)
        if source.sha256 not in (None, sha256):
            raise DownloadError(
                f"its SHA-256 checksum is {sha256}, not {source.sha256}; "
                "if the publisher has revised it, update the checksum"
            )
        unchanged = held is not None and held.sha256 == sha256
        new = (source.path if unchanged else partial).stat()
        receipt = _Receipt(source.url, sha256, new.st_size, new.st_mtime_ns, version)
        # Written first, so that a full disk fails before the good copy is touched.
        pending = _beside(source, "receipt.part")
        pending.write_text(json.dumps(receipt._asdict()), encoding="utf-8")
        if not unchanged:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            if held:
                _keep_previous(source)
            partial.replace(source.path)
        pending.replace(_beside(source, "receipt"))
        return "unchanged" if unchanged else "downloaded"
    finally:
        partial.unlink(missing_ok=True)


def previous_copy(source: Source) -> Path:
    """Return where the copy before the current one is kept."""
    return source.path.parent / "previous" / source.filename


def mark_suspect(source: Source, suspect: bool) -> None:
    """Say whether a source's copy failed its checks. If so, it never displaces the previous one."""
    with suppress(OSError):  # A cache may be read-only.
        if suspect:
            _beside(source, "suspect").touch()
        else:
            _beside(source, "suspect").unlink(missing_ok=True)


def _keep_previous(source: Source) -> None:
    """Give the current copy a second name, so that the cache is never without one."""
    previous = previous_copy(source)
    if _beside(source, "suspect").exists() and previous.exists():
        return
    previous.parent.mkdir(exist_ok=True)
    pending = _beside(source, "previous.part")
    pending.unlink(missing_ok=True)
    try:
        pending.hardlink_to(source.path)
    except OSError:  # Some drives have no links.
        shutil.copy2(source.path, pending)
    pending.replace(previous)


def _by_hand(source: Source) -> Path:
    """Return where a user can put a copy, which the next run checks and takes into the cache."""
    return source.path.parent / "by-hand" / source.filename


def _check_copy(source: Source) -> None:
    from pipeline.sources.remote import transfer

    copy = _by_hand(source)
    fault = transfer.fault_in(copy, source)
    if not fault and source.sha256 not in (None, _sha256(copy)):
        fault = f"its SHA-256 checksum is not {source.sha256}"
    if fault:
        raise InputError(f"{copy} cannot be used: {fault}. Download it again, or delete it.")


def _receipt(source: Source) -> _Receipt | None:
    """Return the record of the cached copy, if that copy is whole and is the one wanted."""
    try:
        receipt = _Receipt(**json.loads(_beside(source, "receipt").read_bytes()))
        now = source.path.stat()
        touched = (now.st_size, now.st_mtime_ns) != (receipt.size, receipt.modified_ns)
        if touched and _sha256(source.path) != receipt.sha256:
            return None
    except (OSError, ValueError, TypeError):
        return None
    return receipt if source.sha256 in (None, receipt.sha256) else None


def _beside(source: Source, suffix: str) -> Path:
    return source.path.with_name(f"{source.filename}.{suffix}")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
