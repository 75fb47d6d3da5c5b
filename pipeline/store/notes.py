"""What a stage has to say beside its tables: its warnings and its tons."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict
from pathlib import Path

from pipeline.errors import FAR
from pipeline.ledger import Account, Row, ledger_rows
from pipeline.siting.result import FORMAT_VERSION
from pipeline.store.atomic import write_json

NOTES = "notes.json"


def write_notes(path: Path, warnings: list[str], account: Account) -> None:
    content = {
        "format_version": FORMAT_VERSION,
        "warnings": [text for text in warnings if not text.startswith(FAR)],
        "far_warnings": [text.removeprefix(FAR) for text in warnings if text.startswith(FAR)],
        "account": asdict(account),
    }
    write_json(path, content)


def gather_notes(paths: Mapping[str, Path]) -> tuple[list[Row], list[str]]:
    """Return the ledger and the warnings of some stages, given their notes in running order."""
    notes = {stage: json.loads(path.read_bytes()) for stage, path in paths.items()}
    ledger = ledger_rows({stage: Account(**one["account"]) for stage, one in notes.items()})
    return ledger, list(dict.fromkeys(text for one in notes.values() for text in one["warnings"]))


def far_warnings(paths: Mapping[str, Path]) -> list[str]:
    """Return what `gather_notes` leaves out. Earlier releases set no warning apart."""
    notes = (json.loads(path.read_bytes()) for path in paths.values())
    return [text for one in notes for text in one.get("far_warnings", ())]


# Cases of a sweep run side by side in threads, and each must hear only its own warnings.
_heard: ContextVar[list[str] | None] = ContextVar("warnings_heard", default=None)


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        heard = _heard.get()
        if heard is not None and record.getMessage() not in heard:
            heard.append(record.getMessage())


_COLLECTOR = _Collector(logging.WARNING)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather the warnings that the library logs inside the block."""
    logging.getLogger("pipeline").addHandler(_COLLECTOR)
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


def is_collecting() -> bool:
    """Tell whether a warning logged now will be kept in a stage's notes."""
    return _heard.get() is not None
