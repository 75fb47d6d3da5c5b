"""Rail layers as states publish them: with fields of their own, and cut at the border."""

import gzip
import json

import pandas as pd
import pytest

from pipeline import InputError, distances
from pipeline.errors import cautions

YARDS = pd.DataFrame({"id": ["West", "East"], "lat": [34, 34], "lon": [-82, -81]})
DIRECT, AROUND = [[-82, 34], [-81, 34]], [[-82, 34], [-81.5, 34.6], [-81, 34]]
SHORT, LONG = pytest.approx(57.3, abs=0.1), pytest.approx(100.7, abs=0.1)


@pytest.fixture
def miles(tmp_path):
    """Route between the yards on a layer of lines, each given with its fields."""

    def miles(*lines, network="rail", name="rail.geojson", **options):
        features = [
            {"type": "Feature", "properties": fields}
            | {"geometry": {"type": "LineString", "coordinates": line}}
            for line, fields in lines
        ]
        content = json.dumps({"type": "FeatureCollection", "features": features}).encode()
        (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
        return distances(YARDS, network, tmp_path / name, **options)["miles"][0]

    return miles


@pytest.mark.parametrize(
    ("field", "in_use", "other", "right"),
    [
        ("LineStatus", "In Service", "Out of Service", LONG),
        ("OPER_STAT", "Operating", "Embargoed", LONG),
        ("RAIL_TYPE", "Main", "Trail", LONG),
        ("Track_Use", "Freight", "Light Rail", LONG),
        ("ACTIVE", "Y", "N", LONG),
        ("ACTIVE", True, False, LONG),
        ("Abandoned", 0, 1, LONG),
        ("ABAND_YR", None, 1987, LONG),
        ("STATUS", "Active", "Active - abandonment proposed", SHORT),
        ("TYPE", "Freight", "Freight/Transit", SHORT),
        ("SUBDIV", "Main", "Harpers Ferry", SHORT),
    ],
)
def test_a_field_closes_a_line(miles, caplog, field, in_use, other, right):
    assert miles((AROUND, {field: in_use}), (DIRECT, {field: other})) == right
    assert not caplog.messages


def test_a_status_in_code_is_questioned(miles, caplog):
    assert miles((AROUND, {"RRSTATUS": "A"}), (DIRECT, {"RRSTATUS": "X"})) == SHORT
    assert "RRSTATUS holds 'a', 'x'" in cautions(caplog.messages)[0]


def test_a_road_called_a_trail_stays_open(miles):
    assert miles((AROUND, {"TYPE": "Road"}), (DIRECT, {"TYPE": "Trail"}), network="road") == SHORT


@pytest.mark.parametrize(
    ("ours", "theirs", "right"),
    [
        ({"RR_OWNER": "CSX Transportation"}, {"RR_OWNER": "Norfolk Southern"}, LONG),
        ({"Railroad": "CSXT"}, {"Railroad": "NS / CSXT"}, SHORT),
        ({"OWNER": "CSX"}, {"OWNER": "State of SC", "OPERATOR": "CSX"}, SHORT),
        ({"RR_ID": "CSX"}, {"RR_ID": None}, LONG),
    ],
)
def test_owners_and_operators_pick_out_a_railroad(miles, ours, theirs, right):
    assert miles((AROUND, ours), (DIRECT, theirs), railroad="CSX") == right


def test_a_layer_without_them_names_the_field_it_needs(miles):
    with pytest.raises(InputError, match="OWNER or RROWNER1"):
        miles((DIRECT, {"RR_ID": 712}), railroad="CSX")


def test_a_roundabout_line_haul_is_named(miles, caplog):
    miles(([[-82, 34], [-82, 36], [-81, 36], [-81, 34]], {}))
    [said] = cautions(caplog.messages)
    assert "1 line haul, such as West to East: 332 miles by rail and 57 in a straight" in said


def test_a_compressed_layer_opens(miles):
    assert miles((DIRECT, {}), name="rail.geojson.gz") == SHORT
