"""A whole study, and the outside files that it names. docs/study.md describes each key.

A key that is left out filters nothing and leaves the paper's model as it is.
"""

import os
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import Field, PrivateAttr

from pipeline.errors import InputError, nearest
from pipeline.study import freight
from pipeline.study.catalogue import NARN_TRACK, SOURCES, ZONES_OF_RELEASE, Source, find_source
from pipeline.study.checks import Checks, Keep
from pipeline.study.choice import ChoiceModel
from pipeline.study.fields import Count, Section, Several, Text
from pipeline.study.finance import Emissions, Finance
from pipeline.study.solver import Options, Solver

# Each setting that can name a file, with the short words that it takes for catalogue entries.
FILE_KEYS: dict[str, dict[str, str]] = {
    "demand.path": {},
    "demand.source": {},
    "demand.metadata": {"faf5": "faf5-metadata"},
    "counties.population": {},
    "counties.zones": {"faf5": "faf5-zones", "faf6": "faf6-zones"},
    "counties.weights": {},
    "ports.path": {},
    "shippers.path": {},
    "services.path": {},
    "network.road": {},
    "network.rail": {},
    "network.drayage_road": {},
    "terminals.path": {},
    "terminals.source": {"bts": "bts-terminals"},
    "opportunities.track": {"narn": NARN_TRACK},
}
# The settings that say how a study is run, and have no bearing on what it finds.
NO_BEARING = ("format_version", "out", "checks", "keep", "execution", "downloads")
# The words that name no file, by section.
_NOT_FILES = {"network": ("bundled", "osm"), "opportunities": ("bundled",)}


class Input(NamedTuple):
    """One outside file. `source` is set if it is downloaded."""

    key: str
    written: str
    path: Path
    source: Source | None = None


class Execution(Section):
    runner: Literal["threads", "dask"] = "threads"
    """Where parallel work runs: `threads` or [`dask`](running.md#dask)."""
    workers: Count | None = None
    """Local Dask workers, or threads for what-if cases. Default: one per core."""
    address: Text | None = None
    """A Dask scheduler, as in `tcp://scheduler:8786`. Default: a local cluster."""


class Download(Section):
    url: Text | None = None
    """A mirror. Default: the official address."""
    sha256: Text | None = None
    """Refuse a download with another checksum."""


