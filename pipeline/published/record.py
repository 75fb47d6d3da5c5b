"""A run's record, `runs/<time>.json`: all that is needed to explain its result or to repeat it."""

import json
import os
import platform
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pipeline.checks.profile import Profile
from pipeline.errors import InputError
from pipeline.report.news import News
from pipeline.siting.result import FORMAT_VERSION
from pipeline.store.atomic import write_json
from pipeline.store.history import Entry
from pipeline.store.records import StageRecord, refuse_newer

RUNS = "runs"
_PACKAGES = (
    *("intermodal-siting", "numpy", "scipy", "pandas", "pyarrow", "numba"),
    *("geopandas", "shapely", "osmnx", "osmium", "prefect"),
)


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    """One run. Fields with a default are absent from the records of earlier releases.

    Attributes
    ----------
    name
        The time of the run, which is also the stem of its file.
    study, study_from_out
        The study file's path, and its path from the output folder in case both are moved.
    settings, given
        Every setting as the run used it, and only those that the study and its overrides gave.
    stages
        The record of every fresh stage, whether this run computed it or reused it.
    news
        What its report says of earlier runs.
    """

    name: str
    study: str
    settings: dict[str, Any]
    stages: dict[str, StageRecord]
    study_from_out: str | None = None
    given: dict[str, Any] | None = None
    code: str | None = None
    answer: Entry | None = None
    news: News = field(default_factory=News)
    profiles: list[Profile] = field(default_factory=list)

    @property
    def outside_files(self) -> dict[str, str | None]:
        """The checksum of each file that the study names, by its name there."""
        return {
            label: checksum
            for stage in self.stages.values()
            for label, checksum in stage.recipe.outside_files(self.stages).items()
        }

    @property
    def given_settings(self) -> dict[str, Any]:
        """The settings from which the study can be built again."""
        if self.given is not None:
            return self.given
        # An earlier release wrote every default, but in [finance] a stated value differs from one.
        settings: dict[str, Any] = json.loads(json.dumps(self.settings))
        if finance := settings.get("finance"):
            used = {k: v for one in self.stages.values() for k, v in one.recipe.settings.items()}
            for name, section in (("finance.public", finance["public"]), ("finance", finance)):
                for key in section.keys() - set(used.get(f"the keys given in {name}", section)):
                    del section[key]
        return settings

    def outputs_of(self, stage: str) -> dict[str, str | None] | None:
        """Return the checksums of a stage's files, if it was fresh."""
        return self.stages[stage].outputs if stage in self.stages else None


_JSON = TypeAdapter(RunRecord)


def new_name() -> str:
    """Name a run after the present moment, so that names sort by age."""
    return f"{datetime.now(UTC):%Y-%m-%dT%H%M%S.%fZ}"


def path_from(out: Path, study: Path) -> str | None:
    """Return the way from an output folder to a study file. Two Windows drives have none."""
    try:
        return Path(os.path.relpath(study, out)).as_posix()
    except ValueError:
        return None


def write_run(out: Path, record: RunRecord, ran: Collection[str]) -> None:
    """Store a record, with the stages that the run itself computed and the packages' versions."""
    content = _JSON.dump_python(record, mode="json")
    for name, stage in content["stages"].items():
        stage["ran"] = name in ran
    about = {
        "format_version": FORMAT_VERSION,
        "seed": record.settings["solver"]["seed"],
        "versions": {"python": platform.python_version()} | {p: _version(p) for p in _PACKAGES},
    }
    write_json(out / RUNS / f"{record.name}.json", about | content)


def read_run(path: Path) -> RunRecord:
    """Read a record of this release or an earlier one."""
    try:
        content = json.loads(path.read_bytes())
        refuse_newer(content, path)
        return _JSON.validate_python(content | {"name": path.stem})
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such record of a run.") from None
    except (OSError, json.JSONDecodeError, UnicodeError, TypeError, ValidationError):
        raise InputError(
            f"{path} is not the record of a run, or is damaged. Records are in an output folder's "
            f"{RUNS}/."
        ) from None


def run_of(out: Path, entry: Entry) -> RunRecord | None:
    """Return the record of a result in the history, unless it has been deleted or damaged."""
    try:
        return read_run(out / RUNS / f"{entry.name}.json")
    except InputError:
        return None


def run_files(out: Path) -> list[Path]:
    """List an output folder's records, newest first."""
    return sorted(out.glob(f"{RUNS}/*.json"), reverse=True)


def last_study(out: Path) -> Path | None:
    """Return the study file that last did work in an output folder."""
    try:
        return Path(json.loads(run_files(out)[0].read_bytes())["study"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
