"""The corrections to the BTS layer, and tables that amend terminals by name."""

import json

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError
from pipeline.demand.ports import docks
from pipeline.earth import straight_miles
from pipeline.locations import reference
from pipeline.sources.terminal_layer import LayerCorrections
from pipeline.sources.terminals import list_terminals, read_terminals
from tests.studies import run_study

CORRECTIONS = LayerCorrections(pd.read_csv(reference("terminal_corrections.csv")))
CURRENT = "terminals/im_terminals.csv"
OF_2018 = "terminals/Intermodal_Freight_Facilities_RailTOFCCOFC.shp"
# Made-up rows under the fields of the layer as BTS serves it.
LAYER = """\
TERMINAL,PORT,RAIL_CO,EQUIPMENT,LAT,LON
"Lakeside, IL",Port of Lakeside,CSX,COFC,41.77,-87.76
"Lakeside, IL", ,NS,COFC,41.70,-87.60
Piedmont Inland Port,Port of Somewhere,NS,COFC,34.93,-82.20
Gull Point Marine Terminal,Port of Somewhere,"CSX, NS",COFC,32.83,-79.88
Tern Terminal,Port of Somewhere,Tern Intermodal Yard - CSX,COFC,32.80,-79.90
"Atlanta, GA - Hulsey", ,CSX,COFC,33.75,-84.37
"""
WHARF, CLOSED, ADDED = (
    "Gull Point Marine Terminal",
    "Atlanta, GA - Hulsey",
    "Charleston, SC - 7-Mile",
)


def listed(*paths, corrections=CORRECTIONS):
    terminals, changes = list_terminals(paths, railroad="NS", corrections=corrections)
    return terminals.set_index("terminal"), changes.set_index("terminal")["change"].to_dict()


@pytest.fixture
def with_table(write):
    return lambda text: listed(write(text, "own.csv"), write(LAYER, "layer.csv"))


def test_a_wharf_and_a_closed_yard_go_and_a_missing_ramp_comes(write):
    terminals, changes = listed(write(LAYER))
    assert changes.items() >= {
        WHARF: "no ramp", CLOSED: "closed", ADDED: "added", "Tern Terminal": "on dock"
    }.items()  # fmt: skip
    assert {WHARF, CLOSED, "Phoenix, AZ - Downtown"}.isdisjoint(terminals.index)
    assert terminals["role"][[ADDED, "Piedmont Inland Port"]].tolist() == ["own", "own"]
    assert terminals.index[terminals["on_dock"]].tolist() == ["Tern Terminal"]


def test_the_network_of_an_earlier_year_has_the_yards_of_that_year(write):
    terminals, _ = listed(write(LAYER), corrections=CORRECTIONS._replace(as_of=2015))
    assert {CLOSED, ADDED} <= set(terminals.index)
    assert {WHARF, "Rocky Mount, NC - Carolina Connector"}.isdisjoint(terminals.index)


@pytest.mark.parametrize(
    "header",
    [
        "terminal,port,railroad,equipment,lat,lon",
        "TERMINAL,note,RAIL_CO,other,LAT,LON",
    ],
)
def test_a_planners_own_table_is_not_touched(write, header):
    terminals, changes = listed(write("\n".join([header, *LAYER.splitlines()[1:]])))
    assert (len(terminals), changes) == (6, {})


def test_a_yard_that_the_planner_lists_is_not_added_again(with_table):
    terminals, _ = with_table("terminal,role,lat,lon\nOur yard,own,32.88,-79.99")
    assert ADDED not in terminals.index


def test_the_current_layer_keeps_its_ramps_and_loses_its_wharves(reference_data):
    terminals, changes = listed(reference_data / CURRENT)
    gone = [
        *("Red Hook Container Terminal", "Port Bienville Industrial Park", "Wando Welch Terminal"),
        *("Seaport", "Matson Terminal", CLOSED, "Chicago, IL - Rochelle (Global III)"),
    ]
    assert set(gone).isdisjoint(terminals.index)
    assert set(gone) <= changes.keys()
    inland = ["Los Angeles, CA - Hobart", "Inland Port Greer", "Appalachian Regional Port (ARP)"]
    near_dock = ["Long Beach, CA - ICTF", "Railport Oakland", "ARGO Yard", ADDED]
    assert not terminals["on_dock"][[*inland, *near_dock, "Maple Heights"]].any()
    on_dock = ["Barbours Cut Container Terminal", "Husky Terminal", "GCT Bayonne Terminal, NJ"]
    assert terminals["on_dock"][[*on_dock, "Norfolk International Terminals (NIT)"]].all()
    assert {"Cleveland, OH - Maple Heights", "Rocky Mount, NC - Carolina Connector"}.isdisjoint(
        terminals.index
    )


