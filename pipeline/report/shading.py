"""The figures by which the map's places can be shaded, each in a few classes with round limits."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.report.formats import brief_dollars, count
from pipeline.report.summary import PUBLIC_GAIN

LAND = "#fbfaf7"
_WIDE = "#efece2"
_FAR = "#e6e8ea"
_DEMAND = ("#e8f3ee", "#cfe7df", "#aed7cf", "#87c1bd", "#5ea6ac")
# Darker is better right through both, so that the order survives printing in grey.
_LOSING = ("#f6eedd", "#efdfbc", "#e4cb93")
_PAYING = ("#93cbaa", "#55a88a", "#2a7f6f")
_LIFTS = ("#e6eff7", "#c6dcee", "#9bc2e0", "#6aa2cf", "#3f7db6")
# A planner looks for the few best counties, so the top classes are the smallest.
_TOWARDS_THE_TOP = (0.3, 0.6, 0.8, 0.95)

Values = NDArray[np.float64]


class Shading(NamedTuple):
    """A colour for each place, and a legend of colours and their meanings, highest first."""

    name: str
    heading: str
    fills: NDArray[np.str_]
    legend: list[tuple[str, str]]


def shadings_of(
    places: pd.DataFrame,
    opportunities: pd.DataFrame,
    *,
    knows_track: bool = False,
    for_public: bool = False,
) -> list[Shading]:
    """Return every way to shade the places. The map opens with the first.

    With `knows_track`, the company's unscored counties are tinted, so bare land is off its track.
    """
    if opportunities.empty:
        return [_demand(places)]
    far = opportunities["outside_territory"]
    is_far = places["place"].isin(opportunities["county"][far]).to_numpy()
    bare = "Off the company's track" if knows_track and not for_public else "Not scored"
    rest = [*[(_FAR, "Outside the company's territory")] * bool(far.any()), (LAND, bare)]
    scores = opportunities[~far].set_index("county").reindex(places["place"])
    npv, lifts, ratio = (
        scores[name].to_numpy(dtype=float)
        for name in ("public_npv" if for_public else "npv", "lifts", "benefit_cost_ratio")
    )
    limits = _limits(lifts[~np.isnan(lifts)], _TOWARDS_THE_TOP)
    classes = {
        PUBLIC_GAIN if for_public else "Net present value": _about(0, npv, brief_dollars),
        "Lifts a year": _classes(lifts, limits, _LIFTS[-len(limits) - 1 :], count),
        "Benefit-cost ratio": _about(1, ratio, "{:g}".format),
    }
    return [
        *(
            Shading(
                name, f"{name} of a terminal there", np.where(is_far, _FAR, fills), legend + rest
            )
            for name, (fills, legend) in classes.items()
        ),
        _demand(places),
    ]


def _demand(places: pd.DataFrame) -> Shading:
    """Shade counties by containers. A whole zone or state would swamp their scale."""
    containers = places["containers"].to_numpy()
    is_wide = places["place"].str.contains(":").to_numpy()
    shaded = ~is_wide & (containers > 0)
    limits = np.unique(np.ceil(_limits(containers[shaded], (0.2, 0.4, 0.6, 0.8))))
    ramp = _DEMAND[-len(limits) - 1 :]
    fills, legend = _classes(np.where(shaded, containers, np.nan), limits, ramp, count)
    if (~is_wide & ~shaded).any():
        legend.append((LAND, "None"))
    if is_wide.any():
        grouped = places["place"].str.startswith("group:").any()
        legend.append((_WIDE, "Group of counties" if grouped else "Whole zone or state"))
    return Shading("Demand", "Containers a year", np.where(is_wide, _WIDE, fills), legend)


def _about(
    even: float, values: Values, written: Callable[[float], str]
) -> tuple[NDArray[np.str_], list[tuple[str, str]]]:
    """Change hue at the value where a terminal breaks even."""
    below, above = (_limits(values[side], (0.5, 0.85)) for side in (values < even, values > even))
    below, above = below[below < even], above[above > even]
    ramp = _LOSING[-len(below) - 1 :] + _PAYING[: len(above) + 1]
    return _classes(values, np.r_[below, even, above], ramp, written)


def _classes(
    values: Values, limits: Values, ramp: Sequence[str], written: Callable[[float], str]
) -> tuple[NDArray[np.str_], list[tuple[str, str]]]:
    fills = np.where(np.isnan(values), LAND, np.array(ramp)[np.digitize(values, limits)])
    ends = [written(limit) for limit in limits]
    between = [f"{low} to {high}" for low, high in pairwise(ends)]
    texts = [f"Under {ends[0]}", *between, f"{ends[-1]} or more"] if ends else ["Some"]
    return fills, list(zip(ramp, texts, strict=True))[::-1]


def _limits(values: Values, quantiles: Sequence[float]) -> Values:
    """Return round limits near some quantiles, each with values on both sides of it."""
    if not len(values):
        return np.empty(0)
    distinct = np.unique([float(f"{limit:.2g}") for limit in np.quantile(values, quantiles)])
    return np.extract((distinct > values.min()) & (distinct <= values.max()), distinct)
