"""Gather the existing terminals and the candidate sites."""

import logging

import pandas as pd

from pipeline.demand.candidates import busiest_counties
from pipeline.demand.places import ENDS
from pipeline.errors import InputError, first_few, in_words
from pipeline.locations import reference
from pipeline.network import bounds_around, load_rail, snap
from pipeline.sources.terminal_layer import (
    ADDED,
    CLOSED,
    INLAND,
    NO_RAMP,
    ON_DOCK,
    OTHER_RAILROADS,
    LayerCorrections,
)
from pipeline.sources.terminal_projects import PROJECT_NAMES
from pipeline.sources.terminal_status import KEPT
from pipeline.sources.terminals import list_terminals
from pipeline.stages.context import Job
from pipeline.store.tables import read_chunks, read_table, write_table
from pipeline.study.freight import Generate
from pipeline.study.railroads import railroad_marks
from pipeline.study.settings import Study

log = logging.getLogger(__name__)

COSTS = ("fixed_cost", "variable_cost", "revenue")


def run(job: Job) -> None:
    study, settings = job.study, job.study.terminals
    paths = study.files("terminals.path") + study.files("terminals.source")
    if not paths:
        raise InputError(
            f'{study.path.name} has no terminals. Set terminals.path, or terminals.source = "bts".'
        )
    terminals, changes = list_terminals(
        paths,
        railroad=settings.railroad,
        competitors=settings.competitors,
        columns=dict(settings.columns.items()),
        layer=settings.layer,
        corrections=_corrections(study),
        planned=settings.planned,
        across_railroads=study.across_railroads,
    )
    if "construction_cost" in terminals and not study.appraised:
        costed = terminals["terminal"][terminals["construction_cost"].notna()]
        raise InputError(
            f"Candidate {first_few(costed)} has a construction_cost, which only an appraisal "
            "uses. Add [finance] to the study (it may be empty), or blank that column."
        )
    if len(changes):
        changes.to_csv(job.folder / "corrections.csv", index=False, lineterminator="\n")
        _warn_of_changes(changes)
    if settings.generate:
        generated = _generated(job, settings.generate, terminals)
        terminals = pd.concat([terminals, generated], ignore_index=True)
    candidate = terminals["role"] == "candidate"
    write_table(job.folder / "terminals.parquet", with_costs(terminals, study))
    # Routing reads only the points, so that a change of costs or owners does not repeat it.
    points = terminals[["terminal", "lat", "lon"]].assign(candidate=candidate)
    write_table(job.folder / "points.parquet", points)
    if study.scores_counties:
        priced = all(getattr(study.terminals, cost) is not None for cost in COSTS)
        if not (study.appraised or priced or candidate.any()):
            raise InputError(
                "[opportunities] needs a cost for its counties. Add [finance], which may be empty, "
                "or set terminals.fixed_cost, variable_cost and revenue."
            )
        # Nor does it repeat the scoring.
        existing = terminals[~candidate].drop(columns=[*COSTS, "cost_index"])
        existing = existing.drop(columns=PROJECT_NAMES, errors="ignore")
        write_table(job.folder / "existing.parquet", existing)


def _corrections(study: Study) -> LayerCorrections | None:
    """Unless it is asked for, a study with only the paper's sections keeps the 2018 layer whole."""
    wanted = study.terminals.corrections
    if wanted is False:
        return None
    listed = pd.read_csv(reference("terminal_corrections.csv"))
    return LayerCorrections(listed, study.terminals.as_of, bool(wanted or study.dated))


def _warn_of_changes(changes: pd.DataFrame) -> None:
    words = {
        NO_RAMP: "left out as having no ramp",
        CLOSED: "left out as closed",
        ADDED: "added",
        ON_DOCK: "taken to be on a dock",
        INLAND: "taken to be off the dock",
        OTHER_RAILROADS: "given other railroads",
        KEPT: "kept as you asked",
    }
    counts = changes["change"].value_counts()
    done = [f"{counts[change]} {text}" for change, text in words.items() if change in counts]
    log.warning(
        f"The list of terminals is corrected: {in_words(done)}. terminals/corrections.csv has "
        "each, with its source. To overrule one, add to terminals.path a table of terminal and "
        "status (open, closed or on dock); terminals.corrections = false leaves the layer as it is."
    )


def with_costs(terminals: pd.DataFrame, study: Study, *, like_listed: bool = False) -> pd.DataFrame:
    """Fill the candidates' blank costs from [terminals]. Any that remain are for [finance].

    Without that, they may take the mean of the listed candidates' costs.
    """
    terminals = terminals.copy()
    for cost in COSTS:
        blank = (terminals["role"] == "candidate") & terminals[cost].isna()
        if (default := getattr(study.terminals, cost)) is not None:
            terminals.loc[blank, cost] = default
        elif blank.any() and not study.appraised and like_listed:
            listed = (terminals["role"] == "candidate") & ~blank
            may_open = listed & (terminals["status"] == "open")
            may_open &= ~terminals["terminal"].isin(study.solver.must_not_open)
            usual = terminals[cost][may_open if may_open.any() else listed].mean()
            log.warning(f"Counties take the listed candidates' mean {cost}, ${usual:,.2f}.")
            terminals.loc[blank, cost] = usual
        elif blank.any() and not study.appraised:
            raise InputError(
                f"Candidate {first_few(terminals['terminal'][blank])} has no {cost}. Fill in that "
                f"column, set terminals.{cost} for every candidate that lacks one, or add "
                "[finance]."
            )
    return terminals


def county_candidates(counties: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return rows of the terminal table for the company's sites at counties' centres."""
    marks = ", ".join(railroad_marks(study.terminals.railroad or "")) or None
    sites = counties[["terminal", "lat", "lon"]].assign(role="candidate", railroad=marks)
    return sites.astype({"railroad": "str"})


def _generated(job: Job, generate: Generate, terminals: pd.DataFrame) -> pd.DataFrame:
    network, settings = job.study.network, job.study.terminals
    if job.study.across_railroads:
        raise InputError(
            "terminals.generate cannot tell whose line its sites are on. Set terminals.railroad, "
            "or use [opportunities] in its place, which tries each railroad."
        )
    places = read_table(job.stored("places/points.parquet"))
    counties = places[places["in_region"] & ~places["name"].isin(terminals["terminal"])]
    counties = counties.assign(tons=counties["place"].map(_tons_by_place(job)))
    lat, lon = counties["lat"].to_numpy(), counties["lon"].to_numpy()
    rail = load_rail(
        job.study.file("network.rail") or network.rail,
        network.rail_railroad,
        area=bounds_around(lat, lon, generate.max_rail_miles),
        overpass_url=network.overpass_url,
    )
    picked = busiest_counties(
        counties[snap(rail, lat, lon).access_miles <= generate.max_rail_miles],
        own=terminals[terminals["role"] == "own"],
        count=generate.count,
        min_spacing_miles=settings.min_spacing_miles,
        apart_miles=generate.apart_miles,
    )
    return county_candidates(picked.assign(terminal=picked["name"]), job.study)


def _tons_by_place(job: Job) -> "pd.Series[float]":
    chunks = read_chunks(job.stored("disaggregate/flows.parquet"), "Ranking counties")
    sums = [chunk.groupby(end)["tons"].sum().rename(index=str) for chunk in chunks for end in ENDS]
    tons: pd.Series[float] = pd.concat(sums).groupby(level=0).sum()
    return tons
