"""Let the studies of one test session share the bundled networks, as prepared for their points.

Loading the nation's roads, snapping points to them and contracting them takes most of a small
study's time, and many tests do it for the same points. Each of those steps depends only on its
arguments, so its result is kept. The searches themselves always run, and a network that a test
supplies is never shared.
"""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from pipeline.network import attached, loading, matrices
from pipeline.network.routing import Router

STEPS = [(loading, "with_crossings"), (attached, "snap"), (Router, "between")]
STEPS += [(matrices, "outline")]

_results = {}


def _key(argument):
    """Arrays and tables count by their values. A graph, and points on one, count by identity."""
    if isinstance(argument, pd.DataFrame):
        return argument.to_csv()
    if isinstance(argument, np.ndarray | pd.Series):
        return np.asarray(argument, dtype=float).tobytes()
    return argument


def _kept(step):
    def call(*arguments):
        key = (step, *map(_key, arguments))
        if key not in _results:
            _results[key] = step(*arguments)
        return _results[key]

    return call


def _kept_for_bundled_graphs(step):
    def call(graph, *arguments, **options):
        is_bundled = any(graph is result for result in list(_results.values()))
        if is_bundled and not options:
            return _kept(step)(graph, *arguments)
        return step(graph, *arguments, **options)

    return call


@contextmanager
def sharing():
    """Keep the result of each step for the length of the block."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "read_graph", _kept(loading.read_graph))  # It reads no other graph.
        for owner, name in STEPS:
            patch.setattr(owner, name, _kept_for_bundled_graphs(getattr(owner, name)))
        yield


def forget():
    """Have the next study load and prepare its networks from the start."""
    _results.clear()
