"""The settings that guard a study's results: the checks of its inputs, and what is kept."""

from typing import Annotated

from pydantic import Field

from pipeline.study.fields import Amount, Count, Section, Share, Whole


class Checks(Section):
    """How far an input may move from the last accepted one. docs/checks.md has the rules."""

    max_rows_lost: Share = 0.1
    """The share of an input's rows that may go. Assumed."""
    max_total_change: Share = 0.2
    """How far a total may fall, or rise in the same ratio: 0.2 allows 0.8 to 1.25 times. Also how
    much of both its rows and its amount a part may lose. Assumed."""
    max_part_change: Share = 0.5
    """Likewise for the amount in one part: a state, commodity, mode, trade type or railroad.
    Assumed."""
    max_repeated: Share = 0.02
    """The share of the flows that may be repeated rows, or newly repeated keys. Assumed."""
    min_part_share: Share = 0.005
    """A part with less of the input than this is not judged. Assumed."""
    min_rows: Count = 4
    """Losing or repeating fewer rows than this is an edit, not a fault. Assumed."""
    small_table_rows: Whole = 100
    """A table with fewer rows than this may grow, and its figures may be edited. Assumed."""


class Keep(Section):
    reports: Annotated[Count, Field(le=10_000)] = 10
    """How many published reports to keep. Assumed."""
    megabytes: Amount = 500.0
    """The most that they may take in all. The newest two are kept whatever their size. Assumed."""
