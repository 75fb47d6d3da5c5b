"""Site rail-truck terminals under competition and uncertain demand.

The names in `__all__` are the public interface; everything else may change between releases.
They are imported on first use, so that a run with nothing to do never loads pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import DownloadError, InputError

if TYPE_CHECKING:
    from pipeline.api import run, solve, sweep
    from pipeline.market.instance import Instance
    from pipeline.market.instance.reading import read_instance
    from pipeline.network.distances import distances
    from pipeline.results import Results, read_results

__all__ = ["DownloadError", "InputError", "Instance", "Results", "distances", "read_instance"]
__all__ += ["read_results", "run", "solve", "sweep"]

_HOMES = {
    **dict.fromkeys(("run", "solve", "sweep"), "api"),
    **dict.fromkeys(("Results", "read_results"), "results"),
    "Instance": "market.instance",
    "read_instance": "market.instance.reading",
    "distances": "network.distances",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(f"pipeline.{_HOMES[name]}"), name)
