"""What the sponsor of a port shuttle can check, since a forecast of lifts alone tells little."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.analysis.facts import Shuttle
from pipeline.arrays import Floats
from pipeline.earth import great_circle_miles
from pipeline.errors import CAUTION
from pipeline.market.choice.impact import Impact

log = logging.getLogger(__name__)

REACH_MILES = 100.0  # in a straight line: the catchment that NS, Decatur and Syracuse state

WORKING = 5  # of the real shuttles, which come first
REAL_SHUTTLES = {
    "Greer, SC": (103_639, 149_000),
    "Wilmington to Charlotte, NC": (8_000, 22_000),
    "Dillon, SC": (34_985, 111_000),
    "Virginia Inland Port": (35_000, 305_000),
    "Appalachian Regional Port, GA": (34_500, 307_000),
    "Prichard, WV (closed)": (579, 31_000),
    "Millersburg, OR (never started)": (0, 153_000),
}
"""Each one's published lifts a year, and its port's modelled boxes within `REACH_MILES`.
`python -m benchmarks.shuttles` gives both, and docs/calibration.md has the method."""


def tables(
    impact: Impact, lanes: pd.DataFrame, points: pd.DataFrame, served: Floats
) -> dict[str, pd.DataFrame]:
    """Return `shuttles`, with a row for each that the plan builds, and `real_shuttles`.

    `lanes` has the `tons` of the instance's lanes, and `points` has each place's name and point.
    The sites have room for the part `served` [site] of the lifts on offer.
    """
    services = impact.transport.instance.network.services
    rows = np.flatnonzero(services.is_shuttle & np.isin(services.start, impact.sites))
    if not len(rows):
        return {}
    places = points.set_index("place")
    shuttles = pd.DataFrame(
        [_described(impact, row, lanes, places, served) for row in rows.tolist()]
    )
    for one in shuttles[shuttles["changes_railroad"]].itertuples():
        log.warning(
            f"{CAUTION}The railroad of {one.site} has no listed yard at the {one.port}, so every "
            f"box changes railroad to reach {one.yard}. If it has one there, add it and run again."
        )
    real = pd.DataFrame(REAL_SHUTTLES, ["lifts", "port_boxes"]).T.reset_index(names="shuttle")
    shuttles["share"] = shuttles["port_lifts"] / shuttles["port_boxes"].where(lambda n: n > 0)
    real["share"] = real["lifts"] / real["port_boxes"]
    return {"shuttles": shuttles, "real_shuttles": real}


def summary(found: Mapping[str, pd.DataFrame], break_even_lifts: float | None) -> Shuttle:
    """Sum up a plan that is one shuttle, from its `tables`.

    Without [model.trains] it may carry domestic freight too, which keeps its proportion.
    """
    row, real = found["shuttles"].iloc[0], found["real_shuttles"]["share"][:WORKING]
    needed = None
    if break_even_lifts is not None and row["port_boxes"] and row["lifts"]:
        needed = break_even_lifts * row["share"] / row["lifts"]
    return Shuttle(
        port=row["port"],
        port_boxes=row["port_boxes"],
        break_even_share=needed,
        real_shares=(round(real.min(), 2), round(real.max(), 2)),
    )


def _described(
    impact: Impact, row: int, lanes: pd.DataFrame, places: pd.DataFrame, served: Floats
) -> dict[str, object]:
    network, terminals = impact.transport.instance.network, impact.transport.terminals
    site, yard = network.services.start[row], network.services.end[row]
    port, at = terminals.serves[site], impact.sites.index(site)
    (at_port,) = np.nonzero(network.ports.of_lane == network.ports.names.index(port))
    ends = lanes.iloc[at_port].astype({"origin": "str", "destination": "str"})
    imported = (ends["origin"] == port).to_numpy()
    inland = places.reindex(ends["destination"].where(imported, ends["origin"]))
    miles = great_circle_miles(inland[["lon", "lat"]].to_numpy(), terminals.lon_lat[site])
    near = miles <= REACH_MILES
    tons = ends["tons"].to_numpy() * near  # An empty box weighs nothing.
    return {
        "site": terminals.names[site],
        "port": places["name"][port],
        "yard": terminals.names[yard],
        "changes_railroad": terminals.railroads[site].isdisjoint(terminals.railroads[yard]),
        "rail_miles": network.rail_miles[site, yard],
        "trains_per_week": terminals.trains_per_week[site],
        "lifts": impact.after.lifts[site] * served[at],
        "port_lifts": impact.port_lifts[at] * served[at],
        "port_boxes": impact.transport.scenarios.expected[at_port] @ near,
        "import_share": tons[imported].sum() / tons.sum() if tons.any() else np.nan,
    }
