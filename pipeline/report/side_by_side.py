"""A named site beside the study's best: their figures, what makes the difference, and two maps."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from pipeline.analysis.catchments import CORE_SHARE, core_places
from pipeline.analysis.profile import NEARBY_MILES, SiteProfile, main_cause
from pipeline.report import formats
from pipeline.report.formats import percent, rounded, rounded_dollars
from pipeline.report.geography import outline_of
from pipeline.report.outlines import Outlines
from pipeline.report.style import CARRIER_COLOURS, CHOSEN, INK, MUTED, RULE, chart, save_png
from pipeline.report.summary import PUBLIC_GAIN
from pipeline.sources.counties import county_shapes

_SHADES = LinearSegmentedColormap.from_list("lifts", ["#ffffff", "#9fd0c7", "#1d6f67"])
_MARGIN_DEGREES = 0.6
_ROWS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "freight_nearby": (f"Containers a year within {NEARBY_MILES:g} miles", rounded),
    "lifts": ("Lifts a year", rounded),
    "drayage_miles": ("Miles of drayage for a lift", formats.count),
    "drayage_miles_saved": ("Miles saved on the nearest terminal", formats.count),
    "nearest_rival": ("Nearest rival terminal", str),
    "nearest_rival_miles": ("Miles to it", formats.count),
    "nearest_own": ("Nearest own terminal", str),
    "nearest_own_miles": ("Miles to it", formats.count),
    "share_from_truck": ("Lifts won from trucks", percent),
    "share_from_competitor": ("Lifts won from rivals", percent),
    "share_from_own": ("Lifts moved from own terminals", percent),
    "company_lifts_gained": ("Company's gain in lifts, at both ends", rounded),
    "trains_per_week": ("Trains a week, all markets together", formats.tenths),
    "train_lanes": ("Lanes that could fill a train a week", formats.count),
    "largest_market": ("Largest market", str),
    "capacity": ("Capacity, containers a year", rounded),
    "construction_cost": ("Cost to build", rounded_dollars),
    "expected_profit": ("Expected profit a year", rounded_dollars),
    "npv": ("Net present value", rounded_dollars),
    "risk_of_loss": ("Chance of a loss", formats.chance),
}


@dataclass(frozen=True)
class SideBySide:
    """The named plan and the best one that builds."""

    named: SiteProfile
    best: SiteProfile
    catchments: Sequence[pd.DataFrame]  # of each, with the columns of catchments.csv
    terminals: pd.DataFrame  # terminal, role, lat and lon
    counties: pd.DataFrame  # county and place
    whole_network: bool  # whether the change at the company's other terminals is counted
    notes: Sequence[str]
    for_public: bool = False  # whether the values are the public's

    def table(self) -> pd.DataFrame:
        """Return a row for each plan."""
        plans = {"named": self.named, "best": self.best}
        return pd.DataFrame({"plan": label, **asdict(plan)} for label, plan in plans.items())

    def text(self) -> str:
        """Say what makes the difference, and give the figures."""
        plans = [self.named] if self.named.sites == self.best.sites else [self.named, self.best]
        rows = []
        for key, (label, write) in _ROWS.items():
            label = PUBLIC_GAIN if key == "npv" and self.for_public else label
            cells = [getattr(plan, key) for plan in plans]
            repeats_npv = key == "expected_profit" and self.named.npv is not None
            if not repeats_npv and any(cell is not None for cell in cells):
                texts = (formats.MISSING if cell is None else write(cell) for cell in cells)
                rows.append([label, *(formats.shortened(text, 32) for text in texts)])
        header = ["", *(formats.shortened(plan.sites, 60) for plan in plans)]
        said = textwrap.fill(" ".join([*self.notes, self.difference()]), formats.TEXT_WIDTH)
        return f"{said}\n\n{formats.text_table(header, rows, text=(0,), room=np.inf)}"

    def difference(self) -> str:
        """Return one sentence on why one plan is worth more than the other."""
        named, best = self.named, self.best
        if named.sites == best.sites:
            return f"The best plan that builds is the one that you named, at {named.sites}."
        gap = rounded_dollars(abs(best.value - named.value)) + " a year" * (named.npv is None)
        if named.value <= best.value:
            why = self._why(better=best, worse=named)
            return (
                f"A plan at {named.sites} is worth {gap} less than one at {best.sites}, mainly "
                f"because it {why}."
            )
        return (
            f"The plan at {best.sites} is chosen for its regret, although it is worth {gap} less "
            f"than one at {named.sites}, mainly because it {self._why(better=named, worse=best)}."
        )

    def _why(self, better: SiteProfile, worse: SiteProfile) -> str:
        cause = main_cause(better, worse, whole_network=self.whole_network)
        if cause == "freight nearby":
            return (
                f"has less freight nearby: {rounded(worse.freight_nearby)} containers a year "
                f"within {NEARBY_MILES:g} miles, against {rounded(better.freight_nearby)}"
            )
        if cause == "own terminals":
            return (
                f"takes more from the company's own terminals: 100 lifts there add "
                f"{100 * worse.gain_per_lift:.0f} to the company's, against "
                f"{100 * better.gain_per_lift:.0f}"
            )
        if cause == "share won":
            saved = [round(one.drayage_miles_saved) for one in (worse, better)]
            return (
                f"wins less of the freight around it: {100 * worse.share_won:.1f} lifts for every "
                f"100 containers nearby, against {100 * better.share_won:.1f}"
            ) + f", and saves a box {saved[0]} miles of drayage, against {saved[1]}" * (
                saved[0] < saved[1]
            )
        if self.for_public:
            return "costs more, or saves shippers and the roads less on each lift"
        return "costs more, or earns less on a lift, than its freight makes up for"

    def draw(self, path: Path, *, illustrative: bool) -> None:
        """Draw the two catchments on one scale, with the same frame."""
        counties = county_shapes().merge(self.counties[["county", "place"]])
        cores = [counties[counties["place"].isin(core_places(c)["place"])] for c in self.catchments]
        sites = [self.terminals["terminal"].isin(c["site"]) for c in self.catchments]
        points = self.terminals[sites[0] | sites[1]]
        spots = gpd.GeoSeries(gpd.points_from_xy(points["lon"], points["lat"]), crs=counties.crs)
        if not len(framed := pd.concat([spots, *(core.geometry for core in cores)])):
            framed = counties.geometry[counties["place"].notna()]
        frame = gpd.GeoSeries(framed).total_bounds + np.array([-1, -1, 1, 1]) * _MARGIN_DEGREES
        counties = counties.cx[frame[0] : frame[2], frame[1] : frame[3]]
        # A place of several counties shares its lifts evenly among them.
        parts = counties["place"].map(self.counties["place"].value_counts())
        lifts = [
            (counties["place"].map(one.groupby("place")["lifts"].sum()) / parts).fillna(0.0)
            for one in self.catchments
        ]
        shades = ScalarMappable(PowerNorm(0.5, 0, max(1.0, *(one.max() for one in lifts))), _SHADES)
        with chart(5.0, 11) as first:
            figure, panels = first.figure, first.figure.add_gridspec(1, 2)
            first.set_subplotspec(panels[0])
            both = [first, figure.add_subplot(panels[1])]
            for side, (axes, plan) in enumerate(zip(both, (self.named, self.best), strict=True)):
                _draw_counties(axes, counties, shades.to_rgba(lifts[side].to_numpy()), cores[side])
                self._draw_terminals(axes, sites[side])
                axes.set(xlim=frame[::2], ylim=frame[1::2], xticks=[], yticks=[])
                axes.set_aspect(1 / np.cos(np.radians(frame[1::2].mean())))
                name = f"{('Named', 'Best')[side]}: {formats.shortened(plan.sites, 40)}"
                axes.set_xlabel(f"{name}\n{rounded(plan.lifts)} lifts a year", color=INK)
            figure.colorbar(
                shades, ax=both, shrink=0.6, label="Lifts a year from a county", format="{x:,.0f}"
            )
            figure.legend(*first.get_legend_handles_labels(), loc="outside upper left", ncols=3)
            key = f"The outline takes the nearest places that hold {CORE_SHARE:.0%} of the lifts."
            note = "\n".join([*textwrap.wrap(self.difference(), 170), key])
            title = "Where each site's freight would come from"
            save_png(first, path, title, illustrative=illustrative, note=note)

    def _draw_terminals(self, axes: Axes, is_site: "pd.Series[bool]") -> None:
        role = self.terminals["role"]
        for label, rows, marker, size, colour in (
            ("Rival terminal", role == "competitor", "^", 150, CARRIER_COLOURS["competitor"]),
            ("Own terminal", role == "own", "s", 24, CARRIER_COLOURS["own"]),
            ("Site", is_site, "*", 260, CHOSEN),
        ):
            lon, lat = self.terminals.loc[rows, ["lon", "lat"]].to_numpy().T
            axes.scatter(lon, lat, size, colour, marker=marker, ec="white", label=label, zorder=3)


def _draw_counties(
    axes: Axes, counties: gpd.GeoDataFrame, colours: Any, core: gpd.GeoDataFrame
) -> None:
    def rings(shapes: gpd.GeoDataFrame) -> tuple[list[Any], Any]:
        traced = Outlines.of(shapes.geometry.to_numpy())
        starts = np.flatnonzero(traced.begins)
        return np.split(traced.points, starts)[1:], traced.shape[starts]

    outlines, county = rings(counties)
    axes.add_collection(PolyCollection(outlines, fc=colours[county], ec=RULE, lw=0.4))
    for _, state in counties.groupby("state"):
        axes.add_collection(LineCollection(rings(outline_of(state))[0], color=MUTED, lw=0.6))
    if len(core):
        axes.add_collection(LineCollection(rings(outline_of(core))[0], color=CHOSEN, lw=1.5))
