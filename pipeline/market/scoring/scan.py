"""Score candidates by their lifts, each as the only new site.

The owner's rates enter only through `lift_surcharge`, so other changes of money leave the scores.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Floats, Ints, per, totals_by
from pipeline.market.choice.assignment import Assignment
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.trains import trains_per_week
from pipeline.market.scoring.estimate import Estimator, Score
from pipeline.progress import advance
from pipeline.sources.cities import cities_at
from pipeline.study.choice import Trains
from pipeline.threads import in_order, one_blas_thread

MAIN_LANES = 5
# Effort is counted in lanes, not seconds, so that the same input gives the same answer.
ASSIGNED_LANES, LANES_OF_OVERHEAD = 12_000_000, 40_000


class Scan(NamedTuple):
    """Containers a year, by site. `assigned` defines the columns."""

    sites: pd.DataFrame
    lanes: pd.DataFrame  # each site's largest markets
    scenarios: pd.DataFrame  # a column of lifts for each scenario
    own: pd.DataFrame  # the change in the company's lifts at the site and at each own terminal


def affordable_plans(transport: TransportModel) -> int:
    """Return how many plans can be assigned in full in a few seconds."""
    return ASSIGNED_LANES // (len(transport.scenarios.expected) + LANES_OF_OVERHEAD)


def scores(transport: TransportModel, sites: Sequence[int]) -> tuple[list[Score], bool]:
    """Score some sites, and say whether they were too many to assign in full, and so estimated."""
    # The estimate merges far places, so it could not tell a shuttle's port from its city.
    terminals = transport.terminals
    new = {site for site in sites if site < terminals.candidates and not terminals.serves[site]}
    estimated = (
        len(new) > affordable_plans(transport) and transport.no_build.choice.routes.is_factored
    )
    estimated = estimated and bool(transport.no_build.share.any())
    estimator, found = Estimator(transport) if estimated else None, []

    def score(site: int) -> Score:
        quick = estimator if site in new else None
        return quick.score(site) if quick else assigned(transport, site)

    with one_blas_thread():
        for one in in_order(score, sites):
            found.append(one)
            if len(sites) > affordable_plans(transport):
                advance("Scoring the sites", len(found), len(sites))
    return found, estimated


def assigned(transport: TransportModel, site: int) -> Score:
    """Score one site by a full assignment."""
    impact = Impact(transport, (site,))
    after, flows, miles = impact.after, impact.site_flows()[:, 0], impact.added_totals()
    hubs, places = after.hubs, transport.priced.drayage_cost.shape[1]
    figures = {
        "lifts": after.lifts[site] - impact.before.lifts[site],
        "outbound": flows[0].sum(),
        "inbound": flows[1].sum(),
        "port_lifts": impact.port_lifts[0],
        **{f"from_{source}": lifts[0] for source, lifts in impact.sources().items()},
        "own_lifts_change": impact.own_lifts_change,
        "haul_miles": impact.haul_miles,
        "own_haul_miles": impact.own_haul_miles,
        "truck_miles_avoided": -miles["road"],
        "rail_miles_added": miles["rail"],
        "rail_boxes_added": miles["boxes"],
        "shipper_saving": impact.lane_savings.sum() if transport.options.cost else np.nan,
    }
    by_place, rail_boxes = np.zeros((2, places))
    for end, boxes in zip(after.supply.drayage, after.drayed, strict=True):
        by_place += totals_by(end.place, boxes * (hubs.terminal[end.member] == site), places)
        rail_boxes += totals_by(end.place, boxes, places)
    # Without trains, each terminal is a market, and the site's comes first.
    market = hubs.market - (impact.new[site] and not transport.options.trains)
    known = impact.before.hubs.market.max(initial=-1) + 1
    by_market = totals_by(market[market >= 0], flows.sum(axis=0)[market >= 0], known)[:known]
    return Score(figures, impact.lifts[0], impact.company_change, by_market, by_place, rail_boxes)


def scan(transport: TransportModel, region: Collection[str] = ()) -> Scan:
    """Return what each of the instance's candidates would carry alone, and its main lanes.

    `share_in_region` is the part of a site's lifts that are drayed to or from the named places.
    """
    terminals = transport.terminals
    found, estimated = scores(transport, range(terminals.candidates))
    names, listed = np.array(terminals.names), terminals.names[: len(found)]
    sites = pd.DataFrame({"site": k} | one.figures for k, one in zip(listed, found, strict=True))
    sites["estimated"] = estimated
    sites["train_miles"] = transport.instance.network.promised_train_miles[: len(found)]
    by_place = np.array([one.by_place for one in found])
    inside = np.isin(transport.instance.network.place_names, list(region))
    sites["share_in_region"] = per(by_place @ inside, by_place.sum(axis=1))
    today = transport.no_build
    name_of = np.zeros(len(found[0].by_market), np.int64)
    name_of[today.hubs.market] = market_terminals(transport, today)
    lanes = lanes_by_market(
        transport, listed, name_of, lifts=np.array([one.by_market for one in found])
    )
    # The estimate has no split by direction, so a lane is taken to be balanced.
    each_way = lanes["lifts"].to_numpy() / 2
    trains = transport.options.trains or Trains()
    lanes["trains_per_week"] = trains_per_week(trains, each_way, each_way)
    changes = np.array([one.company_change for one in found])
    site, terminal = np.nonzero(changes)
    own = {"site": names[site], "terminal": names[terminal], "lifts": changes[site, terminal]}
    return Scan(
        sites,
        lanes.groupby("site", sort=False).head(MAIN_LANES).reset_index(drop=True),
        pd.DataFrame([one.lifts for one in found], columns=transport.scenarios.names),
        pd.DataFrame(own),
    )


def market_terminals(transport: TransportModel, assignment: Assignment) -> Ints:
    """Return, for each hub, the terminal that stands for its market: today's busiest there."""
    hubs, busy = assignment.hubs, transport.no_build.lifts
    market = hubs.market[hubs.hub]
    if transport.options.trains:
        together = market[:, None] == market
    else:
        together = transport.hub_builder.roster.closeness(hubs.terminal, hubs.terminal) > 0
    name = np.full(len(market), -1)
    for member in np.argsort(-busy[hubs.terminal] * hubs.membership, kind="stable"):
        if name[member] < 0:
            name[together[member] & (name < 0)] = hubs.terminal[member]
    return name[hubs.first_member]


