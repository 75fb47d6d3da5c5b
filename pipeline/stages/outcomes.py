"""What a run tells its caller: what became of each stage, and how it left its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.analysis.facts import Facts
from pipeline.checks.rules import Check
from pipeline.ledger import Row
from pipeline.report.news import News
from pipeline.siting.result import Result


@dataclass(frozen=True)
class StageOutcome:
    """What became of one stage, and the checks that were made of its inputs."""

    stage: str
    ran: bool
    reason: str = ""
    checks: Sequence[Check] = ()


@dataclass(frozen=True)
class Summary:
    """How a run left its folder. `answer` is None unless the solve stage is fresh.

    `news` compares a new result with the one before it, and is None if there was no pair.
    """

    outcomes: tuple[StageOutcome, ...]
    ledger: list[Row]
    warnings: list[str]
    answer: Result | None
    news: News | None
    report: Path | None
    facts: Facts | None = None  # None unless the analyse stage is fresh
    full_terminals: Sequence[Mapping[Any, Any]] = ()
    name: str | None = None  # of the run's record, if it left one
    not_reproduced: list[str] | None = None  # In a replay, the files that came out otherwise.
    unreachable: Sequence[str] = ()  # the sources for which a cached copy stood in

    @property
    def changes(self) -> list[str] | None:
        """The figures that differ from the last result's."""
        return self.news.changes if self.news else None

    @property
    def result(self) -> dict[str, Any] | None:
        """The answer as `solve/result.json` holds it."""
        return self.answer.to_dict() if self.answer else None
