"""The what-if commands: `sweep`, and the ready-made studies under `whatif`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.options import NoPrefect, Out, Overrides, StudyFile
from flows.cli.terminal import near, say, without_stage_lines
from flows.cluster import cluster_for, require_runner
from flows.outcome import warnings_text
from flows.server import prefect_server
from pipeline.errors import InputError
from pipeline.stages.runs import Run, run_stages
from pipeline.study.loading import load_study

if TYPE_CHECKING:
    from pipeline.whatif.comparison import Comparison
    from pipeline.whatif.designs import WhatIf


def sweep(
    vary: Annotated[
        list[str],
        typer.Option(metavar="SECTION.KEY=A,B,C", help="A setting and its values. Repeatable."),
    ],
    study: StudyFile = None,
    out: Out = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
) -> None:
    """Solve every combination of some settings' values."""
    from pipeline.whatif import designs

    run = _open(study, out, overrides)
    whatif = designs.sweep(run.study, [designs.parse_variation(text) for text in vary])
    _answer(run, "sweep", lambda: [whatif], no_prefect)


def closures(
    study: StudyFile = None,
    sizes: Annotated[
        list[int] | None,
        typer.Option("--q", min=1, help="How many to open: 1 and 2 by default. Repeatable."),
    ] = None,
    out: Out = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
) -> None:
    """Close each own terminal in turn while opening new ones."""
    from pipeline.whatif import designs

    run = _open(study, out, overrides)
    _answer(run, "closures", lambda: [designs.closures(run, sizes or (1, 2))], no_prefect)


def odds(
    study: StudyFile = None,
    names: Annotated[
        list[str] | None,
        typer.Option("--scenario", metavar="NAME", help="All by default. Repeatable."),
    ] = None,
    rows: Annotated[
        list[str] | None,
        typer.Option("--odds", metavar="P,P,...", help="One case's probabilities. Repeatable."),
    ] = None,
    out: Out = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
) -> None:
    """Show how the scenarios' probabilities change the chosen site."""
    from pipeline.whatif import designs

    run = _open(study, out, overrides)
    whatif = designs.odds(run.study, names or (), [_numbers(row) for row in rows or ()])
    _answer(run, "odds", lambda: [whatif], no_prefect)


def scenarios(
    study: StudyFile = None,
    out: Out = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
) -> None:
    """Show the robust answer as scenarios are added."""
    from pipeline.whatif import designs

    run = _open(study, out, overrides)
    _answer(run, "more-scenarios", lambda: [designs.more_scenarios(run)], no_prefect)


def sites(
    names: Annotated[
        list[str],
        typer.Option("--site", metavar="NAME", help="A candidate, county or town. Repeatable."),
    ],
    study: StudyFile = None,
    out: Out = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
) -> None:
    """Set a candidate, county or town beside the best site, and say why they differ."""
    from pipeline.whatif import designs

    run = _open(study, out, overrides)
    whatif = designs.sites(run.study, names)
    _answer(run, "sites", lambda: [whatif], no_prefect)


def paper(
    study: StudyFile = None,
    out: Out = None,
    overrides: Overrides = None,
    no_prefect: NoPrefect = False,
) -> None:
    """Run the paper's experiments: its Tables 4 to 8 and Figure 5."""
    from pipeline.whatif import designs

    run = _open(study, out, overrides)
    _answer(run, "paper", lambda: designs.paper(run), no_prefect)


def _open(study: Path | None, out: Path | None, overrides: list[str] | None) -> Run:
    run = Run(load_study(study, overrides or ()), out)
    require_runner(run.study.execution)
    return run


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--odds {text!r} is not a list of numbers, such as 0.5,0.3,0.2."
        ) from None


def _answer(
    run: Run, name: str, design: Callable[[], Sequence["WhatIf"]], no_prefect: bool
) -> None:
    from pipeline.whatif.comparison import SHARED_UNTIL, compare_cases

    with run.locked(), without_stage_lines():
        schedule = run.schedule(until=SHARED_UNTIL)
        if no_prefect:
            with cluster_for(run.study.execution) as cluster:
                summary = run.finish(run_stages(run, schedule, cluster))
                comparisons = [compare_cases(run, whatif, cluster or map) for whatif in design()]
        else:
            with prefect_server(run.out):
                from flows.whatif import run_whatifs

                summary, comparisons = run_whatifs(run, name, design)
    say(*map(_with_its_files, comparisons), warnings_text(summary))


def _with_its_files(one: "Comparison") -> str:
    text = f"{one.text}\n\nTable and chart: {near(one.path)}, .png"
    if one.side_by_side:
        text += f"\nBoth sites' figures and catchments: {near(one.side_by_side)}, .png"
    return text
