"""Spread flows between areas over the places in them, by each place's share at both ends.

With F the flows between areas and O and D the shares, the flows between places are O'FD. That is
linear, so the same product spreads any quantity that a flow carries: containers, another year's
tons, one mode's tons. Later stages use it rather than carry a column for each.
"""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import reduce
from itertools import starmap
from operator import iadd
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from pipeline.arrays import Flags, Floats
from pipeline.demand.commodities import among
from pipeline.demand.places import ENDS, positions
from pipeline.errors import InputError, first_few

log = logging.getLogger(__name__)

Shares: TypeAlias = "csr_array[np.float64]"

_ORIGINS_PER_CHUNK = 256


class WeightRule(NamedTuple):
    """Weights by county for one or both ends of some commodities, or of all if none is named."""

    label: str
    weights: "pd.Series[float]"
    ends: Collection[str] = ENDS
    commodities: Collection[str] = ()


def place_shares(
    areas: Collection[str],
    counties: pd.DataFrame,
    county_changes: pd.DataFrame,
    rules: Sequence[WeightRule] = (),
    ports: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Return commodities, end, area, place and share. An area with no county has no row.

    `commodities` lists the codes that a row is for, and is empty for all the others. `ports` has
    the area, place and share of ports, which are the same for every commodity.
    """
    members = _members(areas, counties, county_changes)
    by_county = counties.set_index("county")
    people = _shares(members, by_county["population"].clip(lower=1))
    usual = _or_else(_shares(members, by_county["weight"]), people, members, "counties.population")
    by_rule = [
        _or_else(_shares(members, rule.weights), usual, members, rule.label) for rule in rules
    ]
    parts = [
        part.assign(commodities=" ".join(codes), end=end)
        for pair, codes in _commodity_groups(rules)
        for end, chosen in zip(ENDS, pair, strict=True)
        for part in (members.assign(share=usual if chosen is None else by_rule[chosen]), ports)
        if part is not None
    ]
    keys = ["commodities", "end", "area", "place"]
    return pd.concat(parts).groupby(keys)[["share"]].sum().reset_index()


def _members(areas: Collection[str], counties: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    """List each area's counties. `fixed` is the share where weights have no say."""
    county = counties["county"]
    every = pd.concat(
        [
            pd.DataFrame({"area": "state:" + county.str[:2], "county": county}),
            pd.DataFrame({"area": "zone:" + counties["zone"], "county": county}),
            pd.DataFrame({"area": county, "county": county, "fixed": 1.0}),
            changes.rename(columns={"code": "area", "share": "fixed"}),
        ]
    )
    return every[every["area"].isin(list(areas))].merge(counties[["county", "place"]])


def _shares(members: pd.DataFrame, weights: "pd.Series[float]") -> "pd.Series[float]":
    weight = members["fixed"].fillna(members["county"].map(weights)).fillna(0.0)
    return weight / weight.groupby(members["area"]).transform("sum")


def _or_else(
    shares: "pd.Series[float]", fallback: "pd.Series[float]", members: pd.DataFrame, label: str
) -> "pd.Series[float]":
    """Use the fallback in areas whose weights are all zero, and say so where it matters."""
    places = members[shares.isna()].groupby("area")["place"].nunique()
    if split := places.index[places > 1].tolist():
        log.warning(
            "%s gives no weight to any county of %s, so population is used there.",
            label,
            first_few(split),
        )
    return shares.fillna(fallback)


def _commodity_groups(
    rules: Sequence[WeightRule],
) -> list[tuple[tuple[int | None, ...], list[str]]]:
    """Group the named commodities by the rule at each end. The last group is for the others."""
    groups: dict[tuple[int | None, ...], list[str]] = {}
    for code in sorted({code for rule in rules for code in rule.commodities}):
        groups.setdefault(tuple(_rule_for(rules, end, code) for end in ENDS), []).append(code)
    return [*groups.items(), (tuple(_rule_for(rules, end, None) for end in ENDS), [])]


def _rule_for(rules: Sequence[WeightRule], end: str, code: str | None) -> int | None:
    here = [index for index, rule in enumerate(rules) if end in rule.ends]
    named = [index for index in here if code in rules[index].commodities]
    fitting = named or [index for index in here if not rules[index].commodities]
    if len(fitting) > 1:
        raise InputError(
            f"counties.weights entries {first_few(index + 1 for index in fitting)} all weight the "
            f"{end} of {f'commodity {code}' if named else 'every commodity'}. Keep one of them."
        )
    return fitting[0] if fitting else None


def unplaced_tons(flows: pd.DataFrame, shares: pd.DataFrame) -> dict[str, float]:
    """Return the tons that cannot be spread because an end has no county, and warn of them."""
    known = shares["area"].unique()
    lost = {end: ~flows[end].isin(known) & (flows["tons"] > 0) for end in ENDS}
    tons = float(flows["tons"][lost["origin"] | lost["destination"]].sum())
    if areas := sorted({area for end in ENDS for area in flows[end][lost[end]].unique()}):
        log.warning(
            "No county belongs to %s, so %s tons are left out. Check that counties.zones is from "
            "the same FAF release as the flows.",
            first_few(areas),
            f"{tons:,.0f}",
        )
    return {"zone or county not in the county tables": tons}


class Spread:
    """Flows between areas, ready to be spread by the table that `place_shares` returns."""

    def __init__(self, flows: pd.DataFrame, shares: pd.DataFrame) -> None:
        self.flows = flows
        self._places = pd.Index(sorted(shares["place"].unique()), dtype="str")
        self._areas = pd.Index(sorted(shares["area"].unique()), dtype="str")
        self._origin, self._destination = (positions(flows[end], self._areas) for end in ENDS)
        waiting = (self._origin >= 0) & (self._destination >= 0)
        self._groups = []
        # The group for "all the others" has the empty name, and so comes last.
        for codes in sorted(shares["commodities"].unique(), reverse=True):
            named = among(flows["commodity"], codes.split(), "counties.weights")
            rows = waiting & named if codes else waiting
            waiting = waiting & ~rows
            table = shares[shares["commodities"] == codes]
            origin, destination = (self._matrix(table[table["end"] == end]) for end in ENDS)
            self._groups.append((rows, csr_array(origin.T), destination))

    def chunks(self) -> Iterator[pd.DataFrame]:
        """Yield origin, destination and tons for every pair with freight, a few origins at once."""
        tons = self._between_places(self.flows["tons"])
        for first in range(0, len(tons), _ORIGINS_PER_CHUNK):
            block = tons[first : first + _ORIGINS_PER_CHUNK]
            carries = block != 0
            numbers = np.arange(len(tons), dtype=np.int32)
            origin = np.repeat(numbers[first : first + len(block)], carries.sum(axis=1))
            destination = np.broadcast_to(numbers, block.shape)[carries]
            yield pd.DataFrame(
                {
                    "origin": pd.Categorical.from_codes(origin, self._places),
                    "destination": pd.Categorical.from_codes(destination, self._places),
                    "tons": block[carries],
                },
                copy=False,
            )

    def over(self, lanes: pd.DataFrame, values: ArrayLike) -> Floats:
        """Spread a value for each flow, and return what falls on each of the given lanes."""
        return self.by_lane(values)(lanes)

    def by_lane(self, values: ArrayLike) -> Callable[[pd.DataFrame], Floats]:
        """Spread the values once, for lanes that come in chunks."""
        spread = self._between_places(values)
        return lambda lanes: spread[tuple(positions(lanes[end], self._places) for end in ENDS)]

    def tons_by_place(self) -> "pd.Series[float]":
        """Return the tons that each place sends and receives."""
        tons = self._between_places(self.flows["tons"])
        return pd.Series(tons.sum(axis=0) + tons.sum(axis=1), self._places)

    def _between_places(self, values: ArrayLike) -> Floats:
        amounts = np.asarray(values, dtype=np.float64)

        def of_group(rows: Flags, origin: Shares, destination: Shares) -> Floats:
            pairs = (self._origin[rows], self._destination[rows])
            between_areas = csr_array((amounts[rows], pairs), shape=(len(self._areas),) * 2)
            return np.asarray(origin @ (between_areas @ destination).toarray())

        parts = starmap(of_group, self._groups)
        return reduce(iadd, parts) if self._groups else np.zeros((0, 0))

    def _matrix(self, shares: pd.DataFrame) -> Shares:
        cells = (positions(shares["area"], self._areas), positions(shares["place"], self._places))
        shape = (len(self._areas), len(self._places))
        return csr_array((shares["share"].to_numpy(np.float64), cells), shape=shape)
