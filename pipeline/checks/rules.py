"""Judge an input's profile, alone and beside the last accepted one."""

from collections.abc import Iterator
from typing import NamedTuple

from pipeline.checks.profile import Profile, Size, movement
from pipeline.study.checks import Checks

# Neither another year nor a planner's edit moves a total tenfold, but a wrong unit does.
_TENFOLD = 0.9
_PARTS_NAMED = 3
# A thin slice of real flows swings from year to year. To be compared, an extract needs this many
# times the rows of a small table, and a part of it that has not vanished this many times the share.
_EXTRACT_MARGIN = 10


class Check(NamedTuple):
    """One check of one input. `finding` gives the figures, whether it passed or not."""

    subject: str
    name: str
    passed: bool
    finding: str

    def __str__(self) -> str:
        return f"In {self.subject}, {self.finding}."


def judge(new: Profile, old: Profile | None, limits: Checks) -> list[Check]:
    """Make every check that applies. `old` is the accepted profile of the same input, if any."""
    findings = [("repeats", *_repeats(new, new.repeated, old, limits))] if new.repeated else []
    for name, fault in new.faults.items():
        # A fault that was accepted once is the input's nature, and so are a small table's gaps.
        is_known = old is not None and name in old.faults
        if not is_known and (name == "unit" or not _is_small(new, limits)):
            findings.append((name, False, fault))
    if old and not (new.is_extract and _is_small(old, limits)):
        findings += _comparisons(new, old, limits)
    return [Check(new.subject, *finding) for finding in findings]


def _repeats(new: Profile, repeated: Size, old: Profile | None, limits: Checks) -> tuple[bool, str]:
    """Look for rows that were copied, and then for keys that were given again with other tons."""
    share = _share(repeated.amount, new.total.amount)
    usual = _share(old.repeated.amount, old.total.amount) if old and old.repeated else 0.0
    copied = repeated.rows >= limits.min_rows and share - usual > limits.max_repeated
    if old and not copied and not _is_small(old, limits):
        rise = new.repeated_keys - old.repeated_keys
        if rise > limits.max_repeated and rise * new.total.rows >= limits.min_rows:
            return False, (
                "the rows that repeat an origin, destination, commodity, mode and trade type went "
                f"from {old.repeated_keys:.1%} to {new.repeated_keys:.1%}"
            )
    return not copied, f"{share:.1%} of the {new.unit} are in rows that repeat an earlier row"


def _comparisons(new: Profile, old: Profile, limits: Checks) -> Iterator[tuple[str, bool, str]]:
    """Yield each check's name, whether it passed, and its finding."""
    before, after = old.total, new.total
    # Another year, or a planner's hand, explains other amounts. Neither explains lost rows.
    amounts_compare = new.scale == old.scale and not _is_small(old, limits)
    only_counted = new.unit == new.row_name
    lost = _lost_rows(before, after, limits.max_rows_lost, limits)
    yield "rows", not lost, f"the {new.row_name} went from {movement(before.rows, after.rows)}"

    moved = False
    if not only_counted and new.scale.get("demand.unit") == old.scale.get("demand.unit"):
        most = limits.max_total_change
        moved = _moved(before, after, most if amounts_compare else max(most, _TENFOLD))
        yield (
            "total",
            not moved,
            f"the {new.unit} went from {movement(before.amount, after.amount)}",
        )

    def fails(breakdown: str, was: Size, now: Size) -> bool:
        """Tell whether a part has vanished, has lost rows that mattered, or has another amount."""
        least, most = limits.min_part_share, limits.max_total_change
        share = max(_share(was.amount, before.amount), _share(now.amount, after.amount))
        if not now.rows and was.rows >= limits.min_rows:
            return max(share, _share(was.rows, before.rows)) >= least
        # When the whole has moved so has every part, and naming them would bury the cause.
        if lost or moved or share < least * _margin(new):
            return False
        shrank = now.amount < (1 - most) * was.amount and _lost_rows(was, now, most, limits)
        if shrank and breakdown not in new.volatile:
            return True
        is_edit = only_counted and abs(now.rows - was.rows) < limits.min_rows
        return amounts_compare and not is_edit and _moved(was, now, limits.max_part_change)

    for breakdown, parts in old.parts.items():
        now = new.parts.get(breakdown, {})
        pairs = {name: (parts.get(name, Size()), now.get(name, Size())) for name in parts | now}
        failed = [name for name, pair in pairs.items() if fails(breakdown, *pair)]
        failed.sort(key=lambda name: -abs(pairs[name][1].amount - pairs[name][0].amount))
        changes = [
            f"the {new.unit} {name} went from {movement(*(size.amount for size in pairs[name]))}"
            for name in failed[:_PARTS_NAMED]
        ]
        if others := failed[_PARTS_NAMED:]:
            changes.append(f"and likewise for {len(others):,} more")
        if failed or not (lost or moved):
            count = f"the {breakdown} went from {len(parts):,} to {len(now):,}"
            yield breakdown, not failed, "; ".join(changes) or count


def _margin(profile: Profile) -> int:
    return _EXTRACT_MARGIN if profile.is_extract else 1


def _is_small(profile: Profile, limits: Checks) -> bool:
    return profile.total.rows < limits.small_table_rows * _margin(profile)


def _lost_rows(before: Size, after: Size, most: float, limits: Checks) -> bool:
    lost = before.rows - after.rows
    return lost >= limits.min_rows and lost > most * before.rows


def _moved(before: Size, after: Size, most: float) -> bool:
    """Tell whether an amount fell by over a share, or rose in the same ratio.

    A change and its undoing are thus judged alike.
    """
    low, high = sorted((before.amount, after.amount))
    return low < (1 - most) * high


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
