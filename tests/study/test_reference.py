"""The tables of docs/study.md are those that the schema gives."""

import re

import pytest

from docs import settings
from pipeline.study.fields import Section, section_in
from pipeline.study.finance import Basis
from pipeline.study.settings import Study
from pipeline.study.solver import Solver


def sections(section=Study):
    yield section
    for field in section.model_fields.values():
        if inner := section_in(field.annotation):
            yield from sections(inner)


class Undescribed(Section):
    miles: float = 1.0


class Described(Section):
    near: float = 2.5
    """Miles. Assumed."""
    here: float | None = None
    """A limit. Default: no limit."""
    there: float | None = None
    """A limit. Default: no limit."""


def test_the_page_is_up_to_date():
    page = settings.PAGE.read_text("utf-8")
    assert page == settings.with_tables(page), "Run `make docs`."


def test_an_edited_row_is_restored():
    page = settings.PAGE.read_text("utf-8")
    edited = page.replace("| `q` | 1 |", "| `q` | 2 |")
    assert edited != page == settings.with_tables(edited)


def test_a_key_with_no_description_is_refused():
    with pytest.raises(ValueError, match=r"Undescribed\.miles has no description"):
        settings.table(Undescribed)


def test_a_docstring_says_what_a_default_is_and_like_keys_share_a_row():
    assert settings.table(Described).splitlines()[2:] == [
        "| `near` | 2.5 (assumed) | Miles. |",
        "| `here`, `there` | no limit | A limit. |",
    ]


@pytest.mark.parametrize("section", [one for one in sections() if one is not Solver])
def test_every_figure_has_a_source_or_is_called_assumed(section):
    for row in settings.rows(section):
        field = section.model_fields[row.key]
        if isinstance(field.default, int | float) and field.default not in (0, 1):
            cited = any(isinstance(item, Basis) for item in field.metadata)
            assert cited or re.search("assumed|paper's|Source:", row.default + row.meaning), row.key