class Study(Section):
    """A whole study. `load_study` reads one."""

    format_version: Literal[1] = 1
    """The version of this format."""
    name: Text = "Terminal siting study"
    """The report's title."""
    out: Text | None = None
    """The output folder. Default: `outputs/<file stem>` in the working folder."""
    demand: freight.Demand = freight.Demand()
    counties: freight.Counties = freight.Counties()
    region: freight.Region = freight.Region()
    eligibility: freight.Eligibility = freight.Eligibility()
    containers: freight.Containers = freight.Containers()
    ports: freight.PortSettings = freight.PortSettings()
    shippers: freight.Shippers = freight.Shippers()
    services: freight.Services = freight.Services()
    network: freight.Networks = freight.Networks()
    terminals: freight.TerminalSettings = freight.TerminalSettings()
    opportunities: freight.Opportunities | None = None
    scenarios: Several[freight.Scenario] = ()
    monte_carlo: freight.MonteCarlo = freight.MonteCarlo()
    model: ChoiceModel = ChoiceModel()
    solver: Solver = Solver()
    finance: Finance | None = None
    emissions: Emissions = Emissions()
    checks: Checks | None = None
    keep: Keep = Keep()
    execution: Execution = Execution()
    downloads: dict[str, Download] = Field(default={})

    _path: Path = PrivateAttr(default=Path("study.toml"))

    @property
    def path(self) -> Path:
        """The study file, to which the study's own paths are relative."""
        return self._path

    @property
    def other_forecasts(self) -> dict[str, tuple[int, str]]:
        """The tonnage columns that scenarios need beside the study's own: year and range."""
        wanted = (self.forecast_of(scenario) for scenario in self.scenarios)
        return dict(sorted(found for found in wanted if found[0] != "tons"))

    @property
    def scores_counties(self) -> bool:
        """Whether there is an [opportunities] section, whatever it says."""
        return self.opportunities is not None

    @property
    def appraised(self) -> bool:
        """Whether there is a [finance] section, whatever it says."""
        return self.finance is not None

    @property
    def project(self) -> str | None:
        """The listed candidate that the study is about, if the counties are scored like it."""
        return self.opportunities.like if self.opportunities else None

    @property
    def across_railroads(self) -> bool:
        """Whether it is a state's own study, which has no company and tries each railroad."""
        return self.model.objective == "public" and self.terminals.railroad is None

    @property
    def lift_surcharge(self) -> float:
        """What a new site would add to the going charge: all of the money that shippers feel."""
        if not self.finance:
            return 0.0
        charge = self.terminals.revenue
        going = Options(**dict(self.model), finance=self.finance).going_lift_charge
        return max((self.finance.lift_revenue if charge is None else charge) - going, 0.0)

    @property
    def has_ports(self) -> bool:
        """Whether there are ports, whichever they are."""
        return self.ports.listed()

    @property
    def dated(self) -> bool:
        """Whether figures are moved between years, as with [finance], ports or [model.trains]."""
        return self.appraised or self.has_ports or self.model.trains is not None

    def forecast_of(self, scenario: freight.Scenario) -> tuple[str, tuple[int, str]]:
        """Return the tonnage column that a scenario starts from, with its year and range."""
        own = (self.demand.year or 0, self.demand.forecast)
        year, forecast = scenario.year or own[0], scenario.forecast or own[1]
        return "tons" if (year, forecast) == own else f"tons_{year}_{forecast}", (year, forecast)

    def options(self) -> Options:
        """Return the solver's options. A study that gives no number of sites builds one."""
        size = {} if self.solver.q or self.solver.max_q else {"q": 1}
        settings = dict(self.model) | dict(self.solver) | size
        return Options(**settings, finance=self.finance, emissions=self.emissions)

    def file(self, key: str) -> Path | None:
        """Return the local file that a setting names, or None if it names none."""
        return next(iter(self.files(key)), None)

    def files(self, key: str) -> list[Path]:
        """Return the local files that a setting names; for a download, its place in the cache."""
        return [found.path for found in self.inputs(key)]

    def inputs(self, key: str) -> list[Input]:
        """Return the files that a setting names, with where each comes from."""
        section, _, name = key.partition(".")
        value: Any = getattr(getattr(self, section), name, None)  # The section may be absent.
        if key == "counties.zones" and value is None:
            value = ZONES_OF_RELEASE.get(self.demand.source or "")
        elif key == "counties.weights":
            value = [rule.path for rule in value]
        words = [value] if isinstance(value, str) else value or []
        built_in = _NOT_FILES.get(section, ())
        return [self._resolve(key, word) for word in words if word not in built_in]

    def beside(self, written: str) -> Path:
        """Return a path as it is written in the study file."""
        # Path.expanduser raises for an unknown user, where a missing file is the clearer fault.
        path = self.path.parent / os.path.expanduser(written)  # noqa: PTH111
        if "\\" in written and not path.exists():  # A study from Windows runs anywhere.
            return self.beside(written.replace("\\", "/"))
        return path

    def _resolve(self, key: str, word: str) -> Input:
        name = FILE_KEYS[key].get(word, word)
        if name in SOURCES or name.startswith(("http://", "https://")):
            source = find_source(name, **dict(self.downloads.get(name, Download())))
            return Input(key, word, source.path, source)
        if key.endswith(".source"):
            raise InputError(
                f"{self.path.name}: {key} = {word!r} is not a known source or an address. "
                f"{nearest(word, [*FILE_KEYS[key], *SOURCES])}"
            )
        return Input(key, word, self.beside(word))
