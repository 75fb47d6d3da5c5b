"""Decide, by content, which stages of a study are up to date in an output folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic_core import to_jsonable_python

from pipeline.files import companions
from pipeline.identity import code_identity
from pipeline.locations import reference
from pipeline.report.news import NEWS
from pipeline.stages.table import HELD, Stage, stages_of
from pipeline.store.notes import NOTES
from pipeline.store.records import STATE, UPGRADED, Checksums, Recipe, read_record
from pipeline.study.fields import Section
from pipeline.study.finance import Finance, PublicRates
from pipeline.study.settings import FILE_KEYS, Input, Study


class Status(NamedTuple):
    state: Literal["fresh", "stale", "missing"]
    reason: str = ""


class Store:
    """A study's outputs in `out`. With a `base` folder, its stages serve wherever they fit."""

    def __init__(self, study: Study, out: Path, base: Path | None = None) -> None:
        self.study, self.out, self.base = study, out, base
        self.stages = stages_of(study)
        self.checksums = Checksums((base or out) / STATE / "checksums.json")
        self._borrowed: dict[str, bool] = {}
        self.held: Path | None = None
        """A calibration for the stages to take. Set it before any stage is judged."""

    def stored(self, name: str) -> Path:
        """Return the path of a stage's file, such as `solve/result.json`."""
        return self.home(name.split("/")[0]) / name

    def home(self, name: str) -> Path:
        """Return the output folder that serves a stage."""
        if self.base and name not in self._borrowed:
            stage = self.stages[name]
            self._borrowed[name] = self._inspect(stage, self.base).state == "fresh"
        return self.base if self.base and self._borrowed[name] else self.out

    def status(self, names: list[str] | None = None) -> dict[str, Status]:
        """Judge all stages, or some with all that they need. One behind a stale one is stale."""
        found: dict[str, Status] = {}
        for name in self.stages if names is None else names:
            found[name] = self.own_status(name)
            behind = [other for other in self.stages[name].needs if found[other].state != "fresh"]
            if behind and found[name].state == "fresh":
                found[name] = Status("stale", f"it is behind {', '.join(behind)}")
        return found

    def own_status(self, name: str) -> Status:
        """Judge one stage against its inputs as they are stored now."""
        return self._inspect(self.stages[name], self.home(name))

    def reads(self, stage: Stage) -> dict[str, Path]:
        """Return the earlier stages' files that a stage declares."""
        names = [name for name in stage.reads if not name.endswith("/")]
        for whole in (name[:-1] for name in stage.reads if name.endswith("/")):
            record = read_record(self.home(whole), whole)
            names += [
                f"{whole}/{name}" for name in (record.outputs if record else ()) if name != NOTES
            ]
        files = {name: self.stored(name) for name in names}
        if stage.tells_news and (self.out / NEWS).is_file():
            files[NEWS] = self.out / NEWS
        if stage.calibrates and self.held:
            files[HELD] = self.held
        return files

    def file_keys(self, stage: Stage) -> list[str]:
        """Return the settings whose files a stage declares."""
        keys = _settings(self.study, stage) if stage.files is None else stage.files
        return [key for key in keys if key in FILE_KEYS]

    def inputs(self, name: str) -> list[Input]:
        """Return the outside files that a stage declares."""
        return [
            found for key in self.file_keys(self.stages[name]) for found in self.study.inputs(key)
        ]

    def recipe(self, stage: Stage) -> Recipe:
        """Describe what the stage would be made from now."""
        files = self.reads(stage) | {f"bundled {name}": reference(name) for name in stage.bundled}
        for found in self.inputs(stage.name):
            for path in companions(found.path):
                part = path.suffix if path.stem == found.path.stem else path.name
                files[found.written + f" ({part})" * (path != found.path)] = path
        checksums = {label: self.checksums.of(path) for label, path in files.items()}
        for found in self.inputs(stage.name):
            if found.source and found.source.optional:  # Doing without it is a result too.
                checksums[found.written] = checksums[found.written] or "not downloaded"
        return Recipe(_settings(self.study, stage), checksums, code_identity())

    def is_intact(self, name: str) -> bool:
        """Tell whether a stage's files are as it wrote them, whether or not they are up to date."""
        record = read_record(self.out, name)
        return record is not None and all(
            self.checksums.of(self.out / name / file) == checksum
            for file, checksum in record.outputs.items()
        )

    def row_counts(self, name: str) -> dict[str, int | None]:
        """Return the rows in each of a stage's stored files, or None for one that is no table."""
        import pyarrow.parquet as pq  # `status` must start quickly.

        record, folder = read_record(self.home(name), name), self.home(name) / name
        return {
            file: pq.read_metadata(folder / file).num_rows if file.endswith(".parquet") else None
            for file in (record.outputs if record else ())
            if file != NOTES
        }

    def catches_up(self, name: str) -> bool:
        """Tell whether a stage is out of date through no change that the user made to it."""
        status = self.own_status(name)
        return status.state == "fresh" or self.stages[name].implied or UPGRADED in status.reason

    def _inspect(self, stage: Stage, out: Path) -> Status:
        record = read_record(out, stage.name)
        if record is None:
            return Status("missing", "it has not been run")
        now = {name: self.checksums.of(out / stage.name / name) for name in record.outputs}
        if lost := [name for name in now if now[name] is None]:
            return Status("missing", f"{stage.name}/{lost[0]} is missing")
        recipe = self.recipe(stage)
        if HELD not in record.recipe.inputs and recipe.inputs.get(HELD) == now.get(Path(HELD).name):
            recipe.inputs.pop(HELD, None)  # The stage fitted the very calibration that is held.
        reasons = [
            *recipe.changes_from(record.recipe, _settings(Study(), stage)),
            *(f"{stage.name}/{n} is damaged or edited" for n in now if now[n] != record.outputs[n]),
        ]
        more = f", and {len(reasons) - 3} more" if len(reasons) > 3 else ""
        return Status("stale", "; ".join(reasons[:3]) + more) if reasons else Status("fresh")


def _settings(study: Study, stage: Stage) -> dict[str, Any]:
    return dict(pair for key in stage.settings for pair in _expand(study, key))


def _expand(study: Study, key: str) -> Iterator[tuple[str, Any]]:
    value: Any = study
    for name in key.split("."):
        value = getattr(value, name, None)  # A section may be absent.
    if isinstance(value, Section):
        if isinstance(value, Finance | PublicRates):
            # A rate that is stated is used, and labelled, differently from the same default.
            yield f"the keys given in {key}", sorted(value.model_fields_set)
        for field in type(value).model_fields:
            yield from _expand(study, f"{key}.{field}")
    else:
        yield key, to_jsonable_python(value)
