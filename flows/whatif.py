"""The Prefect flow of a what-if study: the shared stages, then its cases side by side."""

from collections.abc import Callable, Sequence
from functools import partial

from prefect import flow

from flows.artifacts import publish_text
from flows.runners import map_tasks
from flows.study import visit
from pipeline.stages.outcomes import Summary
from pipeline.stages.runs import Run
from pipeline.whatif.comparison import SHARED_UNTIL, Comparison, compare_cases
from pipeline.whatif.designs import WhatIf

Answered = tuple[Summary, list[Comparison]]


def run_whatifs(run: Run, name: str, design: Callable[[], Sequence[WhatIf]]) -> Answered:
    """Run the flow `intermodal-<name>`. The caller holds the run's lock and provides a server.

    `design` is asked only after the shared stages, since cases can depend on what they found.
    """

    @flow(name=f"intermodal-{name}", persist_result=False)
    def whatifs(study: str, out: str) -> Answered:  # The parameters are for Prefect's UI.
        summary = visit(run, run.schedule(until=SHARED_UNTIL))
        comparisons = []
        for whatif in design():
            mapper = partial(map_tasks, execution=run.study.execution, label=whatif.title)
            comparisons.append(compare_cases(run, whatif, mapper))
            publish_text(whatif.name, comparisons[-1].text)
        return summary, comparisons

    return whatifs(str(run.study.path), str(run.out))
