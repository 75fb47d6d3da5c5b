import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.sources import counties
from pipeline.sources.counties.fips import county_changes
from pipeline.study import states
from tests.sources.saving import Code, save, styles

ALL = counties.read_counties(None)


def weights(path, column=None):
    found = counties.read_weights(path, column)
    assert list(found.index) == list(ALL["county"])
    return found[found > 0].to_dict()


def test_the_bundled_counties_are_whole():
    shapes = counties.county_shapes()
    assert list(shapes["county"]) == list(ALL["county"]) == sorted(set(ALL["county"]))
    assert len(ALL) == 3143
    assert set(ALL["state"]) == set(states.FIPS)
    assert ALL["weight"].sum() == 328_239_523  # The Census estimate for 2019.
    assert shapes.crs.to_epsg() == 4326
    assert shapes.is_valid.all()
    assert ALL.set_index("county").loc["35013", "name"] == "Doña Ana County"


def test_every_other_code_divides_wholly_among_counties():
    changes = county_changes()
    assert changes.groupby("code")["share"].sum().to_numpy() == pytest.approx(1)
    assert changes["county"].isin(ALL["county"]).all()
    assert not changes["code"].isin(ALL["county"]).any()


@pytest.mark.parametrize(
    "text",
    [
        "fips,employment\n1001,5\n45045,7",
        "county,weight,population\n1001.0,5,1\n45045.0,7,1",
        "STATE,COUNTY,POPESTIMATE2023,POPESTIMATE2024\n1,0,99,99\n1,1,1,5\n45,45,1,7\n72,1,9,9",
        "GEO_ID,NAME,P1_001N\nGeography,Area,Total\n0500000US01001,A,5\n0500000US45045,G,7",
        "area_fips,jobs\nUS000,12\n01001,5\n01999,3\n45045,7",
        "state,county,floor space\nAL,Autauga,5\nSouth Carolina,Greenville County,7",
        'county,tons\n"Autauga, AL",5\n"greenville co., sc",7',
    ],
)
def test_weights_are_found_in_any_layout(write, text):
    assert weights(write(text)) == {"01001": 5, "45045": 7}


def test_a_column_can_be_chosen(write):
    path = write("fips,farms,Mills\n1001,5,2")
    assert weights(path, "mills") == {"01001": 2}
    with pytest.raises(InputError, match="which column holds the weights"):
        weights(path)
    with pytest.raises(InputError, match="Did you mean 'farms'"):
        weights(path, "farm")


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("46113,4\n2270,2", {"46102": 4, "02158": 2}),
        ("51515,1\n51019,10", {"51019": 11}),
        ("2261,9719", {"02063": 7102, "02066": 2617}),
        ("2261,10\n2063,7\n2066,3", {"02063": 7, "02066": 3}),
        ("46113,4\n46102,0", {"46102": 4}),
        ("9120,5\n9170,6", {"09001": 5, "09009": 6}),
    ],
)
def test_other_vintages_are_reconciled(write, lines, expected):
    assert weights(write(f"fips,weight\n{lines}")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("1001,5\n01001,6", "row 3: county 01001 is also in row 2"),
        ("1002,5", "no county has had the code 01002"),
        ("45,5", "lacks its state"),
        ("1001,-5", "cannot be negative"),
        ("1001,many", "not a number"),
        ("1001,(D)", "every county a weight of 0"),
        ("1001,5\nNowhere at all,7", "which is not a county. Give a FIPS code"),
        ("1001,5\n* Bladwin,7", "which is not a county"),
        ("Autauga,5\nWashington,7", "could be 'Washington County, AL'"),
        ("1001,5\n,7", "fips is blank"),
        ("1001,5\n1003", "may be cut short"),
        ("1001,5\nBaldwin County, AL,7", "has 3 cells"),
        ("1001,0", "every county a weight of 0"),
        ("72001,5", "no county of the 50 states"),
    ],
)
def test_bad_weights_are_refused(write, lines, message):
    with pytest.raises(InputError, match=message):
        weights(write(f"fips,weight\n{lines}"))


def test_a_table_of_one_state_warns_briefly(write, caplog):
    weights(write("fips,weight\n10001,1\n10003,1"))
    whole_states, single_counties = caplog.messages
    assert "covers only DE" in whole_states
    assert single_counties.endswith("Sussex County DE.")


def test_centres_come_from_the_file_where_it_has_them(write):
    found = counties.read_counties(write("fips,pop,lat,lon\n1001,5,32.5,-86.4")).set_index("county")
    assert found.loc["01001", ["lat", "lon", "weight"]].tolist() == [32.5, -86.4, 5]
    assert found.loc["01003", ["lat", "weight"]].tolist() == [ALL["lat"][1], 0]
    with pytest.raises(InputError, match="swapped"):
        counties.read_counties(write("fips,pop,lat,lon\n1001,5,-86.4,32.5"))


