"""Small tables that were once misread, each run through a study. All values are made up."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from pipeline.errors import InputError, cautions
from tests.studies import run_study

pytestmark = pytest.mark.slow

FAULTS = Path(__file__).parent / "faults"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run the one study on other files. Cases share a folder, so most stages are run once."""
    folder = shutil.copytree(FAULTS, tmp_path_factory.mktemp("faults") / "study")

    def run(table, *settings, **files):
        stage, _ = table.split("/")
        overrides = [f"{section}.path={name}" for section, name in files.items()]
        overrides += ["region.freight=region", *settings]  # It routes far fewer pairs.
        summary = run_study(folder / "study.toml", folder / "out", *overrides, until=stage)
        found = pd.read_parquet(folder / "out" / f"{table}.parquet")
        return found, " ".join(cautions(summary.warnings))

    run.out = folder / "out"
    return run


@pytest.mark.parametrize(
    ("name", "lanes", "said"),
    [
        (
            "city-read-as-county/shippers",
            [("48225", "45045", 4000), ("45045", "20203", 700)],
            ["Houston County, TX (48225)", "Harris County, TX (48201)", "20203", "20173"],
        ),
        (
            "city-read-as-county/state_columns",
            [("54039", "45083", 4000), ("45083", "06071", 700)],
            [],
        ),
        ("city-read-as-county/other_city", [("13121", "45045", 4000)], []),
        ("city-read-as-county/split_headers", [("45045", "17197", 4000)], []),
        ("unit-in-header/shippers", [("45083", "17043", 5200)], []),
        ("unit-in-header/shippers_teu", [("45083", "17043", 5000)], []),
        ("space-thousands/shippers", [("45045", "17031", 1000.125)], []),
        ("zip-read-as-fips/other_zip", [("17031", "45045", 4000)], ["ZIP code and no county's"]),
        ("rows-not-filtered/shippers", [("45083", "17043", 1200)], ["only 2024 is used"]),
    ],
)
def test_shippers(run, name, lanes, said):
    found, cautioned = run("containers/lanes", shippers=f"{name}.csv")
    added = found.loc[found["added"] == "shipper", ["origin", "destination", "containers"]]
    assert list(added.itertuples(index=False)) == lanes
    assert all(words in cautioned for words in said)
    assert bool(cautioned) == bool(said)


def test_codes_that_may_be_zip_codes_are_shown_both_ways(run, caplog):
    # As counties, neither end is in the region. The caution comes before that refusal.
    with pytest.raises(ValueError, match="from 48201 to 29201"):
        run("containers/lanes", shippers="zip-read-as-fips/shippers.csv")
    [said] = cautions(caplog.messages)
    assert "'48201' as Harris County, TX (48201), though as a ZIP code it is in Wayne" in said
    assert "'29201' as Scott County, MO (29201), though as a ZIP code it is in Richland" in said


def test_what_each_name_was_taken_for_is_stored(run):
    run("containers/lanes", shippers="city-read-as-county/split_headers.csv")
    places = pd.read_csv(run.out / "containers/shipper_places.csv", dtype=str)
    assert places[["given", "taken_as", "code", "name"]].to_numpy().tolist() == [
        ["Greer, SC", "city", "45045", "Greenville County, SC"],
        ["Joliet, IL", "city", "17197", "Will County, IL"],
    ]


def test_a_service_with_no_trains_says_so(run):
    found, _ = run("scenarios/services", services="rows-not-filtered/services.csv")
    assert found.to_numpy().tolist() == [["Upstate", "Chicago", 5], ["Upstate", "Dallas", 0]]


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("unit-in-header/ports", {}),
        ("percent-and-dollar-signs/ports", {"rail_share": 0.25}),
        ("percent-and-dollar-signs/ports_pct", {"rail_share": 0.25}),
        ("port-list-forms/ports", {"name": "Charleston"}),
        ("port-list-forms/codes_only", {"name": "Charleston"}),
        ("port-list-forms/year_first", {"year": 2023}),
        ("port-list-forms/locode_coordinates", {"lat": 32.78333, "lon": -79.93333}),
    ],
)
def test_ports(run, name, right):
    found, cautioned = run("places/ports", ports=f"{name}.csv")
    right = {"place": "port:USCHS", "teu": 2_700_000, "lat": 32.84, "lon": -79.89} | right
    assert found[list(right)].to_dict("records") == [pytest.approx(right)]
    assert not cautioned


