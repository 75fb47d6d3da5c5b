"""Say how much of a network lies where, so that one edition can be checked against another."""

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pipeline.network.graph import Graph

_CELL_DEGREES = 0.25


def coverage(graph: Graph) -> pd.DataFrame:
    """Return the `links` and `miles` in each cell of a grid, by the `lon` and `lat` of its centre.

    Only the miles of the largest connected piece count, so a few lost links that cut off many
    others show as a large loss.
    """
    nodes = graph.node_count
    joins = coo_array((np.ones(len(graph)), (graph.tail, graph.head)), shape=(nodes, nodes))
    piece = connected_components(joins, directed=False)[1][graph.tail]
    miles = np.nan_to_num(np.minimum(graph.miles, graph.return_miles), posinf=0.0)
    connected = piece == np.bincount(piece, miles).argmax()
    lon, lat = (np.round(shapely.bounds(graph.geometry)[:, :2] / _CELL_DEGREES) * _CELL_DEGREES).T
    links = pd.DataFrame({"lon": lon, "lat": lat, "links": 1, "miles": miles * connected})
    return links.groupby(["lon", "lat"], as_index=False).sum()
