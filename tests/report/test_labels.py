from itertools import combinations

import numpy as np
import shapely

from pipeline.report.labels import LINE_PX, SYMBOL_PX, place_labels


def box(x, y, width, height):
    return shapely.box(x - width / 2, y - height / 2, x + width / 2, y + height / 2)


def test_no_label_that_shows_covers_another_or_a_terminal():
    random = np.random.default_rng(0)
    xy = random.uniform(0, 1000, (40, 2))
    labels = place_labels(["x" * n for n in random.integers(3, 20, len(xy))], xy)
    counts = []
    for scale in (0.1, 0.3, 1, 3, 100):
        shown = [
            box(x + label.dx, y + label.dy, label.width, LINE_PX)
            for label, (x, y) in zip(labels, xy * scale, strict=True)
            if label.scale < scale
        ]
        symbols = shapely.union_all([box(x, y, SYMBOL_PX, SYMBOL_PX) for x, y in xy * scale])
        assert not any(a.intersection(b).area for a, b in combinations([*shown, symbols], 2))
        counts.append(len(shown))
    assert counts == sorted(counts)
    assert counts[0] < counts[-1] == len(xy)


def test_terminals_at_one_point_take_different_sides():
    labels = place_labels(["Chosen", "Twin"], np.zeros((2, 2)))
    assert [label.scale for label in labels] == [0, 0]
    assert labels[0].dx * labels[1].dx < 0


def test_a_chosen_site_keeps_its_label_in_a_crowd():
    crowd = np.random.default_rng(0).normal(0, 30, (50, 2))
    assert place_labels(["Name"] * 50, crowd)[0].scale > 0
    assert place_labels(["Name"] * 50, crowd, always=1)[0].scale == 0
