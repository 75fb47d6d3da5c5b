"""Place map labels so that none covers another label or a terminal, at any zoom.

Labels and symbols keep their size in pixels while the map zooms, so each pair stops colliding
beyond some scale. A label takes the side where that happens soonest, and shows from then on.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Generous for 12-pixel text, because the reader's font is not known.
CHARACTER_PX = 7.6
LINE_PX = 15.0
SYMBOL_PX = 12.0
_GAP_PX = 10.0


@dataclass(frozen=True)
class Label:
    """Text centred `dx`, `dy` pixels from its terminal, shown from `scale` pixels a map unit."""

    text: str
    dx: float
    dy: float
    scale: float

    @property
    def width(self) -> float:
        return len(self.text) * CHARACTER_PX

    @property
    def anchor(self) -> tuple[float, str]:
        """The point to draw from, and the end of the text that goes there, beside the terminal."""
        if not self.dx:
            return 0.0, "middle"
        return (_GAP_PX + 2, "start") if self.dx > 0 else (-_GAP_PX - 2, "end")


def place_labels(texts: list[str], xy: NDArray[np.float64], always: int = 0) -> list[Label]:
    """Place labels in order of importance. The first `always` give way only to each other."""
    n = len(texts)
    anchors = np.vstack([xy, xy])
    offsets, halves = np.zeros((2 * n, 2)), np.full((2 * n, 2), SYMBOL_PX / 2)
    labels = []
    for index, text in enumerate(texts):
        half = np.array([len(text) * CHARACTER_PX, LINE_PX]) / 2
        sides = np.array([[1, 0], [-1, 0], [0, -1], [0, 1]]) * (half + _GAP_PX)
        apart = anchors[: n + index] - xy[index]
        scales = _clear_from(apart, offsets[: n + index], halves[: n + index] + half, sides)
        heeded = scales[:, np.r_[:always, n : n + index]] if index < always else scales
        side = int(np.lexsort((scales.max(axis=1), heeded.max(axis=1)))[0])
        scale = heeded[side].max()
        offsets[n + index], halves[n + index] = sides[side], half
        labels.append(Label(text, float(sides[side, 0]), float(sides[side, 1]), float(scale)))
    return labels


def _clear_from(
    apart: NDArray[np.float64],
    offsets: NDArray[np.float64],
    reach: NDArray[np.float64],
    sides: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Return, for each side and obstacle, the largest scale at which the two boxes overlap."""
    gap = offsets.T[:, None] - sides.T[:, :, None]
    apart, reach = apart.T[:, None], reach.T[:, None]
    # On each axis they overlap while |gap + scale * apart| < reach: an interval of scales.
    # Where the anchors are level, the infinities rightly say "always" or "never".
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = (-reach - gap) / apart, (reach - gap) / apart
    start, stop = np.maximum(*np.minimum(*ends)), np.minimum(*np.maximum(*ends))
    return np.where(start < stop, np.maximum(stop, 0.0), 0.0)
