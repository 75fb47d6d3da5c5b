"""The two kinds of setting in a what-if: those that change the world, and those that describe it.

Calibration fits rail's constants so that the model gives today's shares at today's prices. If it
were fitted again after trucks had been made cheaper, it would undo the change. So a change in the
*world* holds today's calibration. A change in the *description* of today, whether in the data or in
what we believe about shippers, is fitted again.
"""

import logging
import shlex
from collections.abc import Iterator, Mapping
from enum import Enum
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.study.loading import changed, load_study
from pipeline.study.settings import NO_BEARING, Study

log = logging.getLogger(__name__)


class Kind(Enum):
    WORLD = "world"
    """What may happen, or what the company may do: prices, rivals, growth and money."""
    DESCRIPTION = "description"
    """What is true today: the data, and beliefs about shippers."""


_SPEEDS = ("truck_mph", "drayage_mph", "rail_mph")
_PRICES = (
    *("truck_rate", "port_truck_rate", "short_port_factor", "drayage_rate", "rail_rate"),
    *("lift_charge", "drayage_charge", "interline_charge", "dwell_hours", *_SPEEDS),
)


def _keys(section: str, keys: str) -> list[str]:
    return [f"{section}.{key}" for key in keys.split()]


# A key has the kind of the entry that names it or its section. A section that has keys of both
# kinds has no entry of its own, so a test fails until a new key in it is listed.
KINDS: dict[str, Kind] = dict.fromkeys(
    [
        *(f"model.cost.{key}" for key in _PRICES),
        *_keys("model", "objective capacity_limits"),
        *_keys("terminals", "closed planned generate min_spacing_miles"),
        *_keys("terminals", "fixed_cost variable_cost revenue"),
        *_keys("demand", "year forecast"),
        *("scenarios", "monte_carlo", "opportunities", "solver", "finance", "emissions"),
        *("name", *NO_BEARING),
    ],
    Kind.WORLD,
) | dict.fromkeys(
    [
        *("model.cost.value_of_time", "model.cost.min_drayage_miles", "model.trains"),
        *_keys("model", "alpha decay nest calibrate intermodal_weight match_lifts gateway_share"),
        *_keys("model", "max_drayage_miles min_rail_miles port_reach_miles interline"),
        *_keys("terminals", "path source layer corrections as_of columns railroad competitors"),
        *_keys("demand", "path source interpolate unit metadata columns illustrative"),
        *("counties", "region", "eligibility", "containers", "ports", "shippers", "services"),
        "network",
    ],
    Kind.DESCRIPTION,
)


def kind_of(key: str) -> Kind:
    """Return the kind of a dotted key, such as `model.cost.truck_rate`."""
    for entry, kind in KINDS.items():
        if key == entry or key.startswith(f"{entry}."):
            return kind
    raise KeyError(f"{key} has no kind. List it in pipeline/whatif/kinds.py.")


def is_calibrated(study: Study) -> bool:
    """Tell whether anything in a study's model is fitted to today's freight."""
    return study.model.calibrate is not None or study.model.match_lifts


def describes_today_anew(study: Study, case: Study) -> bool:
    """Tell whether a case differs from its study in any setting that describes today."""
    return any(kind_of(key) is Kind.DESCRIPTION for key in _differences(study, case)) or bool(
        _without_a_today(study, case)
    )


def changes_back_to_today(study: Study, case: Study) -> dict[str, Any]:
    """Return the changes that undo a case's changes in the world, and leave its description.

    Closed and planned terminals stay as the case has them, since today's network is without those
    changes anyway.
    """
    stays = ("terminals.closed", "terminals.planned", *_without_a_today(study, case))
    stated = study.model_dump(mode="json", exclude_unset=True)
    differing = [key for key in _differences(study, case) if not key.startswith(stays)]
    return {
        entry: _at(stated, entry)
        for entry, kind in KINDS.items()
        if kind is Kind.WORLD and any(f"{key}.".startswith(f"{entry}.") for key in differing)
    }


def warn_of_set_prices(path: Path | str | None, study: Study) -> None:
    """Warn if a calibrated `study` has other prices than its file, as `--set` gives it."""
    if not (is_calibrated(study) and study.model.cost):
        return
    try:
        written = load_study(path)
    except InputError:  # The file is complete only with its overrides, so it has no other today.
        return
    prices = [key for key in changes_back_to_today(written, study) if key.startswith("model.cost.")]
    if not prices:
        return
    before, after = (one.model_dump(mode="json") for one in (written, study))
    varied = (
        f"--vary {key}={_typed(_at(before, key))},{_typed(_at(after, key))}" for key in prices
    )
    log.warning(
        "Setting a price is not a what-if. It says that the price is so today, and the model is "
        "calibrated again to give today's rail share at that price. To ask what a change in the "
        f"price would do, run: intermodal sweep {shlex.quote(str(path))} {' '.join(varied)}"
    )


def today_of(study: Study, case: Study) -> Study:
    """Return the study that a case is calibrated on: its own description, in the study's world."""
    return changed(case, changes_back_to_today(study, case))


def _without_a_today(study: Study, case: Study) -> list[str]:
    """Return the keys in which a case differs, but has no value of the study's to go back to."""
    old, new = study.model.cost, case.model.cost
    # With [finance], the federal list of terminals is corrected, which changes today's network.
    keys = ["finance"] * (study.dated != case.dated)
    if old and new:
        unstated = (key for key in _SPEEDS if getattr(new, key) and not getattr(old, key))
        return [*keys, *(f"model.cost.{key}" for key in unstated)]
    return keys + ["model.cost"] * (old != new)


def _differences(study: Study, case: Study) -> list[str]:
    """Return the dotted keys whose values differ. A section that one lacks is given by its keys."""
    old, new = (dict(_leaves(one.model_dump(mode="json"))) for one in (study, case))
    return [key for key in old | new if old.get(key) != new.get(key)]


def _leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _at(table: Any, key: str) -> Any:
    for part in key.split("."):
        table = (table or {}).get(part)
    return table


def _typed(value: float | None) -> str:
    return "none" if value is None else f"{value:g}"
