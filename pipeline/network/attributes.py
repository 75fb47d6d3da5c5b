"""What the fields of a GIS layer say about where freight may go, and in which direction.

Fields are named in lower case. Each convention is known by its fields and their values, so that an
export that kept only some of them, or cut their names short for a shapefile, is still understood.
"""

import logging
import re

import numpy as np
import pandas as pd

from pipeline.arrays import Flags
from pipeline.errors import CAUTION, InputError, first_few
from pipeline.network.graph import Kind
from pipeline.network.tags import BOTH, CLOSED, KEYS, TRUCK_ROADS, is_open, road_directions
from pipeline.sources.tabular.unread import IN_USE, NO, YES
from pipeline.study.railroads import railroad_marks

log = logging.getLogger(__name__)

# How a status or a class, in words, says that a line is no way for freight today.
CLOSING_WORDS = (
    r"abandon|removed|out.of.service|inactive|\bclosed|rail.?bank|rails?.to.trail|proposed|planned"
    r"|under.construction|ferry|centroid|tourist|museum|transit\b"
)
# What a rail layer may also say. Of a road, a word such as "trail" may be part of its name.
_CLOSING_RAIL_WORDS = (
    r"\b(no|without) (track|rail|service)|^(r\.?o\.?w\.?|right.of.way)( only)?$|\btrail\b|disused"
    r"|dismantled|pulled|embargo|discontinued|not.in.(service|use)|non.?operat|\babn?d\b|\boos\b"
    r"|light.rail|subway|streetcar"
)
# A line that is in use today, whatever else the cell says: "Active, abandonment proposed".
_STILL_IN_USE = r"^active\b.*(?:proposed|planned|pending)|^not abandon|^freight ?(?:/|&|,|and)"
_STATUS_FIELD = r"status|(^|_)stat$"
_KIND_FIELD = {
    "road": r"^class($|_desc)",
    "rail": r"^class_desc|(^|_|rail|rr|line|track|trk)(type|class|use|category|condition|service)$",
}
_RAIL_FLAG_FIELD = r"(is_?)?((?P<open>active|in_?service|in_?use)|(aband|inactive|rail_?bank)\w*)"
_RAIL_IN_USE = rf"|({IN_USE}|in.service|freight|main|branch|siding|spur|yard|y(es)?$|unknown).*"
# The fields in which a state's layer names a line's owner, operator or tenants.
_RAILROAD_FIELD = (
    r"(rr|rail|railroad|primary|current)?_?(own(er)?|oper(ator)?|carrier|company|railroad|rr"
    r"|trackage|tr(ac)?k_?ri?ghts|rights|tenant|lessee|rep(orting)?_?mark)s?"
    r"_?(name|id|code|abbr|mark)?_?\d?"
)

# A field called highway or railway that holds none of these is a name, not a class.
_CLASSES = {
    "highway": (*TRUCK_ROADS, "service", "footway", "path", "cycleway"),
    "railway": ("rail", "tram", "subway", "light_rail", "abandoned", "disused"),
}
_ONEWAY_WORDS = ("yes", "no", "true", "false", "1", "0", "-1", "reversible", "alternating")
_ESRI_ONEWAY = {"ft": "yes", "tf": "-1", "b": "no"}
_GEOFABRIK_ONEWAY = {"f": "yes", "t": "-1"}

_FAF5_CLASS = r"[123]\d|41|50"
_FAF5_FERRY, _FAF5_CENTROID_CONNECTOR = "41", "50"
# The Census's primary, secondary and local roads, ramps and service drives; and its railroads.
_MTFCC_OPEN = {"road": ("s1100", "s1200", "s1400", "s1630", "s1640"), "rail": ("r1011",)}


def open_directions(name: str, fields: pd.DataFrame, kind: Kind) -> Flags:
    """Return a row for each feature: open in the direction it is drawn, and in the other."""
    directions = _by_osm_tags(name, fields, kind)
    if kind == "road":
        directions &= _by_dir(name, fields)
    elif _is_faf5(fields):
        raise InputError(f"{name} is FAF's highway network. Name it as road, not as rail.")
    directions[_marked_closed(fields, kind) | closed_by_status(name, fields, kind)] = False
    if closed := (~directions.any(axis=1)).sum():
        log.info(
            f"{name}: {closed:,} of {len(fields):,} lines are marked as not for {kind} freight."
        )
    return directions


def closed_by_status(name: str, fields: pd.DataFrame, kind: Kind) -> Flags:
    """Mark the lines that a field of status or kind calls abandoned, proposed or the like.

    A rail layer's status that is neither that nor plainly in use, such as a code, is questioned.
    """
    closed, rail = np.zeros(len(fields), dtype=bool), kind == "rail"
    closing = re.compile(f"{CLOSING_WORDS}|{_CLOSING_RAIL_WORDS}" if rail else CLOSING_WORDS)
    for field in fields.columns.unique():
        is_status = re.search(_STATUS_FIELD, field)
        flag = re.fullmatch(_RAIL_FLAG_FIELD, field) if rail else None
        of_kind = re.search(_KIND_FIELD[kind], field)
        if not (is_status or flag or of_kind):
            continue
        cells = codes(fields[[field]].iloc[:, 0])
        said = set(cells)
        shut = {
            text for text in said if closing.search(text) and not re.search(_STILL_IN_USE, text)
        }
        if flag:
            # The year in which a line was abandoned says yes too.
            answer = NO if flag["open"] else rf"{YES}|(18|19|20)\d\d"
            shut |= {text for text in said if re.fullmatch(answer, text)}
        closed |= cells.isin(shut).to_numpy()
        unknown = sorted(text for text in said - shut if not re.fullmatch(_RAIL_IN_USE, text))
        if rail and is_status and unknown and len(said - shut - {""}) > 1:
            log.warning(
                f"{CAUTION}{name}: the field {field.upper()} holds {first_few(map(repr, unknown))}"
                ", and all those lines are taken to carry freight. Delete any that do not, or "
                "write Active and Abandoned in that field."
            )
    return closed


