"""Port shuttles: candidates whose trains run only to one port, as the column `serves` says."""

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError, nearest
from pipeline.market.instance.restrictions import ListedServices, Ports
from pipeline.market.instance.terminals import TerminalArrays
from pipeline.study.railroads import parent_of

PORT_YARD_MILES = 30.0  # assumed: by road, the furthest that a yard which loads a port's trains is


def with_shuttles(
    services: ListedServices,
    terminals: TerminalArrays,
    ports: Ports,
    drayage_miles: Floats,
    rail_miles: Floats,
) -> ListedServices:
    """Add one service for each shuttle: to the yard that loads its port's trains.

    That is the existing terminal nearest to the port by road, so a dock comes before a ramp in the
    city. One on the shuttle's own railroad is preferred, since any other means a change of train.
    """
    sites = np.flatnonzero([bool(port) for port in terminals.serves])
    for site in np.intersect1d(sites, np.append(services.start, services.end)):
        raise InputError(
            f"{terminals.names[site]} serves a port, and is also in the table of services. Keep "
            "one of the two: a shuttle's trains run only to its port."
        )
    yards = [_yard(site, terminals, ports, drayage_miles, rail_miles) for site in sites.tolist()]
    return ListedServices(
        start=np.append(services.start, sites),
        end=np.append(services.end, np.array(yards, np.int64)),
        trains_per_week=np.append(services.trains_per_week, terminals.trains_per_week[sites]),
        is_shuttle=np.append(services.is_shuttle, np.ones(len(sites), np.bool_)),
    )


def _yard(
    site: int, terminals: TerminalArrays, ports: Ports, drayage_miles: Floats, rail_miles: Floats
) -> int:
    name, port = terminals.names[site], terminals.serves[site]
    if port not in ports.names:
        raise InputError(
            f"{name} serves {port!r}, which is not one of the instance's ports. "
            f"{nearest(port, ports.names)}"
        )
    miles = drayage_miles[0, ports.places[ports.names.index(port)]]
    existing: Ints = np.array(terminals.existing, np.int64)
    near = existing[(miles[existing] <= PORT_YARD_MILES) & np.isfinite(rail_miles[site, existing])]
    if not len(near):
        raise InputError(
            f"{name} serves {port}, but no terminal within {PORT_YARD_MILES:g} road miles of that "
            "port is joined to it by rail. List the yard that would load its trains."
        )
    ours = set(map(parent_of, terminals.railroads[site]))
    changes_train = [ours.isdisjoint(map(parent_of, terminals.railroads[k])) for k in near]
    return int(near[np.lexsort((miles[near], changes_train))[0]])
