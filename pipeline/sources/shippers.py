"""The planner's own lanes: shippers whose freight the flow table does not show."""

import logging
import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import CAUTION, InputError
from pipeline.sources.lane_ends import (
    ENDS,
    SETTING,
    end_headers,
    placed,
    say_what_was_taken,
    warn_of_conflicts,
)
from pipeline.sources.services import terminal_named
from pipeline.sources.tabular import (
    YEAR,
    CellError,
    Column,
    Measure,
    Rows,
    account_for_columns,
    any_of,
    latest,
    measured,
    open_table,
    with_chosen,
    years,
)
from pipeline.sources.tabular.rows import SUBTOTAL
from pipeline.sources.tabular.units import words_of
from pipeline.sources.tabular.unread import over_time, unread_names
from pipeline.study.freight import PortSettings

log = logging.getLogger(__name__)

MAX_LANES = 500_000
_FIX = f"Add or rename one, or name it in {SETTING}."
# An optional column that went unread would pass unseen, so it is recognised loosely.
_COMMITTED = Column("committed", (".*comm?it.*", "site|terminal"), hint="ramp|terminal")
_UNCOMMITTED = ("", "no", "false", "none", "0")
_KINDS = over_time(
    "all rows are added up, as containers a year.",
    headers=r"\b(mode|country|outcome|result|stage)\b",
    usual=r"f?tl|t/l|(full )?truck ?(load)?|otr|road|highway|(dry )?van|reefer|rail"
    r"|intermodal|im(dl)?|fcl|dray(age)?|containers?|us|usa|united states",
    telling=r"(.*\W)?(ltl|lcl|less.than.(truck|container).*)(\W.*)?|(small )?(parcel|package)s?"
    r"|courier|air( ?freight)?|flat ?bed|step ?deck|tanker|((dry|liquid|break) ?)?bulk|hopper"
    r"|box ?car|carload|barge|pipeline|" + SUBTOTAL.pattern,
)
# Words of the headers that tell one lot of freight on a lane from another.
_OTHER_FREIGHT = (
    r"\b(shipper|customer|client|account|company|consignee|bco|plant|site|facility|commodity|goods"
    r"|product|cargo|sku|item|division|equipment|size|date|month|week|quarter|order|bol|invoice"
    r"|(shipment|load|container) (id|no|number))s?\b"
)
_OFFER = r"\b(bid|quote|offer|rank)"


class ShipperLanes(NamedTuple):
    """`lanes` has origin, destination, containers and committed, with the study's places as ends.

    `places` says what each address was taken for.
    """

    lanes: pd.DataFrame
    places: pd.DataFrame


def read_shippers(
    path: Path,
    counties: pd.DataFrame,
    ports: pd.DataFrame,
    terminals: Collection[str],
    columns: Mapping[str, str] = MappingProxyType({}),
    teu_per_box: float = PortSettings().teu_per_box,
) -> ShipperLanes:
    """Read a table of lanes. `columns` gives headers by column.

    `counties` gives each county's `place`, which is blank if the study leaves it out. `ports` has
    the place, name and county of each of the study's ports.
    """
    containers = _containers(teu_per_box)
    ends = [column for parts in ENDS.values() for column in parts.values()]
    needed = [any_of(*parts.values(), chosen=columns) for parts in ENDS.values()]
    needed.append(any_of(containers, chosen=columns))
    expected = [*ends, containers, _COMMITTED, *map(Column, columns.values())]
    table = open_table(path, expected, needed)
    (table,) = with_chosen([table], columns, SETTING)
    headers = {end: end_headers(table, end) for end in ENDS}
    placing = [name for parts in headers.values() for name in parts.values()]
    committed = table.find(_COMMITTED)
    used = [*placing, table.require(containers, _FIX), committed, table.find(YEAR)]
    rows = table.read(*used)
    if len(rows) > MAX_LANES:
        raise InputError(
            f"{table.label} has {len(rows):,} rows, and the limit is {MAX_LANES:,}. Add up the "
            "rows of each lane."
        )
    # A header such as "Country" is a letter away from "County", and says something else.
    meant = [containers, _COMMITTED, *(one for one in ends if not one.name.endswith("country"))]
    account_for_columns(rows, used, meant, SETTING, _KINDS)
    if table.find(YEAR):
        typed = pd.DataFrame({name: rows.texts(name, str.casefold) for name in placing})
        rows = rows.where(latest(rows, years(rows), typed))

    start, finish = placed(rows, headers, counties, ports)
    lanes = pd.DataFrame(
        {
            "origin": start["place"],
            "destination": finish["place"],
            "containers": measured(rows, containers),
            "committed": rows.texts(committed, partial(_site, terminals=terminals)),
        }
    )
    lanes["committed"] = lanes["committed"].mask(lanes["committed"] == "")
    _warn_of_repeats(rows, [*placing, committed], lanes["containers"].to_numpy(), used)
    warn_of_conflicts(rows, start, finish)
    places = pd.concat([start, finish]).drop_duplicates(ignore_index=True)
    say_what_was_taken(table.label, places)
    places["doubt"] = places["doubt"].mask(places["doubt"] == "", places.pop("conflict"))
    by_county = start["taken_as"].isin(["county", "port"]) & finish["taken_as"].isin(
        ["county", "port"]
    )
    last = next(iter(headers["destination"].values()))
    return ShipperLanes(_without_local(rows, last, lanes, by_county), places)


