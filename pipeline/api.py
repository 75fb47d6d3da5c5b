"""Run a study, or solve an instance, from a script or a notebook. No server is started."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.siting.result import Result
from pipeline.stages.runs import Run, run_stages
from pipeline.study.loading import load_study
from pipeline.study.solver import Options
from pipeline.whatif.kinds import warn_of_set_prices

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.market.instance import Instance
    from pipeline.results import Results


def run(
    study: Path | str | None = None,
    out: Path | str | None = None,
    overrides: Iterable[str] = (),
    *,
    only: str | None = None,
    start: str | None = None,
    until: str | None = None,
    force: bool = False,
    accept: bool = False,
) -> "Results":
    """Run the stages of a study that are stale, in this process, and open its results.

    Parameters
    ----------
    study
        The study file, or the record of a run to replay. Without one, the bundled demo.
    out
        The output folder. By default the study's `out`, or else `outputs/<the file's stem>`.
    overrides
        Settings to change, each written `section.key=value`, as in `["solver.q=2"]`. They
        describe today, so the model is calibrated to them. For a what-if, use `sweep`.
    only, start, until
        A stage to run alone, to start from, or to stop after. Give at most one.
    force
        Run the chosen stages even if they are fresh.
    accept
        Publish although an input fails its checks, and take these inputs as the new normal.

    Raises
    ------
    InputError
        A file or setting cannot be used, or an input failed its `[checks]`. The message
        names the cause and the fix.
    DownloadError
        A source that is not in the cache could not be fetched.
    """
    this = Run.open(study, out, overrides, accept=accept)
    with this.locked():
        this.finish(run_stages(this, this.schedule(only, start, until, force)))
        if overrides:
            warn_of_set_prices(study, this.study)
        from pipeline.results import Results

        return Results(this.out)


def sweep(
    study: Path | str | None,
    vary: Mapping[str, Sequence[Any]],
    out: Path | str | None = None,
    overrides: Iterable[str] = (),
) -> "pd.DataFrame":
    """Solve every combination of some settings' values, and return a row for each.

    Parameters
    ----------
    study, out, overrides
        As for `run`. The cases share the study's stored stages, and leave its result alone.
    vary
        The values to try for each setting, as in `{"solver.q": [1, 2, 3]}`. A change in the world,
        such as a price, holds the study's calibration. The column `calibration` says so.
    """
    from pipeline.whatif import comparison, designs

    this = Run(load_study(study, overrides), out)
    whatif = designs.sweep(this.study, list(vary.items()))
    with this.locked():
        this.finish(run_stages(this, this.schedule(until=comparison.SHARED_UNTIL)))
        return comparison.compare_cases(this, whatif, map).table


def solve(instance: "Instance", **options: Any) -> Result:
    """Choose the sites for a solver instance, and their capacities.

    Parameters
    ----------
    instance
        From `read_instance`, or made of data frames.
    **options
        The keys of a study's `[model]` and `[solver]`, such as `q=2` or `criterion="profit"`.
        Give `q` or `max_q`. The drayage limit is called `max_drayage`. `cost` and `finance`
        take dictionaries.
    """
    from pipeline.siting import problem

    return problem.solve(instance, Options(**options))
