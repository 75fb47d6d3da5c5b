"""Demand scenarios: each lane's containers under each forecast or random draw, and their odds."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from pipeline.arrays import Flags, Floats
from pipeline.demand.commodities import among
from pipeline.demand.disaggregate import Spread
from pipeline.demand.draws import LaneDraws
from pipeline.demand.places import ENDS
from pipeline.demand.ports import MODELLED, on_port_lane
from pipeline.demand.trade import INTERMODAL, RAIL
from pipeline.errors import InputError, first_few
from pipeline.progress import advance

log = logging.getLogger(__name__)

LAST_OBSERVED_YEAR = 2024  # FAF5's figures up to this one are estimates of what happened.

_NOT_TRUCK = {"carload_share": [RAIL], "other_mode_share": ["3", "4", "6", "7", "8"]}
_LANE_COLUMNS = (*ENDS, "truck_miles", "observed_share", *_NOT_TRUCK)
_LANES_PER_CHUNK = 1 << 18


class Growth(NamedTuple):
    """One scenario: a tonnage column of the flows, scaled everywhere or in part."""

    name: str
    column: str = "tons"
    scale: float = 1.0
    counties: Collection[str] = ()
    commodities: Collection[str] = ()


class LaneScenarios(NamedTuple):
    """Lanes with their containers in every scenario. Random draws are worked out as needed."""

    lanes: pd.DataFrame  # the columns that are the same in every scenario
    odds: pd.DataFrame
    stated: dict[str, Floats]
    base: Floats
    growth: pd.DataFrame  # by place and draw, as from `draw_growth`

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Yield an instance's lanes table a part at a time, since the whole can take gigabytes."""
        count, draws = len(self.lanes), LaneDraws.of(self.growth, self.lanes, self.base)
        for first in range(0, count, _LANES_PER_CHUNK):
            rows = slice(first, first + _LANES_PER_CHUNK)
            lanes = self.lanes.iloc[rows]
            columns = {name: column[rows] for name, column in self.stated.items()}
            columns |= dict(zip(self.growth.columns, draws.on(rows), strict=True))
            containers = pd.DataFrame(columns, lanes.index, copy=False)
            yield pd.concat([lanes.iloc[:, :3], containers, lanes.iloc[:, 3:]], axis=1)
            advance("Building scenarios", min(rows.stop, count), count)

    @property
    def first_is_base(self) -> bool:
        """Whether `growth` multiplies the first scenario, and so can stand for the draws."""
        return np.array_equal(next(iter(self.stated.values())), self.base)


