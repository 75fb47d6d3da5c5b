"""Every sheet, row and column of a planner's table is used, questioned or listed as left out."""

import gzip
import json
import zipfile

import openpyxl
import pandas as pd
import pytest

from pipeline.errors import InputError, cautions
from pipeline.locations import reference
from pipeline.sources.counties import read_counties, read_weights
from pipeline.sources.freight.faf import read_flows
from pipeline.sources.points import read_points
from pipeline.sources.ports import read_ports
from pipeline.sources.services import read_services
from pipeline.sources.shippers import read_shippers
from pipeline.sources.terminals import read_terminals

NO_PORTS = pd.DataFrame(columns=["place", "name", "county"])
LANES = [["origin", "destination", "containers"], [45045, 17197, 400], [45083, 48113, 90]]


@pytest.fixture(scope="module")
def containers():
    counties = read_counties(None).assign(place=lambda table: table["county"])
    return lambda path: read_shippers(path, counties, NO_PORTS, ["A"]).lanes["containers"].tolist()


def trains(path):
    return read_services(path, "ABC")["trains_per_week"].fillna(-1).tolist()


@pytest.fixture
def said(caplog):
    """Tell whether the one caution holds some words, or with no words that there is none."""
    return lambda words: (
        [words in text for text in cautions(caplog.messages)] == [True] * bool(words)
    )


@pytest.fixture
def book(tmp_path):
    """Save sheets by name. Those that begin with _ are hidden, and `edit` lays out the first."""

    def book(edit=None, **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            sheet.sheet_state = "hidden" if name.startswith("_") else "visible"
            for row in rows:
                sheet.append(row)
        if edit:
            edit(workbook.worksheets[0])
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


def merging(*ranges):
    return lambda sheet: [sheet.merge_cells(cells) for cells in ranges]


@pytest.mark.parametrize(
    ("read", "one", "other"),
    [
        (None, LANES, [["From City", "From State", "To Zip", "Loads"], ["Greer", "SC", 60431, 5]]),
        (
            read_ports,
            [["Port", "TEU"], ["USCHS", 2e6]],
            [["code", "name", "teu"], ["USSAV", "", 4e6]],
        ),
        (trains, [["from", "to"], ["A", "B"]], [["Origin", "Dest", "Trains/wk"], ["A", "C", 2]]),
        (
            read_weights,
            [["fips", "jobs"], [45045, 1]],
            [["county", "state", "jobs"], ["Cook", "IL", 2]],
        ),
        (read_points, [["id", "lat", "lon"], ["a", 1, 2]], [["Name", "lat", "lon"], ["b", 3, 4]]),
    ],
)
def test_two_sheets_of_one_kind_are_refused_whatever_their_headers(
    book, containers, read, one, other
):
    with pytest.raises(InputError, match=r"2 tables.*'One'.*'Two'"):
        (read or containers)(book(One=one, Two=other))


@pytest.mark.parametrize(
    ("name", "other", "caution"),
    [
        ("Notes", [["Lanes for the board"], ["Origin and destination are counties"]], ""),
        ("Rates", [["origin", "destination", "Rate"], [45045, 17197, 1800]], ""),
        ("More", [["origin", "destination", "Volume"], [45045, 17197, 7]], "more of the same"),
        ("_Old", [[*LANES[0], "committed"], [45045, 17197, 7, "A"]], "which is hidden"),
    ],
)
def test_another_sheet_is_named(book, containers, caplog, said, name, other, caution):
    assert containers(book(Lanes=LANES, **{name: other})) == [400, 90]
    assert f"(sheet {name!r})" in caplog.text
    assert said(caution)


def test_a_hidden_sheet_is_read_only_for_want_of_another(book, containers, said):
    assert containers(book(Cover=[["Lanes"]], _Data=LANES)) == [400, 90]
    assert said("is read, though it is hidden")


def test_a_second_matrix_is_not_passed_over(book, said):
    matrix = [["", "SC", "IL"], ["SC", 0, 5], ["IL", 7, 0]]
    list(read_flows([book(Truck=matrix, Rail=matrix)], year=2040, unit="tons"))
    assert said("(sheet 'Rail')")


@pytest.mark.parametrize(("row", "caution"), [(4, "others: row 4."), (1, ""), (9, "")])
def test_only_hidden_rows_of_data_are_questioned(book, containers, said, row, caution):
    def hide(sheet):
        sheet.row_dimensions[row].hidden = True

    assert containers(book(hide, Lanes=[["Title"], *LANES])) == [400, 90]
    assert said(caution)


def test_an_ods_sheet_has_hidden_rows_and_merged_cells_too(tmp_path, containers, said):
    def cells(*texts, more=""):
        opening = f'<table:table-cell office:value-type="string" {more}>'
        return "".join(f"{opening}<text:p>{text}</text:p></table:table-cell>" for text in texts)

    merged = cells(45045, more='table:number-rows-spanned="2"')
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="Lanes">'
            f"<table:table-row>{cells(*LANES[0])}</table:table-row>"
            f"<table:table-row>{merged}{cells(17197, 400)}</table:table-row>"
            '<table:table-row table:visibility="filter"><table:covered-table-cell/>'
            f"{cells(48113, 90)}</table:table-row></table:table></office:document-content>",
        )
    assert containers(tmp_path / "book.ods") == [400, 90]
    assert said("others: row 3.")


