"""Shippers' lanes by city, ZIP code and port name."""

import pandas as pd
import pytest

from pipeline.errors import InputError, cautions
from pipeline.sources import shippers
from pipeline.sources.counties import read_counties
from pipeline.sources.gazetteer import Gazetteer

PORTS = pd.DataFrame(
    [
        ("port:USCHS", "Charleston", "45019"),
        ("port:USNYC", "New York and New Jersey", "34013"),
        ("port:USPEF", "Port Everglades", "12011"),
        ("port:CAVAN", "Vancouver", None),
    ],
    columns=["place", "name", "county"],
)


@pytest.fixture(scope="module")
def counties():
    return read_counties(None).assign(place=lambda table: table["county"])


@pytest.fixture
def read(write, counties):
    return lambda text, **more: shippers.read_shippers(write(text), counties, PORTS, [], **more)


@pytest.fixture
def origins(read):
    """Read some origins under a header, each with a lane to one far county."""

    def origins(header, *cells):
        lines = [f"{header};destination;containers", *(f"{cell};Aroostook, ME;1" for cell in cells)]
        return read("\n".join(lines)).lanes["origin"].tolist()

    return origins


@pytest.mark.parametrize(
    ("header", "places"),
    [
        (
            "origin",
            {
                "Atlanta GA": "13121",
                "FT. WORTH, Texas": "48439",
                "Greer (SC)": "45045",
                "greer sc": "45045",
                "Austin 78701": "48453",
                "Houston County, TX": "48225",
                "Kansas City, KS": "20209",
                "Washington, DC": "11001",
                "Mc Allen, TX, USA": "48215",
                "1 Main St, Detroit, MI 48201": "26163",
                "Port Arthur, TX": "48245",
                "Provo, UT": "49049",
                "Port of Charleston": "port:USCHS",
                "Port of NY/NJ": "port:USNYC",
                "Port Everglades": "port:USPEF",
                "Charleston, SC": "45019",
            },
        ),
        (
            "Origin City;Origin State",
            {"Houston;TX": "48201", "Saint Louis;Missouri": "29510", "Wichita, KS;": "20173"},
        ),
        ("O_ZIP", {"48201": "26163", "2108": "25025", "29201-1234": "45079", "21081234": "25025"}),
        ("Origin county;Origin ST", {"Houston;TX": "48225", "48201;": "48201", "45;SC": "45045"}),
        ("origin;origin_state", {"48201;MI": "26163", "48201;TX": "48201", "Ontario;CA": "06071"}),
        (
            "origin;Ship from city;Ship from state;Ship from ZIP",
            {
                "Acme plant;Greer;SC;": "45045",
                "Houston;;TX;77002": "48201",
                ";Atlanta;GA;30032": "13089",
                ";Atlanta;GA;99999": "13121",
                "Spartanburg, SC;Greer;SC;": "45083",
                "USCHS;Mount Pleasant;SC;": "port:USCHS",
            },
        ),
        ("origin", {"45083": "45083", "48201": "48201", "1001": "01001", "46113": "46102"}),
    ],
)
def test_an_address_is_placed_with_no_doubt(origins, caplog, header, places):
    assert origins(header, *places) == list(places.values())
    assert not cautions(caplog.messages)


