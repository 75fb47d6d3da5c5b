"""What the solve stage already knows about the chosen plan, as tables."""

import pandas as pd

from pipeline.siting.result import Result, RunnerUp, plan_name
from pipeline.study.finance import Emissions

_MILES = ("truck_miles_avoided", "rail_miles_added", "carload_miles_avoided")


def sites(result: Result) -> pd.DataFrame:
    """Return each new terminal's capacity, and where its volume comes from."""
    sources = pd.DataFrame(result.volume_sources.values(), columns=["truck", "competitor", "own"])
    table = pd.DataFrame(
        {
            "site": pd.Series(result.selected, dtype="str"),
            "capacity_containers": list(result.capacity.values()),
            "capacity_teu": list(result.capacity_teu.values()),
            "expected_lifts": [result.expected_lifts[site] for site in result.selected],
        }
    )
    return table.join(sources.div(sources.sum(axis=1), axis=0).add_prefix("share_from_"))


def scenarios(result: Result) -> pd.DataFrame:
    """Return the best plan for each scenario alone, beside the chosen plan's profit in it."""
    return pd.DataFrame(
        {
            "scenario": one.name,
            "probability": one.probability,
            "best_sites": plan_name(one.best_selected, one.best_expanded),
            "best_capacity_containers": sum(
                map(round, (one.best_capacity | one.best_expanded).values())
            ),
            **{key: getattr(one, key) for key in ("best_profit", "profit", "regret")},
        }
        for one in result.scenarios
    )


def regrets(result: Result) -> pd.DataFrame:
    """Return the regret in each scenario of the chosen set, ranked 1, and of its runners-up."""
    own = {one.name: one.regret for one in result.scenarios}
    chosen = RunnerUp(
        selected=result.selected,
        expanded=result.expanded,
        objective=result.objective,
        gap=0.0,
        regret=own,
    )
    return pd.DataFrame(
        {
            "rank": rank,
            "sites": plan_name(one.selected, one.expanded),
            "objective": one.objective,
            "behind": one.gap,
            "scenario": scenario,
            "regret": one.regret[scenario],
        }
        for rank, one in enumerate([chosen, *result.runners_up], start=1)
        for scenario in own
    )


def shares(result: Result) -> pd.DataFrame:
    """Return the market shares today and with the plan."""
    return pd.DataFrame(
        {"carrier": label, "before": result.shares_before[key], "after": result.shares[key]}
        for key, label in result.carriers.items()
    )


def capacity_use(result: Result) -> pd.DataFrame:
    """Return each new terminal's lifts in each scenario."""
    sites = result.added.items()
    rows = [(k, one.name, one.lifts[k], size) for k, size in sites for one in result.scenarios]
    table = pd.DataFrame(rows, columns=["site", "scenario", "lifts", "capacity_containers"])
    return table.assign(use=(table["lifts"] / table["capacity_containers"]).clip(upper=1))


def expansion(result: Result, terminals: pd.DataFrame) -> pd.DataFrame:
    """Return the existing terminals that have a capacity, those most short of it first."""
    role = terminals.set_index("terminal")["role"]
    ranked = sorted(result.expansion.items(), key=lambda pair: -pair[1].expansion)
    table = pd.DataFrame({"terminal": k, "role": role[k], **vars(one)} for k, one in ranked)
    return table.rename(columns={name: f"{name}_containers" for name in ("capacity", "expansion")})


def emissions(result: Result, factors: Emissions) -> pd.DataFrame:
    """Return one row: the expected change in miles and in CO2, with the factors behind it."""
    miles = {key: getattr(result, key) for key in _MILES}
    by_rail = result.rail_miles_added - result.carload_miles_avoided
    tonnes = factors.tonnes_avoided(result.truck_miles_avoided, by_rail)
    return pd.DataFrame([{**miles, "co2_tonnes_avoided": tonnes, **factors.model_dump()}])
