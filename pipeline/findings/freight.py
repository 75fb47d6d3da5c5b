"""The base forecast under the chosen plan: by place, by lane and by distance."""

from itertools import pairwise

import numpy as np
import pandas as pd

from pipeline.demand.disaggregate import positions
from pipeline.siting import Instance, Plan

LARGEST_LANES = 1000
BAND_MILES = (0, 250, 500, 750, 1000, 1500, 2000)


def by_place(
    instance: Instance, plan: Plan, lanes: pd.DataFrame, names: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each place's containers, in and out, and how many of them each site lifts.

    A lift counts for the end of its lane that is nearer to the site.
    """
    containers = lanes["containers"].to_numpy(np.float64)
    origin, destination = (positions(lanes[end], names.index) for end in ("origin", "destination"))
    demand = sum(np.bincount(end, containers, len(names)) for end in (origin, destination))
    places = pd.DataFrame({"place": names.index, "name": names.to_numpy(), "containers": demand})

    network, catchments = instance.network, []
    for column, site in enumerate(plan.sites):
        miles = network.drayage_miles[:, :, network.terminals.names.index(site)]
        outbound, inbound = (miles[end, network.lane_places[end]] for end in (0, 1))
        nearer = np.where(outbound <= inbound, origin, destination)
        drayage_miles = np.full(len(names), np.inf)
        np.minimum.at(drayage_miles, nearer, np.minimum(outbound, inbound))
        lifts = np.bincount(nearer, containers * plan.lane_lifts[:, column], len(names))
        catchments.append(
            places.assign(site=site, drayage_miles=drayage_miles, lifts=lifts)[lifts > 0]
        )
    served = pd.concat(catchments, ignore_index=True)
    served["share"] = served["lifts"] / served["containers"]
    columns = ["site", "place", "name", "drayage_miles", "lifts", "share"]
    return places[places["containers"] > 0], served[columns]


def largest_lanes(plan: Plan, lanes: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """Return the lanes with most containers, and what the plan does to them."""
    rows = lanes["containers"].reset_index(drop=True).nlargest(LARGEST_LANES).index.to_numpy()
    top = lanes.iloc[rows].astype({"origin": "str", "destination": "str"})
    return pd.DataFrame(
        {
            "origin": top["origin"],
            "destination": top["destination"],
            "origin_name": top["origin"].map(names),
            "destination_name": top["destination"].map(names),
            "truck_miles": top["truck_miles"].astype(float),
            "containers": top["containers"],
            "intermodal_before": plan.lane_share_before[rows],
            "intermodal_after": plan.lane_share[rows],
            "new_lifts": plan.lane_lifts[rows].sum(axis=1) * top["containers"],
        }
    ).reset_index(drop=True)


def distance_bands(instance: Instance, plan: Plan, lanes: pd.DataFrame) -> pd.DataFrame:
    """Return today's intermodal share by road distance, as observed and as modelled."""
    if "observed_share" not in instance.lanes:
        return pd.DataFrame()
    observed = instance.lanes["observed_share"].to_numpy(np.float64)
    containers = np.where(np.isnan(observed), 0.0, lanes["containers"])
    band = np.digitize(lanes["truck_miles"], BAND_MILES[1:], right=True)
    total, by_record, by_model = (
        np.bincount(band, containers * share, len(BAND_MILES))
        for share in (1.0, np.nan_to_num(observed), plan.lane_share_before)
    )
    texts = [f"{low:,} to {high:,}" for low, high in pairwise(BAND_MILES)]
    used = total > 0
    return pd.DataFrame(
        {
            "band": np.array([*texts, f"Over {BAND_MILES[-1]:,}"])[used],
            "containers": total[used],
            "observed_share": by_record[used] / total[used],
            "modelled_share": by_model[used] / total[used],
        }
    )
