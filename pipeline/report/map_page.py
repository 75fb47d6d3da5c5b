"""What the page's map needs from a scene: SVG paths, tooltips and catchment shading."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from pipeline.report.formats import (
    count,
    dollars,
    lifts_range,
    percent,
    ratio,
    rounded,
    rounded_dollars,
    teu,
)
from pipeline.report.outlines import Outlines
from pipeline.report.scene import SHARE_RAMP, SYMBOLS, UNITS_PER_MILE, Scene, box_around
from pipeline.report.shading import Shading

# Smaller shares are too faint to shade, and there can be one for every county and site.
_LEAST_SHARE = 0.0005


def svg_path(shapes: Any) -> str:
    """Write polygons or lines as one path, in relative whole units, which keeps the page small."""
    return "".join(_subpaths(shapes if isinstance(shapes, Outlines) else Outlines.of(shapes)))


def svg_paths(shapes: "pd.Series[Any]") -> list[str]:
    """Write a path for each shape."""
    outlines = Outlines.of(shapes.to_numpy())
    subpaths = _subpaths(outlines)
    limits = np.searchsorted(outlines.shape[outlines.begins], np.arange(len(shapes) + 1))
    return ["".join(subpaths[first:last]) for first, last in pairwise(limits.tolist())]


def _subpaths(outlines: Outlines) -> list[str]:
    points, starts = np.rint(outlines.points).astype(np.int64), np.flatnonzero(outlines.begins)
    steps = np.diff(points, axis=0, prepend=0)
    steps[starts] = points[starts]
    # One format for all the points, since a call for each would take longer than the digits do.
    forms = np.array([" %d %d", "|M%d %dl"], dtype=object)[outlines.begins.astype(int)]
    text = "".join(forms.tolist()) % tuple(steps.ravel().tolist())
    return text.replace("l ", "l").replace(" -", "-").split("|")[1:]


def map_data(scene: Scene, catchments: pd.DataFrame, error: float | None) -> dict[str, Any]:
    """Return what the page's script reads. Places and terminals go by position in the scene."""
    position = pd.Series(range(len(scene.places)), index=scene.places["place"])
    shown = catchments[catchments["share"] >= _LEAST_SHARE]
    shown = shown.assign(position=shown["place"].map(position)).dropna(subset="position")
    limits = _share_limits(shown["share"].to_numpy())
    shown = shown.assign(shade=np.digitize(shown["share"], limits[1:-1]))
    return {
        "home": scene.home,
        "whole": scene.whole,
        "unitsPerMile": UNITS_PER_MILE,
        "places": [
            [name, f"{count(containers)} containers a year, in and out"]
            for name, containers in scene.places[["name", "containers"]].to_numpy()
        ],
        "terminals": [_about(terminal) for terminal in scene.terminals.to_dict("records")],
        "flows": [_about_flow(flow) for flow in scene.flows.to_dict("records")],
        "shadings": [_coded(shading) for shading in scene.shadings],
        "counties": _counties(scene, position, error),
        "shades": [
            [colour, f"{100 * low:g}% to {100 * high:g}%"]
            for colour, (low, high) in zip(SHARE_RAMP, pairwise(limits), strict=True)
        ],
        "catchments": [
            _catchment(site, outline, shown[shown["site"] == site])
            for site, outline in scene.catchments[["site", "outline"]].to_numpy()
        ],
    }


def _coded(shading: Shading) -> dict[str, Any]:
    """Give each place a digit for its colour, which keeps the nation's page small."""
    colours, digits = np.unique(shading.fills, return_inverse=True)
    return {"colours": colours.tolist(), "places": "".join(map(str, digits))}


def _counties(scene: Scene, position: pd.Series, error: float | None) -> dict[str, Any]:
    """Return each scored county's point, figures and main lanes. Lanes point into `markets`."""
    scores, lanes = scene.opportunities, scene.county_lanes
    if scores.empty:
        return {"markets": [], "scored": {}}
    lanes = lanes.reindex(columns=["county", "market", "lifts", "x", "y"]).query("lifts >= 0.5")
    by_market = lanes.round({"x": 0, "y": 0}).groupby(["market", "x", "y"])
    ends = np.column_stack([by_market.ngroup(), lanes["lifts"].round()]).astype(int)
    rows_of, place_of = lanes.groupby("county").indices, position.to_dict()
    return {
        "markets": [[name, int(x), int(y)] for name, x, y in by_market.size().index],
        "scored": {
            place_of[county["county"]]: [
                [county["rank"], round(county["x"]), round(county["y"]), int(county["screened"])],
                _figures(county, error),
                ends[rows_of.get(county["county"], [])].tolist(),
            ]
            for county in scores.to_dict("records")
        },
    }


def _figures(county: dict[Any, Any], error: float | None) -> list[str]:
    """Write a county's figures, in the order of the page's list `#county-figures`."""
    lifts = county["lifts"]
    sources = ("from_truck", "from_competitor", "from_own", "port_lifts")
    return [
        rounded(lifts),
        lifts_range(lifts, error),
        rounded_dollars(county["value"]),
        ratio(county["benefit_cost_ratio"]),
        *(percent(county[key] / lifts if lifts else None) for key in sources),
    ]


def _about_flow(flow: dict[Any, Any]) -> list[str]:
    lifts = f"{rounded(flow['outbound'])} containers a year out, {rounded(flow['inbound'])} in"
    return [f"{flow['site']} and {flow['market']}", lifts]


def _catchment(site: str, outline: shapely.Geometry, rows: pd.DataFrame) -> dict[str, Any]:
    columns = rows[["position", "shade", "share"]].to_numpy()
    return {
        "site": site,
        "box": box_around(np.array([outline])),
        "places": {int(at): [int(shade), percent(share)] for at, shade, share in columns},
    }


def _share_limits(shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Cover the shares with equal round steps, one for each shade."""
    low, high = (shares.min(), shares.max()) if len(shares) else (0.0, 1.0)
    steps = len(SHARE_RAMP)
    for step in (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1):
        first = min(low // step * step, 1 - steps * step)
        if first + steps * step >= high:
            return np.linspace(first, first + steps * step, steps + 1)
    return np.linspace(0, 1, steps + 1)


def _about(terminal: dict[Any, Any]) -> list[str]:
    """Return a terminal's tooltip: its name, then a line for each thing known about it."""
    known = {key: value for key, value in terminal.items() if pd.notna(value) and value != ""}
    kind = SYMBOLS[known["kind"]].label if known["kind"] != "left out" else known["status"]
    kind += " (planned)" * (known.get("status") == "planned")
    lines = [known["terminal"], ", ".join(filter(None, [kind.capitalize(), known.get("railroad")]))]
    if (capacity := known.get("new_capacity_containers")) is not None:
        label = "Capacity" if known["role"] == "candidate" else "Added capacity"
        lines.append(f"{label} {count(capacity)} containers ({teu(capacity)} TEU)")
    if known["role"] == "port":
        lines.append(f"{count(known['containers'])} containers a year, in and out")
    elif known["role"] == "candidate":
        if "fixed_cost" in known:
            lines.append(f"Fixed cost {dollars(known['fixed_cost'])} a year")
        if "nearest_own" in known and np.isfinite(known.get("own_miles", np.inf)):
            lines.append(f"{count(known['own_miles'])} road miles from {known['nearest_own']}")
    elif np.isfinite(known.get("capacity", np.inf)):
        lines.append(f"Capacity {count(known['capacity'])} containers")
    return lines
