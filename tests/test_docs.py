"""The manual's links lead somewhere, and what is generated in it is current."""

import re
from pathlib import Path

import pytest

from docs import headers
from pipeline.sources.terminals import read_terminals
from pipeline.stages.table import STAGES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_source_files_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)
    for name in re.findall(r"`((?:pipeline|flows|tests|benchmarks|docs)/[\w/.]+)`", text):
        assert (ROOT / name).exists()


def test_the_page_of_headers_is_up_to_date():
    page = headers.PAGE.read_text("utf-8")
    assert page == headers.with_tables(page), "Run `make docs`."
    assert all(f"<!-- table: {name} -->\n\n| Column" in page for name in headers.READERS)
    edited = page.replace("`termname`, ", "")
    assert edited != page == headers.with_tables(edited)


def test_a_pattern_is_spelt_out():
    assert headers.spellings(r"(site|yard)s?|pop\d{2}|.*rail") == [
        *("site", "sites", "yard", "yards", "pop##", "*rail")
    ]


def test_each_header_listed_for_a_terminals_name_is_read(tmp_path):
    (column,) = (one for one in headers.columns_of("terminals") if one.name == "terminal")
    listed, _ = headers.other_headers(column)
    assert "facilityname" in listed
    for header in listed:
        (tmp_path / "yards.csv").write_text(f"{header},role,lat,lon\nGreer,own,34.9,-82.2\n")
        assert read_terminals([tmp_path / "yards.csv"])["terminal"].tolist() == ["Greer"]


def test_the_diagram_names_every_stage():
    drawn = (ROOT / "docs/images/stages.svg").read_text("utf-8").partition('id="stages"')[2]
    labels = " ".join(re.findall(r">([^<]+)</text>", drawn))
    assert sorted(re.findall(r"\w+", labels)) == sorted(STAGES)
