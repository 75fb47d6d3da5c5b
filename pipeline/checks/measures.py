"""Profile the inputs that a stage has read, from the tables that it wrote.

Each function takes the stage's folder, and the settings that it ran with by their dotted keys.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.checks.flows import is_cut_short, profile_of_flows, with_faults
from pipeline.checks.profile import ALL_FLOWS, REGIONS_FLOWS, Profile, Size
from pipeline.locations import reference
from pipeline.study.states import FIPS, NAMES

Settings = Mapping[str, Any]


def _flows(folder: Path, settings: Settings) -> list[Profile]:
    profile = with_faults(profile_of_flows(folder / "flows.parquet", ALL_FLOWS))
    scope = _some(settings, "demand", "path source columns")
    return [replace(profile, scope=scope, scale=_some(settings, "demand", "year forecast unit"))]


def _flows_of_region(folder: Path, settings: Settings) -> list[Profile]:
    """The region's own freight may be lost while the nation's hardly moves."""
    states = [NAMES[FIPS[state]] for state in settings.get("region.states") or ()]
    profile = profile_of_flows(folder / "flows.parquet", REGIONS_FLOWS, states)
    scope = {
        **_some(settings, "demand", "path source columns"),
        **_some(settings, "region", "states partner_states freight"),
        **_some(settings, "eligibility", "trade_types modes exclude_commodities"),
        "has_ports": settings.get("has_ports", False),
    }
    scale = _some(settings, "demand", "year forecast unit")
    return [replace(profile, scope=scope, scale=scale, is_extract=True)]


def _county_tables(folder: Path, settings: Settings) -> list[Profile]:
    """Profile each table of weights, and the counties that have a zone."""
    if not (path := folder / "weights.parquet").is_file():
        return []
    profiles = []
    for (name, read_as), table in pd.read_parquet(path).groupby(["table", "read_as"], sort=False):
        # Two rules may read one file alike.
        table = table[table["weight"] > 0].drop_duplicates("county")
        parts = _sizes("in " + table["county"].str[:2].map(NAMES), table["weight"])
        states = [state for state in NAMES.values() if f"in {state}" in parts]
        cut = is_cut_short(states, list(NAMES.values()))
        fault = f"no state after {states[-1]} has a county, as if the file were cut" if cut else ""
        profile = Profile(
            subject=str(name),
            row_name="counties",
            unit="counties" if (table["weight"] == 1).all() else "weights",
            scope={"read_as": read_as},
            total=Size(len(table), float(table["weight"].sum())),
            parts={"states": parts},
            faults={"cut": fault} if cut else {},
        )
        profiles.append(profile)
    return profiles


def _terminals(folder: Path, settings: Settings) -> list[Profile]:
    """Count the existing terminals that are listed. Candidates and closures are the planner's."""
    table = pd.read_parquet(folder / "terminals.parquet")
    existing = table.loc[table["role"] != "candidate", ["terminal", "railroad"]]
    if (path := folder / "corrections.csv").is_file():
        corrected = pd.read_csv(path, dtype="str", keep_default_na=False)
        existing = pd.concat([existing, corrected[existing.columns]]).drop_duplicates("terminal")
    marks = existing["railroad"].fillna("").str.split(", ").explode()
    marks = marks[marks != ""]
    keys = "path source layer columns competitors railroad corrections as_of"
    scope = _some(settings, "terminals", keys)
    parts = {"railroads": _sizes("of " + marks, pd.Series(1.0, marks.index))}
    rows = (repr(row.dropna().to_dict()).encode() for _, row in table.iterrows())
    checksums = (hashlib.sha256(row).hexdigest()[:8] for row in rows)
    profile = Profile(
        subject="the list of terminals",
        row_name="terminals",
        unit="terminals",
        # The company's name decides which terminals are read only if its rivals are named too.
        scope=scope if scope["terminals.competitors"] else scope | {"terminals.railroad": None},
        total=Size(len(existing), len(existing)),
        parts=parts,
        items=dict(zip(table["terminal"], checksums, strict=True)),
    )
    return [profile]


def _networks(folder: Path, settings: Settings) -> list[Profile]:
    """Profile each network that was read from a file, by the state of the nearest county."""
    if not (path := folder / "coverage.parquet").is_file():
        return []
    from scipy.spatial import KDTree

    counties = pd.read_parquet(reference("counties.parquet"), columns=["county", "lon", "lat"])
    cells = pd.read_parquet(path)
    _, nearest = KDTree(counties[["lon", "lat"]]).query(cells[["lon", "lat"]])
    cells["state"] = "in " + counties["county"].str[:2].map(NAMES).to_numpy()[nearest]
    profiles = []
    for name, table in cells.groupby("network", sort=False):
        sums = table.groupby("state")[["links", "miles"]].sum()
        profile = Profile(
            subject=f"network.{name}",
            row_name="links",
            unit="connected miles",
            scope=_some(settings, "network", f"{name} {name}_railroad"),
            total=Size(int(sums["links"].sum()), float(sums["miles"].sum())),
            parts={"states": {s: Size(int(n), float(m)) for s, n, m in sums.itertuples()}},
        )
        profiles.append(profile)
    return profiles


def _track(folder: Path, settings: Settings) -> list[Profile]:
    """Count the counties that the company's track reaches."""
    if not (path := folder / "track.parquet").is_file():
        return []
    table = pd.read_parquet(path).drop_duplicates("county")
    states = "in " + table["county"].str[:2].map(NAMES)
    scope = _some(settings, "opportunities", "track") | _some(settings, "terminals", "railroad")
    profile = Profile(
        subject="the table of track",
        row_name="counties",
        unit="counties",
        scope=scope | {"source": sorted(set(table["source"]))},
        total=Size(len(table), len(table)),
        parts={"states": _sizes(states, pd.Series(1.0, states.index))},
    )
    return [profile]


MEASURES: dict[str, Callable[[Path, Settings], list[Profile]]] = {
    "ingest": _flows,
    "select": _flows_of_region,
    "disaggregate": _county_tables,
    "terminals": _terminals,
    "distances": _networks,
    "opportunities": _track,
}


def _some(settings: Settings, section: str, keys: str) -> dict[str, Any]:
    """Pick some settings. One that is empty is the same as one that an earlier release lacked."""
    values = {f"{section}.{key}": settings.get(f"{section}.{key}") for key in keys.split()}
    return {key: None if value in ([], {}) else value for key, value in values.items()}


def _sizes(parts: "pd.Series[str]", amounts: "pd.Series[float]") -> dict[str, Size]:
    sums = amounts.groupby(parts.to_numpy()).agg(["size", "sum"])
    return {part: Size(int(rows), float(amount)) for part, rows, amount in sums.itertuples()}
