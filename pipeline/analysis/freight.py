"""The base forecast under the chosen plan: by place, lane and distance, and at random."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, totals_by
from pipeline.demand.draws import LaneDraws, Scenarios
from pipeline.demand.places import ENDS, positions
from pipeline.market.choice.constants import BAND_MILES, BANDS, band_of
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.threads import summed
from pipeline.value.money import Plan

LARGEST_LANES = 1000


def by_place(impact: Impact, lanes: pd.DataFrame, names: pd.Series) -> dict[str, pd.DataFrame]:
    """Return each place's containers, in and out, and how many of them each site lifts."""
    containers, rows = lanes["containers"].to_numpy(np.float64), impact.lanes
    ends = [positions(lanes[end], names.index) for end in ENDS]
    demand = sum(totals_by(end, containers, len(names)) for end in ends)
    places = pd.DataFrame({"place": names.index, "name": names.to_numpy(), "containers": demand})

    network, ends = impact.transport.instance.network, [end[rows] for end in ends]
    catchments = [places[:0].assign(site="", drayage_miles=0.0, lifts=0.0)]
    for row, site in enumerate(impact.sites):
        miles, lifts = np.full(len(names), np.inf), np.zeros(len(names))
        for end, near in enumerate(ends):
            (used,) = np.nonzero(lifted := impact.lane_lifts[end, row])
            drayed = network.drayage_miles[end, network.lane_places[end, rows[used]], site]
            np.minimum.at(miles, near[used], drayed)
            lifts += totals_by(near[used], containers[rows[used]] * lifted[used], len(names))
        catchment = places.assign(site=network.terminals.names[site], drayage_miles=miles)
        catchments.append(catchment.assign(lifts=lifts)[lifts > 0])
    served = pd.concat(catchments, ignore_index=True)
    served["share"] = served["lifts"] / served["containers"]
    columns = ["site", "place", "name", "drayage_miles", "lifts", "share"]
    return {"places": places[places["containers"] > 0], "catchments": served[columns]}


def largest_lanes(impact: Impact, lanes: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """Return the lanes with most containers, and what the plan does to them."""
    after, lifts = impact.after.share, np.zeros(len(lanes))
    lifts[impact.lanes] = impact.lanes_gained.sum(axis=0)
    rows = lanes["containers"].reset_index(drop=True).nlargest(LARGEST_LANES).index.to_numpy()
    top = lanes.iloc[rows].astype({"origin": "str", "destination": "str"})
    return pd.DataFrame(
        {
            "origin": top["origin"],
            "destination": top["destination"],
            "origin_name": top["origin"].map(names),
            "destination_name": top["destination"].map(names),
            "truck_miles": impact.transport.instance.network.truck_miles[rows],
            "containers": top["containers"],
            "intermodal_before": impact.transport.today.no_build.share[rows],
            "intermodal_after": after[rows],
            "new_lifts": lifts[rows] * top["containers"],
        }
    ).reset_index(drop=True)


def savings(impact: Impact, lanes: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """Return the lanes whose shippers save most, with the prices and boxes behind that."""
    saving = impact.lane_savings
    rows = pd.Series(saving).nlargest(LARGEST_LANES).index.to_numpy()
    top = lanes.iloc[impact.lanes[rows]].astype({"origin": "str", "destination": "str"})
    figures = (*impact.bills()(impact.lanes[rows]), saving[rows])
    keys = ("rail_before", "rail_after", "price_before", "price_after", "saving")
    return pd.DataFrame(
        {
            **{end: top[end].to_numpy() for end in ENDS},
            **{f"{end}_name": top[end].map(names).to_numpy() for end in ENDS},
            **dict(zip(keys, figures, strict=True)),
        }
    )


def distance_bands(today: TransportModel, lanes: pd.DataFrame) -> pd.DataFrame:
    """Return today's intermodal share by road distance, as observed and as modelled.

    Lanes that are too short for any train are left out, as they are in calibration.
    """
    if "observed_share" not in today.instance.lanes:
        return pd.DataFrame()
    observed = today.instance.lanes["observed_share"].to_numpy(np.float64)
    miles, shortest = today.instance.network.truck_miles, today.options.min_rail_miles
    base, modelled = lanes["containers"].to_numpy(), today.no_build.share

    def add(part: slice, sums: Floats) -> None:
        containers = np.where(np.isnan(observed[part]) | (miles[part] < shortest), 0.0, base[part])
        for row, share in zip(sums, (1.0, observed[part], modelled[part]), strict=True):
            row += totals_by(band_of(miles[part]), np.nan_to_num(containers * share), len(BANDS))

    total, by_record, by_model = summed(add, len(miles), [(3, len(BANDS))])[0]
    texts, first = list(BANDS), int(np.searchsorted(BAND_MILES, shortest, "right")) - 1
    texts[first] = texts[first].replace(f"{BAND_MILES[first]:,}", f"{shortest:,g}", 1)
    used = total > 0
    return pd.DataFrame(
        {
            "band": np.array(texts)[used],
            "containers": total[used],
            "observed_share": by_record[used] / total[used],
            "modelled_share": by_model[used] / total[used],
        }
    )


def fresh_draws(
    plan: Plan, impact: Impact, lanes: pd.DataFrame, growth: pd.DataFrame
) -> pd.DataFrame:
    """Return the built plan's lifts and profit in random futures around the base forecast."""
    count, worth, gained = growth.shape[1], plan.economics.worth(plan.sites), impact.lanes_gained
    draws = LaneDraws.of(growth, lanes, lanes["containers"].to_numpy(np.float64))
    futures = Scenarios(
        tuple(growth.columns), np.full(count, 1 / count), (), np.full(count, np.nan), draws
    )
    lifts = np.array([futures.totals(one, impact.lanes) for one in gained]).reshape(-1, count)
    earned = futures.totals(impact.after.earnings(worth) - impact.before.earnings(worth))
    # Transfers follow no lane of their own, so each site's are in proportion to its other lifts.
    expected = gained @ impact.transport.scenarios.expected[impact.lanes]
    whole = plan.lifts @ impact.transport.scenarios.probability
    lifts *= np.divide(whole, expected, out=np.ones(len(whole)), where=expected > 0)[:, None]
    economics, elsewhere = (
        plan.economics.in_futures(len(earned)),
        worth.lift[list(plan.sites)] @ lifts,
    )
    if plan.economics.options.objective == "public":  # The benefits are in step with the lifts.
        benefits = plan.elsewhere @ impact.transport.scenarios.probability
        earned = lifts.sum(axis=0) * benefits / (whole.sum() or 1.0)
    drawn = replace(plan, economics=economics, lifts=lifts, elsewhere=earned - elsewhere)
    return pd.DataFrame(
        {
            "draw": np.arange(growth.shape[1]) + 1,
            "lifts": drawn.lifts.sum(axis=0),
            "unserved_containers": drawn.unserved.sum(axis=0),
            "profit": drawn.profit,
        }
    )
