"""A compact history of results, and what changed from one to the next."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pipeline.store.atomic import write_text
from pipeline.store.records import FORMAT_VERSION


@dataclass(frozen=True)
class Entry:
    """One result. `run` names its provenance file, and `capacity` lists the chosen sites."""

    run: str
    criterion: str
    objective: float
    capacity: dict[str, float]
    tons: float
    format_version: int = FORMAT_VERSION

    @classmethod
    def of(cls, run: str, result: Mapping[str, Any], tons: float) -> "Entry":
        return cls(run, result["criterion"], result["objective"], result["capacity"], tons)

    def changes_from(self, old: "Entry") -> list[str]:
        """Say what differs from an earlier result."""
        changes = []
        if set(self.capacity) != set(old.capacity):
            changes.append(f"sites: {', '.join(old.capacity)} to {', '.join(self.capacity)}")
        figures = [
            (f"capacity at {site}", old.capacity[site], containers)
            for site, containers in self.capacity.items()
            if site in old.capacity
        ]
        figures.append(("tons kept", old.tons, self.tons))
        if self.criterion == old.criterion:
            figures.append((self.criterion.replace("-", " "), old.objective, self.objective))
        else:
            changes.append(f"criterion: {old.criterion} to {self.criterion}")
        for label, before, after in figures:
            if not math.isclose(before, after, rel_tol=1e-9):
                growth = f" ({after / before - 1:+.1%})" if before > 0 else ""
                changes.append(f"{label}: {before:,.0f} to {after:,.0f}{growth}")
        return changes


_ENTRY = TypeAdapter(Entry)


def last_entry(path: Path) -> Entry | None:
    """Return the newest entry that can be read."""
    for line in reversed(_lines(path)):
        try:
            return _ENTRY.validate_json(line)
        except ValidationError:
            continue
    return None


def append_entry(path: Path, entry: Entry) -> None:
    write_text(path, "\n".join([*_lines(path), json.dumps(asdict(entry))]) + "\n")


def _lines(path: Path) -> list[str]:
    return path.read_text("utf-8", errors="replace").splitlines() if path.is_file() else []
