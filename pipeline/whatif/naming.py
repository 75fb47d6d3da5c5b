"""Find the site that a planner means: a listed candidate, or a scored county or its town."""

from typing import NamedTuple

import pandas as pd

from pipeline.errors import InputError, in_words, nearest
from pipeline.sources.counties import find_counties
from pipeline.sources.counties.fips import CountyNames, code_number, name_and_state
from pipeline.sources.gazetteer import Gazetteer
from pipeline.sources.tabular import CellError
from pipeline.stages.runs import Run
from pipeline.store.tables import read_table
from pipeline.study.freight import NEARBY_MILES


class NamedSite(NamedTuple):
    """A site's name as a terminal, and what to tell the planner if it is not plainly theirs."""

    terminal: str
    note: str = ""


def find_site(run: Run, text: str) -> NamedSite:
    """Return the candidate or scored county that a name, code or town stands for.

    The run's stages must be up to date as far as `opportunities`, or `terminals` if it has none.
    """
    listed = _stored(run, "terminals/terminals").query("role == 'candidate'")["terminal"]
    scored = _stored(run, "opportunities/counties") if run.study.scores_counties else None
    names = [*listed, *([] if scored is None else scored["terminal"])]
    for name in sorted(names, key=lambda name: name != text):
        if name.casefold() == text.strip().casefold():
            return NamedSite(name)
    if scored is None:
        raise InputError(
            f"{text!r} is not a listed candidate. {nearest(text, listed)} To name a county or a "
            "town, add [opportunities] to the study, so that its counties are scored."
        )
    counties = _stored(run, "places/counties")
    county, is_town = _county(text.strip(), counties, set(run.study.region.states), names)
    shown = CountyNames(counties).shown(county)
    lies = f"{text} is in {shown}" if is_town else ""
    there, subject = (
        scored["terminal"][scored["place"] == county],
        f"{lies}, which" if is_town else shown,
    )
    if there.empty:
        raise InputError(f"{subject} was not scored: {_why_not_scored(run, county)}")
    if len(there) > 1:
        raise InputError(
            f"{subject} is on several railroads. Name {' or '.join(map(repr, there))}."
        )
    return NamedSite(
        there.item(), lies and f"{lies}, and the site is taken at that county's centre."
    )


def _county(
    text: str, counties: pd.DataFrame, region: set[str], sites: list[str]
) -> tuple[str, bool]:
    """Return the code of the county that is named, and whether it was by one of its towns."""
    index, towns = CountyNames(counties), Gazetteer()
    if code_number(text) is not None:
        found, in_towns = find_counties([text], counties), []
    else:
        try:
            name, state = name_and_state(text, None)
        except CellError as error:
            raise InputError(f"A site is given as {text!r}, {error}") from None
        found = index.named(name, state)
        # In each state, the best known town of a name comes first.
        in_towns = list({c[:2]: c for c in reversed(towns.city_counties(name, state))}.values())
        if not (found or in_towns):
            hint = towns.suggestion(name, state) or index.suggestion(name, state)
            listed = nearest(text, sites)
            raise InputError(
                f"{text!r} is not a candidate, a county or a town. "
                f"{listed if listed.endswith('?') else hint}"
            )
    every = list(dict.fromkeys([*found, *in_towns]))
    ours = set(counties["county"][counties["state"].isin(region)])
    choices = [county for county in every if county in ours] or every
    if len(choices) > 1:
        told = [f"{'' if c in found else 'the town in '}{index.shown(c)} ({c})" for c in choices]
        raise InputError(
            f"{text!r} could be {' or '.join(told[:4])}{' or others' * (len(told) > 4)}. "
            "Give the county's full name and state, or its code."
        )
    return choices[0], choices[0] not in found


def _why_not_scored(run: Run, county: str) -> str:
    study, settings = run.study, run.study.opportunities
    assert settings
    if county not in set(_stored(run, "places/points").query("in_region")["place"]):
        states = f" ({in_words(study.region.states)})" if study.region.states else ""
        return f"it is outside the region{states}. Add its state to region.states."
    if settings.track and county not in set(_stored(run, "opportunities/track")["county"]):
        return (
            f"it is off {study.terminals.railroad or 'any railroad'}'s track, according to "
            f"opportunities.track = {settings.track!r}. If that is wrong, give your own table "
            "there, or list the site as a candidate in the table of terminals."
        )
    if study.project:
        return (
            f"only counties within {NEARBY_MILES:g} miles of {study.project} are, and for a "
            "shuttle only those far enough from its port. List the site as a candidate in the "
            "table of terminals."
        )
    return (
        f"its centre is over {settings.max_rail_miles:g} miles from a line that the company may "
        "use. Raise opportunities.max_rail_miles, or list the site as a candidate in the table of "
        "terminals."
    )


def _stored(run: Run, table: str) -> pd.DataFrame:
    return read_table(run.store.stored(f"{table}.parquet"))
