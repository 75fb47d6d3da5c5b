"""Count a week's trains from a timetable's days: in words, or in a column for each day."""

import re

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.sources.tabular import CellError, Rows, TableFile, key, whole_number
from pipeline.sources.tabular.unread import NO, YES

_WEEK = (
    *("mo(n(day)?)?|m", "tu(e(s(day)?)?)?", "we(d(nesday)?)?|w", "th(u(r(s(day)?)?)?)?"),
    *("fr(i(day)?)?|f", "sa(t(urday)?)?", "su(n(day)?)?"),
)
_SPELT_OUT = {
    r"daily|every ?day": "mon-sun",
    r"weekdays?": "mon-fri",
    r"weekends?": "sat-sun",
    r" ?(-|\N{EN DASH}|\b(to|through|thru)\b) ?": "-",
}
_TIMES = {"weekly|once (a |per )?week(ly)?": 1, "twice (a |per )?week(ly)?": 2}


def trains_in_words(text: str) -> int | None:
    """Return 7 for "Daily", 5 for "Mon-Fri" and 6 for "Daily except Sun"; None for other text."""
    plain = " ".join(text.casefold().replace(".", "").split())
    for pattern, trains in _TIMES.items():
        if re.fullmatch(pattern, plain):
            return trains
    for pattern, days in _SPELT_OUT.items():
        plain = re.sub(pattern, days, plain)
    running, *excepted = map(_days, re.split(r"\b(?:except|ex|excl|but)\b", plain, maxsplit=1))
    if not running or not all(excepted):
        return None
    return len(running.difference(*excepted))


def day_columns(table: TableFile) -> list[str]:
    """Return the headers that are days of the week, if there are enough to make a timetable."""
    # In a row of days, T and S may each stand for either of two.
    days = {name: key(name).rstrip(".") for name in table.names}
    names = [
        name for name in table.names if days[name] in ("t", "s") or _day(days[name]) is not None
    ]
    if len(names) < 3:
        return []
    if len(set(names)) < len(names):
        raise InputError(f"{table.label} has two days with one header. Head each day as Mon, Tue.")
    return names


def trains_by_day(rows: Rows, names: list[str]) -> Floats:
    """Add up the days' columns. A row that is blank on every day has no figure."""
    trains = np.array([rows.texts(name, _departures) for name in names], dtype=float).sum(axis=0)
    return np.where(rows.filled(names), trains, np.nan)


def _departures(text: str) -> str:
    """Convert a day's cell: a count, a mark, or the times at which trains leave."""
    if (count := whole_number(text)) is not None and count < 10:
        return str(count)
    if re.fullmatch(f"{YES}|[\N{CHECK MARK}\N{HEAVY CHECK MARK}\N{BULLET}]", text.casefold()):
        return "1"
    if re.fullmatch(f"{NO}|[-\N{EN DASH}\N{EM DASH}]*", text.casefold()):
        return "0"
    if times := re.findall(r"(?<![\d:])\d\d?:\d\d", text):
        return str(len(times))
    raise CellError("but must be that day's trains, an x, a time such as 18:30, or blank.")


def _day(word: str) -> int | None:
    return next((at for at, day in enumerate(_WEEK) if re.fullmatch(day, word)), None)


def _days(text: str) -> set[int]:
    """Return the days of "mon, wed-fri", counted from Monday; none if any word is not a day."""
    days: set[int] = set()
    for span in re.findall(r"[^\s,;/&()]+", re.sub(r"\b(and|only)\b", " ", text)):
        ends = [_day(word.removesuffix("s") if "day" in word else word) for word in span.split("-")]
        known = [day for day in ends if day is not None]
        if len(known) < len(ends):
            return set()
        if len(known) == 2:
            known = [(known[0] + step) % 7 for step in range((known[1] - known[0]) % 7 + 1)]
        days.update(known)
    return days