def lanes_by_market(
    transport: TransportModel, sites: Sequence[str], name_of: Ints, **amounts: Floats
) -> pd.DataFrame:
    """List each site's markets, the most `lifts` first.

    Amounts are [site, column], and `name_of` gives each column's market, as a terminal. A market is
    named after its city, and those of one city are joined. Far from any, it keeps that terminal's.
    """
    terminals = transport.terminals
    known_by = np.unique(name_of)
    known_by = known_by[np.argsort(-transport.no_build.lifts[known_by], kind="stable")]
    cities = zip(known_by, cities_at(terminals.lon_lat[known_by]), strict=True)
    city_of = pd.Series([city or terminals.names[k] for k, city in cities], known_by, dtype="str")
    busiest = city_of.drop_duplicates()
    markets = busiest.index.to_numpy()
    joins = (city_of[name_of].to_numpy()[:, None] == busiest.to_numpy()).astype(float)
    totals = {key: amount @ joins for key, amount in amounts.items()}
    site, market = np.nonzero(totals["lifts"] > 0)
    lon, lat = terminals.lon_lat[markets[market]].T
    lanes = pd.DataFrame(
        {
            "site": pd.array(sites, "str")[site],
            "market": busiest.array[market],
            "lat": lat,
            "lon": lon,
            **{key: total[site, market] for key, total in totals.items()},
            "busiest_terminal": pd.array(terminals.names, "str")[markets[market]],
        }
    )
    return lanes.iloc[np.lexsort((-lanes["lifts"], site))].reset_index(drop=True)
