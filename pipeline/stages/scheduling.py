"""Choose the stages that a run visits."""

from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.published.record import RunRecord
from pipeline.stages.checking import Checker
from pipeline.stages.freshness import Store
from pipeline.stages.table import upstream


class Schedule(NamedTuple):
    """The stages to visit, in order, and those of them to run even if they are fresh."""

    stages: tuple[str, ...]
    forced: frozenset[str] = frozenset()


def choose_stages(
    store: Store,
    checker: Checker,
    original: RunRecord | None,
    only: str | None,
    start: str | None,
    until: str | None,
    force: bool,
) -> Schedule:
    """Turn `--only`, `--from`, `--until` and `--force` into a schedule.

    `original` is the record that a replay repeats. With no stage named, its stages are visited.
    """
    if sum(name is not None for name in (only, start, until)) > 1:
        raise InputError("Give only one of --only, --from and --until.")
    stages = store.stages
    names = targets = list(stages)
    if original and (only, start, until) == (None, None, None):
        names = targets = [name for name in stages if name in original.stages]
    elif until is not None:
        names = targets = [*upstream(stages, until), until]
    elif (first := start if only is None else only) is not None:
        taken_as_stored = _require_upstream(store, checker, first)
        wanted = [*upstream(stages, first), first] if only else stages
        names = [n for n in wanted if n not in taken_as_stored]
        targets = [n for n in names if n == first or first in upstream(stages, n)]
    return Schedule(tuple(names), frozenset(targets if force else ()))


def _require_upstream(store: Store, checker: Checker, name: str) -> list[str]:
    """Return the stages before one that can be taken as they are stored."""
    states = store.status(upstream(store.stages, name))
    behind = {stage: status for stage, status in states.items() if status.state != "fresh"}
    for first in (stage for stage in behind if not store.catches_up(stage)):
        raise InputError(
            f"{name} needs {', '.join(behind)} to run first ({first} is {behind[first].state}: "
            f"{behind[first].reason}). Run with --until {name}."
        )
    return [s for s in states if s not in behind and not checker.is_pending(s)]
