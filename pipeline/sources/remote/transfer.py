"""Download over HTTP with a bounded number of tries, and check what arrives."""

import json
import logging
import os
import re
import ssl
import urllib.request
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from time import sleep
from typing import TypeVar
from urllib.parse import urlsplit

import certifi
import httpx
import truststore

from pipeline import files
from pipeline.errors import DownloadError, GoneError, InputError
from pipeline.progress import advance
from pipeline.sources.tabular import archives
from pipeline.study.catalogue import Source

log = logging.getLogger(__name__)

T = TypeVar("T")

USER_AGENT = "intermodal-siting"
PAUSES_SECONDS = (1, 2, 4)
LONGEST_PAUSE_SECONDS = 120
MOST_RESUMPTIONS = 100  # A try that gains bytes is not counted as a failure, up to this many.
TIMEOUT = httpx.Timeout(120, connect=15)

_CONDITIONS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
_WEB_PAGE = re.compile(rb"(?is)(\xef\xbb\xbf)?\s*(<[?!].*?>\s*)*<(!doctype html|html|head|body|h1)")
_WORTH_A_RETRY = {408, 429, 500, 502, 503, 504}
_GONE = {404, 410}


class PassingError(DownloadError):
    """A failure that another try may not meet, with any pause that the server asked for."""

    def __init__(self, reason: str, pause_seconds: float = 0) -> None:
        super().__init__(reason)
        self.pause_seconds = pause_seconds


class UntrustedError(DownloadError):
    """The server's certificate is not trusted, which waiting will not change."""


def client(url: str = "") -> httpx.Client:
    """Return a client that goes through the system's proxy, unless `url` is exempt from it."""
    # An office's proxy signs with a certificate that only the system's own store has.
    certificates = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    certificates.load_verify_locations(certifi.where())
    for name in ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"):
        if Path(bundle := os.environ.get(name, "")).is_file():
            certificates.load_verify_locations(bundle)
    # httpx finds the proxy of Windows or macOS, but not their lists of exceptions.
    exempt = bool(url) and urllib.request.proxy_bypass(urlsplit(url).hostname or "")
    return httpx.Client(
        follow_redirects=True,
        timeout=TIMEOUT,
        headers={"User-Agent": USER_AGENT},
        verify=certificates,
        trust_env=not exempt,
    )


def retried(attempt: Callable[[], T]) -> T:
    """Call `attempt` until it succeeds, fails for good, or runs out of tries."""
    pauses = iter(PAUSES_SECONDS)
    while True:
        try:
            return attempt()
        except (httpx.TooManyRedirects, httpx.UnsupportedProtocol, httpx.InvalidURL) as error:
            raise DownloadError(str(error)) from error
        except (PassingError, httpx.HTTPError) as error:
            check_trusted(error)
            reason = str(error).rstrip(".") or type(error).__name__
            asked = error.pause_seconds if isinstance(error, PassingError) else 0
            if asked > LONGEST_PAUSE_SECONDS:
                raise DownloadError(f"{reason}, and asks for {asked:,.0f} s of rest") from error
            if (pause := next(pauses, None)) is None:
                raise DownloadError(f"{reason}, after {len(PAUSES_SECONDS) + 1} tries") from error
            log.info(f"A download failed ({reason}). Trying again in {max(pause, asked):.0f} s.")
            sleep(max(pause, asked))


