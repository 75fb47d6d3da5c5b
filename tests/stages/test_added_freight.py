"""The small study with ports, shippers, services and the whole nation's freight."""

import pandas as pd
import pytest

from pipeline import InputError
from pipeline.store import tables
from tests.studies import FLOWS, TERMINALS, run_study

PORTS = "code,name,lat,lon,teu,year\nUSCHS,Charleston,32.84,-79.89,180000,2040\n"
TRADE = """\
dms_origst,dms_destst,fr_inmode,dms_mode,fr_outmode,sctg2,trade_type,tons_2040
45,17,,1,,7,1,300
45,17,3,1,,7,2,48
45,17,3,5,,7,2,16
17,45,,1,3,7,3,32
45,17,4,1,,7,2,5
"""
SHIPPERS = "origin,destination,containers,committed\n45083,17031,1000,Greenville\n"


def built(solved, *overrides, **files):
    """Run to the instance with some more files. Return the ledger and the lanes."""
    for name, text in files.items():
        (solved[0].parent / f"{name}.csv").write_text(text)
    paths = [f"{name}.path={name}.csv" for name in files if name != "flows"]
    rows = run_study(*solved, *paths, *overrides, until="scenarios").ledger
    assert rows[0].tons - sum(row.tons for row in rows[1:-1]) == pytest.approx(rows[-1].tons)
    return {row.item: row.tons for row in rows}, stored(solved, "lanes")


def stored(solved, name):
    return pd.read_parquet(solved[1] / f"scenarios/{name}.parquet")


def at_port(lanes):
    return lanes[lanes["origin"].eq("port:USCHS") | lanes["destination"].eq("port:USCHS")]


def test_without_trade_rows_a_ports_boxes_are_modelled_and_ledgered(solved):
    later = "scenarios=[{name = 'base'}, {name = 'later', year = 2050}]"
    ledger, lanes = built(solved, "region.partner_states=[]", later, ports=PORTS)
    assert ledger["read"] == 1_000_000
    assert ledger["added: modelled port freight"] == pytest.approx(-100_000 * 16)
    assert at_port(lanes)["base"].sum() == pytest.approx(100_000)
    assert at_port(lanes)["later"].sum() == pytest.approx(100_000 * 1180 / 780)
    assert lanes["observed_share"].isna().sum() == len(at_port(lanes))
    assert stored(solved, "ports")["rail_share"].tolist() == pytest.approx([0.15])
    assert "port freight is modelled" in (solved[1] / "disaggregate/notes.json").read_text()


@pytest.mark.slow
def test_the_lanes_do_not_depend_on_the_size_of_a_chunk(solved, monkeypatch):
    files = {"ports": PORTS, "flows": TRADE, "shippers": SHIPPERS}
    ledger, _ = built(solved, "ports.empty_return=0.5", **files)
    whole = pd.read_parquet(path := solved[1] / "containers/lanes.parquet")
    assert set(whole["added"].dropna()) == {"empty", "shipper"}
    monkeypatch.setattr(tables, "_ROWS_PER_CHUNK", 7)
    for stage in ("filter", "containers"):
        (solved[1] / stage / "lanes.parquet").unlink()
    assert built(solved, "ports.empty_return=0.5", **files)[0] == pytest.approx(ledger)
    pd.testing.assert_frame_equal(pd.read_parquet(path), whole)


def test_trade_rows_take_the_place_of_modelled_freight(solved):
    ledger, lanes = built(solved, "ports.empty_return=0.5", ports=PORTS, flows=TRADE)
    assert ledger == pytest.approx({"read": 401_000, "kept": 401_000})
    assert at_port(lanes)[["origin", "base", "observed_share"]].fillna(-1).to_numpy().tolist() == [
        ["port:USCHS", 4000, -1],
        ["state:17", 2000, -1],
        ["state:17", 1000, -1],
    ]
    assert lanes["base"].sum() == pytest.approx(7000 + 305_000 / 40)


def test_trade_that_does_not_say_how_it_crossed_the_coast_is_not_counted_twice(solved):
    ledger, lanes = built(solved, ports=PORTS, flows=FLOWS + "45,17,1,7,2,9,9,9\n")
    assert at_port(lanes).empty
    assert not any(item.startswith("added") for item in ledger)
    assert "the ports get no freight" in (solved[1] / "disaggregate/notes.json").read_text()


@pytest.mark.slow
def test_port_lanes_have_their_own_shortest_haul(solved):
    ledger, lanes = built(solved, "ports.min_miles=150", ports=PORTS)
    assert 150 <= at_port(lanes)["truck_miles"].min() < 160
    assert ledger["port lane under 150 miles"] > 0
    assert stored(solved, "ports")["rail_share"][0] > 0.15


def test_shippers_add_their_own_lanes(solved):
    scenarios = "scenarios=[{name = 'base'}, {name = 'later', year = 2050, scale = 2}]"
    ledger, lanes = built(solved, scenarios, shippers=SHIPPERS)
    assert (ledger["added: shippers' lanes"], ledger["kept"]) == pytest.approx((-40_000, 790_000))
    own = lanes.iloc[-1]
    assert own[["origin", "destination", "committed"]].tolist() == [
        "45083",
        "state:17",
        "Greenville",
    ]
    assert own[["base", "later"]].tolist() == pytest.approx([1000, 2000 * 1150 / 750])
    assert lanes["committed"].count() == lanes["observed_share"].isna().sum() == 1


@pytest.mark.parametrize(
    ("shippers", "setting", "message"),
    [
        (SHIPPERS.replace("45083", "25017"), "solver.q=1", "state:25 to state:17.*no road miles"),
        (
            SHIPPERS.replace("Greenville", "North Augusta"),
            "terminals.min_spacing_miles=150",
            "commits freight to North Augusta, which is screened",
        ),
    ],
)
def test_a_shipper_that_the_study_cannot_serve_is_refused(solved, shippers, setting, message):
    with pytest.raises(InputError, match=message):
        built(solved, setting, shippers=shippers)


def test_a_shuttle_to_a_closed_terminal_is_left_with_no_train(solved):
    services = "from,to\nGreenville,Savannah\nSavannah,*\n"
    built(solved, "terminals.closed=Savannah", services=services)
    assert len(stored(solved, "today/services")) == 2
    assert stored(solved, "services").empty
    assert set(stored(solved, "linehaul")["from_terminal"]) == {
        *("North Augusta", "Florence", "Chicago", "Worcester", "Charlotte")
    }


def test_known_lifts_reach_the_instance(solved):
    header, *rows = TERMINALS.splitlines()
    rows = [row + (",250000" if row.startswith("Savannah") else ",") for row in rows]
    built(solved, terminals="\n".join([f"{header},lifts", *rows]))
    lifts = stored(solved, "terminals").set_index("terminal")["lifts"]
    assert lifts.dropna().to_dict() == {"Savannah": 250_000}


@pytest.mark.slow
def test_the_nations_freight_is_kept_with_counties_across_the_state_line(solved):
    nation = ["region.freight=nation", "region.outside=group", "region.partner_states=[]"]
    ledger, lanes = built(solved, *nation, "eligibility.min_miles=0")
    assert "neither end in the region" not in ledger
    assert ledger["kept"] == pytest.approx(880_000)
    assert {"13011", "17031"} <= set(lanes["destination"])
    assert lanes["destination"].str.startswith("group:17").any()
