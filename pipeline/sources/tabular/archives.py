"""Stream the bytes of a file, or of the files inside it if it is compressed."""

import bz2
import copy
import gzip
import io
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pipeline import files
from pipeline.errors import InputError
from pipeline.progress import advance

ZIP = b"PK\x03\x04"
BLOCK_BYTES = 16 * 2**20

_DEFLATE64 = 9
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


class DamageError(InputError):
    """An archive is cut short, or fails its own checksum."""


@dataclass(frozen=True)
class Part:
    """A file on disk, or one member of a zip archive."""

    path: Path
    member: str | None = None

    @property
    def label(self) -> str:
        return f"{self.path} ({self.member})" if self.member else str(self.path)

    def start(self, size: int) -> bytes:
        """Return the first bytes, decompressed."""
        with self._open() as (stream, _):
            return stream.read(size)

    def blocks(self) -> Iterator[bytes]:
        """Yield all of the bytes, decompressed, and report progress on a long file."""
        total, unzipped = self.path.stat().st_size, 0
        with self._open() as (stream, on_disk):
            while block := stream.read(BLOCK_BYTES):
                unzipped += len(block)
                files.check_size(self.label, unzipped, files.MAX_UNZIPPED_BYTES, "unzipped data")
                yield block
                if unzipped >= BLOCK_BYTES:
                    advance(f"Reading {self.path.name}", on_disk.tell(), total)
        if unzipped >= BLOCK_BYTES:
            advance(f"Reading {self.path.name}", total, total)

    def whole(self, limit: float, kind: str) -> bytes:
        """Return all of the bytes, decompressed, for a format that cannot be read in order."""
        held = bytearray()
        for block in self.blocks():
            held += block
            files.check_size(self.label, len(held), limit, kind)
        return bytes(held)

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        with _damage_refused(self.label), ExitStack() as stack:
            stream: Any
            stream = on_disk = stack.enter_context(self.path.open("rb"))
            if self.member:
                archive = stack.enter_context(zipfile.ZipFile(on_disk))
                stream = stack.enter_context(_open_member(archive, self.member))
            magic = stream.peek(8)
            for mark, decompress in _COMPRESSIONS.items():
                if magic.startswith(mark):
                    stream = stack.enter_context(decompress(stream))
            yield stream, on_disk


class _Deflate64(io.RawIOBase):
    """A member in the form that Windows gives large files, which zipfile cannot unpack."""

    def __init__(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
        try:
            import inflate64
        except ImportError:
            raise NotImplementedError("Deflate64 needs the optional package inflate64") from None
        packed = copy.copy(entry)
        packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
        del packed.CRC  # It is the checksum of the unpacked bytes, and is tested below.
        self._packed, self._entry = archive.open(packed), entry
        self._inflater, self._ready, self._crc = inflate64.Inflater(), memoryview(b""), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            # A little at a time, since a few bytes can unpack to a great many.
            if not (packed := self._packed.read(4096)):
                if self._crc != self._entry.CRC:
                    raise zipfile.BadZipFile(f"Bad CRC-32 for file {self._entry.filename!r}")
                return 0
            try:
                self._ready = memoryview(self._inflater.inflate(packed))
            except ValueError as error:
                raise zipfile.BadZipFile(str(error)) from error
            self._crc = zlib.crc32(self._ready, self._crc)
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size


def _open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    entry = archive.getinfo(name)
    if entry.compress_type == _DEFLATE64:
        return io.BufferedReader(_Deflate64(archive, entry))
    return archive.open(entry)


def members(source: Path | io.BytesIO, label: str) -> dict[str, int]:
    """Return the unzipped size of each file in a zip archive, without macOS's hidden ones."""
    with _damage_refused(label), zipfile.ZipFile(source) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    unzipped = sum(entry.file_size for entry in entries)
    files.check_size(label, unzipped, files.MAX_UNZIPPED_BYTES, "unzipped data")
    return {
        entry.filename: entry.file_size
        for entry in entries
        if not PurePosixPath(entry.filename).name.startswith((".", "~$"))
    }


def archived(path: Path) -> dict[str, int] | None:
    """Return the members of a zip archive, or None for any other file, workbooks included."""
    with path.open("rb") as file:
        if file.read(2) != ZIP[:2] or file.read(2) not in (ZIP[2:], b"\x05\x06"):
            return None
    inside = members(path, str(path))
    return None if _WORKBOOK_MEMBERS & inside.keys() else inside


def check_whole(path: Path, *, zipped: bool) -> None:
    """Read a file to its end, which tests the checksums of an archive."""
    zipped = zipped or archived(path) is not None
    for member in members(path, str(path)) if zipped else [None]:
        for _ in Part(path, member).blocks():
            pass


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield a path for a library that cannot read gz, bz2 or xz: the file's own, or a copy's."""
    with path.open("rb") as file:
        compressed = file.read(8).startswith(tuple(_COMPRESSIONS))
    if not compressed:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with (plain := Path(folder, unpacked_name(path))).open("wb") as file:
            file.writelines(Part(path).blocks())
        yield plain


def unpacked_name(path: Path) -> str:
    """Return "rail.geojson" for rail.geojson.gz."""
    return path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name


@contextmanager
def readable(label: str, kind: str, *errors: type[Exception]) -> Iterator[None]:
    """Refuse a file on which a library fails, with one of its own `errors` or an archive's."""
    errors += (OSError, zipfile.BadZipFile, zlib.error)
    try:
        yield
    except errors as error:
        raise InputError(
            f"{label} is not a {kind} that can be read ({str(error).strip()}). "
            "It may be damaged, cut short or locked with a password. Save it again."
        ) from error


@contextmanager
def _damage_refused(label: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # zipfile's word for a password or an unknown method
        raise InputError(
            f"{label} cannot be unzipped here ({error}). Unzip it, and name the file inside."
        ) from error
    except (EOFError, OSError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise DamageError(
            f"{label} is damaged or cut short ({error}). Download or copy it again."
        ) from error
