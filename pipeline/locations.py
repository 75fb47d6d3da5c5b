"""Where the bundled data and the download cache are."""

import os
from contextvars import ContextVar
from pathlib import Path

from pipeline.errors import UndeclaredError

SOURCE = Path(__file__).resolve().parent

# A wheel carries the data inside the package; a checkout keeps it beside the package.
DATA = SOURCE / "data" if (SOURCE / "data").is_dir() else SOURCE.parent / "data"
EXAMPLES = DATA / "examples"
DEMO = EXAMPLES / "demo.toml"

declared_references: ContextVar[tuple[str, ...] | None] = ContextVar("references", default=None)
"""While a stage runs, the bundled files that it declared."""


def reference(name: str) -> Path:
    """Return a bundled file. Ask each time that it is used, so that a stage's use is checked."""
    declared = declared_references.get()
    if declared is not None and name not in declared:
        raise UndeclaredError(f"the bundled file {name}")
    return DATA / "reference" / name


def cache_folder() -> Path:
    """Return the folder for downloads, which all of a user's studies share."""
    if chosen := os.environ.get("INTERMODAL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "intermodal"
