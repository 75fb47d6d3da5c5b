"""What a report says of earlier runs. All else in it depends on the study's inputs alone."""

from dataclasses import dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

NEWS = ".state/news.json"


@dataclass(frozen=True)
class News:
    """How a result differs from an earlier one, and the checks that its inputs failed.

    Attributes
    ----------
    since
        When the earlier result was found.
    figures
        The label of each main figure, and its value before and after, whether it moved or not.
    changes
        The figures that moved, each as a phrase.
    causes
        The settings, files, states, commodities and terminals that moved.
    decision_changed
        Whether the sites or the verdict are among the changes.
    """

    since: str = ""
    figures: list[tuple[str, str, str]] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    decision_changed: bool = False
    failed_checks: list[str] = field(default_factory=list)

    def to_bytes(self) -> bytes:
        return TypeAdapter(News).dump_json(self)

    @classmethod
    def read(cls, path: Path | None) -> "News":
        """Read the news. A first result has none, and so no file."""
        return TypeAdapter(cls).validate_json(path.read_bytes()) if path else cls()
