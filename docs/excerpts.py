"""Compare the output that a page shows with what a command really printed.

A page shows an excerpt: passages that blank lines, or a line of three dots, divide. Each must be
in the output, in that order. Lines may break elsewhere, dates and times may differ, and a figure
may be out by half a percent, as it can be on another processor.
"""

import math
import re
from difflib import SequenceMatcher

_GAP = re.compile(r"(\n(?:\s*\n|\.\.\.\n)+)")
_TIME = r"\d{4}-\d\d-\d\d(?:[ T][\d:]+(?:\.\d+)?Z?)?"
_FIGURE = r"\d+(?:,\d{3})*(?:\.\d+)?"
_TOKEN = re.compile(rf"(?P<time>{_TIME})|(?P<figure>{_FIGURE})|(?P<rule>--+)|[^\W\d]+|\S")
_TOLERANCE = 0.005


def missing(shown: str, printed: str) -> list[str]:
    """Return the passages of an excerpt that are not in the output, or are out of order."""
    rest, absent = _tokens(printed), []
    for passage in _passages(shown)[::2]:
        if (end := _end_of(_tokens(passage), rest)) is None:
            absent.append(passage)
        else:
            rest = rest[end:]
    return absent


def refreshed(shown: str, printed: str) -> str:
    """Replace each outdated passage of an excerpt with the printed paragraph most like it."""
    paragraphs = [text.strip("\n") for text in re.split(r"\n\s*\n", printed) if text.strip()]
    outdated = missing(shown, printed)

    def most_like(passage: str) -> str:
        words = re.findall(r"[^\W\d]+", passage)
        return max(
            paragraphs,
            key=lambda text: SequenceMatcher(None, words, re.findall(r"[^\W\d]+", text)).ratio(),
        )

    parts = (most_like(part) if part in outdated else part for part in _passages(shown))
    return "".join(parts).rstrip("\n") + "\n"


def _passages(shown: str) -> list[str]:
    """Return the passages, with the gap that follows each between them."""
    return _GAP.split(shown)


def _tokens(text: str) -> list[str | float]:
    lines = (line for line in text.splitlines() if line.strip() != "...")
    return [
        float(found[0].replace(",", "")) if found["figure"] else found.lastgroup or found[0]
        for found in _TOKEN.finditer("\n".join(lines))
    ]


def _end_of(wanted: list[str | float], tokens: list[str | float]) -> int | None:
    for start in range(len(tokens) - len(wanted) + 1):
        if all(map(_alike, wanted, tokens[start:])):
            return start + len(wanted)
    return None


def _alike(one: str | float, other: str | float) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_TOLERANCE)
    return one == other