def test_every_bundled_correction_finds_its_row_and_has_a_source(reference_data):
    editions = [
        list_terminals([reference_data / layer], railroad="NS", corrections=CORRECTIONS).changes
        for layer in (CURRENT, OF_2018)
    ]
    entries = CORRECTIONS.listed
    assert entries["source"].notna().all()
    for entry in entries[entries["change"] != "added"].itertuples():
        spot = pd.DataFrame({"lat": [entry.lat], "lon": [entry.lon]})
        near = (one[straight_miles(one, spot)[:, 0] < 10] for one in editions)
        named = (one[one["terminal"].str.contains(entry.terminal, regex=False)] for one in near)
        found = next(rows for rows in named if len(rows))
        twins = entry.terminal in ("Baltimore, MD", "Fort Lauderdale, FL")  # each names two yards
        assert found["change"].tolist() == [entry.change] * (1 + twins)


def test_the_2018_layer_is_corrected_only_for_a_study_that_needs_it(reference_data, solved):
    paths = f"terminals.path={json.dumps([str(reference_data / OF_2018)])}"

    def read(*settings):
        run_study(*solved, paths, "terminals.as_of=2026", *settings, until="terminals")
        return set(pd.read_parquet(solved[1] / "terminals/terminals.parquet")["terminal"])

    whole, corrected = read(), read("finance={}")
    assert len(whole) == 181
    assert ADDED in corrected - whole
    shown = pd.read_csv(solved[1] / "terminals/corrections.csv")
    assert set(shown["terminal"][shown["change"] == "closed"]) == whole - corrected != set()
    assert "4 left out as closed" in (solved[1] / "terminals/notes.json").read_text()
    assert read("terminals.corrections=true") == corrected
    assert read("finance={}", "terminals.corrections=false") == whole
    assert not (solved[1] / "terminals/corrections.csv").exists()


def test_a_table_of_names_gives_figures_to_listed_terminals(with_table):
    terminals, _ = with_table(
        "Name,Railroad,2023 lifts,Annual capacity,Max capacity\n"
        'piedmont inland  port,,"150,000",200000,300000\n'
        '"Lakeside, IL",Norfolk Southern,9,,\n'
        '"Lakeside, IL (CSX)",,,7,\n'
    )
    figures = terminals[["lifts", "lifts_year", "capacity", "max_capacity"]].dropna(how="all")
    assert figures.fillna(0).T.to_dict("list") == {
        "Lakeside, IL (CSX)": [0, 0, 7, 0],
        "Lakeside, IL (NS)": [9, 2023, 0, 0],
        "Piedmont Inland Port": [150_000, 2023, 200_000, 300_000],
    }


def test_a_table_of_names_closes_terminals_and_overrules_corrections(with_table):
    terminals, changes = with_table(
        f'terminal,status\n{WHARF},On dock\n"{ADDED}",closed\nTern Terminal,open\n'
        '"Atlanta, GA \N{EN DASH} Hulsey",open'
    )
    assert terminals["on_dock"][[WHARF, CLOSED, "Tern Terminal"]].tolist() == [True, False, False]
    assert ADDED not in terminals.index
    assert changes[CLOSED] == "kept"
    terminals, _ = with_table("terminal,closed\nPiedmont Inland Port,Yes\nTern Terminal,no")
    assert "Piedmont Inland Port" not in terminals.index
    assert terminals["on_dock"]["Tern Terminal"]


@pytest.mark.parametrize("first", [0, 1])
def test_a_terminal_that_two_files_list_is_one_terminal(write, caplog, first):
    paths = [
        write("TERMINAL,RAIL_CO,LAT,LON\nPiedmont Inland Port,NS,34.93,-82.20", "federal.csv"),
        write(
            "terminal,role,railroad,lat,lon,lifts\nPiedmont Inland Port,,NS,34.93,-82.20,150000",
            "own.csv",
        ),
    ]
    terminals, _ = listed(paths[first], paths[1 - first])
    assert terminals["lifts"].to_dict() == {"Piedmont Inland Port": 150_000}
    assert "counted once" in caplog.text


def test_a_likely_repeat_under_another_name_draws_a_warning(with_table, caplog):
    terminals, _ = with_table(
        "terminal,role,railroad,lat,lon,lifts\nPiedmont,,NS,34.931,-82.20,5\n"
        f'"Lakeside, IL",,UP,41.77,-87.76,\n{WHARF},own,,32.83,-79.88,8'
    )
    assert "may be one: Piedmont Inland Port and Piedmont (" in caplog.text
    assert "Lakeside, IL (UP)" in terminals.index
    assert terminals["lifts"].dropna().to_dict() == {"Piedmont": 5, WHARF: 8}


