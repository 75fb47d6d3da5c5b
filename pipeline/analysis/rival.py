"""What the plan is worth if the strongest nearby rival opens a terminal beside its main site.

The rival's terminal is added as `terminals.planned` would add it, with the calibration, the sites
and their capacities held. But it answers the plan, so it is absent without the plan, and what it
takes from the company's other terminals counts against the plan.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.analysis.appraisal.draws import Draws
from pipeline.analysis.appraisal.solved import plan_npv
from pipeline.analysis.catchments import core_places
from pipeline.arrays import Flags, Floats, totals_by
from pipeline.market.choice.assignment import Assignment, Worth
from pipeline.market.choice.carriers import Carriers
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.instance import Instance
from pipeline.value.appraised import Appraised
from pipeline.value.money import Plan


def rival_follows(plan: Plan, impact: Impact, lifts_sigma: float, seed: int) -> pd.DataFrame:
    """Return one row for the plan's busiest new site, or none if no rival is in its catchment.

    The plan must be appraised. `lifts_sigma` and `seed` are those of the appraisal's draws. A plan
    that is chosen for the public has no row, since what a rival takes is no loss to the public.
    """
    transport, probability = impact.transport, impact.transport.scenarios.probability
    built = [site for site in plan.sites if impact.new[site]]
    if not built or transport.options.objective == "public":
        return pd.DataFrame()
    site = max(built, key=lambda site: impact.after.lifts[site])
    if not (rivals := rivals_in_catchment(impact, site)):
        return pd.DataFrame()
    railroad = max(rivals, key=rivals.__getitem__)
    counted = _counted_beside(impact, site, railroad, plan.economics.worth(plan.sites))
    followed = replace(plan, lifts=counted[:-1], elsewhere=counted[-1])
    row: dict[str, object] = {
        "site": transport.terminals.names[site],
        "railroad": railroad,
        "railroad_lifts_nearby": rivals[railroad],
    }
    for one, suffix in ((plan, ""), (followed, "_if_followed")):
        row[f"lifts{suffix}"] = one.lifts.sum(axis=0) @ probability
        row[f"npv{suffix}"] = plan_npv(one)
        row[f"risk_of_loss{suffix}"] = risk_of_loss(one, lifts_sigma, seed)
    return pd.DataFrame([row])


def risk_of_loss(plan: Plan, lifts_sigma: float, seed: int) -> float:
    """Return the share of the appraisal's draws in which an appraised plan loses money."""
    economics = plan.economics
    assert isinstance(economics, Appraised)
    project = economics.project(plan.demand, plan.capacity)
    draws = Draws.of(economics.finance_for(plan.sites), project.probability, lifts_sigma, seed)
    return float((draws.npv(economics.finance, project) < 0).mean())


def rivals_in_catchment(impact: Impact, site: int) -> dict[str, float]:
    """Return each rival railroad's lifts, without the plan, of freight from a site's catchment.

    A terminal's lifts are divided evenly among its railroads. One that names none counts for none.
    """
    transport = impact.transport
    carriers = Carriers(transport.terminals, transport.options)
    lifted = lifts_by_place(impact.before)[_catchment(impact, site)].sum(axis=0)
    lifts: dict[str, float] = {}
    for terminal in np.flatnonzero(lifted):
        running = carriers.running[terminal]
        if not carriers.ours[terminal] or running & carriers.company:
            for railroad in sorted(running - carriers.company):
                lifts[railroad] = lifts.get(railroad, 0.0) + lifted[terminal] / len(running)
    return lifts


def lifts_by_place(assignment: Assignment) -> Floats:
    """Return the containers drayed between each place and each terminal, as [place, terminal]."""
    _, places, terminals = assignment.priced.drayage_cost.shape
    lifts = np.zeros(places * terminals)
    for end, boxes in zip(assignment.supply.drayage, assignment.drayed, strict=True):
        cell = end.place * terminals + assignment.hubs.terminal[end.member]
        lifts += totals_by(cell, boxes, len(lifts))
    return lifts.reshape(places, terminals)


def _catchment(impact: Impact, site: int) -> Flags:
    """Flag the places in the core of a site's catchment, but for ports."""
    network, lifts = impact.transport.instance.network, lifts_by_place(impact.after)[:, site]
    lifts[network.ports.places] = 0.0
    places, miles = np.arange(len(lifts)), network.drayage_miles[:, :, site].min(axis=0)
    served = pd.DataFrame({"site": site, "place": places, "drayage_miles": miles, "lifts": lifts})
    return np.isin(places, core_places(served[lifts > 0])["place"])


def _counted_beside(impact: Impact, site: int, railroad: str, worth: Worth) -> Floats:
    """Return `Impact.counted` with a rival's terminal beside a site. It is kept for later runs."""
    transport, names = impact.transport, impact.transport.terminals.names
    unit, dollars, at_open = impact.in_proportions(worth)

    def count() -> Floats:
        instance = with_rival(transport.instance, names[site], railroad)
        beside = TransportModel(instance, transport.options, transport.calibration, warn=False)
        renumbered = pd.DataFrame(np.array(unit).T, names).reindex(
            beside.terminals.names, fill_value=0.0
        )
        sites = tuple(beside.terminals.names.index(names[k]) for k in impact.sites)
        worth_beside = Worth(*renumbered.to_numpy(np.float64).T)
        counted = Impact(beside, sites).counted(worth_beside)
        counted[-1] += beside.earned_today(worth_beside) - transport.earned_today(unit)
        return counted

    # The rival's terminal takes the site's rail miles, which the plan's own hubs may not have.
    miles, existing = transport.instance.network.rail_miles, list(transport.terminals.existing)
    key = impact.sites.index(site), railroad, miles[site, existing], miles[existing, site]
    counted = impact.memo.recall(count, "rival follows", at_open, *key)
    counted[-1] *= dollars
    return counted


def with_rival(instance: Instance, site: str, railroad: str) -> Instance:
    """Add a rival's inland terminal, absent today, with a site's place and miles."""
    name, terminals = f"{railroad}, following {site}", instance.terminals
    row = terminals[terminals["terminal"] == site].filter(["lat", "lon"])
    row = row.assign(terminal=name, role="competitor", railroad=railroad)

    def with_copies(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
        copies = (table[table[column] == site].assign(**{column: name}) for column in columns)
        return pd.concat([table, *copies], ignore_index=True)

    return replace(
        instance,
        terminals=pd.concat([terminals, row], ignore_index=True),
        drayage=with_copies(instance.drayage, "terminal"),
        linehaul=with_copies(instance.linehaul, "from_terminal", "to_terminal"),
        today=instance.today or instance,
    )
