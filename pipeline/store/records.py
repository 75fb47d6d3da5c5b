"""What a stage's outputs were made from, and whether that still holds."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pipeline.errors import InputError
from pipeline.store.atomic import write_json

FORMAT_VERSION = 1
STATE = ".state"


@dataclass(frozen=True)
class Recipe:
    """All that decides a stage's outputs. `inputs` maps each file's label to its checksum."""

    version: int
    settings: dict[str, Any]
    inputs: dict[str, str | None]

    def changes_from(self, old: "Recipe") -> Iterator[str]:
        """Say, a phrase at a time, how this differs from the recipe that was used."""
        if self.version != old.version:
            yield "this release computes the stage differently"
        for key in self.settings | old.settings:
            before, after = json.dumps(old.settings.get(key)), json.dumps(self.settings.get(key))
            if old.settings.get(key) != self.settings.get(key):
                brief = len(before + after) < 60
                yield f"{key} changed from {before} to {after}" if brief else f"{key} changed"
        for label in self.inputs | old.inputs:
            if label not in self.inputs:
                yield f"{label} is no longer used"
            elif self.inputs[label] is None:
                yield f"{label} is missing"
            elif self.inputs[label] != old.inputs.get(label):
                yield f"{label} {'changed' if label in old.inputs else 'is new'}"


@dataclass(frozen=True)
class Record:
    """One finished run of a stage. `outputs` maps the files that it wrote to their checksums."""

    recipe: Recipe
    outputs: dict[str, str | None]
    finished: str
    seconds: float
    format_version: int = FORMAT_VERSION


_RECORD = TypeAdapter(Record)


def read_record(out: Path, stage: str) -> Record | None:
    """Return a stage's record, or None if it has none that can be read."""
    try:
        content = json.loads((out / STATE / f"{stage}.json").read_bytes())
    except (OSError, ValueError):
        return None
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{out} was written by a newer release, in format {version}. "
            "Upgrade intermodal, or choose another folder with --out."
        )
    try:
        return _RECORD.validate_python(content)
    except ValidationError:
        return None


def write_record(out: Path, stage: str, record: Record) -> None:
    """Store a stage's record. It goes last, so that it never vouches for unpublished files."""
    write_json(out / STATE / f"{stage}.json", asdict(record))
