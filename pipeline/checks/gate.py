"""Remember the inputs that were accepted, and stop a run whose inputs fail beside them."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from pipeline.checks.profile import Profile
from pipeline.checks.rules import Check, judge
from pipeline.errors import InputError
from pipeline.store.atomic import replacing
from pipeline.store.records import STATE
from pipeline.study.checks import Checks

log = logging.getLogger(__name__)

# Each stage that is checked, with the stages whose outside files and settings made its tables.
CHECKED = {
    "ingest": ("ingest",),
    "select": ("ingest", "select"),
    "disaggregate": ("disaggregate",),
    "terminals": ("terminals",),
    "distances": ("distances",),
    "opportunities": ("opportunities",),
}


class HeldError(InputError):
    """An input failed a check, so nothing was published from it."""

    ADVICE = "Correct the input, or if it is right, publish with `intermodal run --accept`."

    def __init__(self, stage: str, checks: list[Check]) -> None:
        super().__init__(stage, checks)
        self.stage, self.checks = stage, checks

    @property
    def failures(self) -> list[str]:
        return [str(check) for check in self.checks if not check.passed]

    def __str__(self) -> str:
        held = f"The run is held at {self.stage}, and any earlier result stays."
        return " ".join([held, *self.failures, self.ADVICE])


class MadeFrom(NamedTuple):
    """What a stage's tables were made from: its outside files' checksums, and its settings."""

    files: list[str | None]
    settings: dict[str, Any]


@dataclass(frozen=True)
class Reading:
    """The profiles of a stage's inputs at one time."""

    made_from: MadeFrom
    profiles: list[Profile]


@dataclass(frozen=True)
class _Readings:
    """A stage's last accepted reading, that of its stored tables, and the one accepted before.

    The first two differ only after a check has failed, and the tables were stored all the same.
    """

    accepted: Reading | None = None
    stored: Reading | None = None
    earlier: Reading | None = None


_JSON = TypeAdapter(_Readings)


@dataclass(frozen=True)
class Gate:
    """The checks of one output folder. With no `limits` the defaults apply, and only warn."""

    out: Path
    limits: Checks | None
    accept: bool = False

    def knows(self, stage: str) -> bool:
        """Tell whether a stage has ever been checked here."""
        return self._readings(stage).stored is not None

    def adopt(self, stage: str, made_from: MadeFrom) -> None:
        """Take a stage's stored tables as accepted, without checking them."""
        reading = _read(stage, self.out / stage, made_from)
        self._save(stage, _Readings(reading, reading, reading))

    def review(self, stage: str, folder: Path, made_from: MadeFrom) -> tuple[Reading, list[Check]]:
        """Check the tables in a folder, and raise HeldError if they may not be published."""
        stored = self._readings(stage).stored
        known = folder == self.out / stage and stored and stored.made_from == made_from
        reading = stored if known and stored else _read(stage, folder, made_from)
        checks = self._judged(stage, reading)
        if self.limits and not self.accept and not all(check.passed for check in checks):
            self._doubt_sources_of(stage)
            raise HeldError(stage, checks)
        return reading, checks

    def record(self, stage: str, reading: Reading) -> None:
        """Note the reading of tables that are now stored. It is the new normal unless it failed."""
        before = self._readings(stage)
        failed = [check for check in self._judged(stage, reading) if not check.passed]
        after = replace(before, stored=reading)
        if failed and not self.accept:
            self._doubt_sources_of(stage)
        else:
            same = before.accepted and before.accepted.made_from.files == reading.made_from.files
            after = _Readings(reading, reading, before.earlier if same else before.accepted)
            for check in failed:
                log.warning("Accepted: %s", check)
        if after != before:
            self._save(stage, after)

    def warnings(self, stage: str) -> list[str]:
        """Return the checks that a stage's stored tables fail."""
        stored = self._readings(stage).stored
        return [str(one) for one in self._judged(stage, stored) if not one.passed] if stored else []

    def is_pending(self, stage: str) -> bool:
        """Tell whether stored tables that drew a warning are now to be held, or accepted."""
        return bool((self.limits or self.accept) and self.warnings(stage))

    def profiles(self, stage: str) -> list[Profile]:
        """Return the profiles of a stage's stored tables."""
        stored = self._readings(stage).stored
        return stored.profiles if stored else []

    def _doubt_sources_of(self, stage: str) -> None:
        """Take back an earlier stage's acceptance of the files that have failed at this one.

        Otherwise the sound files, when they come back, would be judged beside the faulty ones.
        """
        for other in CHECKED[stage][:-1]:
            readings = self._readings(other)
            if readings.accepted == readings.stored:
                self._save(other, replace(readings, accepted=readings.earlier))

    def _judged(self, stage: str, reading: Reading) -> list[Check]:
        accepted = self._readings(stage).accepted
        if accepted and accepted.made_from.files == reading.made_from.files:
            return []  # The files are the same, so the settings or the code explain any change.
        earlier, limits = accepted.profiles if accepted else [], self.limits or Checks()
        return [
            check
            for profile in reading.profiles
            for check in judge(profile, profile.earlier_among(earlier), limits)
        ]

    def _readings(self, stage: str) -> _Readings:
        try:
            return _JSON.validate_json(self._path(stage).read_bytes())
        except (OSError, ValidationError):
            return _Readings()

    def _save(self, stage: str, readings: _Readings) -> None:
        with replacing(self._path(stage)) as partial:
            partial.write_bytes(_JSON.dump_json(readings))

    def _path(self, stage: str) -> Path:
        return self.out / STATE / "checks" / f"{stage}.json"


def _read(stage: str, folder: Path, made_from: MadeFrom) -> Reading:
    from pipeline.checks.measures import MEASURES  # A run with nothing stale never loads pandas.

    return Reading(made_from, MEASURES[stage](folder, made_from.settings))
