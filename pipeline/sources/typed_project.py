"""Read a project as its sponsor types it on the command line: a place, a port and some figures."""

import logging
import re
from decimal import Decimal

from pipeline.errors import InputError
from pipeline.locations import reference
from pipeline.sources.port_names import PortNames, port_place
from pipeline.sources.ports import read_ports
from pipeline.sources.sites import find_site, states_near
from pipeline.sources.tabular import CellError, Column
from pipeline.sources.terminal_figures import CAPACITY
from pipeline.sources.terminal_projects import CONSTRUCTION_COST, TRAINS_PER_WEEK
from pipeline.sources.track import bundled_track, counties_reached
from pipeline.study.examples import known_railroad
from pipeline.study.freight import NEARBY_MILES, PORT
from pipeline.study.project import TABLE, Port, Proposal
from pipeline.text import scale_of

log = logging.getLogger(__name__)

# Commas only group thousands. A leading zero or point is refused, since that is what a shell
# leaves of an unquoted $3000000 or $3.5M.
_FIGURE = re.compile(
    r"(?P<dollar>\$ ?)?(?P<digits>(0|[1-9]\d{0,2}(,\d{3}){1,4}|[1-9]\d{0,14})(\.\d{1,9})?"
    r"(e\+?\d\d?)?) ?(?P<scale>[a-z]*)",
    re.ASCII,
)


def read_project(
    site: str,
    railroad: str,
    shuttle: str | None = None,
    trains: str | None = None,
    capacity: str | None = None,
    cost: str | None = None,
) -> Proposal:
    """Return the project that the flags of these names describe."""
    found = find_site(site)
    return Proposal(
        found,
        states_near(found, NEARBY_MILES),
        known_railroad(railroad),
        None if shuttle is None else _port(shuttle),
        _figure("--trains", trains, TRAINS_PER_WEEK, "3"),
        _figure("--capacity", capacity, CAPACITY, "20000 or 20,000"),
        _figure("--cost", cost, CONSTRUCTION_COST, "3000000 or 3M (a shell drops an unquoted $3)"),
    )


def warn_if_off_track(project: Proposal) -> None:
    """Say so if the bundled table has none of the railroad's track in the site's county."""
    track, railroad = bundled_track(), project.railroad
    if not (reached := counties_reached(track, railroad)):
        log.warning(
            f"Whether {railroad} reaches the site cannot be told yet, since it is not in the "
            "bundled table of track. The run downloads the federal rail network to find out. If "
            "that fails, give your own table in opportunities.track."
        )
    elif project.site.county not in reached:
        there = ", ".join(track["railroad"][track["county"] == project.site.county])
        log.warning(
            f"{railroad} does not seem to reach {project.site.name}: the bundled table has none of "
            f"its track in that county{f', only that of {there}' if there else ''}. The project is "
            "valued as if it could serve the site. Check --railroad and --site, or allow for a "
            "short line or new track."
        )


def _port(text: str) -> Port:
    """Return the bundled port that has a code or a name."""
    ports = read_ports(reference("ports.csv"))
    index, names = PortNames(ports), dict(ports[["place", "name"]].to_numpy())
    try:
        coded = port_place(text.strip())
        place = coded if coded in names else index.place(text.strip())
    except CellError as error:
        raise InputError(f"--shuttle is {text!r}, {error}") from None
    if place is None:
        raise InputError(
            f"--shuttle is {text!r}, which is no bundled port. {index.suggestion(text)}"
        )
    return Port(place.removeprefix(PORT), names[place])


def _figure(flag: str, text: str | None, column: Column, example: str) -> float | None:
    """Read 20000, 20,000, $3,000,000, 3e6, 3M or "3 million" as a figure for a column.

    A figure outside the column's usual range is refused, since it has probably lost its scale.
    """
    if text is None:
        return None
    measure = column.measure
    assert measure is not None
    found = _FIGURE.fullmatch(text.strip().casefold())
    scale = found and (scale_of(found["scale"]) if found["scale"] else 1)
    if not (found and scale) or (found["dollar"] and "dollars" not in measure.units):
        raise InputError(f"{flag} is {text!r}, but must be {measure.unit}, written as {example}.")
    value = float(Decimal(found["digits"].replace(",", "")) * scale)
    least, most = measure.usual
    if value == 0:
        raise InputError(f"{flag} is {text!r}, but must be above 0. Correct it, or leave it out.")
    if not least <= value <= most:
        raise InputError(
            f"{flag} {text!r} is read as {value:,.15g} {measure.unit}, which is implausibly "
            f"{'few' if value < least else 'many'}. Write it as {example}. If it is right, leave "
            f"it out here, and put it in the column {column.name} of {TABLE}."
        )
    return value
