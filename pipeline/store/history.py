"""An output folder's results: the latest, those before it, and the runs that made them."""

import json
import math
import platform
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter, ValidationError

from pipeline.identity import code_identity
from pipeline.siting.result import FORMAT_VERSION, Result, plan_name
from pipeline.store.atomic import write_json, write_text
from pipeline.store.records import StageRecord, refuse_newer
from pipeline.study.settings import Study

_PACKAGES = (
    *("intermodal-siting", "numpy", "scipy", "pandas", "pyarrow", "numba"),
    *("geopandas", "shapely", "osmnx", "osmium", "prefect"),
)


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
    """One result. `run` names its provenance file, and `capacity` lists the new sites."""

    run: str
    criterion: str
    objective: float
    capacity: dict[str, float]
    tons: float
    format_version: int = FORMAT_VERSION
    expanded: dict[str, float] = field(default_factory=dict)
    verdict: str | None = None

    @classmethod
    def of(cls, run: str, result: Result, tons: float, verdict: str | None) -> Self:
        figures = result.criterion, result.objective, result.capacity, tons
        return cls(run, *figures, expanded=result.expanded, verdict=verdict)

    @property
    def added(self) -> dict[str, float]:
        return self.capacity | {plan_name((), [k]): size for k, size in self.expanded.items()}

    def changes_from(self, old: "Entry") -> list[str]:
        """Say what differs from an earlier result."""
        changes = []
        if self.verdict and old.verdict and self.verdict != old.verdict:
            was, now = (str(one.verdict).replace("-", " ") for one in (old, self))
            changes.append(f"verdict: {was} to {now}")
        if set(self.added) != set(old.added):
            was, now = (", ".join(one.added) or "none" for one in (old, self))
            changes.append(f"sites: {was} to {now}")
        figures = [
            (f"capacity at {site}", old.added[site], containers)
            for site, containers in self.added.items()
            if site in old.added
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


def write_provenance(
    path: Path, study: Study, records: Mapping[str, StageRecord], ran: Collection[str]
) -> None:
    """Describe every fresh stage, whether this run computed it or reused it."""
    content = {
        "format_version": FORMAT_VERSION,
        "study": str(study.path),
        "settings": study.model_dump(mode="json"),
        "seed": study.solver.seed,
        "code": code_identity(),
        "versions": {"python": platform.python_version()} | {p: _version(p) for p in _PACKAGES},
        "stages": {name: {"ran": name in ran, **asdict(one)} for name, one in records.items()},
    }
    write_json(path, content)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def last_study(out: Path) -> str | None:
    """Return the path of the study file that last did work in an output folder."""
    try:
        return str(json.loads(max(out.glob("runs/*.json")).read_bytes())["study"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _lines(path: Path) -> list[str]:
    return path.read_text("utf-8", errors="replace").splitlines() if path.is_file() else []
