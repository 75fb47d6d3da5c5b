"""The trains that each new site would run, and what they would save its shippers."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.trains import trains_per_week
from pipeline.market.scoring.scan import lanes_by_market, market_terminals
from pipeline.study.choice import Trains

FEWEST_LIFTS = 0.5  # a year: any fewer, and a lane is not listed


def apply_to(transport: TransportModel) -> bool:
    """Say whether a study knows of train services. The paper's model does not."""
    return bool(transport.options.trains) or len(transport.instance.network.services.start) > 0


def tables(impact: Impact, error: float, served: Floats | float = 1.0) -> dict[str, pd.DataFrame]:
    """Return `services` and `site_lanes`, for expected containers that may be `error` times off.

    A terminal that is expanded is shown with all of its freight. Sites of a stated size have room
    for only the part `served` [site] of theirs.
    """
    transport, trains = impact.transport, impact.transport.options.trains or Trains()
    names = [transport.terminals.names[site] for site in impact.sites]
    flows, lifts = (
        np.reshape(served, (-1, 1)) * impact.site_flows(),
        served * impact.after.lifts[list(impact.sites)],
    )
    outbound, inbound = flows.sum(axis=2)
    # A move between two new sites is a lift at each, so each has half of its saving.
    lifted = impact.lane_lifts.sum(axis=0)
    part = np.divide(lifted, lifted.sum(axis=0), out=np.zeros(lifted.shape), where=lifted > 0)
    services = pd.DataFrame(
        {
            "site": names,
            "lifts": lifts,
            "lifts_low": lifts / error,
            "lifts_high": lifts * error,
            "port_lifts": served * impact.port_lifts,
            "domestic_lifts": np.maximum(lifts - served * impact.port_lifts, 0.0),
            "outbound": outbound,
            "inbound": inbound,
            "trains_per_week": trains_per_week(trains, outbound, inbound),
            "shipper_saving": served * np.einsum("kl,l->k", part, impact.lane_savings),
            "minimum_lifts": trains.minimum_lifts,
            "below_minimum": lifts < trains.minimum_lifts,
            "settled_lifts": lifts,  # A released column: every figure is now at equilibrium.
        }
    )
    return {
        "services": services,
        "site_lanes": _lanes(impact, names, flows, trains, np.reshape(served, (-1, 1))),
    }


def _lanes(
    impact: Impact, names: list[str], flows: Floats, trains: Trains, served: Floats
) -> pd.DataFrame:
    transport, after = impact.transport, impact.after
    hubs, priced = after.hubs, bool(transport.options.cost)
    miles = hubs.haul_miles
    main = [hubs.hub[np.argmax(hubs.membership * (hubs.terminal == site))] for site in impact.sites]
    each = impact.lane_lifts.sum(axis=(0, 1)) * transport.scenarios.expected[impact.lanes]
    saving = np.divide(impact.lane_savings, each, out=np.zeros(len(each)), where=each > 0)
    lanes = lanes_by_market(
        transport,
        names,
        market_terminals(transport, after),
        outbound=flows[0],
        inbound=flows[1],
        lifts=flows.sum(axis=0),
        rail_miles=flows[0] * miles[main] + flows[1] * miles.T[main],
        saving_per_container=(served * impact.site_flows(saving) if priced else flows * np.nan).sum(
            axis=0
        ),
    )
    for total in ("rail_miles", "saving_per_container"):
        lanes[total] /= lanes["lifts"]
    weekly = trains_per_week(trains, lanes["outbound"].to_numpy(), lanes["inbound"].to_numpy())
    lanes.insert(len(lanes.columns) - 1, "trains_per_week", weekly)
    return lanes[lanes["lifts"] >= FEWEST_LIFTS]
