"""Assign counties to FAF zones, from a table of both or from the zones' polygons."""

import logging
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

from pipeline.errors import InputError, first_few
from pipeline.sources.counties import fips, keys
from pipeline.sources.freight.codes import zone_code
from pipeline.sources.tabular import GEOMETRY, Column, TableFile
from pipeline.sources.tabular.gis import open_table_or_layer, shapes

log = logging.getLogger(__name__)

_ZONE = Column("faf_zone", (r"faf[\d.]*(zone|region)?(id|code)?[\d.]*", "zone(id|code)?"))
_POLYGON_ZONE = Column(_ZONE.name, (*_ZONE.aliases, "id"))

# Outlines from different sources leave slivers, and disagree widely along a shore.
_LEAST_OVERLAP = 0.25


def read_zones(path: Path, counties: pd.DataFrame, column: str | None = None) -> "pd.Series[str]":
    """Return the zone of each of `counties` that is in one, indexed by county."""
    wanted = Column(column) if column else _ZONE
    table = open_table_or_layer(path, [keys.COUNTY, wanted], "Polygon")
    fix = "Rename the column of zone codes, or name it in counties.zone_column."
    if _has_polygons(table):
        name = table.require(wanted if column else _POLYGON_ZONE, fix)
        found = _from_polygons(table, name, fips.county_shapes())
    else:
        name = table.require(wanted, fix)
        found = _from_table(table.without_notes(), name, fips.bundled_counties())
    if found.empty:
        raise InputError(f"{table.label} puts no county in a zone. Check its zone codes.")
    keys.warn_of_gaps(
        table.label, found.index, counties, "are in no zone and get none of its freight"
    )
    found = found[found.index.isin(counties["county"])]
    return found.sort_index().rename("zone").rename_axis("county")


def _has_polygons(table: TableFile) -> bool:
    if GEOMETRY not in table.names:
        return False
    outlines = shapely.from_wkb(table.read(GEOMETRY).column(GEOMETRY).to_pylist())
    has_area = bool((shapely.area(outlines) > 0).any())
    if not (has_area or table.find(keys.COUNTY)):
        raise InputError(f"{table.label} has no polygons. Name a layer of zones' outlines.")
    return has_area


def _from_table(table: TableFile, column: str, counties: pd.DataFrame) -> "pd.Series[str]":
    """Return each listed county's zone. A county split between zones goes with its people."""
    rows = table.read(*keys.key_columns(table), column, totals=True)
    codes = keys.area_codes(rows, column)
    keep = keys.is_county(codes)
    rows, codes = rows.where(keep), codes[keep]
    listed = pd.DataFrame(
        {"code": codes, "zone": rows.texts(column, lambda text: text and zone_code(text))}
    )
    keys.refuse_repeats(rows, codes, codes.duplicated() & ~listed.duplicated().to_numpy())
    listed = listed[listed["zone"] != ""].drop_duplicates()
    _refuse_a_list_of_zones(table.label, listed["zone"])
    direct = listed[listed["code"].isin(counties["county"])].set_index("code")["zone"]
    residents = listed.merge(fips.county_changes()).groupby(["county", "zone"])["residents"].sum()
    zones = direct.combine_first(_largest(residents))
    if len(astray := zones[zones.index.str[:2] != zones.str[:2]]):
        log.warning(
            f"{table.label} puts counties in a zone of another state, and is followed: "
            f"{first_few(f'{county} in {zone}' for county, zone in astray.items())}."
        )
    return zones


def _refuse_a_list_of_zones(label: str, zones: "pd.Series[str]") -> None:
    """A zone's own code can look like a county's, and that county would get all of its freight."""
    # A state's remainder, whose code ends in 9, is never a single county beside its metro areas.
    if zones.is_unique and len(zones) > 2 and zones.str.endswith("9").any():
        raise InputError(
            f"{label} has one row for each zone, so it is a list of zones and does not say which "
            "counties each one holds. Give a table with a row for each county, or the zones' "
            "polygons (for a shapefile, the .shp)."
        )


def _from_polygons(table: TableFile, column: str, counties: gpd.GeoDataFrame) -> "pd.Series[str]":
    """Return the zone of its own state that covers most of each county."""
    rows = table.read(column, GEOMETRY)
    codes = pd.Series(rows.texts(column, zone_code)).to_numpy()
    polygons = shapely.make_valid(shapes(rows).to_numpy())
    zone, county = counties.sindex.query(polygons, predicate="intersects")
    pairs = pd.DataFrame({"county": counties["county"].to_numpy()[county], "zone": codes[zone]})
    same_state = (pairs["county"].str[:2] == pairs["zone"].str[:2]).to_numpy()
    outlines = counties.geometry.to_numpy()[county[same_state]]
    common = shapely.intersection(outlines, polygons[zone[same_state]])
    pairs = pairs[same_state].assign(share=shapely.area(common) / shapely.area(outlines))
    shares = pairs.groupby(["county", "zone"])["share"].sum()
    return _largest(shares[shares >= _LEAST_OVERLAP])


def _largest(amounts: "pd.Series[float]") -> "pd.Series[str]":
    """Return the zone with the largest amount for each county, given both as the index."""
    ranked = amounts.sort_values(ascending=False, kind="stable").reset_index()
    return ranked.drop_duplicates("county").set_index("county")["zone"]