def check_trusted(error: Exception) -> None:
    """Raise if a failure to connect, or what caused it, was over the server's certificate."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__ or cause.__context__
    if cause or "CERTIFICATE_VERIFY_FAILED" in str(error):
        raise UntrustedError(
            f"the server's certificate is not trusted ({cause or error}). Behind an office's "
            "proxy, add its certificate to the system's, or name it in SSL_CERT_FILE"
        ) from error


def check_status(response: httpx.Response) -> None:
    """Raise unless the reply is a whole answer."""
    reason = f"the server answered {response.status_code} {response.reason_phrase}".strip()
    if response.status_code in _WORTH_A_RETRY:
        raise PassingError(reason, _retry_after(response.headers.get("retry-after", "")))
    if response.status_code in _GONE:
        raise GoneError(reason)
    if response.status_code != 200:
        raise DownloadError(reason)


def check_size(size: int) -> None:
    if size > files.MAX_FILE_BYTES:
        raise DownloadError(f"it is over the limit of {files.MAX_FILE_BYTES / files.GB:g} GB")


def download_file(source: Source, target: Path, held: Mapping[str, str]) -> dict[str, str] | None:
    """Write a file to `target` and return its version, or None if `held` is still current.

    What has arrived outlasts a broken connection and the run itself, so that only the rest is
    asked for.
    """
    conditions = {ask: held[name] for name, ask in _CONDITIONS.items() if name in held}
    begun, resumptions = _Begun(source), iter(range(MOST_RESUMPTIONS))

    def receive() -> dict[str, str] | None:
        with http.stream("GET", source.url, headers=conditions | begun.request()) as response:
            if response.status_code == 304 and conditions:
                begun.discard()
                return None
            begun.receive(response)
        version = begun.finish(target)
        if fault := fault_in(target, source):
            raise PassingError(fault)
        return version

    def attempt() -> dict[str, str] | None:
        while True:
            before = begun.size()
            try:
                return receive()
            except httpx.TransportError:
                if begun.size() <= before or next(resumptions, None) is None:
                    raise
                log.info(f"The download broke off after {begun.size():,} bytes. Resuming.")
                sleep(PAUSES_SECONDS[0])

    with client(source.url) as http:
        try:
            return retried(attempt)
        finally:
            if not begun.size():
                begun.discard()


class _Begun:
    """The first bytes of a download, kept on disk beside the version that they belong to."""

    def __init__(self, source: Source) -> None:
        self._name = source.name
        self._bytes = source.path.with_name(f"{source.filename}.begun")
        self._stamp = source.path.with_name(f"{source.filename}.begun.json")
        self._version: dict[str, str] = {}
        with suppress(OSError, ValueError, TypeError):
            self._version = dict(json.loads(self._stamp.read_bytes()))

    def size(self) -> int:
        """Return how many bytes can be resumed from: none, unless their version is known."""
        return self._bytes.stat().st_size if self._validator() and self._bytes.exists() else 0

    def request(self) -> dict[str, str]:
        """Return headers that ask for the rest, or for the whole file if it has changed."""
        if not (size := self.size()):
            return {}
        rest = {"Range": f"bytes={size}-", "If-Range": self._validator()}
        return rest | {"Accept-Encoding": "identity"}

    def receive(self, response: httpx.Response) -> None:
        """Add a reply's bytes to those that are held, or start again if it is the whole file."""
        version = {name: response.headers.get(name, "") for name in _CONDITIONS}
        version = {name: tag for name, tag in version.items() if tag and tag.isascii()}
        start = self.size()
        if start and response.status_code in (206, 416):
            total = self._whole_size(response, version)
        else:
            check_status(response)
            start, total = 0, int(response.headers.get("content-length", 0))
            self.discard()
            # A range counts bytes as they are sent, and these are stored decoded.
            if "content-encoding" in response.headers:
                version["encoded"] = "yes"
            self._version = version
            self._stamp.write_text(json.dumps(version), encoding="utf-8")
        check_size(total)
        with self._bytes.open("ab") as file:
            for block in response.iter_bytes():
                file.write(block)
                check_size(file.tell())
                done = start + response.num_bytes_downloaded
                advance(f"Downloading {self._name}", done, total or None)
        if start and self.size() < total:
            raise httpx.ReadError("the server sent only a part of the rest")

    def finish(self, target: Path) -> dict[str, str]:
        """Move the whole file to `target`, and return its version."""
        version = {name: tag for name, tag in self._version.items() if name in _CONDITIONS}
        self._bytes.replace(target)
        self.discard()
        return version

    def discard(self) -> None:
        self._version = {}
        self._stamp.unlink(missing_ok=True)
        self._bytes.unlink(missing_ok=True)

    def _whole_size(self, response: httpx.Response, version: Mapping[str, str]) -> int:
        """Return the file's size, once a partial reply is known to continue these very bytes."""
        stated = response.headers.get("content-range", "")
        follows = re.fullmatch(rf"bytes {self.size()}-\d+/(\d+)", stated)
        same = all(self._version.get(name, tag) == tag for name, tag in version.items())
        if not (follows and same) or "content-encoding" in response.headers:
            self.discard()
            raise PassingError("the server did not send the rest of the same file")
        return int(follows[1])

    def _validator(self) -> str:
        """Return what If-Range may hold: an ETag that is not weak, or else the file's date."""
        if "encoded" in self._version:
            return ""
        etag = self._version.get("etag", "W/")
        return self._version.get("last-modified", "") if etag.startswith("W/") else etag


def _retry_after(value: str) -> float:
    if value.strip().isdecimal():
        return float(value)
    try:
        return (parsedate_to_datetime(value) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0


def fault_in(path: Path, source: Source) -> str | None:
    """Say what is wrong with a download that the server called a success."""
    with path.open("rb") as file:
        start = file.read(4096)
        file.seek(max(0, path.stat().st_size - 64))
        end = file.read()
    if not start.strip():
        return "the server sent an empty file"
    if _WEB_PAGE.match(start):
        return "the server sent a web page instead of the file"
    if re.match(rb'\s*\{\s*"error"\s*:', start):
        return f"the server sent the error {json.dumps(start.decode(errors='replace')[:200])}"
    # The content decides, since a copy fetched by hand may have come zipped.
    suffix = "" if start.startswith(archives.ZIP) else Path(source.filename).suffix.lower()
    ending = {".json": (b"}", b"]"), ".geojson": (b"}",), ".parquet": (b"PAR1",)}.get(
        suffix, (b"",)
    )
    if not end.rstrip().endswith(ending):
        return "the file is cut short"
    try:
        archives.check_whole(path, zipped=suffix in (".zip", ".xlsx"))
    except archives.DamageError as error:
        return f"the archive is damaged or cut short ({error.__cause__})"
    except InputError as error:
        raise DownloadError(str(error).replace(str(path), "it")) from error
    return None
