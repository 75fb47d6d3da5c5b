"""A profile: the few hundred figures by which one edition of an input is compared with another."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

ALL_FLOWS, REGIONS_FLOWS = "the flows", "the region's flows"


class Size(NamedTuple):
    """A number of rows, and the tons, weight or miles in them."""

    rows: int = 0
    amount: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One input, as a stage read it.

    Attributes
    ----------
    subject
        The input's name in a message, such as "the flows".
    row_name, unit
        What a row and its amount are called. They are the same if rows are only counted.
    scope
        The settings that say which input this is. With other values it has no history.
    scale
        The settings that change its amounts but not its rows, such as the year.
    parts
        Sizes by breakdown, then by part, as in `parts["origin states"]["from New York"]`.
    is_extract
        Whether it is a slice of an input that is also checked whole.
    volatile
        The breakdowns whose parts gain and lose many rows from one sound edition to the next.
    repeated
        Rows that are the same as an earlier one, in their key and their amount.
    repeated_keys
        The share of rows whose key is that of an earlier one. Many sound tables have some.
    faults
        What is wrong with it, judged with no history, by the name of the check.
    items
        For a list of named things, a checksum of each one's row.
    """

    subject: str
    row_name: str
    unit: str
    scope: dict[str, Any]
    scale: dict[str, Any] = field(default_factory=dict)
    total: Size
    parts: dict[str, dict[str, Size]]
    is_extract: bool = False
    volatile: tuple[str, ...] = ()
    repeated: Size | None = None
    repeated_keys: float = 0.0
    faults: dict[str, str] = field(default_factory=dict)
    items: dict[str, str] = field(default_factory=dict)

    def earlier_among(self, profiles: "list[Profile]") -> "Profile | None":
        """Find the profile of the same input."""
        same = (one for one in profiles if (one.subject, one.scope) == (self.subject, self.scope))
        return next(same, None)


def movement(before: float, after: float) -> str:
    """Write how a figure moved: "200 to 150 (-25.0%)", or "2 to 2,000 (1,000 times)"."""
    text = f"{before:,.0f} to {after:,.0f}"
    if before <= 0 or after < 0:
        return text
    ratio = after / before
    return f"{text} ({ratio:,.0f} times)" if ratio >= 10 else f"{text} ({ratio - 1:+.1%})"
