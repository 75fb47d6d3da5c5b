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
from pipeline.errors import InputError
from pipeline.sources.remote import downloads
from pipeline.stages.outcomes import Summary
from pipeline.stages.runs import Run, run_stages
from pipeline.store.staleness import setback
from pipeline.study.catalogue import find_source
from pipeline.study.examples import NAMES, copy_example, write_regional_study
from pipeline.study.loading import load_study
from pipeline.whatif.kinds import warn_of_set_prices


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
        str | None, typer.Option(metavar="MARK", help="The railroad that would build, as in NS.")
    ] = None,
) -> None:
    """Write a study to start from."""
    if states is None and railroad is None:
        path = copy_example(folder, example)
    elif states is None or railroad is None or example is not None:
        raise InputError(
            "Give --states and --railroad together, as in --states OH,IN --railroad NS, and "
            "without --example."
        )
    else:
        path = write_regional_study(folder, states, railroad)
        from pipeline.demand.track import warn_of_unreached_states  # It loads the GIS readers.

        warn_of_unreached_states(load_study(path))
    say(f"Wrote {path}. Edit it, then run:\n  intermodal run {quoted(path)}")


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
