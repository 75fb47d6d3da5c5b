"""Instances for the tests and the benchmark: the stored cases, and small awkward random ones."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.market.choice.model import TransportModel
from pipeline.market.instance import Instance
from pipeline.study.choice import Cost
from pipeline.study.solver import Options
from tests.siting.reference import Reference

CASES = Path(__file__).parents[1] / "cases"
TABLES = ("terminals", "drayage", "linehaul", "lanes", "scenarios")

COST = Cost(
    truck_rate=2.0,
    drayage_rate=3.5,
    rail_rate=0.7,
    truck_mph=50,
    drayage_mph=30,
    rail_mph=25,
    lift_charge=60,
    dwell_hours=12,
    value_of_time=4,
)

PRICES = COST.model_copy(
    update={"port_truck_rate": 2.7, "drayage_charge": 120.0, "interline_charge": 200.0}
)

VARIANTS = {
    "alpha": {"alpha": 2.5},
    "exponential": {"decay": "exponential", "alpha": 0.01},
    "steep": {"decay": "exponential", "alpha": 3.0},
    "max_drayage": {"max_drayage": 150},
    "intermodal_weight": {"intermodal_weight": 0.2},
    "nest": {"nest": 0.4},
    "tiny nest": {"nest": 0.001},
    "calibrate": {"calibrate": 0.05},
    "observed": {"calibrate": "observed"},
    "network": {"objective": "network"},
    "interline forbidden": {"interline": "forbidden"},
    "interline miles": {"interline": 300},
    "cost": {"cost": COST},
    "must_open": {"must_open": ["C1"]},
    "must_not_open": {"must_not_open": ["C2"]},
    "budget": {"budget": "some"},
    "cvar": {"criterion": "cvar-regret", "cvar_level": 0.6},
    "subset": {"scenarios": ["s0", "s1"]},
    "closure": {},
    "other modes": {},
    "dead ends": {},
    "prices": {"cost": PRICES},
    "min rail": {"min_rail_miles": 400},
    "ports": {"port_reach_miles": 90},
    "committed": {},
    "services": {},
    "gateways": {"gateway_share": 0.6},
    "by-distance": {"calibrate": "by-distance"},
    "match lifts": {"match_lifts": True},
    "dollars": {"cost": PRICES, "decay": "exponential", "alpha": 0.003, "nest": 0.5},
}
REALISTIC = ["dollars", "ports", "gateways", "by-distance", "network"]


def stored_tables(case):
    return {table: pd.read_csv(CASES / case / f"{table}.csv") for table in TABLES}


def tables_of(instance):
    return {table: getattr(instance, table).copy() for table in TABLES}


def stored(case):
    return Instance(**stored_tables(case))


def stored_answers(case):
    """Yield the options of each stored answer, and the answer."""
    for answer in json.loads((CASES / case / "expected.json").read_text()):
        words = answer["flags"].split()
        flags = zip(words[::2], words[1::2], strict=True)
        keywords = {k[2:].replace("-", "_"): int(v) if v.isdigit() else v for k, v in flags}
        yield Options(**keywords), answer


def awkward_instance(seed):
    """Negative margins, missing routes, twin sites, idle lanes and a scenario that cannot occur."""
    random = np.random.default_rng([seed, 0])
    candidates, existing = int(random.integers(4, 8)), int(random.integers(0, 5))
    names = [f"C{k}" for k in range(candidates)] + [f"E{k}" for k in range(existing)]
    count, places, lanes = len(names), 6, int(random.integers(2, 9))
    scenarios = [f"s{s}" for s in range(random.integers(2, 5))]

    terminals = pd.DataFrame(
        {
            "terminal": names,
            "role": ["candidate"] * candidates + ["own", "competitor", "own", "own"][:existing],
            "fixed_cost": random.uniform(0, random.choice([0, 300, 3000]), count),
            "variable_cost": random.uniform(0, 25, count),
            "revenue": random.uniform(random.choice([0, 20]), 40, count),
            "railroad": random.choice(["A", "B", "A, B"], count),
            "capacity": np.where(random.random(count) < 0.5, random.uniform(0, 300, count), np.nan),
            "cost_index": random.choice([np.nan, 0.8, 1.3], count),
        }
    )
    terminals.loc[terminals["role"] == "candidate", "capacity"] = np.nan
    terminals.loc[terminals["terminal"] == "E0", ["revenue", "variable_cost"]] = np.nan

    def miles(low, high, *shape):
        present = random.random(shape) < random.choice([0.5, 0.8, 1.0])
        return np.where(present, random.uniform(low, high, shape).round(), np.nan)

    out, back = miles(0, 200, places, count), miles(0, 200, places, count)
    rail = miles(100, 900, count, count)
    if random.random() < 0.3:  # C3 becomes C0's twin, so that sets tie
        terminals.iloc[3, 1:] = terminals.iloc[0, 1:]
        out[:, 3], back[:, 3] = out[:, 0], back[:, 0]
        rail[3], rail[:, 3] = rail[0], rail[:, 0]
        rail[0, 3] = rail[3, 0] = np.nan

    if random.random() < 0.5:  # scenarios scale the same lanes
        containers = np.outer(
            random.uniform(10, 300, lanes), random.uniform(0.5, 1.5, len(scenarios))
        )
    else:
        containers = random.uniform(10, 300, (lanes, len(scenarios)))
        containers[1:] *= random.random(containers[1:].shape) < 0.7
    probability = random.random(len(scenarios))
    probability[-1] *= random.random() < 0.7

    place, terminal = np.nonzero(~np.isnan(out))
    start, end = np.nonzero(~np.isnan(rail))
    names, place_names = np.array(names), np.array([f"P{p}" for p in range(places)])
    return Instance(
        terminals=terminals.sample(frac=1, random_state=seed),
        drayage=pd.DataFrame(
            {
                "place": place_names[place],
                "terminal": names[terminal],
                "miles": out[place, terminal],
                "return_miles": back[place, terminal],
            }
        ),
        linehaul=pd.DataFrame(
            {"from_terminal": names[start], "to_terminal": names[end], "miles": rail[start, end]}
        ),
        lanes=pd.DataFrame(
            {
                "origin": random.choice(place_names, lanes),
                "destination": random.choice(place_names, lanes),
                "truck_miles": random.uniform(300, 1200, lanes).round(),
                "observed_share": random.uniform(0.01, 0.1, lanes),
                **dict(zip(scenarios, containers.T, strict=True)),
            }
        ),
        scenarios=pd.DataFrame(
            {"scenario": scenarios, "probability": probability / probability.sum()}
        ),
    )


def varied(instance, seed, variants):
    """Apply the variants that change the instance and not the options."""
    random, tables = np.random.default_rng([seed, 3]), tables_of(instance)
    if "other modes" in variants:
        shares = random.uniform(0, 0.5, (2, len(instance.lanes)))
        tables["lanes"] = tables["lanes"].assign(
            carload_share=shares[0], other_mode_share=shares[1]
        )
    if "dead ends" in variants:
        for table, column in [
            ("drayage", "miles"),
            ("drayage", "return_miles"),
            ("linehaul", "miles"),
        ]:
            tables[table].loc[random.random(len(tables[table])) < 0.15, column] = np.inf
    terminals, lanes = tables["terminals"], tables["lanes"]
    if "gateways" in variants and random.random() < 0.8:
        terminals[["lat", "lon"]] = np.array([35, -85]) + random.uniform(
            0, 0.8, (len(terminals), 2)
        )
        terminals.loc[random.random(len(terminals)) < 0.3, "lat"] += 3
    if "ports" in variants:
        ports = {"P0": "port:A", "P1": "port:B"}
        lanes.loc[0, "origin"], lanes.loc[1, "destination"] = ports
        tables["drayage"] = tables["drayage"].replace({"place": ports})
        lanes = tables["lanes"] = lanes.replace({"origin": ports, "destination": ports})
        lanes.loc[lanes["origin"] == "port:A", "observed_share"] = np.nan
        tables["ports"] = pd.DataFrame({"place": ports.values(), "rail_share": [0.2, np.nan]})
        terminals["port"] = np.where(random.random(len(terminals)) < 0.25, "port:A", None)
    if "committed" in variants:
        sites = random.choice(terminals["terminal"], 2)
        tables["lanes"] = pd.concat([lanes, lanes[:2].assign(committed=sites)], ignore_index=True)
    if "services" in variants:
        legs = tables["linehaul"].query("from_terminal != to_terminal and 400 <= miles < 1e9")
        pairs = legs.sample(min(len(legs), 3), random_state=seed).drop(columns="miles")
        keeping = pairs[:2].assign(from_terminal=pairs["to_terminal"], to_terminal="*")
        tables["services"] = pd.concat([pairs, keeping], ignore_index=True)
    if "closure" in variants:
        closed = str(random.choice(["E0", "E1"]))
        left = {n: t[~(t == closed).any(axis=1)] for n, t in tables.items()}
        left["lanes"] = tables["lanes"]
        return Instance(**left, today=Instance(**tables))
    return Instance(**tables)


def awkward_problem(seed, variants=()):
    """Return an instance and options that can be met, with the named departures from the paper."""
    random = np.random.default_rng([seed, 1])
    instance = varied(awkward_instance(seed), seed, variants)
    keywords = {"criterion": str(random.choice(["minimax-regret", "expected-regret", "profit"]))}
    for variant in variants:
        keywords |= VARIANTS[variant]
    if keywords["criterion"] == "profit":
        keywords["scenarios"] = ["s0"]
    eligible = (instance.terminals["role"] == "candidate").sum() - ("must_not_open" in variants)
    keywords[str(random.choice(["q", "max_q"]))] = int(random.integers(1, eligible + 1))
    target, budgeted = keywords.pop("calibrate", None), keywords.pop("budget", None)
    matching = keywords.pop("match_lifts", False)
    options = Options(seed=seed, runners_up=int(random.choice([0, 3])), **keywords)

    if budgeted or target:
        reference = Reference(instance, options)
    if budgeted:  # exactly what one of the sets costs
        sites = reference.family()[random.integers(len(reference.family()))]
        options = options.changed(budget=sum(reference.money(k, "fixed_cost") for k in sites))
    if target == "by-distance":
        if any(reference.today.choices(())[row] for row in reference.free()):
            options = if_possible(instance, options, calibrate=target, intermodal_weight=None)
    elif target and reference.free():
        reference = reference.today
        reference.weight = 1e100
        reference.choices.cache_clear()
        most = reference.modelled(reference.free())
        reference.weight = 1e-100
        reference.choices.cache_clear()
        if reference.modelled(reference.free()) < 0.01 and most > 0.11:
            options = if_possible(instance, options, calibrate=target, intermodal_weight=None)
    if matching:
        instance = with_lifts(instance, options)
        options = if_possible(instance, options, match_lifts=True)
    return instance, options


def if_possible(instance, options, **changes):
    """Change the options, unless the instance lacks what they would be fitted to."""
    try:
        TransportModel(instance, options.changed(**changes))
    except InputError as error:
        assert any(why in str(error) for why in ("no lane", "no existing", "No fit reaches"))  # noqa: PT017
        return options
    return options.changed(**changes)


def with_lifts(instance, options):
    """State that the busiest existing terminal lifts a fifth less than the model has it lift."""
    today = TransportModel(instance, options).today
    lifts = today.no_build.lifts
    stated = {today.terminals.names[lifts.argmax()]: 0.8 * lifts.max()} if lifts.any() else {}

    def changed(one, **more):
        terminals = one.terminals.assign(lifts=one.terminals["terminal"].map(stated))
        return replace(one, terminals=terminals, **more)

    return changed(instance, today=instance.today and changed(instance.today))


def some_variants(seed):
    """Draw a combination of departures from the paper."""
    random = np.random.default_rng([seed, 2])
    return [str(name) for name in random.choice(list(VARIANTS), random.integers(2, 8), False)]