def test_a_port_of_a_few_boxes_draws_a_caution(run):
    assert "2.7 TEU a year" in run("places/ports", ports="unit-in-header/ports_bare.csv")[1]


@pytest.mark.parametrize(
    ("name", "upstate", "chicago"),
    [
        ("unit-in-header/terminals_units", {"fixed_cost": 2_500_000}, {"lifts": 900_000}),
        (
            "lifts-column-unread/terminals",
            {"capacity": 50_000},
            {"lifts": 900_000, "lifts_year": 2023},
        ),
    ],
)
def test_terminals(run, name, upstate, chicago):
    found, cautioned = run("terminals/terminals", terminals=f"{name}.csv")
    found = found.set_index("terminal")
    assert found.loc["Upstate", list(upstate)].to_dict() == upstate
    assert found.loc["Chicago", list(chicago)].to_dict() == chicago
    assert not cautioned


GREER_TO_JOLIET = [("45045", "17197", 400)]


@pytest.mark.parametrize(
    ("name", "lanes", "said"),
    [
        (
            "sheet-dropped/hidden_sheet.xlsx",
            [("45045", "17197", 4000), ("17197", "45045", 2500)],
            "(sheet 'Old bid'), which is hidden",
        ),
        (
            "filtered-rows/filtered.xlsx",
            [("45045", "17197", 4000), ("17197", "45045", 2500), ("45083", "48113", 900)],
            "filtered out, and they are read like the others: row 3, 4",
        ),
        (
            "not-containers/shippers.csv",
            [("45045", "17197", 200), ("45045", "48113", 3000), ("45045", "32031", 40000)],
            "'Mode', which is not read",
        ),
        ("not-containers/bids.csv", [("45045", "17197", 500)] * 3, "repeats add 1,000 containers"),
        (
            "mexican-postal-code/city_contradicts.csv",
            [("45045", "48113", 400)],
            "though Laredo is in Webb County",
        ),
        ("long-cell-refused/shippers.csv", [("45045", "17197", 40), ("45083", "48113", 9)], ""),
        ("lane-forms/two_row_header.xlsx", GREER_TO_JOLIET, ""),
        ("lane-forms/state_region.csv", GREER_TO_JOLIET, ""),
        ("lane-forms/street.csv", GREER_TO_JOLIET, ""),
        ("lane-forms/po_box.csv", [("45045", "13121", 400)], ""),
        ("lane-forms/ft_county.csv", [("45045", "48157", 400)], ""),
        ("lane-forms/merged_origin.xlsx", [("45045", "17197", 4000), ("45045", "48113", 900)], ""),
    ],
)
def test_lanes_are_read_whole_or_questioned(run, name, lanes, said):
    found, cautioned = run("containers/lanes", shippers=name)
    added = found.loc[found["added"] == "shipper", ["origin", "destination", "containers"]]
    assert list(added.itertuples(index=False)) == lanes
    assert said in cautioned if said else not cautioned


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sheet-dropped/two_sheets.xlsx", "2 tables.*'Outbound'.*'Inbound'"),
        ("mexican-postal-code/shippers.csv", "'MX', so this end is in Mexico.*abroad: 2, 3"),
        ("mexican-postal-code/canada.csv", "row 3.*in Canada.*crosses the border.*delete the row"),
        ("lane-forms/subtotal.csv", "row 4.*a row of totals"),
        ("lane-forms/sizes.csv", "add them up in one column"),
        ("lane-forms/zip3.csv", "three digits of a ZIP code are too few"),
    ],
)
def test_lanes_are_refused_with_the_cause(run, name, message):
    with pytest.raises(InputError, match=message):
        run("containers/lanes", shippers=name)


