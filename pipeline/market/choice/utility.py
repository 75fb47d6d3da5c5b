"""What each leg of a trip costs a shipper. Infinity rules a leg out.

Costs are dollars a container, or miles in a study with no `[model.cost]`. A route costs the sum
of its three legs, and its utility is -alpha x cost, or under power decay -alpha x ln(cost).

Each leg's cost is a sum of labelled terms. To add a term, give it a setting in `Cost`
(pipeline/study/choice.py) and add one line to a sum below. The assignment, the county estimate,
the proof and the kept results all take their costs from these three functions. A term that differs
by terminal is a column instead: add it to `TABLES` and `TerminalArrays`, with 0 for a blank.

Calibration sees every term, and makes today's shares and known lifts come out right in spite of it.
To ask what a new charge would do, calibrate without it and give that `Calibration` to the model.
"""

import numpy as np

from pipeline.arrays import Flags, Floats
from pipeline.market.choice.sums.weights import SHORTEST
from pipeline.market.instance.network import Network
from pipeline.market.instance.terminals import TerminalArrays
from pipeline.study.choice import ChoiceModel, Cost
from pipeline.study.solver import Options

MILES = Cost(truck_rate=1.0, drayage_rate=1.0, rail_rate=1.0)
"""The prices at which a cost is a distance, as in the paper."""
DAY_TRIP_MILES = 300.0
"""Assumed: about as far as a driver can take a port's box and bring it back in 11 hours. Within
that, the shipper pays for both ways and for the wait at the gate."""


def drayage_cost(network: Network, options: Options) -> Floats:
    """Return the cost of drayage, as [ORIGIN or DESTINATION end of a lane, place, terminal].

    This is the only leg that knows which terminal is used, so a term that differs by terminal
    belongs here, as an array [terminal]. It is then paid at each end of a route, but not by a box
    that only changes railroad there. Like the miles, it counts WITHIN_HUB_POWER times in the choice
    among one hub's terminals. For one end only, give it the shape [2, 1, terminal].
    """
    cost, miles, limit = options.cost or MILES, network.drayage_miles, options.max_drayage_miles
    shortest = np.full((miles.shape[1], 1), cost.min_drayage_miles)
    shortest[network.ports.places] = 0.0  # A port's boxes, unlike a county's, are all at one point.
    total = _sum_of_terms(
        distance=np.maximum(miles, shortest) * cost.per_mile("drayage"),
        charge=np.where(network.dock < 0, cost.drayage_charge, 0.0),  # A dock needs no truck.
        surcharge=lift_surcharge(network.terminals, options),
    )
    if limit is not None:
        total[miles > limit] = np.inf
    if (reach := options.port_reach_miles) is not None:
        from_ports = miles[:, network.ports.places]
        existing = from_ports[:, :, network.terminals.candidates :]
        too_far = from_ports > existing.min(axis=2, initial=np.inf, keepdims=True) + reach
        total[:, network.ports.places] += np.where(too_far, np.inf, 0.0)
    return total


def rail_cost(miles: Floats, interline: Flags, model: ChoiceModel) -> Floats:
    """Return the cost of rail legs, with the handling at both ends. All are [from hub, to hub]."""
    cost, rule = model.cost or MILES, model.interline
    extra_miles = 0.0 if rule == "allowed" else np.inf if rule == "forbidden" else rule
    total = _sum_of_terms(
        distance=(miles + np.where(interline, extra_miles, 0.0)) * cost.per_mile("rail"),
        handling=2 * cost.per_terminal,
        interline=np.where(interline, cost.interline_charge, 0.0),
    )
    total[miles < model.min_rail_miles] = np.inf
    return total


def truck_cost(network: Network, model: ChoiceModel) -> Floats:
    """Return the cost of each lane by road all the way, as [lane].

    A port lane's first DAY_TRIP_MILES cost `short_port_factor` times its rate, and the rest the
    domestic rate. That sets its price, unless the port's rate for all of its miles comes to more.
    """
    cost, miles, at_port = model.cost or MILES, network.truck_miles, network.ports.of_lane >= 0
    distance = miles * np.where(at_port, cost.per_mile("port_truck"), cost.per_mile("truck"))
    if cost.short_port_factor > 1:
        short = np.minimum(miles[at_port], DAY_TRIP_MILES)
        tapered = short * cost.per_mile("port_truck") * cost.short_port_factor
        tapered += (miles[at_port] - short) * cost.per_mile("truck")
        distance[at_port] = np.maximum(distance[at_port], tapered)
    return np.maximum(_sum_of_terms(distance=distance), SHORTEST)


def lift_surcharge(terminals: TerminalArrays, options: Options) -> Floats:
    """Return what each new site charges for a lift above the going charge, as [terminal].

    This is the only part of `[finance]` that shippers feel.
    """
    if not options.finance:
        return np.zeros(len(terminals.names))
    charge = np.where(np.isnan(terminals.revenue), options.finance.lift_revenue, terminals.revenue)
    charge[terminals.candidates :] = 0.0
    return np.maximum(charge - options.going_lift_charge, 0.0)


def _sum_of_terms(distance: Floats, **terms: Floats | float) -> Floats:
    """Add terms to `distance`, in place. Each must broadcast to it; their names are only labels."""
    for term in terms.values():
        distance += term
    return distance
