"""The errors that a caller can act on."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause and the fix."""


class DownloadError(OSError):
    """A remote source could not be fetched, and no cached copy can stand in. Worth a retry."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the closest valid choice, or lists the first few."""
    known = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(word.casefold(), known, n=1):
        return f"Did you mean {known[close[0]]!r}?"
    return f"Choose from {some(known.values(), 12)}." if known else "There are none to choose from."


def some(items: Iterable[object], limit: int = 5) -> str:
    """List the first few items for a message, and count the rest."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more
