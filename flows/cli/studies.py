"""The commands that work on a study: run, status, init and fetch."""

import json
from pathlib import Path
from typing import Annotated

import typer

from flows import outcome
from flows.cli.options import AsJson, NoPrefect, Out, Overrides, StudyFile
from flows.cli.terminal import near, quoted, remark, say, without_stage_lines
from flows.cluster import cluster_for, require_runner
from flows.server import prefect_server
from pipeline.errors import InputError, in_words
from pipeline.sources.remote import downloads
from pipeline.stages.outcomes import Summary
from pipeline.stages.runs import Run, run_stages
from pipeline.store.staleness import setback
from pipeline.study.catalogue import find_source
from pipeline.study.examples import NAMES, SPONSORS, copy_example, write_regional_study
from pipeline.study.loading import load_study
from pipeline.study.project import write_project_study
from pipeline.whatif.kinds import warn_of_set_prices

# A flag of init, the flags of which it needs one, and why.
_INIT_NEEDS = [
    *(
        (flag, ["site"], "since it describes one project")
        for flag in ("shuttle", "trains", "capacity", "cost")
    ),
    ("site", ["railroad"], "to say whose line the site is on"),
    ("trains", ["shuttle"], "to say which port the trains run to"),
    ("cost", ["capacity"], "to say how many lifts a year that sum would build"),
    ("railroad", ["states", "site"], "as in --states OH,IN --railroad NS"),
    ("sponsor", ["states", "site"], "since an example is copied as it is"),
]


def run(
    study: StudyFile = None,
    out: Out = None,
    only: Annotated[
        str | None, typer.Option(metavar="STAGE", help="Run one stage on stored inputs.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="STAGE", help="Run a stage and what follows.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="STAGE", help="Run a stage and what it depends on.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Run fresh stages too.")] = False,
    accept: Annotated[
        bool,
        typer.Option("--accept", help="Publish although a check fails; take it as the new normal."),
    ] = False,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
) -> None:
    """Run the stages that are stale, and print the answer. Given a run's record, replay it."""
    this = Run.open(study, out, overrides, accept=accept)
    require_runner(this.study.execution)
    with this.locked():
        schedule = this.schedule(only, start, until, force)
        if not this.has_work(schedule):
            with without_stage_lines():
                summary = this.finish(run_stages(this, schedule))
        elif no_prefect:
            with cluster_for(this.study.execution) as cluster:
                summary = this.finish(run_stages(this, schedule, cluster))
        else:
            with prefect_server(this.out):
                from flows.study import run_study

                path = study.absolute() if study else this.study.path
                summary = run_study(
                    path, this.out, overrides, only, start, until, force, accept=accept
                )
    remark("" if any(one.ran for one in summary.outcomes) else "Nothing was stale.\n")
    _print_summary(this, summary)
    if overrides:
        warn_of_set_prices(study, this.study)


def status(
    study: StudyFile = None, out: Out = None, overrides: Overrides = None, as_json: AsJson = False
) -> None:
    """Say which stages are stale, and why."""
    this = Run(load_study(study, overrides or ()), out)
    found = this.store.status()
    if text := setback(this.out):
        remark(text)
    if as_json:
        say(json.dumps({name: one.state for name, one in found.items()}, indent=2))
    else:
        lines = (f"{name:13} {one.state:7}  {one.reason}" for name, one in found.items())
        say("\n".join(line.rstrip() for line in lines))


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the study.")],
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"Which to copy: {', '.join(NAMES)}."),
    ] = None,
    states: Annotated[
        list[str] | None,
        typer.Option(metavar="OH,IN", help="Instead, look for sites in these states on real data."),
    ] = None,
    railroad: Annotated[
        str | None,
        typer.Option(metavar="MARK", help="Whose line, as in NS. Without it, --states tries each."),
    ] = None,
    site: Annotated[
        str | None,
        typer.Option(
            metavar="PLACE",
            help='Instead, appraise a project at "Selma, AL", a ZIP code, a county or "lat, lon".',
        ),
    ] = None,
    shuttle: Annotated[
        str | None, typer.Option(metavar="PORT", help="The one port that the site's trains serve.")
    ] = None,
    trains: Annotated[
        str | None, typer.Option(metavar="N", help="The shuttle's trains a week. Default: 3.")
    ] = None,
    capacity: Annotated[
        str | None, typer.Option(metavar="LIFTS", help="The site's size, in lifts a year.")
    ] = None,
    cost: Annotated[
        str | None, typer.Option(metavar="DOLLARS", help="What that size costs to build, as in 3M.")
    ] = None,
    sponsor: Annotated[
        str | None,
        typer.Option(metavar="WHO", help=f"Who pays for the terminal: {' or '.join(SPONSORS)}."),
    ] = None,
) -> None:
    """Write a study to start from."""
    flags = {"example": example, "states": states, "railroad": railroad, "site": site}
    flags |= {"shuttle": shuttle, "trains": trains, "capacity": capacity, "cost": cost}
    flags |= {"sponsor": sponsor}
    _check_init_flags({name for name, value in flags.items() if value is not None})
    notes: list[str] = []
    # The modules below load the GIS readers, which the other commands may not need.
    if site is not None and railroad is not None:
        from pipeline.sources.typed_project import read_project, warn_if_off_track

        project = read_project(site, railroad, shuttle, trains, capacity, cost)
        path, notes = write_project_study(folder, project, sponsor), project.notes()
        warn_if_off_track(project)
    elif states is not None:
        path = write_regional_study(folder, states, railroad, sponsor)
        if railroad is not None:
            from pipeline.demand.track import warn_of_unreached_states

            warn_of_unreached_states(load_study(path))
    else:
        path = copy_example(folder, example)
    step = "Run it" if notes else "Edit it, then run"
    say("\n".join(notes), f"Wrote {path}. {step}:\n  intermodal run {quoted(path)}")


def _check_init_flags(given: set[str]) -> None:
    """Refuse two kinds of study at once, and a flag that would have no effect."""
    if len(kinds := [f"--{flag}" for flag in ("site", "states", "example") if flag in given]) > 1:
        raise InputError(
            f"{in_words(kinds)} each write a different study, so give only one: --site appraises "
            "one project, --states looks for the best site, and --example copies an example."
        )
    for flag, partners, reason in _INIT_NEEDS:
        if flag in given and given.isdisjoint(partners):
            needed = " or ".join(f"--{partner}" for partner in partners)
            raise InputError(f"Give --{flag} together with {needed}, {reason}.")


def fetch(
    study: StudyFile = None,
    names: Annotated[
        list[str] | None,
        typer.Option("--source", metavar="NAME", help="Fetch this source instead. Repeatable."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Download a study's sources, or newer versions of them."""
    this = Run(load_study(study, overrides or ()))
    pins = {name: pinned.model_dump() for name, pinned in this.study.downloads.items()}
    sources = [find_source(name, **pins.get(name, {})) for name in names or ()] or this.sources()
    if not sources:
        say(f"{this.study.path.name} reads only local and bundled files. Nothing to fetch.")
    for source in sources:
        fetched = downloads.fetch(source, refresh=True)
        say(f"{source.name}: {fetched.status}, {fetched.path}")


def _print_summary(this: Run, summary: Summary) -> None:
    say(
        outcome.result_text(this.study, summary),
        outcome.ledger_text(summary.ledger) if summary.ledger else "",
        outcome.warnings_text(summary),
        outcome.replay_text(this, summary),
        f"Report: {near(summary.report)}" if summary.report else f"Outputs: {near(this.out)}",
    )