def _containers(teu_per_box: float) -> Column:
    units = {"containers": 1, "lifts": 1, "TEU": 1 / teu_per_box}
    return Column(
        "containers",
        (r"(annual)?(containers|boxes)(\(.*\)|(a|per|/)year)?",),
        Measure("containers a year", "(containers|teu)+", units, usual=(0, 5e6)),
        hint=r"container|box|load|teu|volume|^(20|40|45|53) ?(ft|foot|'|hc)",
    )


def _warn_of_repeats(
    rows: Rows, lane: list[str | None], containers: Floats, used: list[str | None]
) -> None:
    """Question rows that may be one lot of freight again, as carriers' bids for a lane are.

    Such rows have the same ends and, unless the table is of bids, the same volume. No column
    says that they are different shippers' or goods'. Rows of one box each are single shipments.
    """
    others = {name: " ".join(words_of(name)) for name in unread_names(rows.table, used)}
    telling = [name for name, words in others.items() if re.search(_OTHER_FREIGHT, words)]
    beside = rows.beside(telling)
    cells = [rows.texts(name, str.casefold) for name in lane] + [*map(beside.texts, telling)]
    keys = pd.DataFrame(dict(enumerate(cells)))
    if not any(re.search(_OFFER, words) for words in others.values()):
        keys["containers"] = containers
    if (again := keys.duplicated().to_numpy() & (containers > 1)).any():
        log.warning(
            f"{CAUTION}{rows.table.label} lists a lane more than once, in row "
            f"{rows.listed(again)}, and the repeats add {containers[again].sum():,.0f} containers. "
            "If they are several carriers' bids for the same freight, keep one row. If they are "
            "different freight, name each row's shipper in a column."
        )


def _without_local(
    rows: Rows, name: str, lanes: pd.DataFrame, by_county: "pd.Series[bool]"
) -> pd.DataFrame:
    """Leave out the lanes between two towns of one place. Between counties, that is a slip."""
    same = (lanes["origin"] == lanes["destination"]).to_numpy()
    slips = same if same.all() else same & by_county.to_numpy()
    rows.refuse(name, slips, "which is the same place as the origin. Correct one of them.")
    if same.any():
        log.warning(
            f"{rows.table.label} has {lanes['containers'][same].sum():,.0f} containers that start "
            "and end in the same one of the study's places. They are left out: row "
            f"{rows.listed(same)}."
        )
    return lanes[~same].reset_index(drop=True)


def _site(text: str, terminals: Collection[str]) -> str:
    if text.casefold() in _UNCOMMITTED:
        return ""
    if text.casefold() in ("yes", "true", "1"):
        raise CellError("but must name the terminal that the shipper is committed to.")
    return terminal_named(text, terminals)
