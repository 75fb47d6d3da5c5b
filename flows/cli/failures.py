"""The one way that a command fails: a message and an exit status, with no traceback."""

import errno
import functools
import os
from collections.abc import Callable
from typing import Any

import typer

from flows.cli.terminal import DEBUG, remark, reporting
from flows.errors import ServiceError
from flows.outcome import held_text
from pipeline.checks.gate import HeldError
from pipeline.errors import DownloadError, InputError
from pipeline.store.atomic import InUseError

BAD_INPUT = 2
FAILED = 1

# Windows has a number for a quota, but its words for that are "Unknown error".
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, *([] if os.name == "nt" else [errno.EDQUOT]))


def handled(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's progress and warnings, and turn what it raises into an exit status."""

    @functools.wraps(command)
    def wrapper(*args: Any, **kwargs: Any) -> None:
        try:
            with reporting():
                command(*args, **kwargs)
        except (typer.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get(DEBUG):
                raise
            remark(explain(error))
            raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None

    return wrapper


def explain(error: BaseException) -> str:
    """Put a failure in one message."""
    if isinstance(error, KeyboardInterrupt):
        return "Stopped. Finished work is kept."
    if isinstance(error, HeldError):
        return f"Error: {held_text(error)}"
    if isinstance(error, InputError | DownloadError | ServiceError | InUseError):
        return f"Error: {error}"
    for number in _NO_ROOM:
        # By its words too, because GDAL and Arrow pass those on but not always the number.
        if (words := os.strerror(number)) in str(error) or getattr(error, "errno", 0) == number:
            return f"Error: {words}. Earlier results are intact: make room, and run again."
    if isinstance(error, MemoryError):
        return "Error: Out of memory. Earlier results are intact."
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"Error: {error.filename}: {error.strerror}."
    detail = " ".join(str(error).split()).rstrip(".")
    return f"Error: Unexpected {type(error).__name__}: {detail}. Set {DEBUG}=1 for the traceback."
