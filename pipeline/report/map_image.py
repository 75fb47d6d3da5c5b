"""The map's opening view as a still image, for slides."""

import textwrap
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from pipeline.report.labels import LINE_PX
from pipeline.report.outlines import Outlines
from pipeline.report.scene import ASPECT, COLOURS, STARRED, SYMBOLS, UNITS_PER_MILE, Scene, Symbol

MAP_WIDTH_INCHES = 8.0
_LEGEND_INCHES = 2.2
_LEGEND_LETTERS = 21  # as many as fit on a line of it
SIZE_INCHES = (MAP_WIDTH_INCHES / ASPECT, MAP_WIDTH_INCHES + _LEGEND_INCHES)

_PX_PER_INCH = 96
_POINTS_PER_PX = 0.75


def draw_map(axes: Axes, scene: Scene) -> None:
    """Draw the region on axes of `SIZE_INCHES`, with the legend beside it."""
    x, y, width, height = scene.home
    span = max(width, height * ASPECT)
    left, top = x + (width - span) / 2, y + (height - span / ASPECT) / 2
    view = shapely.box(left, top, left + span, top + span / ASPECT)
    axes.set_position((0, 0, MAP_WIDTH_INCHES / SIZE_INCHES[1], 1))
    axes.set(xlim=(left, left + span), ylim=(top + span / ASPECT, top), xticks=[], yticks=[])
    axes.set_facecolor(COLOURS["water"])
    axes.spines[:].set_visible(False)

    def draw(paths: list[Path], fill: Any, edge: str, points: float) -> None:
        layer = PathCollection(paths, facecolors=fill, edgecolors=edge, linewidths=points)
        axes.add_collection(layer, autolim=False)

    def in_view(shapes: Any) -> list[Path]:
        # Matplotlib tells a hole from its polygon by the direction in which the ring runs.
        seen = shapely.orient_polygons(shapes[shapely.intersects(view, shapes)])
        return _paths(Outlines.of(seen))

    # Lines that suit one state would bury the colours of the whole nation.
    weight = 1.0 if span < 1000 * UNITS_PER_MILE else 0.45
    shapely.prepare(view)
    draw(states := in_view(scene.states), COLOURS["land"], "none", 0)
    for fill, places in scene.places.groupby(scene.shadings[0].fills):
        draw(in_view(places["outline"].to_numpy()), fill, "white", 0.3 * weight)
    draw(in_view(scene.track), COLOURS["track"], "none", 0)
    if "road" not in scene.hidden:
        draw(_paths(scene.networks["road"]), "none", COLOURS["road"], 0.4 * weight)
    draw(_paths(scene.networks["rail"]), "none", COLOURS["rail"], 0.4 * weight)
    draw(states, "none", COLOURS["border"], 0.8 * weight)
    if "catchment" not in scene.hidden:
        draw(in_view(scene.catchments["outline"].to_numpy()), "none", COLOURS["catchment"], 1.5)
    for flow in scene.flows.to_dict("records"):
        line = _paths(Outlines.of(flow["line"]))
        draw(line, "none", f"{COLOURS['flow']}99", flow["width"] * _POINTS_PER_PX)
    _draw_terminals(
        axes,
        scene,
        view,
        MAP_WIDTH_INCHES * _PX_PER_INCH / span,
        weight < 1 and not scene.opportunities.empty,
    )
    _draw_legend(axes, scene)


def _draw_terminals(axes: Axes, scene: Scene, view: Any, scale: float, sparse: bool) -> None:
    """With `sparse`, all but the new sites are small and unnamed, so as not to cover the scores."""
    terminals = scene.terminals
    terminals = terminals[shapely.contains_xy(view, terminals["x"], terminals["y"])]
    for kind, symbol in reversed(SYMBOLS.items()):
        group, shrunk = terminals[terminals["kind"] == kind], sparse and kind not in STARRED
        axes.plot(group["x"], group["y"], **_marker(symbol, 0.55 if shrunk else 1.0))
    if sparse:
        terminals = terminals[terminals["kind"].isin(STARRED)]
    for x, y, kind, label in terminals[["x", "y", "kind", "label"]].to_numpy():
        ends = x + (label.dx + np.array([-0.5, 0.5]) * label.width) / scale
        if label.scale <= scale and (kind in STARRED or shapely.contains_xy(view, ends, y).all()):
            dx, end = label.anchor
            # A new site keeps its name at the map's edge, by sliding it in and above its star.
            slide = max(view.bounds[0] - ends[0], 0) - max(ends[1] - view.bounds[2], 0)
            dy = label.dy or (-LINE_PX if slide else 0.0)
            axes.text(
                x + slide + dx / scale,
                y + dy / scale,
                label.text,
                size=8.5,
                weight="bold" if kind in STARRED else "normal",
                ha={"start": "left", "middle": "center", "end": "right"}[end],
                va="center",
                clip_on=True,
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
            )


def _draw_legend(axes: Axes, scene: Scene) -> None:
    kinds, shading = set(scene.terminals["kind"]), scene.shadings[0]
    lines = {
        "flow": Line2D([], [], label="Main rail lanes", color=COLOURS["flow"], lw=3, alpha=0.6),
        "catchment": Patch(label="Core catchment", fill=False, edgecolor=COLOURS["catchment"]),
        "track": Patch(label="On the company's track, not scored", facecolor=COLOURS["track"]),
        "rail": Line2D([], [], label="Rail", color=COLOURS["rail"], linewidth=1),
        "road": Line2D([], [], label="Road", color=COLOURS["road"], linewidth=1),
    }
    entries: list[Artist] = [
        *(Line2D([], [], label=s.label, **_marker(s)) for k, s in SYMBOLS.items() if k in kinds),
        *(entry for layer, entry in lines.items() if layer not in scene.hidden),
        Patch(label=f"\n{shading.heading}", visible=False),
        *(
            Patch(label=text, facecolor=colour, edgecolor=COLOURS["border"], linewidth=0.3)
            for colour, text in shading.legend
        ),
    ]
    labels = ["\n".join(map(_wrapped, str(one.get_label()).split("\n"))) for one in entries]
    axes.legend(entries, labels, loc="upper left", bbox_to_anchor=(1.01, 1), labelspacing=0.7)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _LEGEND_LETTERS)


def _marker(symbol: Symbol, size: float = 1.0) -> dict[str, Any]:
    corners = symbol.corners * [1, -1]
    return {
        "linestyle": "none",
        "marker": Path(np.vstack([corners, corners[:1]]), closed=True),
        "markersize": 2 * size * np.abs(corners).max() * _POINTS_PER_PX,
        "markerfacecolor": symbol.fill,
        "markeredgecolor": symbol.edge,
    }


def _paths(outlines: Outlines) -> list[Path]:
    return [Path(outlines.points, np.where(outlines.begins, Path.MOVETO, Path.LINETO))]
