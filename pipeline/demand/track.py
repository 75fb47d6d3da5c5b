"""The counties that the company reaches: which table tells them, and what lies outside them."""

import logging
from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Floats
from pipeline.demand.candidates import miles_outside
from pipeline.errors import CAUTION, InputError, first_few, in_words
from pipeline.sources.counties import county_shapes
from pipeline.sources.track import bundled_track, counties_reached, read_narn_track, read_track
from pipeline.study.catalogue import NARN_TRACK
from pipeline.study.railroads import railroad_marks
from pipeline.study.settings import Study
from pipeline.study.states import FIPS, NAMES

log = logging.getLogger(__name__)

# All assumed. A terminal may be reached over a switching railroad, a few counties from the line.
_SERVED_MILES = 20.0
_MOST_TERMINALS_MISSED = 0.1  # as a share of those that the bundled table reaches
_BORDER_MILES = 1.0  # The counties' shapes are simplified by nearly this much.

_BUNDLED = "the bundled table"
_STANDS_IN = "The bundled, model-labelled table of track stands in for it."


class Track(NamedTuple):
    """A table of `county` and `railroad`, its kind, and what a message calls it."""

    table: pd.DataFrame
    kind: Literal["bundled", "narn", "file"]
    label: str


def study_track(study: Study, own: pd.DataFrame) -> Track:
    """Return the table that opportunities.track names, or the bundled one in place of NARN's.

    `own` has the company's terminals, with `terminal`, `lat` and `lon`.
    """
    bundled = Track(bundled_track(), "bundled", _BUNDLED)
    found = next(iter(study.inputs("opportunities.track")), None)
    if found is None:
        return bundled
    if not (found.source and found.source.name == NARN_TRACK):
        return Track(read_track(found.path), "file", found.path.name)
    if not found.path.exists():
        log.warning(
            f"{CAUTION}The federal rail network's list of owners could not be downloaded. "
            f"{_STANDS_IN} The next run tries again."
        )
        return bundled._replace(label=f"{_BUNDLED} (the federal one could not be downloaded)")
    narn = Track(read_narn_track(found.path), "narn", "the federal rail network")
    if (railroad := study.terminals.railroad) and (gap := _gap(narn, bundled, railroad, own)):
        log.warning(f"{CAUTION}The federal rail network, as downloaded, {gap}. {_STANDS_IN}")
        return bundled
    return narn


def company_counties(track: Track, railroad: str | None, *, warn: bool = True) -> pd.DataFrame:
    """Return a row for each `county` that the company reaches, with its `railroad`.

    In a study that names no company, every railroad of the table counts.
    """
    if railroad is None:
        if warn:
            log.warning(
                f"{CAUTION}The study names no railroad, so counties are scored on the track of any "
                f"in {track.label}. To keep to one railroad's, set terminals.railroad."
            )
        pairs = track.table
    else:
        reached = {mark: counties_reached(track.table, mark) for mark in railroad_marks(railroad)}
        absent = [mark for mark, counties in reached.items() if not counties]
        if len(absent) == len(reached):
            raise InputError(_absence(track, railroad))
        if absent:
            log.warning(CAUTION + _absence(track, in_words(absent)))
        rows = [(county, mark) for mark, counties in reached.items() for county in counties]
        pairs = pd.DataFrame(rows, columns=["county", "railroad"])
    return pairs.groupby("county", as_index=False).agg(railroad=("railroad", ", ".join))


def warn_of_sites_off_track(sites: pd.DataFrame, counties: Collection[str], company: str) -> None:
    """Name the candidate `sites` that lie in none of the company's `counties`."""
    sites = sites.assign(miles=miles_off_track(sites, counties))
    if len(off := sites[sites["miles"] > _BORDER_MILES]):
        names = first_few(f"{one.terminal} ({one.miles:,.0f} miles)" for one in off.itertuples())
        log.warning(
            f"{CAUTION}These candidates lie outside the counties that {company} reaches, but are "
            f"valued as if it could serve them: {names}. Allow for a short line or new track, or "
            "correct opportunities.track."
        )


def warn_of_unreached_states(study: Study) -> None:
    """Name the region's states that the company does not reach, before anything is downloaded."""
    railroad = study.terminals.railroad or ""
    reached = {county[:2] for county in counties_reached(bundled_track(), railroad)}
    others = [NAMES[FIPS[state]] for state in study.region.states if FIPS[state] not in reached]
    if not reached:
        log.warning(
            f"{railroad} is not in the bundled table of track, so the run needs the download of "
            "the federal rail network, or your own table in opportunities.track."
        )
    elif others:
        log.warning(
            f"{railroad} does not seem to reach {in_words(others)}: the bundled table has none of "
            "its track there, and only counties on its track are scored. Check --railroad and "
            "--states."
        )


def miles_off_track(sites: pd.DataFrame, counties: Collection[str]) -> Floats:
    """Return how far each site lies outside some counties: 0 in one, and infinite if none."""
    if not len(counties):
        return np.full(len(sites), np.inf)
    shapes = county_shapes().set_index("county").geometry[sorted(counties)]
    return miles_outside(sites, shapely.geometrycollections(shapes.to_numpy()))


def _gap(narn: Track, bundled: Track, railroad: str, own: pd.DataFrame) -> str | None:
    """Say what the download lacks of a railroad that the bundled table has, if that is much."""
    listed, known = (counties_reached(track.table, railroad) for track in (narn, bundled))
    if known and not listed:
        return f"has no track of {railroad}"
    served = own[miles_off_track(own, known) <= _SERVED_MILES]
    missed = served["terminal"][miles_off_track(served, listed) > _SERVED_MILES]
    if len(missed) > _MOST_TERMINALS_MISSED * len(served):
        return f"has no track of {railroad} near {first_few(missed)}"
    return None


def _absence(track: Track, railroad: str) -> str:
    largest = track.table["railroad"].value_counts().index
    download = 'to "narn", which has short lines, or ' * (track.label == _BUNDLED)
    return (
        f"There is no track of {railroad} in {track.label}, which lists {first_few(largest, 8)}. "
        f"Check terminals.railroad, or set opportunities.track {download}to a table of county and "
        "railroad that has it."
    )
