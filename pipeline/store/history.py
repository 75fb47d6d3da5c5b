"""An output folder's results: the latest, and a line in `history.jsonl` for each before it."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, Self

from pydantic import TypeAdapter, ValidationError

from pipeline.analysis.facts import Facts
from pipeline.siting.result import FORMAT_VERSION, Result, plan_name
from pipeline.store.atomic import write_text
from pipeline.store.records import refuse_newer

HISTORY = "history.jsonl"


def read_result(path: Path) -> Result:
    content = json.loads(path.read_bytes())
    refuse_newer(content, path)
    return Result.from_dict(content)


def read_full_terminals(folder: Path) -> list[dict[Any, Any]]:
    """Return the rows of that table in the folder of `analyse`, if the study has it."""
    if not (path := folder / "full_terminals.parquet").is_file():
        return []
    import pandas as pd  # Other studies are summarised without it.

    return pd.read_parquet(path).to_dict("records")


@dataclass(frozen=True)
class Entry:
    """One result. `run` names its record, and `capacity` lists the new sites.

    `profit` is expected, in a year, and `risk` is the chance of a loss. A `provisional` result is
    of a run that stopped before its appraisal.
    """

    run: str
    criterion: str
    objective: float
    capacity: dict[str, float]
    tons: float
    format_version: int = FORMAT_VERSION
    expanded: dict[str, float] = field(default_factory=dict)
    verdict: str | None = None
    profit: float | None = None
    npv: float | None = None
    public_npv: float | None = None
    risk: float | None = None
    provisional: bool = False

    @classmethod
    def of(cls, run: str, result: Result, tons: float, facts: Facts | None) -> Self:
        figures: dict[str, Any] = {"expanded": result.expanded, "profit": result.expected_profit}
        if facts and (appraisal := facts.appraisal):
            figures |= appraisal.model_dump(include={"verdict", "npv", "public_npv"})
            figures["risk"] = appraisal.risk_of_loss
        return cls(run, result.criterion, result.objective, result.capacity, tons, **figures)

    @property
    def name(self) -> str:
        """The name of its run, as `diff` and `restore` take it."""
        return PurePosixPath(self.run.replace("\\", "/")).name.removesuffix(".json")

    @property
    def added(self) -> dict[str, float]:
        return self.capacity | {plan_name((), [k]): size for k, size in self.expanded.items()}


_ENTRY = TypeAdapter(Entry)


def entries(out: Path) -> list[Entry]:
    """Return the entries that can be read, oldest first."""
    return [entry for line in _lines(out) if (entry := _parsed(line))]


def last_entry(out: Path) -> Entry | None:
    """Return the newest entry that can be read."""
    return next(filter(None, map(_parsed, reversed(_lines(out)))), None)


def append_entry(out: Path, entry: Entry, replacing: Entry | None = None) -> None:
    """Add an entry, in place of the last line if that is the one that it is `replacing`."""
    lines = _lines(out)
    if replacing and lines and _parsed(lines[-1]) == replacing:
        lines.pop()
    write_text(out / HISTORY, "\n".join([*lines, json.dumps(asdict(entry))]) + "\n")


def _parsed(line: str) -> Entry | None:
    with suppress(ValidationError):
        return _ENTRY.validate_json(line)
    return None


def _lines(out: Path) -> list[str]:
    path = out / HISTORY
    return path.read_text("utf-8", errors="replace").splitlines() if path.is_file() else []
