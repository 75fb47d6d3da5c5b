"""Rewrite the tables of docs/headers.md from the readers in pipeline/. `make docs` runs this.

The prose of the page is left alone. Each table follows a comment such as `<!-- table: ports -->`.
A reader knows a header by a regular expression, which is spelt out here as a list of headers.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from itertools import product
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from pipeline import sources
from pipeline.network import attributes, tags
from pipeline.sources import lane_ends, shippers, terminal_status
from pipeline.sources.tabular import Column, key, units
from pipeline.study import railroads
from pipeline.study.freight import PortSettings

PAGE = Path(__file__).with_name("headers.md")
_MARKED_TABLE = re.compile(r"(?m)^(<!-- table: (.+) -->\n\n)(?:\|.*\n)*")
_SHOWN_OF_A_PATTERN, _SHOWN_OF_A_LIST = 12, 32
# A pattern also matches forms that nobody writes: a word twice, a lone bracket, or a stray dot.
_ODD = re.compile(r"([a-z]{3,}).*\1|\([^)]*$|^[^(]*\)|[,/&]and|\.")

# The modules of pipeline.sources that read each kind of table. Every `Column` in them is listed,
# except that the columns which many tables share are listed only once.
READERS = {
    "year": ["tabular.figures"],
    "points": ["points"],
    "counties": ["counties.keys"],
    "terminals": [one.name for one in iter_modules(sources.__path__) if "terminal" in one.name],
    "shippers": ["shippers"],
    "services": ["services"],
    "ports": ["ports"],
    "track": ["track"],
    "weights": ["counties.weights", "counties.withheld"],
    "zones": ["counties.zones"],
    "flows": ["freight.faf"],
}
_SHARED = ("year", "points", "counties")
_LEADING = ("terminal", "role", "railroad", "containers")
# These hold columns that serve only to find the header's row, or to rule a column out.
_NOT_READ = ("_EXPECTED", "_NOT_WEIGHTS", "_POLYGON_ZONE")
# The ends of a shipper's lane have too many headers to list, so their parts get a table.
_LISTED_APART = ("ENDS",)


def spellings(pattern: str) -> list[str]:
    """List what a regular expression matches, with `*` for any text and `#` for a digit.

    A part that may be repeated is given once, or left out if it is optional.
    """
    # The standard library has no public way to take a regular expression apart.
    return list(dict.fromkeys(_spell(import_module("re._parser").parse(pattern))))


def _spell(parts: Iterable[tuple[Any, Any]]) -> list[str]:
    choices = (_spell_part(kind.name, value) for kind, value in parts)
    return ["".join(chosen) for chosen in product(*choices)]


def _spell_part(kind: str, value: Any) -> list[str]:
    match kind:
        case "LITERAL":
            return [chr(value)]
        case "ANY":
            return [" "]
        case "CATEGORY":
            return ["#" if "DIGIT" in value.name else "*"]
        case "RANGE":
            first, last = value
            return ["*"] if last - first > 9 else [chr(code) for code in range(first, last + 1)]
        case "IN":
            return [text for member in value for text in _spell([member])]
        case "BRANCH":
            return [text for branch in value[1] for text in _spell(branch)]
        case "SUBPATTERN":
            return _spell(value[-1])
        case "MAX_REPEAT":
            least, most, repeated = value
            once = _spell(repeated)
            if once in ([" "], ["*"]) and most > 1:
                return ["*"]
            return [text * least for text in once] if least else ["", *once]
        case "AT" | "ASSERT_NOT":
            return [""]
    raise ValueError(f"docs/headers.py cannot spell out a pattern that has {kind}.")


def columns_of(table: str) -> list[Column]:
    """Return the columns that a table's reader declares, in the order of its source."""
    modules = (import_module(f"{sources.__name__}.{name}") for name in READERS[table])
    values = [
        value
        for module in modules
        for name, value in vars(module).items()
        if name not in (*_NOT_READ, *_LISTED_APART) and not name.startswith("__")
    ]
    if table == "shippers":
        values.append(shippers._containers(PortSettings().teu_per_box))
    shared = [] if table in _SHARED else [one for name in _SHARED for one in columns_of(name)]
    found = {column.name: column for column in _columns_in(values) if column not in shared}
    order = [*_LEADING, *found]
    return sorted(found.values(), key=lambda column: order.index(column.name))


def _columns_in(value: object) -> Iterator[Column]:
    if isinstance(value, Column):
        yield value
    elif isinstance(value, dict | list | tuple):
        for inner in value.items() if isinstance(value, dict) else value:
            yield from _columns_in(inner)


