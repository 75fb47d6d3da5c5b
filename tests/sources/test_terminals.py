import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from pipeline.errors import InputError
from pipeline.sources.terminals import read_terminals
from pipeline.study.railroads import railroad_marks
from tests.sources.saving import Style, save, styles

HEADER = ["terminal", "role", "railroad", "lat", "lon", "fixed_cost", "variable_cost", "revenue"]
ROWS = [
    ("Cañon City", "Candidate", None, 38.441, -105.24, 2_500_000, 71.25, 120),
    ("Charlotte, NC", None, "csxt", 35.274, -80.895, None, None, None),
    ("Charlotte, NC", None, "Norfolk Southern", 35.197, -80.958, None, None, None),
    ("NA", None, "UP; BNSF", 41.765, -87.793, None, None, None),
]
EXPECTED = pd.DataFrame(ROWS, columns=HEADER).assign(
    terminal=["Cañon City", "Charlotte, NC (CSX)", "Charlotte, NC (NS)", "NA"],
    role=["candidate", "own", "competitor", "competitor"],
    railroad=["CSX", "CSX", "NS", "UP, BNSF"],
    cost_index=np.nan,
    capacity=np.nan,
    lifts=np.nan,
    max_capacity=np.nan,
    lifts_year=np.nan,
)


def layer():
    frame = pd.DataFrame(ROWS, columns=HEADER)
    points = gpd.points_from_xy(frame.pop("lon"), frame.pop("lat"))
    return gpd.GeoDataFrame(frame, geometry=points, crs=4326)


@settings(max_examples=40)
@given(styles())
def test_any_saved_form_gives_the_same_terminals(tmp_path_factory, style):
    path = save(tmp_path_factory.mktemp("form") / "terminals", HEADER, ROWS, style)
    pd.testing.assert_frame_equal(read_terminals([path], railroad="CSX"), EXPECTED)


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "shp.zip", "geojson", "parquet"])
def test_any_layer_in_any_projection_gives_the_same_terminals(tmp_path, suffix):
    path, projected = tmp_path / f"terminals (new).{suffix}", layer().to_crs(5070)
    projected.to_parquet(path) if suffix == "parquet" else projected.to_file(path)
    pd.testing.assert_frame_equal(read_terminals([path], railroad="CSX"), EXPECTED)


def test_faulty_layers_are_refused(tmp_path, write):
    path = tmp_path / "t.shp"
    layer()[["terminal", "role", "geometry"]].to_crs(5070).to_file(path)
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match=r"add the \.prj file"):
        read_terminals([path])
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"lacks its \.dbf"):
        read_terminals([path])
    with pytest.raises(InputError, match="cannot be read as a GIS layer"):
        read_terminals([write('{"type": "FeatureCollection", "features": [{', "t.geojson")])

    layer().set_geometry([*layer().geometry[:3], None]).to_file(tmp_path / "t.gpkg", layer="a")
    with pytest.raises(InputError, match="row 4: it has no geometry"):
        read_terminals([tmp_path / "t.gpkg"], railroad="CSX")
    layer().to_file(tmp_path / "t.gpkg", layer="b")
    with pytest.raises(InputError, match="several layers: a, b"):
        read_terminals([tmp_path / "t.gpkg"], railroad="CSX")


def test_named_competitors_keep_others_out_and_names_stay(tmp_path, caplog):
    path = save(tmp_path / "t.csv", HEADER, ROWS, Style())
    kept = read_terminals([path], railroad="CSX", competitors=["bnsf", "BNFS"])
    assert list(kept["terminal"]) == ["Cañon City", "Charlotte, NC (CSX)", "NA"]
    assert "No listed terminal is served by BNFS. Did you mean 'BNSF'?" in caplog.text


def test_namesakes_are_told_apart_whatever_their_order(write, caplog):
    lines = ["A,own,35,-80", "A,own,36,-80", "A,candidate,34,-80", "B,own,30,-90", "B,own,30,-90"]
    for ordered in (lines, lines[::-1]):
        found = read_terminals([write("\n".join(["name,role,latitude,longitude", *ordered]))])
        names = found.set_index("lat")["terminal"].to_dict()
        assert names == {36: "A (own) 1", 35: "A (own) 2", 34: "A (candidate)", 30: "B"}
    assert "counted once: B." in caplog.text


def test_a_cost_column_that_is_not_read_draws_a_warning(write, caplog):
    read_terminals([write("terminal,role,lat,lon,fixed charges\nA,candidate,34,-80,5")])
    assert "not read as 'fixed_cost'" in caplog.text