def test_a_merged_figure_is_not_counted_for_each_row(book, containers):
    with pytest.raises(InputError, match=r"row 3: containers is '400'.*merged"):
        containers(book(merging("C2:C3"), Lanes=LANES))


def test_a_lane_merged_whole_is_one_lane(book, containers):
    rows = [[None, *LANES[0], "Contact"], [None, *LANES[1], "Sales"], [*[None] * 4, "Dock"]]
    assert containers(book(merging("B2:B3", "C2:C3", "D2:D3"), Lanes=rows)) == [400]


def test_a_header_merged_downwards_takes_in_the_years_beside_it(book, containers):
    rows = [["Origin", "Destination", "Loads"], [None, None, 2023, 2024], [45045, 17197, 1, 2]]
    assert containers(book(merging("A1:A2", "B1:B2", "C1:D1"), Lanes=rows)) == [2]


def test_a_merged_header_still_reads_once_saved_as_csv(write, containers, said):
    text = "Ship From,,Ship To,,\nCity,ST,City,ST,Loads\nGreer,SC,Joliet,IL,400\n"
    assert containers(write(text)) == [400]
    assert said("")


@pytest.mark.parametrize(
    ("header", "first", "second", "caution"),
    [
        ("Mode", "TL", "Intermodal", ""),
        ("Transport mode", "Truckload", "Ocean", "'Ocean' in row 3"),
        ("Service", "Dry van", "LTL - economy", "'LTL - economy' in row 3"),
        ("Equipment", "53' van", "Flatbed", "'Flatbed' in row 3"),
        ("Equipment", "40HC", "20ft", ""),
        ("Lane status", "Active", "Active", ""),
        ("Award", "Won", "Backup", "'Backup' in row 3"),
        ("RFP 2025", "Won", "Lost (price)", "'Lost (price)' in row 3"),
        ("In scope?", "Y", "N", "'N' in row 3"),
        ("Exclude", "", "x", "'x' in row 3"),
        ("Cancelled", "No", "No", ""),
        ("Keep", "x", "", "blank in row 3"),
        ("Shipper", "Total Tire", "Mill Total", "'Mill Total' in row 3"),
        ("Hazmat", "Y", "N", ""),
        ("Country", "US", "MX", "'MX' in row 3"),
        ("Commodity", "Auto parts", "Grain", ""),
        ("Carrier", "Alpha", "Bravo", ""),
        ("Notes", "Dock is closed on Sundays", "Lost Nation plant", ""),
        ("Period", "Annual", "Weekly", "'Weekly' in row 3"),
        ("Unit", "Plastics", "Paper", "'Plastics', 'Paper' in row 2, 3"),
        ("", "a", "b", ""),
    ],
)
def test_a_column_that_sorts_lanes_is_questioned_and_any_other_is_listed(
    write, containers, caplog, said, header, first, second, caution
):
    text = (
        f"origin,destination,containers,{header}\n45045,17197,400,{first}\n45083,48113,90,{second}"
    )
    assert containers(write(text)) == [400, 90]
    assert said(caution)
    assert caution or f"not read: {repr(header) if header else 'one with no header'}" in caplog.text


