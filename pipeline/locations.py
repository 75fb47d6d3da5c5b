"""Where the bundled data and the download cache are."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent

# A wheel carries the data inside the package; a checkout keeps it beside the package.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"
REFERENCE = DATA / "reference"
EXAMPLES = DATA / "examples"
DEMO = EXAMPLES / "demo.toml"


def cache_folder() -> Path:
    """Return the folder for downloads, which all of a user's studies share."""
    if chosen := os.environ.get("INTERMODAL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "intermodal"