@pytest.mark.parametrize(
    ("header", "cells", "places", "doubt"),
    [
        ("origin;origin state", ["Austin;TX"], ["48015"], "the city is in Travis County"),
        ("origin", ["Vancouver"], ["53011"], "it is given no state"),
        ("origin", ["Ontario"], ["36069"], "the city is in"),
        ("origin", ["Baltimore, MD"], ["24510"], "could also be in Baltimore County"),
        ("origin", ["48201", "60638"], ["26163", "17031"], "read as ZIP codes"),
        ("origin city", ["Horry, SC"], ["45051"], "no city of that name"),
        ("origin;State", ["Spartanburg;SC"], ["45083"], "'State', which is not read"),
        ("origin;Period", ["45083;week"], ["45083"], "'Period', which is not read"),
    ],
)
def test_a_doubt_reaches_the_first_screen(origins, caplog, header, cells, places, doubt):
    assert origins(header, *cells) == places
    assert doubt in " ".join(cautions(caplog.messages))


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("origin", ["Springfield"], "row 2: origin is 'Springfield'.* IL, .*Add its state"),
        ("origin_city", ["Greer, SC", "Joliett, IL"], "row 3: .*Did you mean 'Joliet'"),
        ("origin;origin_state", ["Toronto;ON"], "origin_state is 'ON', so this end is in Canada"),
        ("origin;origin_state", ["Cook, IL;SC"], "is in Illinois, but the row says South"),
        ("origin_zip;origin_city;origin_state", ["48201;Greer;SC"], "origin_zip is .* Michigan"),
        ("origin_zip", ["296"], "Give all five digits"),
        ("origin_zip", ["00000"], "no ZIP code of the 50 states"),
        ("origin_county", ["60638"], "ZIP codes are not county codes"),
        ("origin", ["45083", "60638"], "row 3: .* but '45083' in that column"),
        ("origin", ["Port of Charleston, WV"], "not one of the study's ports"),
        ("origin_city;origin_state", [";SC"], "needs a place"),
        ("origin_state", ["SC"], "no column 'origin'.* origin_city"),
    ],
)
def test_an_address_that_cannot_be_placed_is_refused(origins, header, cells, message):
    with pytest.raises(InputError, match=message):
        origins(header, *cells)


def test_headers_can_be_named_and_the_box_has_its_size(read):
    columns = {"origin_zip": "Plant", "destination_city": "Store", "containers": "Flow (TEU)"}
    found = read('Plant,Store,Flow (TEU)\n48201,"Houston, TX",10\n', columns=columns, teu_per_box=2)
    assert found.lanes.iloc[0, :3].tolist() == ["26163", "48201", 5]


def test_a_lane_between_towns_of_one_county_is_left_out(read, caplog):
    text = "from city;to city;loads\nCicero, IL;Chicago, IL;7\nCicero, IL;Greer, SC;2\n"
    assert read(text).lanes["containers"].tolist() == [2]
    assert "7 containers that start and end in the same" in caplog.text


def test_lanes_are_limited(origins, monkeypatch):
    monkeypatch.setattr(shippers, "MAX_LANES", 2)
    with pytest.raises(InputError, match="3 rows, and the limit is 2"):
        origins("origin", *["45083"] * 3)


def test_zip_codes_agree_with_the_census(reference_data):
    parts = pd.read_csv(reference_data / "counties/zcta_county_2010.csv.gz", dtype=str)
    parts = parts[parts["geoid"] < "60"].astype({"poppt": int}).sort_values("poppt")
    parts["right"] = parts["zcta5"].map(Gazetteer().zip_county) == parts["geoid"]
    areas = parts.groupby("zcta5")["right"]
    assert areas.any().mean() > 0.99
    assert areas.last().mean() > 0.975


def test_a_column_of_zip_codes_may_stand_beside_one_of_names(read):
    rows = "origin;origin_zip;destination;containers", "Greer, SC;;Cook, IL;1", ";29401;Cook, IL;2"
    assert read("\n".join(rows)).lanes["origin"].tolist() == ["45045", "45019"]


