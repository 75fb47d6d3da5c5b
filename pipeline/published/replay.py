"""Repeat a run from its record: the same settings, on inputs with the same checksums."""

from collections.abc import Mapping
from pathlib import Path

from pipeline.errors import InputError, first_few
from pipeline.published.record import RUNS, RunRecord
from pipeline.study.loading import study_from
from pipeline.study.settings import Study

REPLAYS = "replays"


def is_record(path: Path | str | None) -> bool:
    """Tell a run's record from a study file."""
    return path is not None and Path(path).suffix.lower() == ".json"


def folder_of(path: Path) -> Path:
    """Return the output folder that a record is in, as one of its runs or of its kept reports."""
    folder = path.absolute().parent
    if folder.name != RUNS:
        return folder
    return folder.parents[2] if folder.parent.name == path.stem else folder.parent


def study_of(record: RunRecord, out: Path) -> Study:
    """Build the study as the run had it. Of the study file, only its place matters."""
    path = Path(record.study)
    if record.study_from_out and (moved := (out / record.study_from_out).resolve()).is_file():
        path = moved
    return study_from(record.given_settings, path)


def require_same_inputs(record: RunRecord, now: Mapping[str, str | None]) -> None:
    """Refuse to replay on other files. `now` has the checksums of some, by name."""
    then = record.outside_files
    if changed := [label for label, checksum in now.items() if then.get(label) != checksum]:
        first = changed[0]
        raise InputError(
            f"The run {record.name} cannot be replayed, because {first_few(changed)} changed: "
            f"the checksum of {first} was {str(then.get(first))[:12]}, and is "
            f"{str(now[first])[:12]}. Put back the file that the run read."
        )


def differing_files(original: RunRecord, replay: RunRecord) -> list[str]:
    """List the files of a replay's stages that do not have the original's bytes."""
    return [
        f"{name}/{file}"
        for name, stage in replay.stages.items()
        if (then := original.outputs_of(name)) is not None
        for file in stage.outputs | then
        if stage.outputs.get(file) != then.get(file)
    ]