def test_figures_are_converted_and_the_latest_year_is_kept(write):
    top = "terminal,role,lat,lon,lifts_year,Lifts per week,Max capacity (000s),Lift capacity\n"
    found = read_terminals([write(f"{top}A,own,34,-80,2024,1k,90,60k\nA,own,34,-80,2023,7,90,60k")])
    figures = found[["terminal", "lifts", "lifts_year", "capacity", "max_capacity"]]
    assert figures.to_numpy().tolist() == [["A", 52_000, 2024, 60_000, 90_000]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A,own,-82.39,34.85,", "row 2: .* seem to be swapped: exchange"),
        ("A,own,-118.2,33.8,", "seem to be swapped: exchange"),
        ("A,own,34.85,82.39,", "lost its minus sign"),
        ("A,own,82.39,34.85,", "swapped, and the longitude needs a minus"),
        ("A,own,0,0,", "not in North America"),
        ("A,own,,-82,", "lat is blank"),
        ("A,canidate,34,-82,", "Did you mean 'candidate'"),
        ("A,,34,-82,", "'A' has no role"),
        (",own,34,-82,", "terminal is blank"),
        ("A,candidate,34,-82,-1", "cannot be negative"),
    ],
)
def test_slips_are_refused(write, line, message):
    with pytest.raises(InputError, match=message):
        read_terminals([write(f"terminal,role,lat,lon,revenue\n{line}")], railroad="CSX")


@pytest.mark.parametrize(
    ("text", "marks"),
    [
        ("NS, CSX, CN", ["NS", "CSX", "CN"]),
        ("NS via FEC", ["NS", "FEC"]),
        ("CSX Transportation / csx.", ["CSX"]),
        ("Union Pacific Railroad and BNSF Railway", ["UP", "BNSF"]),
        ("Reading & Northern", ["READING & NORTHERN"]),
        ("", []),
        ("East Yard - BNSF, UP", ["BNSF", "UP"]),
        ("West Yard (WY) - BNSF", ["BNSF"]),
        ("IANR - UP", ["IANR", "UP"]),
        ("BNSF-UP", ["BNSF", "UP"]),
        ("CSX&NS", ["CSX", "NS"]),
        ("NS\nCSX", ["NS", "CSX"]),
        ("BNSF (Corwith Yard)", ["BNSF"]),
        ("Served by Union Pacific; formerly KCS", ["UP"]),
        ("CSX Transportation, Inc.", ["CSX"]),
        ("The Kansas City Southern Railway Co.", ["KCS"]),
        ("Canadian Pacific Kansas City Limited", ["CPKC"]),
        ("Burlington Northern and Santa Fe", ["BNSF"]),
        ("Winston-Salem Southbound", ["WINSTON-SALEM SOUTHBOUND"]),
        ("NS, Reading & Northern", ["NS", "READING & NORTHERN"]),
    ],
)
def test_railroads_become_their_marks(text, marks):
    assert railroad_marks(text) == marks


@pytest.mark.slow
def test_terminals_are_limited_in_one_file_and_in_all(write):
    def listing(count, name):
        return write(
            "id,role,lat,lon\n" + "".join(f"{name}{n},own,35,-80\n" for n in range(count)), name
        )

    most = listing(5_000, "a.csv")
    assert len(read_terminals([most])) == 5_000
    with pytest.raises(InputError, match=r"5,001 terminals in .*a.csv, .*b.csv, and the limit"):
        read_terminals([most, listing(1, "b.csv")])
    with pytest.raises(InputError, match=r"200,000 terminals .* the limit is 5,000"):
        read_terminals([listing(200_000, "c.csv")])


def test_a_company_has_its_mergers_and_subsidiaries(write, caplog):
    marks = ["CP", "KCS", "Soo Line", "CPKC", "Illinois Central", "Tiny & Western"]
    path = write("id,rr,lat,lon\n" + "".join(f"{mark},{mark},40,-90\n" for mark in marks))

    def own(railroad):
        return read_terminals([path], railroad=railroad).query("role == 'own'")

    assert list(own("CPKC")["railroad"]) == ["CP, CPKC", "KCS, CPKC", "SOO, CPKC", "CPKC"]
    assert list(own("Canadian National")["terminal"]) == ["Illinois Central"]
    assert all("known here: 'TINY & WESTERN'." in message for message in caplog.messages)
    assert list(own("CP")["terminal"]) == ["CP", "Soo Line", "CPKC"]
    assert 'set terminals.railroad = "CPKC"' in caplog.text


