"""Rewrite the tables of docs/study.md from the schema in pipeline/study. `make docs` runs this.

The prose of the page is left alone. A key's row is made of its flag's help, or its label and source
in the appraisal, and the docstring below its field. That docstring may end in "Default: no limit."
to say what an unset key means, or in "Assumed." or "The paper's." to say where a default is from.

Run as a script, it also rewrites docs/headers.md.
"""

import ast
import inspect
import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from pydantic.fields import FieldInfo

from docs import headers
from pipeline.study.fields import Flag, Section, section_at, section_in
from pipeline.study.finance import DEFAULT_DOLLARS, Basis
from pipeline.study.settings import Study

PAGE = Path(__file__).with_name("study.md")
_HEAD = "| Key | Default | Meaning |\n| --- | --- | --- |\n"
_HEADING_OR_TABLE = re.compile(r"(?m)^## `\[+([a-z_.]+).*|^\| Key \|.*\n(?:\|.*\n)*")
_ENDING = re.compile(r"(?:Default: (?P<default>.*)|(?P<origin>Assumed|The paper's))\.$")


class Row(NamedTuple):
    """A key as the manual shows it."""

    key: str
    default: str
    meaning: str
    source: str


def rows(section: type[Section]) -> Iterator[Row]:
    """Describe the keys of a section, but not those of the sections inside it."""
    notes = _docstrings(section)
    for key, field in section.model_fields.items():
        if not section_in(field.annotation):
            row = _row(key, field, notes.get(key, ""))
            if not row.meaning:
                raise ValueError(f"{section.__name__}.{key} has no description. Add a docstring.")
            yield row


def table(section: type[Section]) -> str:
    """Return a section's table, in which neighbours that are described alike share a row."""
    text, above = _HEAD, ""
    for (default, meaning, source), alike in groupby(rows(section), lambda row: row[1:]):
        keys = ", ".join(f"`{row.key}`" for row in alike)
        cited = "Source as above." if source and source == above else source
        text += " ".join(f"| {keys} | {default} | {meaning} {cited} |".split()) + "\n"
        above = source
    return text


def with_tables(page: str) -> str:
    """Replace each table of keys with that of the section whose heading it follows."""
    section: type[Section] = Study

    def replace(found: re.Match[str]) -> str:
        nonlocal section
        if not found[1]:
            return table(section)
        section = section_at(Study, found[1].split("."))
        return found[0]

    return _HEADING_OR_TABLE.sub(replace, page)


def _docstrings(section: type[Section]) -> dict[str, str]:
    (definition,) = ast.parse(inspect.getsource(section)).body
    found = {}
    for pair in pairwise(ast.iter_child_nodes(definition)):
        match pair:
            case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                found[key] = " ".join(text.split())
    return found


def _row(key: str, field: FieldInfo, note: str) -> Row:
    default = "required" if field.is_required() else _written(field.default)
    lead = source = ""
    if ending := _ENDING.search(note):
        note = note[: ending.start()]
        default = ending["default"] or f"{default} ({ending['origin'].lower()})"
    for item in field.metadata:
        if isinstance(item, Flag):
            lead = item.help.removesuffix(" Repeatable.")
        elif isinstance(item, Basis):
            # A share is shown to a reader in percent, but written in a study as a fraction.
            unit = "" if item.unit.startswith(("%", "year")) else f", in {item.unit}"
            lead, source = f"{item.label}{unit}.", item.source
            default += " (assumed)" * (item.assumed and field.default is not None)
            default += f" ({item.dollars_of} dollars)" * (item.dollars_of != DEFAULT_DOLLARS)
    return Row(key, default, f"{lead} {note}".strip(), source)


def _written(value: object) -> str:
    if value in (None, (), {}):
        return ""
    if isinstance(value, tuple):
        return str(list(value))
    if isinstance(value, str):
        return f"`{value}`"
    return str(value).lower().removesuffix(".0")


if __name__ == "__main__":
    for page, rewrite in [(PAGE, with_tables), (headers.PAGE, headers.with_tables)]:
        page.write_text(rewrite(page.read_text("utf-8")), "utf-8", newline="\n")
