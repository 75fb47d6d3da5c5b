"""The tables that a planner types: ports, shippers and services."""

import pandas as pd
import pytest

from pipeline import InputError
from pipeline.errors import cautions
from pipeline.sources.counties import read_counties
from pipeline.sources.ports import read_ports
from pipeline.sources.services import read_services
from pipeline.sources.shippers import read_shippers

TERMINALS = ["Greenville", "CSX Charleston"]
PORTS = "code,name,lat,lon,teu,rail_share\nUSCHS,Charleston,32.84,-79.89,2436000,0.25\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


def shippers(path, ports=(("port:USCHS", "Charleston", "45019"),)):
    counties = read_counties(None)
    counties["place"] = counties["county"].where(counties["state"] != "CA")
    counties.loc[counties["state"] == "IL", "place"] = "state:17"
    ports = pd.DataFrame(ports, columns=["place", "name", "county"])
    return read_shippers(path, counties, ports, TERMINALS).lanes


def test_a_port_needs_only_a_code_a_point_and_its_teu(file):
    ports = read_ports(file('UN/LOCODE,Latitude,Longitude,TEUs\nus sav,32.12,-81.14,"4,599,000"\n'))
    assert ports[["place", "teu", "county"]].to_numpy().tolist() == [
        ["port:USSAV", 4599000, "13051"]
    ]
    assert ports["rail_share"].isna().all()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Savanah,,32.12,-81.14,5,", "row 3: code is 'Savanah'.*UN/LOCODE.*'Savannah'"),
        ("Wilmington,,,,5,", "could be USILG or USILM"),
        ("Savannah,,42.12,-81.14,5,", "far from the bundled port"),
        ("USPDX,Portland,,,5,", "not a bundled port, so it needs a lat"),
        ("uschs,Again,32.12,-81.14,5,", "List each port once"),
        ("USSAV,Savannah,32.12,-81.14,0,", "a port needs boxes"),
        ("USSAV,Savannah,32.12,-81.14,5,20", "rail_share is '20'.*such as 0.25"),
        ("USSAV,Savannah,32.12,81.14,5,", "minus sign"),
    ],
)
def test_a_bad_port_is_refused(file, row, message):
    with pytest.raises(InputError, match=message):
        read_ports(file(f"{PORTS}{row}\n"))


def test_shippers_ends_become_the_studys_places(file):
    text = 'From,To,Containers,Site\nuschs,"Spartanburg, SC",20,greenville\n45083,"Cook, IL",3,no\n'
    assert shippers(file(text)).fillna("").to_numpy().tolist() == [
        ["port:USCHS", "45083", 20, "Greenville"],
        ["45083", "state:17", 3, ""],
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("USCHZ,45083,1,", "row 2: origin is 'USCHZ'.*not one of the study's ports.*'USCHS'"),
        ('"Spartanberg, SC",45019,1,', "neither a county nor a port.*Spartanburg"),
        ("45083,06037,1,", "leaves out.*partner_states"),
        ("17031,17043,1,", "same place as the origin"),
        ("USCHS,45083,-1,", "cannot be negative"),
        ("USCHS,45083,1,Greenvile", "not one of the study's terminals.*'Greenville'"),
        ("USCHS,45083,1,yes", "must name the terminal"),
    ],
)
def test_a_bad_shipper_is_refused(file, row, message):
    with pytest.raises(InputError, match=message):
        shippers(file(f"origin,destination,containers,committed\n{row}\n"))


def test_optional_columns_are_read_however_they_are_headed(file):
    lanes = shippers(file("origin,destination,containers,Commited to\nUSCHS,45083,1,Greenville\n"))
    assert lanes["committed"].tolist() == ["Greenville"]
    ports = read_ports(file(PORTS.replace("rail_share", "Share by rail")))
    assert ports["rail_share"].tolist() == [0.25]
    ports = read_ports(file(PORTS.replace("rail_share", "Rail %").replace("0.25", "25")))
    assert ports["rail_share"].tolist() == [0.25]


def test_a_shippers_port_needs_a_study_with_ports(file):
    with pytest.raises(InputError, match=r"has no ports\. Set ports\.source"):
        shippers(file("origin,destination,containers\nUSCHS,45083,1\n"), ports=())


def test_services_take_the_terminals_spelling(file):
    text = "from,to\ngreenville,CSX  CHARLESTON\nGreenville,CSX Charleston\nCSX Charleston,*\n"
    assert read_services(file(text), TERMINALS).fillna(-1).to_numpy().tolist() == [
        ["Greenville", "CSX Charleston", -1],
        ["CSX Charleston", "*", -1],
    ]


def test_a_service_may_promise_its_trains_or_have_none(file):
    text = "from,to,Departures\nGreenville,CSX Charleston,5\nCSX Charleston,Greenville,0\n"
    columns = {"trains_per_week": "departures"}
    assert read_services(file(text), TERMINALS, columns)["trains_per_week"].tolist() == [5, 0]
    with pytest.raises(InputError, match=r"row 4: a row above.*another figure"):
        read_services(file(f"{text}Greenville,CSX Charleston,3\n"), TERMINALS, columns)


@pytest.mark.parametrize(("header", "cells"), [("teu,year", "5000,2023"), ("2023 TEU", "5000")])
def test_a_ports_teu_has_a_year(file, header, cells):
    ports = read_ports(file(f"code,lat,lon,{header}\nUSCHS,32.84,-79.89,{cells}\n"))
    assert ports[["teu", "year"]].to_numpy().tolist() == [[5000, 2023]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Greenville,Charleston", "row 2: to is 'Charleston'.*Did you mean 'CSX Charleston'"),
        ("Greenville,greenville", "two different terminals"),
        ("Greenville,", "every row needs one"),
    ],
)
def test_a_bad_service_is_refused(file, row, message):
    with pytest.raises(InputError, match=message):
        read_services(file(f"from,to\n{row}\n"), TERMINALS)


def test_ports_are_known_by_name_and_keep_their_latest_year(file):
    text = """Port,State,Year,Throughput (000 TEU)
Port of New York & New Jersey,NY,2023,7800
Norfolk,VA,2022,3700
Wilmington,NC,2023,300
Wilmington (DE),,2023,350
The Port of Virginia,,2023,3300
Port Houston,TX,2022,4000
"""
    assert read_ports(file(text))[["place", "teu", "year"]].to_numpy().tolist() == [
        ["port:USNYC", 7_800_000, 2023],
        ["port:USILM", 300_000, 2023],
        ["port:USILG", 350_000, 2023],
        ["port:USORF", 3_300_000, 2023],
        ["port:USHOU", 4_000_000, 2022],
    ]


@pytest.mark.parametrize(
    ("header", "cell", "trains", "caution"),
    [
        ("Trains/wk", "0", 0, ""),
        ("Weekly departures", "3", 3, ""),
        ("Trains per month", "26", 6, ""),
        ("Frequency", "5x weekly", 5, "taken to be trains a week"),
        ("Days of service", "5", -1, "not read as 'trains_per_week'"),
        ("Status", "suspended", -1, "every row counts"),
    ],
)
def test_trains_are_read_or_pointed_out(file, caplog, header, cell, trains, caution):
    services = read_services(file(f"from,to,{header}\nGreenville,*,{cell}\n"), TERMINALS)
    assert services["trains_per_week"].fillna(-1).tolist() == [pytest.approx(trains)]
    assert [caution in text for text in cautions(caplog.messages)] == [True] * bool(caution)
