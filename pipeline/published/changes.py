"""Say what changed between two results, and what moved in the inputs to cause it."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pipeline.checks.profile import ALL_FLOWS, REGIONS_FLOWS, Profile, Size, movement
from pipeline.errors import first_few
from pipeline.published.record import RunRecord
from pipeline.report import formats
from pipeline.report.news import News
from pipeline.store.history import Entry
from pipeline.study.settings import NO_BEARING

_PARTS_NAMED = 3
# A part is named only if it moved by this much more, or less, than the whole did.
_STANDS_OUT = 0.01
_LONGEST_VALUE = 40


def compare(old: Entry, new: Entry, before: RunRecord | None, after: RunRecord | None) -> News:
    """Set two results side by side. Without both runs' records, no cause can be given."""
    was, now = _figures(old), _figures(new)
    return News(
        since=time_of(old.name),
        figures=[
            (label, was.get(label, formats.MISSING), now.get(label, formats.MISSING))
            for label in now | was
        ],
        changes=differences(old, new),
        causes=list(_causes(before, after)) if before and after else [],
        decision_changed=bool(_decision_changes(old, new)),
    )


def time_of(run: str) -> str:
    """Write the time in a run's name as "2030-01-31 06:00 UTC"."""
    return re.sub(r"T(\d\d)(\d\d).*", r" \1:\2 UTC", run)


def differences(old: Entry, new: Entry) -> list[str]:
    """List the figures that moved. One that either result lacks has not."""
    changes = _decision_changes(old, new)
    money = [("net present value", old.npv, new.npv)]
    money.append(("public net present value", old.public_npv, new.public_npv))
    money.append(("expected profit", old.profit, new.profit))
    for label, before, after in money:
        if before is not None and after is not None and _differ(before, after):
            growth = f" ({after / before - 1:+.1%})" if min(before, after) > 0 else ""
            changes.append(
                f"{label}: {formats.dollars(before)} to {formats.dollars(after)}{growth}"
            )
    if old.risk is not None and new.risk is not None and _differ(old.risk, new.risk):
        changes.append(f"chance of a loss: {old.risk:.1%} to {new.risk:.1%}")
    figures = [
        (f"capacity at {site}", old.added[site], containers)
        for site, containers in new.added.items()
        if site in old.added
    ]
    figures.append(("tons kept", old.tons, new.tons))
    if new.criterion != old.criterion:
        changes.append(f"criterion: {old.criterion} to {new.criterion}")
    elif (old.objective, new.objective) != (old.profit, new.profit):
        figures.append((new.criterion.replace("-", " "), old.objective, new.objective))
    return changes + [f"{label}: {movement(a, b)}" for label, a, b in figures if _differ(a, b)]


def _differ(before: float, after: float) -> bool:
    return not math.isclose(before, after, rel_tol=1e-9)


def _decision_changes(old: Entry, new: Entry) -> list[str]:
    changes = []
    if old.verdict and new.verdict and old.verdict != new.verdict:
        changes.append(f"verdict: {_verdict(old)} to {_verdict(new)}")
    if set(old.added) != set(new.added):
        changes.append(f"sites: {_sites(old)} to {_sites(new)}")
    return changes


def _verdict(entry: Entry) -> str:
    return (entry.verdict or "").replace("-", " ")


def _sites(entry: Entry) -> str:
    return "; ".join(entry.added) or "none"


def _figures(entry: Entry) -> dict[str, str]:
    figures = {
        "Sites": _sites(entry),
        "Verdict": _verdict(entry),
        "Net present value": formats.dollars(entry.npv),
        "Public's net gain": formats.dollars(entry.public_npv),
        "Chance of a loss": formats.percent(entry.risk),
        "Expected profit a year": formats.dollars(entry.profit),
        "Capacity": formats.count(sum(entry.added.values())),
        "Tons kept": formats.count(entry.tons),
    }
    return {label: text for label, text in figures.items() if text not in ("", formats.MISSING)}


def _causes(before: RunRecord, after: RunRecord) -> Iterator[str]:
    given = [_flat(record.given_settings) for record in (before, after)]
    was, now = _flat(before.settings), _flat(after.settings)
    # A section that comes or goes is one change, however many keys it has.
    sections = [key for key in now | was if isinstance(now.get(key) or was.get(key), dict)]
    switched = tuple(key for key in sections if bool(now.get(key)) != bool(was.get(key)))
    for key in given[0] | given[1]:
        if key.split(".")[0] in ("name", *NO_BEARING) or key.startswith(
            tuple(f"{s}." for s in switched)
        ):
            continue
        if key in switched:
            yield f"[{key}] was {'added' if now.get(key) else 'removed'}"
        elif key not in sections and was.get(key) != now.get(key):
            yield _setting_change(key, was.get(key), now.get(key))

    files = before.outside_files
    for label, checksum in after.outside_files.items():
        if files.get(label, checksum) != checksum:
            yield f"{_file_name(label)} changed"

    earlier = {profile.subject: profile for profile in before.profiles}
    moved = {}
    for profile in after.profiles:
        if profile.subject in earlier:
            moved[profile.subject] = list(_movements(earlier[profile.subject], profile))
    # The nation's freight bears on the answer far less, so it is told only if the region's stood.
    if moved.get(REGIONS_FLOWS):
        moved.pop(ALL_FLOWS, None)
    yield from (text for texts in moved.values() for text in texts)
    if before.code != after.code:
        yield "another release of intermodal computed the earlier result"


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Index the sections and the values in them by dotted key."""
    found = {}
    for key, value in settings.items():
        found[prefix + key] = value
        if isinstance(value, dict):
            found |= _flat(value, f"{prefix}{key}.")
    return found


def _setting_change(key: str, *values: Any) -> str:
    was, now = ("unset" if one is None else json.dumps(one, ensure_ascii=False) for one in values)
    # A report's readers should not see a folder, or a query that may hold a password.
    if max(len(was), len(now)) > _LONGEST_VALUE or re.search(r"[/\\]", was + now):
        return f"{key} changed"
    return f"{key}: {was} to {now}"


def _file_name(written: str) -> str:
    return re.split(r"[/\\]", written.partition("?")[0].rstrip("/\\"))[-1]


def _movements(old: Profile, new: Profile) -> Iterator[str]:
    """Name an input's total, the parts that moved most against it, and its changed items."""
    before, after = old.total.amount, new.total.amount
    if _differ(before, after):
        yield f"{new.unit} in {new.subject}: {movement(before, after)}"
    growth = after / before if before else 1.0
    for breakdown, parts in new.parts.items():
        earlier = old.parts.get(breakdown, {})
        moved = []
        for name in earlier | parts:
            was, now = earlier.get(name, Size()).amount, parts.get(name, Size()).amount
            excess = min(abs(now - was), abs(now - was * growth))
            if excess > _STANDS_OUT * was:
                moved.append((-excess, f"{new.unit} {name}: {movement(was, now)}"))
        yield from (text for _, text in sorted(moved)[:_PARTS_NAMED])
    items = {
        "added": [name for name in new.items if name not in old.items],
        "removed": [name for name in old.items if name not in new.items],
        "edited": [name for name, row in new.items.items() if old.items.get(name, row) != row],
    }
    yield from (
        f"{new.row_name} {how}: {first_few(names)}" for how, names in items.items() if names
    )