def with_added(lanes: pd.DataFrame, added: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Append lanes that no flow shows, and name the kind of each in the column `added`."""
    kinds = [table.assign(added=kind) for kind, table in added.items() if len(table)]
    if not kinds:
        return lanes
    extra, columns = pd.concat(kinds, ignore_index=True), {}
    # Labels stay categories throughout, since there may be ten million rows.
    blank = pd.Categorical.from_codes(np.full(len(lanes), -1, np.int8), pd.Index([], dtype="str"))
    for name in dict.fromkeys([*lanes.columns, *extra.columns]):
        if name in (*ENDS, "added", "committed"):
            parts = [lanes.get(name, blank), extra[name].astype("str").astype("category")]
            columns[name] = pd.Series(union_categoricals(parts))
        else:
            columns[name] = pd.concat([lanes[name], extra[name]], ignore_index=True)
    return pd.DataFrame(columns, copy=False)


def scenario_containers(
    growth: Growth, lanes: pd.DataFrame, spread: Spread, per_ton: Floats
) -> Floats:
    """Return each lane's containers. A lane with both ends in the counties is scaled once."""
    base, added = lanes["containers"].to_numpy(), _is_added(lanes)
    empty = (lanes["added"] == "empty").to_numpy() if added.any() else added

    def on_lanes(by_flow: Floats) -> Floats:
        # Added lanes have no flows of their own, so they grow as the others do together.
        found = spread.over(lanes, by_flow)
        found[added] = base[added] * (found.sum(where=~added) / base.sum(where=~added))
        if empty.any():
            found[empty] = base[empty] * _imbalance_growth(lanes[empty], spread, by_flow, per_ton)
        return found

    by_flow = spread.flows[growth.column].to_numpy() * per_ton
    before = base if growth.column == "tons" else on_lanes(by_flow)
    if growth.commodities:
        named = among(spread.flows["commodity"], growth.commodities, f"scenario {growth.name!r}")
        after = on_lanes(np.where(named, growth.scale, 1.0) * by_flow)
    else:
        after = growth.scale * before
    if growth.counties:
        touched = lanes[list(ENDS)].isin(list(growth.counties)).any(axis=1)
        after = np.where(touched, after, before)
    if growth.scale != 1 and np.allclose(after, before, rtol=1e-12, atol=0):
        log.warning("Scenario %r scales nothing: no lane carries what it names.", growth.name)
    return np.asarray(after, dtype=np.float64)


def _imbalance_growth(
    empties: pd.DataFrame, spread: Spread, by_flow: Floats, per_ton: Floats
) -> Floats:
    """Return the multiple by which `by_flow` changes the imbalance that each lane carries back."""
    back = empties.rename(columns={"origin": "destination", "destination": "origin"})
    ways = pd.concat([back[list(ENDS)].astype("str"), empties[list(ENDS)].astype("str")])
    (there, home), (there_now, home_now) = (
        spread.over(ways, boxes).reshape(2, -1)
        for boxes in (spread.flows["tons"].to_numpy() * per_ton, by_flow)
    )
    # Where a threshold removed one of two equal directions, the other is all the imbalance.
    uneven = ~np.isclose(there, home, rtol=1e-9, atol=0)
    return np.asarray(np.abs(there_now - uneven * home_now) / np.abs(there - uneven * home))


def mode_shares(lanes: pd.DataFrame, spread: Spread, per_ton: Floats) -> dict[str, Floats]:
    """Return the shares of each lane that the flows' modes can tell, NaN where none is reported.

    `observed_share` goes by "multiple modes and mail". The others are parts of the rest. A port's
    lanes have none, so that its published share of rail holds.
    """
    mode, containers = spread.flows["mode"], spread.flows["tons"].to_numpy() * per_ton
    intermodal, modelled = (mode == INTERMODAL).to_numpy(), (mode == MODELLED).to_numpy()
    unreported = _is_added(lanes) | on_port_lane(lanes)

    def share(rows: Flags, whole: Floats) -> Floats:
        part = spread.over(lanes, containers * rows)
        return np.asarray(np.minimum(part / np.maximum(whole, 1e-300), 1.0))

    shares = {}
    if mode.notna().all() and intermodal.any() and not (intermodal | modelled).all():
        shares["observed_share"] = share(intermodal, lanes["containers"].to_numpy())
        shares["observed_share"][unreported] = np.nan
    direct = {name: mode.isin(codes).to_numpy() for name, codes in _NOT_TRUCK.items()}
    if direct := {name: rows for name, rows in direct.items() if rows.any()}:
        rest = spread.over(lanes, containers * ~intermodal)
        shares |= {name: share(rows, rest) * ~unreported for name, rows in direct.items()}
    return shares


def _is_added(lanes: pd.DataFrame) -> Flags:
    return lanes["added"].notna().to_numpy() if "added" in lanes else np.zeros(len(lanes), bool)


def growth_years(years: Collection[int]) -> tuple[int, ...]:
    """Return the two of a table's years that span its forecast, or none if it has no forecast."""
    *earlier, last = sorted(years) or [0]
    if not earlier or last <= LAST_OBSERVED_YEAR:
        return ()
    return next((year for year in earlier if year > LAST_OBSERVED_YEAR), earlier[-1]), last


def tonnage_columns(flows: pd.DataFrame, own: tuple[int, str]) -> dict[str, tuple[int, str]]:
    """Return the year and forecast of each column of tons, given those of `tons` itself."""
    parts = (str(name).split("_") for name in flows.filter(regex=r"^tons_\d{4}_"))
    return {"tons": own} | {"_".join(part): (int(part[1]), part[2]) for part in parts}


def tons_by_year(flows: pd.DataFrame) -> pd.DataFrame:
    """Return year and tons for the `growth_years`, whose columns come before any scenario's."""
    totals = flows.filter(regex=r"^tons_\d{4}_base$").iloc[:, :2].sum()
    years = [int(str(name).split("_")[1]) for name in totals.index]
    return pd.DataFrame({"year": np.array(years, int), "tons": totals.to_numpy(float)})


def yearly_growth(years: pd.DataFrame) -> float | None:
    """Return the compound rate at which `tons_by_year` grows over the forecast, if it has one."""
    tons = years[years["tons"] > 0].set_index("year")["tons"]
    if not (span := growth_years(tons.index.tolist())):
        return None
    first, last = span
    return float((tons[last] / tons[first]) ** (1 / (last - first)) - 1)


def scenario_odds(
    stated: Sequence[tuple[str, float | None]], draws: Sequence[str], columns: Collection[str] = ()
) -> pd.DataFrame:
    """Return scenario and probability. Random draws share what stated probabilities leave.

    `columns` are further columns of the lanes table, whose names a scenario cannot take.
    """
    names = [name for name, _ in stated] + list(draws)
    counts = Counter(name.strip().casefold() for name in [*names, *{*_LANE_COLUMNS, *columns}])
    if taken := [name for name in dict.fromkeys(names) if counts[name.strip().casefold()] > 1]:
        raise InputError(
            f"The scenario name {first_few(map(repr, taken))} is used twice, or is a column of the "
            "lanes table. Give each scenario a name of its own."
        )
    odds = [probability for _, probability in stated if probability is not None]
    if not odds:
        return pd.DataFrame({"scenario": names, "probability": 1 / len(names)})
    if len(odds) < len(stated):
        raise InputError(
            f"Scenario {first_few(repr(name) for name, odd in stated if odd is None)} has no "
            "probability. Give one to every scenario, or to none for equal odds."
        )
    left = 1 - math.fsum(odds)
    if (left < 1e-6) if draws else (abs(left) > 1e-6):
        fix = "less than 1, since the Monte Carlo draws share the rest" if draws else "1"
        raise InputError(f"The scenarios' probabilities sum to {1 - left:.9g}. Make it {fix}.")
    odds += [left / len(draws) for _ in draws]
    return pd.DataFrame({"scenario": names, "probability": odds})