@pytest.mark.parametrize(
    ("header", "cell", "country"),
    [
        ("origin", "Toronto, ON", "Canada"),
        ("origin", "Montréal, Québec, Canada", "Canada"),
        ("origin", "Toronto, ON, CA", "Canada"),
        ("origin", "Brampton ON L6T 5V1", "Canada"),
        ("origin", "Apodaca, NL 66603", "Canada or Mexico"),
        ("origin", "Queretaro, QRO 76120", "Mexico"),
        ("origin", "Saltillo, Mexico", "Mexico"),
        ("origin;origin_country", "76120;MEX", "Mexico"),
        ("origin_city;Origin Ctry", "Windsor;CA", "Canada"),
        ("origin_city;origin_zip", "Calgary;T2P 1J9", "Canada"),
        ("origin_city;origin_zip", "Greer;T2P 1J9", "Canada"),
        ("origin_city;Origin Province;origin_zip", "Apodaca;Nuevo León;66603", "Mexico"),
        ("origin_city;origin_state;origin_country", "Saltillo;CO;MX", "Mexico"),
        ("origin_zip;origin_country", "70173;Germany", "Germany"),
    ],
)
def test_an_end_abroad_is_named_as_such(origins, header, cell, country):
    with pytest.raises(InputError, match=f"this end is in {country}, .*abroad: 2, 3"):
        origins(header, cell, cell)


@pytest.mark.parametrize(
    ("header", "cell", "place", "caution"),
    [
        ("origin_city", "Ontario, CA", "06071", ""),
        ("origin", "Brampton, Ontario, CA", "06071", "could be in Canada"),
        ("origin_city", "Mexico, MO", "29007", ""),
        ("origin_zip;origin_country", "29651;U.S.A.", "45045", ""),
        ("origin;Country of origin", "USCHS;China", "port:USCHS", ""),
        ("origin;origin_country", "Laredo, TX;MX", "48479", ""),
        ("origin;origin_country", "CAVAN;Canada", "port:CAVAN", ""),
        ("origin_city;origin_zip", "Queretaro;76120", "48439", "no Queretaro is known in Texas"),
        ("origin_city;origin_zip;origin_country", "Greer Plant 2;29651;US", "45045", ""),
        ("origin_city;origin_zip", "Kansas City;64153", "29165", ""),
        ("origin_city;origin_zip", "Dallas;75201", "48113", ""),
        ("origin_city;origin_state;origin_zip", "Greer Plant 2;SC;29651", "45045", ""),
        ("origin_city;origin_state;origin_zip", "Spartanburg;SC;29651", "45045", ""),
        ("origin_city;origin_zip", "Laredo, TX;60431", "17197", "Laredo is in Webb"),
        ("origin", "Laredo, TX 75201", "48113", "Laredo is in Webb"),
        ("origin;origin_zip", "Laredo, TX;75201", "48113", "also gives Webb"),
        ("origin;origin_zip", "45045;29401", "45045", "Charleston County"),
        ("origin_county;origin_zip", "45045;75201", "45045", "Dallas County"),
        ("origin_county;origin_city;origin_state", "Greenville;Greer;SC", "45045", ""),
        ("origin", "Acme Tire, 1 Mill Rd, Suite 4, Greer, South Carolina", "45045", ""),
        ("origin", "100 Mill Rd Greer SC", "45045", ""),
        ("origin", "9 Main St, Houston, TX", "48201", ""),
        ("Origin Address", "9 Main St, St. Louis, MO 63101", "29510", ""),
        ("Origin Port", "Newark, NJ", "port:USNYC", ""),
        ("Origin Port", "CHARLESTON", "port:USCHS", ""),
        ("Origin Port;Origin State", "North Charleston;SC", "port:USCHS", ""),
        ("Port of origin", "Fort Lauderdale, FL, USA", "port:USPEF", ""),
        ("Origin Port", "Charleston, WV", "54039", "none of the study's"),
        ("Origin Port", "45019", "45019", ""),
        ("Origin Port;Origin Zip", "Charleston;29651", "port:USCHS", "also gives Greenville"),
    ],
)
def test_a_place_agrees_with_its_row_or_is_questioned(
    origins, caplog, header, cell, place, caution
):
    assert origins(header, cell) == [place]
    assert [caution in text for text in cautions(caplog.messages)] == [True] * bool(caution)