@pytest.mark.parametrize(
    ("read", "text", "caution"),
    [
        (trains, "from,to,Train type\nA,B,Intermodal\nA,C,Manifest", "'Manifest' in row 3"),
        (trains, "from,to,Railroad\nA,B,CSX\nA,C,NS", ""),
        (read_ports, "port,teu,Flow\nUSCHS,2000000,Imports", "'Imports' in row 2"),
        (read_ports, "port,teu,Country\nUSCHS,2000000,US", ""),
        (read_weights, "fips,jobs,Status\n45045,5,Open\n45083,5,Planned", "'Planned' in row 3"),
        (read_weights, "fips,jobs,Status\n45045,5,r\n45083,5,", ""),
    ],
)
def test_other_tables_have_kinds_too(write, said, read, text, caution):
    read(write(text))
    assert said(caution)


def test_a_column_of_units_is_read(write, containers, said):
    text = "UOM,origin,destination,Quantity shipped (loads)\nTEU,45045,17197,180\nFEU,45083,48113,9"
    assert containers(write(text)) == pytest.approx([100, 9])
    ports = read_ports(write("port,teu,unit\nUSCHS,2.5,million\nUSSAV,4600000,TEU"))
    assert ports["teu"].tolist() == [2.5e6, 4.6e6]
    assert said("")
    with pytest.raises(InputError, match="row 2: Unit is 'pallets', which is in pallets"):
        containers(write("origin,destination,loads,Unit\n45045,17197,180,pallets"))


def test_the_unit_of_another_column_is_only_questioned(write, containers, said):
    assert containers(write("origin,destination,loads,Mass,UOM\n45045,17197,18,900,lbs")) == [18]
    assert said("'lbs' in row 2")


@pytest.mark.parametrize(
    ("header", "first", "second", "caution"),
    [
        ("Trucker", "500,Alpha", "500,Bravo", "add 500 containers"),
        ("Bidder", "500,Alpha", "300,Bravo", "add 300 containers"),
        ("Note", "500,", "500,", "add 500 containers"),
        ("Carrier", "300,Alpha", "200,Bravo", ""),
        ("Customer", "500,Mill", "500,Plant", ""),
        ("Carrier", "1,Alpha", "1,Alpha", ""),
    ],
)
def test_a_lane_listed_twice(write, containers, said, header, first, second, caution):
    text = f"origin,destination,loads,{header}\n45045,17197,{first}\n45045,17197,{second}"
    assert len(containers(write(text))) == 2
    assert said(caution)


