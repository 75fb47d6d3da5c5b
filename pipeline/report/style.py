"""The look that every chart shares, and how a chart becomes an image."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.rcsetup import cycler
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from pipeline.report.formats import shortened

Pixels = NDArray[np.uint8]

INK = "#1d2733"
MUTED = "#5b6673"
RULE = "#dfe3e8"
CHOSEN = "#c8501e"
CARRIER_COLOURS = {"own": "#1f4e79", "competitor": "#8a63a8", "truck": "#c3c9d1"}
SERIES = ("#1f4e79", "#3a9188", "#8a63a8", "#b8901f", "#7d8894", "#69a7d6")

# Narrow enough that the text can still be read when a phone scales the chart to its screen.
WIDTH_INCHES = 5.2
_PNG_DPI = 180

_SETTINGS: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,  # A dollar sign is money, or part of somebody's name.
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": RULE,
    "legend.frameon": False,
    "legend.handletextpad": 0.5,
    "legend.handlelength": 1.2,
    "legend.columnspacing": 1.2,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": INK,
    "xtick.major.size": 0,
    "xtick.major.pad": 6,
    "ytick.major.size": 0,
    "axes.titley": 1.0,  # No axes has a title, and finding room for one is slow.
    # A chart is laid out with the measures of its SVG.
    "figure.dpi": 72,
    "savefig.format": "svg",
    "svg.fonttype": "none",
    "svg.hashsalt": "intermodal",  # Fixed, so that the same chart has the same bytes.
}
_PAGE_FONT = "-apple-system, 'Segoe UI', Helvetica, Arial, sans-serif"

# Matplotlib's settings belong to the whole process, and what-if cases run in threads.
_DRAWING = threading.RLock()


@contextmanager
def chart(
    height_inches: float = 3.2, width_inches: float = WIDTH_INCHES, *, laid_out: bool = True
) -> Iterator[Axes]:
    """Give empty axes in the house style. Draw and save inside the block.

    With `laid_out`, the axes shrink to make room for their labels and legend.
    """
    with _DRAWING, mpl.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)
        layout: Any = "constrained" if laid_out else None
        yield Figure((width_inches, height_inches), layout=layout).add_subplot()


def as_svg(axes: Axes) -> str:
    """Return a chart for the page, which supplies its title."""
    figure, text = _laid_out(axes), io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue().replace("'DejaVu Sans'", _PAGE_FONT)


def save_png(
    axes: Axes, path: Path, title: str, *, illustrative: bool = False, note: str = ""
) -> None:
    """Write a chart that can stand alone: titled, and marked if its flows are generated."""
    write_png(as_pixels(axes, title, illustrative=illustrative, note=note), path)


def as_pixels(axes: Axes, title: str, *, illustrative: bool = False, note: str = "") -> Pixels:
    """Draw what `save_png` writes."""
    figure = _laid_out(axes)
    # The title and notes go outside the figure, and a legend would follow the edge out with them.
    for legend in figure.legends:
        legend.set_bbox_to_anchor((0, 0, 1, 1), figure.transFigure)
    width, height = figure.get_size_inches()
    notes = ["Illustrative: the freight flows are generated."] * illustrative + note.splitlines()
    above, below, edge = 0.4, 0.17 * len(notes), 0.12
    heading = shortened(title, int(width * 10.5))
    figure.text(0.01, 1 + 0.15 / height, heading, weight="bold", size=10.5)
    figure.text(0.01, -0.04 / height, "\n".join(notes), color=MUTED, size=8, va="top")
    frame = Bbox([[-edge, -below - edge], [width + edge, height + above]])
    canvas: Any = FigureCanvasAgg(figure)
    figure.savefig(io.BytesIO(), format="rgba", dpi=_PNG_DPI, bbox_inches=frame)
    return np.asarray(canvas.buffer_rgba())


def write_png(pixels: Pixels, path: Path) -> None:
    """Compress an image. It needs none of the style, so another thread may do it."""
    imsave(path, pixels, origin="upper", dpi=_PNG_DPI, pil_kwargs={"compress_level": 3})


def _laid_out(axes: Axes) -> Figure:
    """Lay a figure out once. Saving would do so each time, and draw it twice."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    return figure