@settings(max_examples=30)
@given(
    st.dictionaries(
        st.sampled_from(["01001", "02261", "09110", "09140", "45045", "46113", "51515", "51019"]),
        st.integers(1, 10**7).map(lambda digits: digits + 0.25),
        min_size=1,
    ),
    styles(),
)
def test_any_saved_form_and_vintage_keeps_each_states_weight(tmp_path_factory, written, style):
    rows = [(Code(code), weight) for code, weight in written.items()]
    path = save(tmp_path_factory.mktemp("form") / "weights", ["fips", "weight"], rows, style)
    found, given = (
        pd.Series(table).groupby(lambda code: code[:2]).sum() for table in (weights(path), written)
    )
    assert found.to_dict() == pytest.approx(given.to_dict())


def test_zones_from_a_table(write):
    path = write("county,zone\n1001,19\n1001,019\n1003,\n2261,20\n9110,91\n9140,92\n9170,92")
    assert counties.read_zones(path, ALL).to_dict() == {
        "01001": "019",
        "02063": "020",
        "02066": "020",
        "09001": "092",
        "09003": "091",
        "09005": "092",
        "09009": "092",
        "09013": "091",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("county,zone\n1001,19\n1001,11", "also in row 2"),
        ("county,zone\n1001,Birmingham", "not a domestic FAF zone"),
        ("county,FAF4,FAF5\n1001,19,11", "2 columns that could be"),
        ("county,region\n1001,19", "Rename the column of zone codes"),
    ],
)
def test_bad_zone_tables_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        counties.read_zones(write(text), ALL)


@pytest.mark.parametrize("name", ["zones.gpkg", "zones.shp.zip"])
def test_zones_from_polygons_in_any_projection(tmp_path, name):
    shapes = counties.county_shapes().query("state == 'SC'").set_index("county")
    shapes["FAF_Zone"] = np.where(shapes.index.isin(["45015", "45019", "45035"]), "451", "459")
    polygons = shapes.to_crs(5070).dissolve("FAF_Zone").buffer(300).simplify(2000)
    gpd.GeoDataFrame(geometry=polygons).reset_index().to_file(tmp_path / name)
    assert counties.read_zones(tmp_path / name, ALL).to_dict() == shapes["FAF_Zone"].to_dict()


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("Charleston, SC", ["45019"]),
        (" charleston county, South Carolina", ["45019"]),
        ("Horry", ["45051"]),
        ("1001", ["01001"]),
        ("Dona Ana NM", ["35013"]),
        ("De Kalb, GA", ["13089"]),
        ("Saint Louis city, MO", ["29510"]),
        ("James City, VA", ["51095"]),
        ("02261", ["02063", "02066"]),
    ],
)
def test_counties_are_found_by_name_or_code(name, found):
    assert counties.find_counties([name], ALL) == found


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Charlston, SC", "Did you mean 'Charleston County, SC'"),
        ("Baltimore, MD", "'Baltimore County, MD' .* or 'Baltimore city, MD'"),
        ("Charleston, South Carolna", "Did you mean 'South Carolina'"),
        ("45999", "No county has the code"),
        ("09110", "planning region"),
        ("", "not a county"),
    ],
)
def test_unknown_and_ambiguous_counties_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        counties.find_counties([name], ALL)


def test_the_real_centres_of_population(reference_data, caplog):
    census = counties.read_counties(reference_data / "counties/CenPop2020_Mean_CO.txt")
    assert census["weight"].sum() == 331_449_281
    assert not caplog.messages
    east = (census["lon"] - ALL["lon"]) * np.cos(np.radians(ALL["lat"]))
    miles = 69 * np.hypot(census["lat"] - ALL["lat"], east)
    assert 0 < miles.median() < 2

    parts = county_changes().query("code.str.startswith('09')").groupby("county")["residents"]
    connecticut = census.query("state == 'CT'").set_index("county")["weight"]
    assert parts.sum().to_dict() == connecticut.to_dict()


@pytest.mark.slow
def test_the_real_estimates_with_planning_regions(reference_data, caplog):
    path = reference_data / "counties/co-est2024-alldata.csv"
    assert counties.read_weights(path).sum() == pytest.approx(340_110_988)
    assert not caplog.messages
    base = counties.read_weights(path, "ESTIMATESBASE2020").filter(regex="^09")
    census = counties.read_weights(reference_data / "counties/CenPop2020_Mean_CO.txt")
    assert base.to_dict() == pytest.approx(census[base.index].to_dict(), rel=0.002)


@pytest.mark.parametrize(
    ("name", "listed", "zones", "south_carolina"),
    [
        ("County_to_FAFZone.csv", 3143, 132, [3, 10, 33]),
        ("corresp_countyfips_faf3.csv", 3143, 123, [3, 8, 35]),
        ("faf4_zone2.shp", 3108, 129, [3, 10, 33]),
    ],
)
@pytest.mark.slow
def test_real_zones(reference_data, name, listed, zones, south_carolina):
    found = counties.read_zones(reference_data / "counties" / name, ALL)
    assert (len(found), found.nunique()) == (listed, zones)
    assert found.value_counts()[["451", "452", "459"]].tolist() == south_carolina


def test_real_county_shapes_give_weights_but_no_zones(reference_data):
    path = reference_data / "counties/cb_2018_us_county_20m.zip"
    assert (counties.read_weights(path, "ALAND") > 0).all()
    with pytest.raises(InputError, match="no column 'faf_zone'"):
        counties.read_zones(path, ALL)