@pytest.mark.parametrize(
    ("text", "right", "caution"),
    [
        ("Train ID,from,to,trains/wk\n1,A,B,5\n2,A,B,2\n3,A,C,0", [7, 0], ""),
        ("Train,from,to,trains/wk\nZ1,A,B,5\nZ2,A,B,2", [7], ""),
        ("Train,from,to,Days\nZ1,A,B,Mon-Fri\nZ2,A,B,Sat", [6], ""),
        ("from,to,trains/wk\nA,B,5\nA,B,5", [5], "counted once: row 3"),
        ('from,to,Days\nA,B,Daily except Sun\nA,C,"Mon, Wed & Fri"\nB,C,', [6, 3, -1], ""),
        ("from,to,Frequency\nA,B,Sat-Tue\nA,C,twice weekly\nB,C,M-F", [4, 2, 5], ""),
        ("from,to,Trains per week\nA,B,Weekdays\nA,C,3\nB,C,Tuesdays only", [5, 3, 1], ""),
        ("from,to,Monday,Tuesday,Friday\nA,B,X,,x\nA,C,06:00 18:30,-,N\nB,C,,,", [2, 2, -1], ""),
        ("from,to,M,T,W,Th,F,Sa,Su\nA,B,1.0,1,1,1,1,0.0,0", [5], ""),
        ("from,to,M,T,W,T,F,S,S\nA,B,1,1,1,0,1,0,1", None, "Head each day"),
        ("from,to,trains/wk,Railroad\nA,B,5,CSX\nA,B,5,NS", None, "row 3: a row above has this"),
        ("from,to,Mon,Tue,Wed\nA,B,1,maybe,1", None, "Tue is 'maybe'"),
        ("from,to,Frequency\nA,B,Daily except holidays", None, "not a number"),
    ],
)
def test_timetables(write, said, text, right, caution):
    if right is None:
        with pytest.raises(InputError, match=caution):
            trains(write(text))
    else:
        assert trains(write(text)) == right
        assert said(caution)


@pytest.mark.parametrize("header", ["Facility Name", "Address", "Employer", "DC #"])
def test_sites_add_up(write, header):
    weights = read_weights(write(f"{header},fips,jobs\na,45063,6\nb,45063,2\na,45083,1"))
    assert weights[weights > 0].to_dict() == {"45063": 8, "45083": 1}


@pytest.mark.parametrize(
    "text",
    [
        "id,year,fips,jobs\n1,2022,45063,6\n2,2023,45063,7",
        "site,fips,jobs\na,45063,6\na,45063,7",
        "site,fips,jobs\na,45063,6\nLexington total,45063,6",
    ],
)
def test_other_repeats_of_a_county_do_not(write, text):
    with pytest.raises(InputError, match=r"also in row 2.*separate sites, add them up"):
        read_weights(write(text))


@pytest.mark.parametrize(
    "cell", ["a, b, c, d\ne, f, g, h, i", "Dock 4, 12 Mill Rd,\nGreer, SC, 29651", "a,b,c,d\n\ne,f"]
)
@pytest.mark.parametrize("order", ["{},45045,17197,40", "45045,17197,40,{}"])
def test_a_long_cell_is_no_stray_quotation_mark(write, containers, cell, order):
    header = order.replace("45045,17197,40", "origin,destination,containers").format("Note")
    assert containers(write("\n".join([header, order.format(f'"{cell}"')]))) == [40]


@pytest.mark.parametrize("separator", [",", ", ", ";"])
@pytest.mark.parametrize("last", ['tyres"', "tyres"])
def test_a_stray_quotation_mark_still_is(write, containers, separator, last):
    text = f'origin,destination,containers,Note\n45045,17197,40,"chairs\n45083,48113,9,{last}\n'
    with pytest.raises(InputError, match="row 2: a quotation mark opens"):
        containers(write(text.replace(",", separator)))


def test_a_failed_formula_is_blank_in_csv_too(write, caplog):
    assert trains(write("from,to,trains/wk\nA,B,#DIV/0!\nA,C,2")) == [-1, 2]
    assert "count as blank, under 'trains/wk' in row 2" in caplog.text


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("value_2022", {}),
        ("value_2022", {"tons": "value_2022"}),
        ("tmiles_2022", {"tons": "tmiles_2022"}),
        ("million ton-miles in 2022", {"tons": "million ton-miles in 2022"}),
        ("Value ($M)", {"tons": "Value ($M)"}),
    ],
)
def test_value_and_ton_miles_are_not_tons(write, header, columns):
    path = write(f"dms_orig,dms_dest,{header}\n452,131,250.5")
    with pytest.raises(InputError, match="Export the table again, with tons"):
        list(read_flows([path], year=2022, unit="tons", columns=columns))