PIEDMONT = "Piedmont Inland Port"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("terminal,lifts\nPiedmont Inland Prot,1", "row 2: no other file.*Did you mean 'Piedmont"),
        ('terminal,lifts\n"Lakeside, IL",1', r"row 2.*any of 'Lakeside, IL \(CSX\)', 'Lakeside"),
        (f"terminal,railroad,lifts\n{PIEDMONT},UP,1", "row 2.*listed on NS, not UP"),
        (f"terminal,lifts\n{PIEDMONT},1\n{PIEDMONT},2", "row 3.*named in a row above"),
        (f"terminal,lifts\n{WHARF},1", "row 2.*is left out.*writing open"),
        (f"terminal,status\n{PIEDMONT},shut", "row 2: status is 'shut'"),
        (f"terminal,closed\n{PIEDMONT},2019", "row 2: closed is '2019'"),
        (f"terminal,status,closed\n{PIEDMONT},open,yes", "row 2.*disagree"),
        (f"terminal,lifts,year\n{PIEDMONT},1,23", "row 2: year is '23'"),
        (f"terminal,max_capacity\n{PIEDMONT},5", r"own\.csv, row 2.*but no capacity"),
        (f"terminal,capacity,max_capacity\n{PIEDMONT},6,5", r"own\.csv, row 2.*below its capacity"),
        ("terminal,role,lat,lon,max_capacity\nA,own,30,-90,5", "row 2: A has a max_capacity"),
        ("terminal,role,lifts\nA,candidate,5", "no column 'lat'"),
        (f"terminal,lat,lifts\n{PIEDMONT},34,5", "no column 'lon'"),
    ],
)
def test_a_bad_row_is_refused_with_its_place_and_fix(with_table, text, message):
    with pytest.raises(InputError, match=message):
        with_table(text)


def test_a_candidates_capacity_is_kept_with_no_warning(with_table, caplog):
    terminals, _ = with_table("terminal,role,lat,lon,capacity\nSiding,candidate,34,-81,20000")
    assert terminals["capacity"]["Siding"] == 20_000
    assert "Siding" not in caplog.text


def test_more_lifts_than_capacity_is_only_a_warning(with_table, caplog):
    terminals, _ = with_table(f"terminal,lifts,capacity\n{PIEDMONT},6,5")
    assert np.isnan(terminals["lifts_year"][PIEDMONT])
    assert f"above capacity at {PIEDMONT} (" in caplog.text
    assert "own.csv, row 2)" in caplog.text


@pytest.mark.parametrize("layer", [OF_2018, CURRENT, "terminals/intermodal-ntad.json"])
def test_a_citys_ramp_beside_a_port_is_not_taken_for_a_dock(reference_data, solved, layer):
    """As a dock it could take no domestic freight, and a copy of it would be advised."""
    paths = f"terminals.path={json.dumps([str(reference_data / layer)])}"
    run_study(*solved, paths, "finance={}", "terminals.railroad=NS", until="terminals")
    terminals = pd.read_parquet(solved[1] / "terminals/terminals.parquet")
    ports = pd.read_csv(reference("ports.csv"))
    terminals["port"] = docks(terminals, ports.assign(place=ports["code"]))
    assert terminals["port"].notna().tolist() == terminals["on_dock"].tolist()

    def railroads_at_ramps(code):
        beside = straight_miles(terminals, ports[ports["code"] == code])[:, 0] < 3
        return set(", ".join(terminals["railroad"][beside & ~terminals["on_dock"]]).split(", "))

    assert railroads_at_ramps("USOAK") == railroads_at_ramps("USSEA") == {"BNSF", "UP"}
    assert railroads_at_ramps("USPHL") == {"CSX"}
    assert "CSX" in railroads_at_ramps("USMOB")
    assert terminals["port"][terminals["terminal"].str.contains("Mason ICTF")].item() == "USSAV"


def test_a_planners_own_row_is_a_dock_only_if_its_name_says_so(write):
    names = ["Savannah docks", "Pier T (on-dock)", "Near-dock", "Dock Street yard", "Port yard"]
    rows = (f"{name},own,32.{k},-81.1" for k, name in enumerate(names))
    terminals = read_terminals([write("\n".join(["terminal,role,lat,lon", *rows]), "own.csv")])
    assert terminals["on_dock"].tolist() == [True, True, False, False, False]


@pytest.mark.parametrize(("header", "cell"), [("", ""), (",", ","), (",Remarks", ",sold")])
def test_a_table_of_names_and_railroads_changes_whose_a_yard_is(with_table, header, cell):
    text = f"terminal,railroad{header}\n{PIEDMONT},CSX Transportation{cell}"
    terminals, changes = with_table(text)
    assert terminals.loc[PIEDMONT, ["railroad", "role"]].tolist() == ["CSX", "competitor"]
    assert changes[PIEDMONT] == "railroads"
