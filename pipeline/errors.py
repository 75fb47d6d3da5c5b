"""The errors that a caller can act on, and ways to name things in a message."""

import difflib
from collections.abc import Iterable

CAUTION = "Check this: "
"""Begins a warning that may change the answer, which is then shown on the first screen."""
FAR = "Far from the region: "
"""Begins a warning that does not touch the region or a candidate, which is then folded away."""


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause and the fix."""


class DownloadError(OSError):
    """A remote source could not be fetched, and no cached copy can stand in. Worth a retry."""


class GoneError(DownloadError):
    """The server has nothing at an address, which waiting will not change."""


class UndeclaredError(RuntimeError):
    """A stage used something that its entry in the table of stages does not declare."""

    def __init__(self, what: str) -> None:
        super().__init__(f"A stage used {what} without declaring it in pipeline/stages/table.py")


def cautions(warnings: Iterable[str]) -> list[str]:
    """Return the warnings that belong on the first screen."""
    return [text for text in warnings if text.startswith(CAUTION)]


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers a choice that was probably meant, or lists the first few."""
    known, typed = {choice.casefold(): choice for choice in choices}, word.casefold()
    # Among many names some are alike by chance, so a longer list needs a closer match.
    close = difflib.get_close_matches(typed, known, n=1, cutoff=0.6 if len(known) <= 30 else 0.8)
    begun = [choice for choice in known if len(typed) > 2 and choice.startswith(typed)]
    if close or len(begun) == 1:
        return f"Did you mean {known[(close or begun)[0]]!r}?"
    if not known:
        return "There are none to choose from."
    return f"Choose from {first_few(known.values(), 12)}."


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """List the first few items for a message, and count the rest."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def in_words(names: Iterable[str]) -> str:
    """Join names as a sentence would: A, B and C. Semicolons part names that have commas."""
    *others, last = list(names) or ["none"]
    if len(others) > 1 and any("," in name for name in (*others, last)):
        return f"{'; '.join(others)}; and {last}"
    return f"{', '.join(others)} and {last}" if others else last
