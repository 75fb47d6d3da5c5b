import pandas as pd
import pytest

from pipeline import InputError
from pipeline.demand.candidates import busiest_counties, screen_sites

TERMINALS = pd.DataFrame(
    {
        "terminal": ["near", "edge", "far", "ours", "theirs"],
        "role": ["candidate"] * 3 + ["own", "competitor"],
    }
)
SPACING = pd.DataFrame(
    [("near", "ours", 99.9), ("edge", "ours", 100.0), ("far", "theirs", 1.0)],
    columns=["from_terminal", "to_terminal", "miles"],
)


@pytest.mark.parametrize(
    ("keywords", "statuses"),
    [
        ({}, ["screened", "open", "open", "open", "open"]),
        ({"closed": ["ours"]}, ["open", "open", "open", "closed", "open"]),
        ({"off_network": ["ours"]}, ["open", "open", "open", "off network", "open"]),
    ],
)
def test_only_open_own_terminals_screen(keywords, statuses):
    sites = screen_sites(TERMINALS, SPACING, min_spacing_miles=100, **keywords)
    assert sites["status"].tolist() == statuses


def test_closing_an_unknown_terminal_is_refused():
    with pytest.raises(InputError, match="Did you mean 'ours'"):
        screen_sites(TERMINALS, SPACING, closed=["our"])


def test_screening_out_everything_is_refused():
    with pytest.raises(InputError, match=r"near \(99.9 miles from ours\).*min_spacing_miles"):
        screen_sites(TERMINALS.drop(2), SPACING, min_spacing_miles=101)


def test_the_busiest_counties_keep_their_distance(caplog):
    counties = pd.DataFrame(
        {"lat": [30, 35, 35.5, 40, 45], "lon": -85.0, "tons": [9, 7, 8, 1, 0]}, index=list("abcde")
    )
    own = pd.DataFrame({"lat": [31.0], "lon": [-85.0]})
    assert busiest_counties(counties, own, 1, 100, 50).index.tolist() == ["c"]
    assert busiest_counties(counties, own, 3, 100, 50).index.tolist() == ["c", "d"]
    assert "Only 2 of 3" in caplog.text