def railroads_named(fields: pd.DataFrame) -> pd.DataFrame | None:
    """Return columns of marks from a layer's fields of owners and operators, if it has any."""
    marks = []
    for field in (field for field in fields.columns if re.fullmatch(_RAILROAD_FIELD, field)):
        cells = codes(fields[[field]].iloc[:, 0])
        known = {text: railroad_marks(text) for text in set(cells) if not text.isdecimal()}
        for at in range(max(map(len, known.values()), default=0)):
            nth = {text: found[at] for text, found in known.items() if at < len(found)}
            marks.append(cells.map(nth).fillna(""))
    return pd.concat(marks, axis=1, ignore_index=True) if marks else None


def codes(column: "pd.Series[str]") -> "pd.Series[str]":
    """Return a field as lower-case text, whether it was saved as text, integers or floats."""
    return column.astype("str").fillna("").str.strip().str.lower().str.removesuffix(".0")


def _is_faf5(fields: pd.DataFrame) -> bool:
    if "class" not in fields or fields.filter(regex="^(fafzone|dir|ab_lanes)$").columns.empty:
        return False
    return "fafzone" in fields or bool(codes(fields["class"]).str.fullmatch(_FAF5_CLASS).all())


def _marked_closed(fields: pd.DataFrame, kind: Kind) -> Flags:
    closed = np.zeros(len(fields), dtype=bool)
    for column in fields.filter(regex="^mtfcc"):
        mtfcc = codes(fields[column])
        closed |= (mtfcc.str.fullmatch(r"[a-z]\d{4}") & ~mtfcc.isin(_MTFCC_OPEN[kind])).to_numpy()
    if kind == "road" and "truck" in fields:
        closed |= codes(fields["truck"]).str.contains("prohibit").to_numpy()
    if _is_faf5(fields):
        closed |= codes(fields["class"]).isin([_FAF5_FERRY, _FAF5_CENTROID_CONNECTOR]).to_numpy()
    return closed


def _by_dir(name: str, fields: pd.DataFrame) -> Flags:
    """Read `DIR` as FAF5 and other travel models have it: 1 as drawn, -1 against that, 0 both."""
    if "dir" not in fields:
        return np.array(BOTH)
    flow = codes(fields["dir"])
    modelled = not fields.filter(regex="^(fafzone$|ab_)").columns.empty
    if unknown := sorted(set(flow) - {"1", "-1", "0", ""}):
        if modelled:
            raise _unknown_direction(name, "DIR", unknown, "1", "0")
        return np.array(BOTH)  # a point of the compass, as in a street's name
    directions = np.column_stack([flow != "-1", flow != "1"])
    if not modelled and (one_way := (~directions).sum()):
        log.warning(
            f"{name}: DIR is taken to make {one_way:,} of the lines one-way, 1 as drawn and -1 "
            "against that. If the field means something else, rename it."
        )
    return directions


def _by_osm_tags(name: str, fields: pd.DataFrame, kind: Kind) -> Flags:
    tags = _tags(fields)
    if kind == "road" and (unknown := sorted(set(tags["oneway"]) - {"", *_ONEWAY_WORDS})):
        raise _unknown_direction(name, "oneway", unknown, "yes", "no")
    classes = _CLASSES.keys() & set(tags.columns)
    row, distinct = pd.MultiIndex.from_frame(tags).factorize()
    judged = []
    for values in distinct:
        given = {key: value for key, value in zip(tags.columns, values, strict=True) if value}
        # In a layer of classed lines, one with no class is a stream or a fence.
        usable = is_open(kind, given) and (not classes or not classes.isdisjoint(given))
        judged.append((road_directions(given) if kind == "road" else BOTH) if usable else CLOSED)
    return np.asarray(np.array(judged)[row])


def _tags(fields: pd.DataFrame) -> pd.DataFrame:
    # GDAL writes a colon as an underscore, and a shapefile keeps ten letters of a name.
    saved_as = {key.replace(":", "_")[:n]: key for key in KEYS for n in (10, None)}
    saved_as |= {key[:10]: key for key in KEYS}
    fields = fields.rename(columns={as_: key for as_, key in saved_as.items() if key not in fields})
    fields = fields.loc[:, ~fields.columns.duplicated()]
    text = fields.reindex(columns=[*KEYS, "fclass", "one_way", "other_tags"]).astype("str")
    tags = text[list(KEYS)].fillna({"oneway": text["one_way"]})
    if "other_tags" in fields:  # where GDAL puts the tags that it gives no field
        for key in KEYS:
            tags[key] = tags[key].fillna(text["other_tags"].str.extract(f'"{key}"=>"([^"]*)"')[0])
    if "fclass" in fields:  # Geofabrik's shapefiles
        tags["highway"] = tags["railway"] = text["fclass"]
    spellings = _ESRI_ONEWAY | (_GEOFABRIK_ONEWAY if "fclass" in fields else {})
    tags["oneway"] = codes(tags["oneway"]).replace(spellings)
    names = [key for key, classes in _CLASSES.items() if not tags[key].isin(classes).any()]
    return tags.drop(columns=names).fillna("")


def _unknown_direction(
    name: str, field: str, found: list[str], drawn: str, both: str
) -> InputError:
    return InputError(
        f"{name}: the field {field} holds {first_few(map(repr, found))}. Use {drawn} for the "
        f"direction in which the line is drawn, -1 for the other, and {both} for both."
    )
