"""The study of one sponsor's project: the national example, with the project as its candidate."""

import csv
import io
from pathlib import Path
from typing import NamedTuple

from pipeline.study.examples import is_public, national_draft
from pipeline.study.freight import NEARBY_MILES

TABLE = "project.csv"
ASSUMED_TRAINS = 3
"""The trains a week of a shuttle whose sponsor names none."""
SHORTEST_SHUTTLE = 100  # miles; assumed. Dillon is under 130 from Charleston.

_WHAT_TO_EDIT = f"""\
This runs as it is. The project is the one row of {TABLE}, where you can correct or add:
  lat, lon           the site itself
  capacity           the lifts a year to build; if blank, the study chooses, up to max_capacity
  construction_cost  your own estimate for that capacity, in dollars
  serves             the one port that its trains run to, if it is a shuttle
  trains_per_week    the trains that the shuttle is promised
If you rename it there, rename it in opportunities.like and solver.must_open below. If you move it
far, see that region.states still has the states around it.
Then put your own running costs, lift charge and margin in [finance].
"""


class Site(NamedTuple):
    """A point in the lower 48, and the place that it stands for."""

    name: str  # as in "Montgomery, AL"
    lat: float
    lon: float
    county: str  # its five-digit code
    basis: str  # which point it is, as in "the centre of Dallas County, AL"


class Port(NamedTuple):
    """A bundled port."""

    code: str
    name: str


class Proposal(NamedTuple):
    """What a sponsor brings. `region` has the states around the site, its own first."""

    site: Site
    region: list[str]
    railroad: str
    port: Port | None = None
    trains_per_week: float | None = None
    capacity: float | None = None
    construction_cost: float | None = None

    @property
    def name(self) -> str:
        """The candidate's name. The last word keeps it apart from any yard's or county's."""
        return f"{self.site.name} project"

    def row(self) -> dict[str, str | float]:
        """Return the project as a row of a table of terminals, with only the figures it has."""
        cells: dict[str, str | float | None] = {
            "terminal": self.name,
            "role": "candidate",
            "railroad": self.railroad,
            "lat": self.site.lat,
            "lon": self.site.lon,
            "capacity": self.capacity,
            "construction_cost": self.construction_cost,
        }
        if self.port:
            cells["serves"] = self.port.code
            cells["trains_per_week"] = self.trains_per_week or ASSUMED_TRAINS
        return {column: cell for column, cell in cells.items() if cell is not None}

    def notes(self) -> list[str]:
        """Say how each thing that was typed was read, and what was assumed."""
        site = self.site
        notes = [f"Site: {site.lat}, {site.lon}, {site.basis}."]
        if self.port:
            trains = self.trains_per_week or ASSUMED_TRAINS
            assumed = "" if self.trains_per_week else ", which is assumed"
            notes += [
                f"Shuttle: to {self.port.name} ({self.port.code}), with {trains:g} "
                f"train{'s' * (trains != 1)} a week{assumed}."
            ]
        if self.capacity:
            cost = f", built for ${self.construction_cost:,.0f}" if self.construction_cost else ""
            notes += [f"Size: {self.capacity:,.0f} lifts a year{cost}."]
        return [*notes, f"Correct the point, or any other of the project's figures, in {TABLE}."]


def write_project_study(folder: Path, project: Proposal, sponsor: str | None = None) -> Path:
    """Write `study.toml` and `project.csv`, and return the study's path."""
    public = sponsor is not None and is_public(sponsor)
    site, railroad = project.site.name, project.railroad
    title = f"{project.name} on {railroad}"
    draft = national_draft(title, project.region, railroad, public=public)
    what = f"a terminal at {site}"
    if project.port:
        what = f"a shuttle between {site} and the port of {project.port.name}"
    draft.ask(f"Would {what}, on {railroad}, pay{' the public' * public}?", _WHAT_TO_EDIT)
    draft.set("terminals.source", "bts", "the existing terminals")
    draft.set("terminals.path", TABLE, "the project")
    draft.describe(
        "opportunities",
        f"Is a better site nearby? Try the same project in each county within {NEARBY_MILES:.0f} "
        "miles.",
    )
    draft.set("opportunities.like", project.name)
    draft.set("opportunities.count", 3, "how many of the best to compare it with")
    draft.set("opportunities.apart_miles", 25, "the least distance between those")
    if project.port:
        draft.set(
            "model.min_rail_miles", SHORTEST_SHUTTLE, "a shuttle may be short, as Dillon's is"
        )
    draft.set("solver.q", 1)
    draft.set("solver.must_open", [project.name], "appraise it, even if it loses")
    return draft.write(folder, {TABLE: _as_csv(project.row())})


def _as_csv(row: dict[str, str | float]) -> bytes:
    cells = [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in row.values()]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([list(row), cells])
    return text.getvalue().encode()