def test_nor_is_a_matrix_of_dollars(write):
    with pytest.raises(InputError, match="not in tons"):
        list(read_flows([write("Million dollars\n,SC,IL\nSC,0,5\nIL,7,0")], year=1, unit="tons"))


POINT = {
    "type": "Feature",
    "properties": {"id": "a"},
    "geometry": {"type": "Point", "coordinates": [-82, 34]},
}
ESRI = {
    "geometryType": "esriGeometryPoint",
    "spatialReference": {"wkid": 4326},
    "fields": [{"name": "id", "type": "esriFieldTypeString"}],
    "features": [{"attributes": {"id": "a"}, "geometry": {"x": -82, "y": 34}}],
}


@pytest.mark.parametrize("cut", [True, False])
@pytest.mark.parametrize("name", ["a.geojson", "a.geojson.gz", "a.json.gz", "a.zip", "esri.json"])
def test_a_saved_page_says_that_it_is_incomplete(write, said, name, cut):
    layer = ESRI if "esri" in name else {"type": "FeatureCollection", "features": [POINT]}
    content = json.dumps(layer | {"exceededTransferLimit": cut}).encode()
    path = write(gzip.compress(content) if name.endswith("gz") else content, name)
    if name.endswith("zip"):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("page/a.geojson", content)
    assert read_points(path).to_numpy().tolist() == [["a", 34, -82]]
    assert said("incomplete" * cut)


def test_the_bundled_ports_are_no_planners_table(caplog):
    assert len(read_ports(reference("ports.csv"))) > 20
    assert not caplog.messages


@pytest.mark.parametrize(
    ("header", "role", "cell", "kept", "caution"),
    [
        ("Operating Status", "own", "Closed in 2019", False, ""),
        ("STATUS", "competitor", "Under construction", False, ""),
        ("status", "own", "In service", True, ""),
        ("status", "own", "Seasonal", True, "'Seasonal' in row 3"),
        ("status", "own", "Closed to trailers", True, "'Closed to trailers' in row 3"),
        ("status", "candidate", "Proposed", True, ""),
        ("status", "candidate", "Shortlisted", True, ""),
        ("status", "candidate", "Rejected", True, "'Rejected' in row 3"),
        ("Closed", "own", "Y", False, ""),
        ("Closed", "own", "2019", True, "'2019' in row 3"),
        ("Active", "own", "N", True, "'N' in row 3"),
        ("Remarks", "own", "Mothballed", True, "'Mothballed' in row 3"),
        ("Facility Type", "own", "Auto Ramp", True, "'Auto Ramp' in row 3"),
        ("Facility Type", "own", "Intermodal and auto", True, ""),
        ("Facility Type", "candidate", "Transload", True, ""),
        ("Commodities", "own", "Frac sand", True, "'Frac sand' in row 3"),
        ("Address", "own", "1 Steel Rd", True, ""),
        ("Country", "competitor", "Canada", True, ""),
    ],
)
def test_a_column_that_sorts_terminals(write, said, header, role, cell, kept, caution):
    text = f"terminal,role,lat,lon,{header}\nA,own,34,-82,\nB,{role},35,-81,{cell}"
    assert read_terminals([write(text)])["terminal"].tolist() == ["A", "B"][: 1 + kept]
    assert said(caution)


@pytest.mark.parametrize("order", [1, -1])
def test_a_yard_that_either_of_two_files_closes_is_closed(write, order):
    listed = write("terminal,role,lat,lon\nA,own,34,-82\nB,own,35,-81", "listed.csv")
    closed = write("terminal,role,lat,lon,status\nB,own,35,-81,closed", "closed.csv")
    assert read_terminals([listed, closed][::order])["terminal"].tolist() == ["A"]


def test_a_sheet_of_lifts_beside_the_terminals_is_questioned(book, said):
    yards = [["terminal", "role", "lat", "lon"], ["A", "own", 34, -82]]
    assert len(read_terminals([book(Yards=yards, Lifts=[["Terminal", "Lifts"], ["A", 9000]])])) == 1
    assert said("(sheet 'Lifts')")
