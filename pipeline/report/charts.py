"""The report's charts. Each draws one table of the analysis on axes in the house style."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from pipeline.analysis.answers import Analysis
from pipeline.report.formats import brief_dollars, brief_percent, count, shortened
from pipeline.report.style import (
    CARRIER_COLOURS,
    CHOSEN,
    INK,
    MUTED,
    SERIES,
    Pixels,
    as_pixels,
    as_svg,
    chart,
)
from pipeline.report.summary import MOST_RUNNERS_UP, MOST_SCENARIOS, NOTHING, value_label

_MARKERS = "osD^v"
_FEWEST_LIFTS = 100


class Drawing(NamedTuple):
    table: str
    title: str
    svg: str
    pixels: Pixels


def draw_charts(analysis: Analysis, illustrative: bool) -> Iterator[Drawing]:
    """Draw each chart that has something to show."""
    scenarios, bands = len(analysis["scenarios"]), len(analysis["distance_bands"])
    tall = max(1.8, 1.1 + 0.25 * scenarios) if scenarios <= MOST_SCENARIOS else 3.4
    plans = min(analysis["regrets"]["rank"].nunique(), 1 + MOST_RUNNERS_UP)
    inputs, appraisal = len(analysis["tornado"]), analysis.facts.appraisal
    tornado = partial(_tornado, value_label(appraisal), appraisal.value if appraisal else 0.0)
    every: dict[str, tuple[str, float, Callable[[pd.DataFrame, Axes], None]]] = {
        "regrets": ("Regret by scenario", tall + 0.25 * plans, _regrets),
        "sizes": ("Profit against the number of new terminals", 3.0, _sizes),
        "shares": ("Market shares before and after", 1.7, _shares),
        "capacity_use": ("Capacity use by scenario", tall, _capacity_use),
        "fresh_draws": ("Profit on fresh draws of demand", 2.8, _fresh_draws),
        "distance_bands": ("Intermodal share today, by distance", 1.4 + 0.4 * bands, _bands),
        "cash_flow": ("Cash flow by year", 3.0, _cash_flow),
        "tornado": (
            f"What the {value_label(appraisal).lower()} depends on",
            1.3 + 0.3 * inputs,
            tornado,
        ),
        "backtest": ("Modelled against real lifts", 4.0, _backtest),
    }
    for name, (title, height_inches, draw) in every.items():
        if len(analysis[name]):
            with chart(height_inches) as axes:
                draw(analysis[name], axes)
                svg, pixels = as_svg(axes), as_pixels(axes, title, illustrative=illustrative)
            yield Drawing(name, title, svg, pixels)


def _regrets(regrets: pd.DataFrame, axes: Axes) -> None:
    regrets = regrets.replace({"sites": {"none": NOTHING}})
    sets = [rows for _, rows in regrets.groupby("rank")][: 1 + MOST_RUNNERS_UP]
    names = [f"{rows['rank'].iloc[0]}. {shortened(rows['sites'].iloc[0], 58)}" for rows in sets]
    values = [rows["regret"] for rows in sets]
    _by_scenario(axes, sets[0]["scenario"], names, values, "Regret a year", brief_dollars)


def _capacity_use(use: pd.DataFrame, axes: Axes) -> None:
    sites = [rows for _, rows in use.groupby("site", sort=False)]
    if len(sites) <= len(_MARKERS):
        names = [shortened(rows["site"].iloc[0], 48) for rows in sites]
        values = [rows["use"] for rows in sites]
    else:
        totals = use.groupby("scenario", sort=False)[["lifts", "capacity_containers"]].sum()
        names, values = ["All new terminals"], [totals["lifts"] / totals["capacity_containers"]]
    _by_scenario(axes, sites[0]["scenario"], names, values, "Capacity used", brief_percent)


def _by_scenario(
    axes: Axes,
    scenarios: pd.Series,
    names: list[str],
    values: list[pd.Series],
    quantity: str,
    written: Callable[[float], str],
) -> None:
    """Plot a few series over the scenarios. The first stands out."""
    named = len(scenarios) <= MOST_SCENARIOS
    rows = np.arange(len(scenarios))
    handles: list[Artist] = []
    for index, (series, colour) in enumerate(zip(values, cycle((CHOSEN, *SERIES)))):
        if not named:
            ranked = np.sort(series.to_numpy())[::-1]
            handles += axes.plot(rows + 1, ranked, color=colour, zorder=3 - index / 10)
        elif len(values) == 1:
            axes.barh(rows, series, height=0.6, color=SERIES[0])
        else:
            # Each series has a line of its own within the row, so that near ties stay visible.
            lines = rows + 0.54 * (index / (len(values) - 1) - 0.5)
            handles += axes.plot(series, lines, _MARKERS[index], color=colour, markersize=5)
    scale_of(axes.xaxis if named else axes.yaxis, quantity, written)
    # Without this, regrets that are all zero would get an axis in cents either side of nothing.
    top = max(1.0, *np.nan_to_num([series.max() for series in values]))
    limits = (0 if len(values) == 1 else -0.03 * top, 1.04 * top)
    if named:
        axes.set_yticks(rows, [shortened(name, 24) for name in scenarios])
        axes.set(xlim=limits, ylim=(len(rows) - 0.5, -0.5))
        if len(values) > 1:
            axes.barh(rows[::2], np.ptp(limits), 1, limits[0], color="#f4f6f8", zorder=0)
    else:
        axes.set(xlabel="Scenarios, from highest to lowest", ylim=limits)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if len(values) > 1:
        legend_above(axes, handles, names)


def _sizes(sizes: pd.DataFrame, axes: Axes) -> None:
    found = sizes.dropna(subset="expected_profit")
    terminals, chosen = found["terminals"], found[found["chosen"]]
    spread = axes.vlines(
        terminals, found["lowest_profit"], found["highest_profit"], color="#c9d8e8", linewidth=10
    )
    (line,) = axes.plot(terminals, found["expected_profit"], "o-", color=SERIES[0])
    (mark,) = axes.plot(chosen["terminals"], chosen["expected_profit"], "o", color=CHOSEN, ms=9)
    axes.axhline(0, color=MUTED, linewidth=0.8, zorder=0.9)
    axes.set(xticks=sizes["terminals"], xlabel="New terminals")
    axes.set_xlim(sizes["terminals"].min() - 0.5, sizes["terminals"].max() + 0.5)
    scale_of(axes.yaxis, "Profit a year", brief_dollars)
    legend_above(axes, [line, spread, mark], ["Expected", "Range of scenarios", "Chosen"])


def _shares(shares: pd.DataFrame, axes: Axes) -> None:
    handles = draw_shares(axes, shares[["before", "after"]].to_numpy().T)
    axes.set_yticks([0, 1], ["Before", "After"])
    axes.invert_yaxis()
    legend_above(axes, handles, shares["carrier"].tolist())


def draw_shares(axes: Axes, shares: NDArray[np.float64]) -> list[Artist]:
    """Draw each row of the carriers' shares as one bar. Return the carriers' legend handles."""
    lefts = shares.cumsum(axis=1) - shares
    for (carrier, colour), widths, left in zip(
        CARRIER_COLOURS.items(), shares.T, lefts.T, strict=True
    ):
        bars = axes.barh(range(len(shares)), widths, 0.76, left, color=colour)
        texts = [f"{width:.0%}" if width >= 0.12 else "" for width in widths]
        ink = INK if carrier == "truck" else "white"
        axes.bar_label(bars, texts, label_type="center", color=ink, size=9)
    axes.set(xlim=(0, 1), xticks=[])
    axes.spines[:].set_visible(False)
    return [bars[0] for bars in axes.containers]


def _fresh_draws(draws: pd.DataFrame, axes: Axes) -> None:
    profit, over = draws["profit"].to_numpy(), draws["unserved_containers"].to_numpy() > 0
    edges = np.histogram_bin_edges(profit, bins=24)
    within, beyond = (np.histogram(profit[rows], edges)[0] for rows in (~over, over))
    handles = [
        axes.stairs(within + beyond, edges, baseline=within, fill=True, color=CHOSEN),
        axes.stairs(within, edges, fill=True, color=SERIES[0]),
    ]
    scale_of(axes.xaxis, "Profit a year", brief_dollars)
    scale_of(axes.yaxis, "Draws", "{:g}".format, whole=True)
    legend_above(axes, handles[::-1], ["Within capacity", "Over capacity"])


def _bands(bands: pd.DataFrame, axes: Axes) -> None:
    rows = np.arange(len(bands))
    observed = axes.barh(rows - 0.19, bands["observed_share"], 0.36, color=SERIES[4])
    modelled = axes.barh(rows + 0.19, bands["modelled_share"], 0.36, color=SERIES[0])
    axes.set_yticks(rows, bands["band"].tolist())
    axes.set(ylabel="Road miles", ylim=axes.get_ylim()[::-1])
    scale_of(axes.xaxis, "Intermodal share", brief_percent)
    legend_above(axes, [observed[0], modelled[0]], ["Observed (a proxy)", "Modelled"])


def _cash_flow(flow: pd.DataFrame, axes: Axes) -> None:
    bars = axes.bar(flow["year"], flow["net"], color=SERIES[0])
    (line,) = axes.plot(flow["year"], flow["discounted"].cumsum(), color=CHOSEN, linewidth=2)
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    scale_of(axes.yaxis, "", brief_dollars)
    axes.locator_params("y", nbins=7)
    legend_above(axes, [bars[0], line], ["Net cash in the year", "Present value so far"])


def _tornado(label: str, npv: float, inputs: pd.DataFrame, axes: Axes) -> None:
    inputs = inputs.copy()
    for end in ("low", "high"):
        inputs[end] = inputs[end].mask(inputs[f"npv_{end}"].isna(), inputs[end] + ": not valued")
        inputs[f"npv_{end}"] = inputs[f"npv_{end}"].fillna(npv)
    moves = (inputs["npv_low"] != inputs["npv_high"]) | (inputs["problem"] != "")
    inputs = inputs[moves]  # Some move only the public case.
    rows, flips = np.arange(len(inputs)), inputs["flips"].to_numpy()
    ends, texts = inputs[["npv_low", "npv_high"]].to_numpy(), inputs[["low", "high"]].to_numpy()
    left, right = np.minimum(ends.min(axis=1), npv), np.maximum(ends.max(axis=1), npv)
    colours = np.where(flips, CHOSEN, CARRIER_COLOURS["truck"])
    axes.barh(rows, right - left, 0.6, left, color=colours)
    sorted_texts = np.take_along_axis(texts, ends.argsort(axis=1, kind="stable"), axis=1)
    style: dict[str, Any] = {
        "size": 8.5,
        "color": MUTED,
        "va": "center",
        "textcoords": "offset points",
    }
    style["bbox"] = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
    for row, (worse, better) in enumerate(sorted_texts):
        axes.annotate(worse, (left[row], row), (-3, 0), ha="right", **style)
        axes.annotate(better, (right[row], row), (3, 0), **style)
    centre = axes.axvline(npv, color=MUTED, linewidth=0.8, linestyle="--")
    axes.axvline(0, color=INK, linewidth=1)
    axes.set_yticks(rows, inputs["input"].tolist(), size=9)
    for tick, flipped in zip(axes.get_yticklabels(), flips, strict=True):
        tick.set_fontweight("bold" if flipped else "normal")
    axes.use_sticky_edges = False
    axes.set(ylim=(len(rows) - 0.5, -0.5), xmargin=0.5)
    scale_of(axes.xaxis, label, brief_dollars)
    axes.locator_params("x", nbins=4)
    keys = [Patch(color=CHOSEN), Patch(color=CARRIER_COLOURS["truck"]), centre]
    legend_above(axes, keys, ["Crosses zero", "Does not", "As appraised"])


def _backtest(test: pd.DataFrame, axes: Axes) -> None:
    # A terminal that lifts next to nothing still needs a place on logarithmic axes.
    lifts = test[["real_lifts", "modelled_lifts"]].clip(lower=_FEWEST_LIFTS).to_numpy()
    span = np.array([lifts.min() / 3, lifts.max() * 3])
    band = axes.fill_between(span, span / 2, span * 2, color="#e4ebf2", linewidth=0)
    (equal,) = axes.plot(span, span, color=MUTED, linewidth=0.8)
    (dots,) = axes.plot(*lifts.T, "o", color=SERIES[0], markersize=5)
    axes.set(xscale="log", yscale="log", xlim=span, ylim=span)
    floor = f" (drawn at {_FEWEST_LIFTS} if fewer)" * bool(lifts.min() == _FEWEST_LIFTS)
    axes.set(xlabel=f"Real lifts a year{floor}", ylabel="Modelled, with its own figure left out")
    axes.minorticks_off()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: count(value))
    legend_above(axes, [dots, equal, band], ["A terminal", "Exact", "Within a factor of 2"])


def scale_of(
    axis: Axis, quantity: str, written: Callable[[float], str], whole: bool = False
) -> None:
    """Give an axis round ticks, a grid and a name."""
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=whole))
    axis.set_major_formatter(lambda value, _: written(value))
    axis.set_label_text(quantity)
    axis.grid(visible=True)


def legend_above(axes: Axes, handles: Iterable[Artist], names: list[str]) -> None:
    """Use as many columns as fit, counting each entry's symbol as six characters."""
    widths = [len(name) + 6 for name in names]
    room = 12.4 * axes.figure.bbox.width / axes.figure.dpi
    fit = (n for n in (len(names), 2) if sum(map(max, np.array_split(widths, n))) <= room)
    axes.figure.legend(handles, names, loc="outside upper left", ncols=next(fit, 1))
