"""What a stage has to say beside its tables: its warnings and its tons."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from pathlib import Path

from pipeline.ledger import Account
from pipeline.store.atomic import write_json
from pipeline.store.records import FORMAT_VERSION


@dataclass(frozen=True)
class Notes:
    warnings: list[str]
    account: Account


def write_notes(path: Path, notes: Notes) -> None:
    write_json(path, {"format_version": FORMAT_VERSION, **asdict(notes)})


def read_notes(path: Path) -> Notes:
    content = json.loads(path.read_bytes())
    return Notes(content["warnings"], Account(**content["account"]))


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