def test_columns_can_be_named_and_lifts_are_read(write):
    odd = write("Yard,Operator,name,N,W,Boxes\nA,CSX,Ann,35,-80,7000")
    usual = write("terminal,railroad,lat,lon,lifts\nB,NS,36,-81,", "usual.csv")
    columns = {"terminal": "yard", "railroad": "Operator", "lat": "N", "lon": "W", "lifts": "Boxes"}
    found = read_terminals([odd, usual], railroad="CSX", columns=columns)
    assert found[["terminal", "role", "lat", "lon"]].to_numpy().tolist() == [
        ["A", "own", 35, -80],
        ["B", "competitor", 36, -81],
    ]
    assert found["lifts"].fillna(-1).tolist() == [7000, -1]
    with pytest.raises(InputError, match=r"no column 'lat'.* terminals\.columns"):
        read_terminals([odd], railroad="CSX")
    with pytest.raises(InputError, match=r"terminals\.columns names 'Yards', but .* 'Yard'"):
        read_terminals([odd], railroad="CSX", columns={"terminal": "Yards"})


def test_a_layer_of_a_geodatabase_can_be_named(tmp_path):
    path = tmp_path / "rail.gdb"
    layer()[:1].to_file(path, layer="planned", driver="OpenFileGDB")
    layer()[1:].to_file(path, layer="built", driver="OpenFileGDB")
    assert len(read_terminals([path], railroad="CSX", layer="Built")) == 3
    with pytest.raises(InputError, match=r"planned, built.* terminals\.layer"):
        read_terminals([path], railroad="CSX")


def test_a_google_earth_file_with_a_path_and_fields_in_descriptions(tmp_path, caplog):
    def folder(name, railroad, shape):
        table = f"<table><tr><td>RAIL_CO</td>\n<td>{railroad}</td></tr></table>"
        about = f"<name>{name}</name><description><![CDATA[{table}]]></description>"
        return f"<Folder><name>{name}s</name><Placemark>{about}{shape}</Placemark></Folder>"

    pin = "<Point><coordinates>-80,35</coordinates></Point>"
    line = "<LineString><coordinates>-80,35 -81,36</coordinates></LineString>"
    body = folder("Yard", "CSX", pin) + folder("Ramp", "NS", pin) + folder("Spur", "NS", line)
    with zipfile.ZipFile(tmp_path / "places.kmz", "w") as archive:
        archive.writestr("doc.kml", f"<kml><Document>{body}</Document></kml>")
    found = read_terminals([tmp_path / "places.kmz"], railroad="CSX")
    assert found.set_index("terminal")["role"].to_dict() == {"Yard": "own", "Ramp": "competitor"}
    assert "left out: Spur." in caplog.text


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
@pytest.mark.parametrize("name", ["t.gpkg", "t.shp", "t.shp.zip", "t.gdb"])
def test_layers_are_read_whatever_their_folder_is_called(tmp_path, name):
    (tmp_path / "plain").mkdir()
    layer().to_file(tmp_path / "plain" / name, driver="OpenFileGDB" if "gdb" in name else None)
    folder = (tmp_path / "plain").rename(tmp_path / "! Rail; new}")
    pd.testing.assert_frame_equal(read_terminals([folder / name], railroad="CSX"), EXPECTED)


def test_a_feature_that_gdal_would_skip_is_refused(tmp_path):
    path = tmp_path / "t.geojson"
    layer().to_file(path)
    path.write_text(path.read_text().replace('"Feature"', '"Featur"', 1))
    with pytest.raises(InputError, match='feature 1: its "type" must be'):
        read_terminals([path], railroad="CSX")


def test_the_real_federal_layer(reference_data):
    path = reference_data / "terminals/Intermodal_Freight_Facilities_RailTOFCCOFC.shp"
    everyone = read_terminals([path], railroad="CSX")
    assert everyone["terminal"].nunique() == len(everyone) == 181
    eastern = read_terminals([path], railroad="CSX", competitors=["NS"]).set_index("terminal")
    assert eastern["role"].value_counts().to_dict() == {"own": 50, "competitor": 40}
    assert (read_terminals([path], railroad="CPKC")["role"] == "own").sum() == 11
    charlotte = eastern.loc["Charlotte, NC (NS)", ["lat", "lon"]].tolist()
    assert charlotte == pytest.approx([35.197, -80.958], abs=0.001)
    with pytest.raises(InputError, match=r"set terminals\.railroad"):
        read_terminals([path])
