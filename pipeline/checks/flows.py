"""Profile a table of flows, a chunk at a time."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pipeline.checks.profile import Profile, Size
from pipeline.errors import first_few
from pipeline.sources.freight.codes import COMMODITIES, MODES, TRADE_TYPES
from pipeline.store.tables import read_chunks
from pipeline.study.states import NAMES, POSTAL

# The nation moves some 20 billion tons a year, and under 30 in FAF's furthest forecast.
_MOST_TONS = 35e9
# In a longer table, repeats are counted among a sample of the keys. A copy has its original's key.
_ROWS_SAMPLED = 400_000
_LOWER_48 = [name for code, name in NAMES.items() if POSTAL[code] not in ("AK", "DC", "HI")]


def _state_of(place: str) -> str:
    """Name the state of "state:45", "zone:451" or "45045"."""
    code = place.rpartition(":")[2][:2]
    return NAMES.get(code, code)


# Each column of a row's key, with its breakdown and the name of the part that a code is in.
_BREAKDOWNS: dict[str, tuple[str, Callable[[str], str]]] = {
    "origin": ("origin states", lambda place: f"from {_state_of(place)}"),
    "destination": ("destination states", lambda place: f"to {_state_of(place)}"),
    "commodity": ("commodities", lambda code: f"of {COMMODITIES.get(code, 'SCTG')} ({code})"),
    "mode": ("modes", lambda code: f"by {MODES.get(code, code).lower()}"),
    "trade_type": ("trade types", lambda code: f"in {TRADE_TYPES.get(code, code).lower()} trade"),
}


def profile_of_flows(path: Path, subject: str, states: Collection[str] = ()) -> Profile:
    """Profile the rows that have tons, or only those with an end in some `states`, by name.

    Rows with no tons are left out, since their number depends on the years that were read.
    """
    one_in = max(1, -(-pq.read_metadata(path).num_rows // _ROWS_SAMPLED))
    sums: dict[str, dict[str, NDArray[np.float64]]] = {
        breakdown: defaultdict(lambda: np.zeros(2)) for breakdown, _ in _BREAKDOWNS.values()
    }
    sample, rows, total = [], 0, 0.0
    for chunk in read_chunks(path, "Checking the flows", [*_BREAKDOWNS, "tons"]):
        if states:
            chunk = chunk[_is_in(chunk["origin"], states) | _is_in(chunk["destination"], states)]
        tons = chunk["tons"].to_numpy()
        has_tons, keys = tons > 0, np.zeros(len(chunk), np.uint64)
        for column, (breakdown, part_of) in _BREAKDOWNS.items():
            # A blank has the code -1, so it comes first here, and is in no part.
            codes = ["", *chunk[column].cat.categories]
            position = chunk[column].cat.codes.to_numpy().astype(np.intp) + 1
            sizes = np.column_stack(
                [np.bincount(position, w, len(codes)) for w in (has_tons, tons)]
            )
            for code, size in zip(codes, sizes, strict=True):
                if code and size[0]:
                    sums[breakdown][part_of(code)] += size
            keys += pd.util.hash_array(np.array([column + c for c in codes], object))[position]
        chosen = has_tons & (keys % np.uint64(one_in) == 0)
        sample.append(pd.DataFrame({"key": keys[chosen], "tons": tons[chosen]}))
        rows, total = rows + int(has_tons.sum()), total + float(tons.sum())
    repeated, repeated_keys = _repeats(pd.concat(sample), Size(rows, total))
    return Profile(
        subject=subject,
        row_name="rows",
        unit="tons",
        scope={},
        total=Size(rows, total),
        parts={
            breakdown: {name: Size(int(n), float(tons)) for name, (n, tons) in parts.items()}
            for breakdown, parts in sums.items()
        },
        volatile=("commodities", "modes", "trade types"),
        repeated=repeated,
        repeated_keys=repeated_keys,
    )


def with_faults(profile: Profile) -> Profile:
    """Add what can be seen to be wrong with a whole table of flows, with no history."""
    return replace(profile, faults=dict(_faults(profile)))


def _is_in(places: "pd.Series[str]", states: Collection[str]) -> "pd.Series[bool]":
    return places.isin([place for place in places.cat.categories if _state_of(place) in states])


def _repeats(sample: pd.DataFrame, total: Size) -> tuple[Size, float]:
    """Return the copied rows, scaled up to the table, and the share of rows that repeat a key."""
    same_key = sample["key"].duplicated()
    if not same_key.any():
        return Size(), 0.0
    copy = sample.duplicated()
    share_of_tons = float(sample["tons"][copy].sum() / sample["tons"].sum())
    return Size(round(copy.mean() * total.rows), share_of_tons * total.amount), float(
        same_key.mean()
    )


def _faults(profile: Profile) -> Iterator[tuple[str, str]]:
    tons, repeated = profile.total.amount, profile.repeated or Size()
    if tons - repeated.amount > _MOST_TONS:
        yield (
            "unit",
            f"there are {tons / 1e9:,.0f} billion tons, more than the nation moves in a year. "
            'If the file is in tons, not thousands, set demand.unit = "tons"',
        )
    origins, destinations = (
        [state for state in NAMES.values() if f"{end} {state}" in profile.parts[breakdown]]
        for end, breakdown in (("from", "origin states"), ("to", "destination states"))
    )
    # So many states and commodities are the nation's table, not an extract of it.
    national = (
        min(len(origins), len(destinations)) >= 40 and len(profile.parts["commodities"]) >= 30
    )
    for end, states, others in (("from", origins, destinations), ("to", destinations, origins)):
        if is_cut_short(states, others):
            yield (
                f"states {end}",
                f"nothing goes {end} a state after {states[-1]}, as in a cut file",
            )
        elif national and (missing := [state for state in _LOWER_48 if state not in states]):
            yield f"states {end}", f"nothing goes {end} {first_few(missing)}"
    named = (f"{name} ({code})" for code, name in COMMODITIES.items() if code != "99")
    missing = [name for name in named if f"of {name}" not in profile.parts["commodities"]]
    if national and 0 < len(missing) <= 2:  # A table that lacks more was made to.
        yield "every commodity", f"there are no tons of {first_few(missing)}"


def is_cut_short(states: list[str], expected: list[str]) -> bool:
    """Tell whether some states are just the first of many, in the order that agencies list them."""
    return (
        len(expected) >= 20
        and 3 <= len(states) < len(expected)
        and states == expected[: len(states)]
    )
