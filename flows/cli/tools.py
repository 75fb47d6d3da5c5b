"""The commands that need no study: solve and distances."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import pipeline
from flows.cli.options import AsJson
from flows.cli.terminal import say
from pipeline.errors import InputError
from pipeline.report.summary import describe

Criterion = Literal["minimax-regret", "expected-regret", "cvar-regret", "profit"]


def _option(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def solve(
    folder: Annotated[Path, typer.Argument(metavar="INSTANCE_DIR", help="The five tables.")],
    q: Annotated[int | None, _option("N", "Open exactly this many sites.", "--q")] = None,
    max_q: Annotated[int | None, _option("N", "Open up to this many sites.")] = None,
    criterion: Annotated[Criterion, _option(None, "What to optimise.")] = "minimax-regret",
    scenarios: Annotated[
        list[str] | None, _option("NAME", "Keep this scenario. Repeatable.", "--scenario")
    ] = None,
    method: Annotated[
        Literal["auto", "anneal", "exact"], _option(None, "auto anneals, then tries for a proof.")
    ] = "auto",
    time_limit: Annotated[float | None, _option("S", "Seconds allowed for the search.")] = None,
    seed: Annotated[int | None, _option("N", "The annealer's seed.")] = None,
    alpha: Annotated[float | None, _option("A", "How strongly shippers avoid miles.")] = None,
    decay: Annotated[
        Literal["power", "exponential"], _option(None, "How utility falls with miles.")
    ] = "power",
    max_drayage: Annotated[float | None, _option("MILES", "The longest drayage.")] = None,
    nest: Annotated[float | None, _option("L", "Below 1, rail routes share one appeal.")] = None,
    intermodal_weight: Annotated[float | None, _option("W", "Scale rail's utility.")] = None,
    calibrate: Annotated[
        str | None, _option("SHARE", "Fit today's rail share to a number, or to observed.")
    ] = None,
    objective: Annotated[
        Literal["terminal", "network"], _option(None, "network counts own terminals' losses.")
    ] = "terminal",
    interline: Annotated[
        str | None, _option("RULE", "allowed, forbidden, or a penalty in miles.")
    ] = None,
    cvar_level: Annotated[float | None, _option("P", "Where cvar-regret's tail begins.")] = None,
    must_open: Annotated[list[str] | None, _option("SITE", "Open this site. Repeatable.")] = None,
    must_not_open: Annotated[list[str] | None, _option("SITE", "Rule it out. Repeatable.")] = None,
    budget: Annotated[float | None, _option("DOLLARS", "The most fixed cost in all.")] = None,
    runners_up: Annotated[int | None, _option("N", "How many next-best sets to give.")] = None,
    restarts: Annotated[int | None, _option("N", "How many times to anneal.")] = None,
    as_json: AsJson = False,
) -> None:
    """Choose sites for a solver instance."""
    # The solver's keywords are these flags, and it has the defaults for those left out.
    given = {name: value for name, value in locals().items() if value is not None}
    del given["folder"], given["as_json"]
    if (q is None) == (max_q is None):
        raise InputError("Give either --q N, to open exactly N sites, or --max-q N, for up to N.")
    for name in given.keys() & {"calibrate", "interline"}:
        given[name] = _number_or_word(given[name])
    result = pipeline.solve(pipeline.read_instance(folder), **given).to_dict()
    text = describe(result, illustrative=result["illustrative"])
    say(json.dumps(result, indent=2, allow_nan=False) if as_json else text)


def distances(
    points: Annotated[
        Path, typer.Argument(metavar="POINTS", help="A table of id, lat and lon, or a GIS layer.")
    ],
    network: Annotated[Literal["road", "rail"], _option(None, "What to travel on.")],
    out: Annotated[Path, _option("FILE.csv", "Where to write from, to and miles.")],
    source: Annotated[
        str | None, _option("FILE", "A network file, osm or narn, instead of the bundled.")
    ] = None,
    railroad: Annotated[str | None, _option("MARK", "Keep to one railroad's lines.")] = None,
    max_snap_miles: Annotated[float, _option("MILES", "The furthest from the network.")] = 60,
) -> None:
    """Write the miles between every pair of points."""
    from pipeline.report.spreadsheet import write_csv

    if out.is_dir() or out.resolve() in {points.resolve(), Path(source or points).resolve()}:
        raise InputError(f"--out {out} is a folder or an input. Name a new CSV file.")
    miles = pipeline.distances(
        points, network, source or "bundled", railroad=railroad, max_snap_miles=max_snap_miles
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    partial = out.with_name(f".{out.name}.partial")
    try:
        write_csv(miles, partial)
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
    unrouted = int(miles["miles"].isna().sum())
    say(
        f"Wrote {len(miles):,} pairs to {out}." + (f" {unrouted:,} have no route." * bool(unrouted))
    )


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