def other_headers(column: Column) -> tuple[list[str], bool]:
    """Return the shortest of each pattern's headers, and whether there are more."""
    patterns = [*column.aliases, *([column.measure.stem] if column.measure else [])]
    shown: list[str] = []
    accepted: list[str] = []
    for pattern in patterns:
        new = [one for one in spellings(pattern) if one not in ("", key(column.name), *accepted)]
        # A measure's pattern is for what is left of a header without its units, so each is tried.
        new = [one for one in new if column.matches(one.replace("#", "2").replace("*", "x"))]
        shown += _shortest(new)
        accepted += new
    return shown, len(accepted) > len(shown)


def _shortest(texts: list[str], most: int = _SHOWN_OF_A_PATTERN) -> list[str]:
    """Keep the shortest of the texts that someone might write, in their order."""
    kept = sorted((text for text in texts if not _ODD.search(text)), key=len)[:most]
    return [text for text in texts if text in kept]


def _reader_table(table: str) -> str:
    rows = []
    for column in columns_of(table):
        shown, more = other_headers(column)
        headers = _listed(shown) + " and the like" * more
        rows.append((f"`{column.name}`", headers, column.measure.unit if column.measure else ""))
    if any(unit for *_, unit in rows):
        return _table(("Column", "Other headers", "Read as"), rows)
    return _table(("Column", "Other headers"), [row[:2] for row in rows])


def _words_table(head: Sequence[str], patterns: Iterable[tuple[str, str]]) -> str:
    rows = []
    for name, pattern in patterns:
        shown = _shortest(every := spellings(pattern), _SHOWN_OF_A_LIST)
        rows.append((name, _listed(shown) + " and the like" * (len(every) > len(shown))))
    return _table(head, rows)


def _statuses() -> str:
    meanings = terminal_status._CHANGE_OF_STATUS.items()
    undated = [(change, words.removesuffix(terminal_status._SINCE)) for words, change in meanings]
    return _words_table(("The terminal is", "If its status says"), [x for x in undated if x[0]])


def _railroads() -> str:
    rows = [
        (
            f"`{mark}`",
            ", ".join(names.split("; ")),
            _listed((railroads._SUBSIDIARIES | railroads._MERGERS).get(mark, ())),
        )
        for mark, names in railroads._NAMES.items()
    ]
    return _table(("Mark", "Other names", "Includes"), rows)


def _switching() -> str:
    rows = [(f"`{mark}`", _listed(served)) for mark, served in railroads._SWITCHING.items()]
    return _table(("Switching railroad", "Stands for"), rows)


def _osm_tags() -> str:
    passengers = sorted(f"{tag}={value}" for tag, value in tags._PASSENGERS_ONLY)
    rows = [
        ("Values of `highway` that trucks use", _listed(tags.TRUCK_ROADS)),
        ("Tags of access, of which the first that a road has decides", _listed(tags._ACCESS_KEYS)),
        ("Values of those that close a road", _listed(sorted(tags._REFUSALS))),
        ("Further values of `hgv` that close it", _listed(sorted(tags._NO_THROUGH_TRUCKS))),
        ("Least `maxweight` and `maxheight`", f"{tags._TRUCK_TONNES:g} t, {tags._TRUCK_METERS} m"),
        ("Tags that close a railway to freight", _listed(passengers)),
        ("Every tag that is read", _listed(tags.KEYS)),
    ]
    return _table(("Rule", "Tags or values"), rows)


def _layer_words() -> str:
    words = [
        ("Any line", attributes.CLOSING_WORDS),
        ("A railway, besides", attributes._CLOSING_RAIL_WORDS),
    ]
    return _words_table(("What is closed", "If its status or class holds"), words)


def table(name: str) -> str:
    """Return the table that a comment on the page names."""
    if name in READERS:
        return _reader_table(name)
    return {
        "lane ends": lambda: _words_table(("End", "Words for it"), lane_ends._WORDS.items()),
        "lane parts": lambda: _words_table(("Part", "Words for it"), lane_ends._PARTS.items()),
        "units": lambda: _words_table(("Unit", "Words for it"), units._UNITS.items()),
        "periods": lambda: _words_table(("Period", "Words for it"), units._PERIODS.items()),
        "statuses": _statuses,
        "railroads": _railroads,
        "switching": _switching,
        "osm": _osm_tags,
        "layer words": _layer_words,
    }[name]()


def with_tables(page: str) -> str:
    """Replace each marked table of the page."""
    return _MARKED_TABLE.sub(lambda found: found[1] + table(found[2]), page)


def _listed(texts: Iterable[str]) -> str:
    return ", ".join(f"`{text}`" for text in texts if text)


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "".join(" ".join(f"| {' | '.join(cells)} |".split()) + "\n" for cells in lines)
