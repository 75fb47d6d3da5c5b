"""Turn a matrix of tons, with origins down the side and destinations along the top, into rows."""

import numpy as np

from pipeline.errors import InputError
from pipeline.sources.freight.tonnage import EXPORT_TONS, is_not_weight
from pipeline.sources.tabular import TableFile, filled, key, whole_number
from pipeline.sources.tabular.formats import in_memory
from pipeline.sources.tabular.rows import TOTAL
from pipeline.study import states


def unpivoted(table: TableFile) -> TableFile | None:
    """Return `origin, destination, tons`, or None if the table is not a matrix."""
    corner, *others = table.names or [""]
    destinations = [name for name in others if name and not TOTAL.fullmatch(name)]
    if len(destinations) < 2 or not all(map(_place, destinations)):
        return None
    rows = table.read(corner, *destinations, totals=True)
    rows = rows.where(np.array([not TOTAL.fullmatch(text) for text in rows.texts(corner)]))
    origins = rows.texts(corner, filled)
    # Years look like codes too, but do not come again down the side.
    if not {*map(_place, origins)} & {*map(_place, destinations)}:
        return None
    if is_not_weight(f"{table.title} {corner}"):
        raise InputError(
            f"{table.label} is a matrix whose title says it is not in tons. {EXPORT_TONS}"
        )
    if "" in others[: others.index(destinations[-1])]:
        raise InputError(f"{table.label} is a matrix that has a column with no header. Name it.")
    for places in (origins, destinations):
        if len({_place(text) or text for text in places}) < len(places):
            raise InputError(f"{table.label} is a matrix that has a place twice. Keep each once.")
    tons = np.column_stack([rows.numbers(name, blank=True) for name in destinations])
    row, column = np.nonzero(tons > 0)
    ends = [np.array(origins)[row], np.array(destinations)[column]]
    if key(corner).startswith(("dest", "dmsdest", "to")) and not key(corner).startswith("ton"):
        ends.reverse()
    names = ("dms_orig", "dms_dest") if "dms" in key(corner) else ("origin", "destination")
    columns = dict(zip(names, ends, strict=True)) | {"tons": tons[row, column]}
    return in_memory(f"{table.label} (a matrix, read cell by cell)", columns)


def _place(text: str) -> int | None:
    return whole_number(states.find_state(text) or text.partition("-")[0])