@pytest.mark.parametrize(
    ("name", "services"),
    [
        ("services", {"Chicago": 10}),
        ("weekdays", {"Chicago": 3, "Atlanta": 0}),
        ("words", {"Chicago": 7, "Atlanta": 5}),
    ],
)
def test_schedules(run, name, services):
    found, cautioned = run("scenarios/services", services=f"schedule-forms/{name}.csv")
    assert dict(found[["to_terminal", "trains_per_week"]].to_numpy()) == services
    assert not cautioned


@pytest.mark.parametrize(
    ("name", "ports"),
    [("shippers", ["USCHS", "USSAV"]), ("bare", ["USSAV"]), ("long_name", ["USSAV"])],
)
def test_a_city_in_a_column_of_ports_is_a_port(run, name, ports):
    found, cautioned = run(
        "containers/lanes", "ports.source=bundled", shippers=f"port-column/{name}.csv"
    )
    assert found.loc[found["added"] == "shipper", "origin"].tolist() == [f"port:{p}" for p in ports]
    assert not cautioned


def test_warehouses_add_up(run):
    weights = 'counties.weights=[{path="warehouse-list/warehouses.csv", column="square_feet"}]'
    found, cautioned = run("disaggregate/flows", weights, demand="warehouse-list/flows.csv")
    tons = found.groupby("origin", observed=True)["tons"].sum()
    assert tons[tons > 0].to_dict() == pytest.approx({"45063": 720_000, "45083": 180_000})
    assert not cautioned


@pytest.mark.parametrize(
    "advice", [[], ["demand.columns.tons=million dollars in 2022", "demand.unit=thousand tons"]]
)
def test_dollars_are_never_tons(run, advice):
    with pytest.raises(InputError, match="Export the table again, with tons"):
        run("ingest/flows", "demand.year=2022", *advice, demand="faf-dollars/flows.csv")


@pytest.mark.parametrize(
    ("name", "railroad", "miles", "said"),
    [
        ("rail-layer-fields/rail", None, 100.7, ""),
        ("rail-layer-fields/type_field", None, 100.7, ""),
        ("rail-layer-fields/rail", "CSX", 100.7, ""),
        ("rail-clipped/rail", None, 332.3, "332 miles by rail and 57 in a straight line"),
        ("rail-clipped/first_page", None, 100, "says that it is incomplete"),
    ],
)
def test_rail_layers(run, name, railroad, miles, said):
    settings = [f"network.rail={name}.geojson", "region.outside=state"]
    settings += [f"network.rail_railroad={railroad}"] if railroad else []
    found, cautioned = run("distances/linehaul", *settings, terminals="rail-clipped/terminals.csv")
    assert found["miles"].tolist() == pytest.approx([miles] * 2, abs=0.1)
    assert said in cautioned if said else not cautioned


@pytest.mark.parametrize(
    ("name", "kept", "said"),
    [
        ("terminals", ["Port Yard", "Lake Yard"], ""),
        ("agency", ["Port Yard"], ""),
        ("cargo", ["Box Yard", "Car Ramp", "Mill Transload"], "'Ethanol, Dry Bulk' in row 3, 4"),
    ],
)
def test_a_terminals_status_and_cargo(run, name, kept, said):
    found, cautioned = run("terminals/terminals", terminals=f"status-unread/{name}.csv")
    assert found["terminal"].tolist() == kept
    assert said in cautioned if said else not cautioned
    if name == "terminals":
        assert found["on_dock"].tolist() == [True, False]


@pytest.mark.parametrize("name", ["yards", "yards_teu"])
def test_capacity_in_teu_is_refused(run, name):
    paths = f'["terminals.csv", "capacity-unit-column/{name}.csv"]'
    with pytest.raises(InputError, match=r"is in TEU.*in lifts a year"):
        run("terminals/terminals", terminals=paths)
