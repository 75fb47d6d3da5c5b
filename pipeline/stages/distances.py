"""Route between the places and terminals: truck and drayage miles by road, line haul by rail."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.arrays import Floats
from pipeline.network.attached import Workers
from pipeline.network.coverage import coverage
from pipeline.network.matrices import Matrices
from pipeline.stages.context import Job
from pipeline.store.tables import read_table, write_table

Ids: TypeAlias = "pd.Series[str]"
Pairs: TypeAlias = tuple[str, dict[str, Ids], dict[str, Floats]]  # a table, its ends and its miles

ORIGINS_PER_ROW_GROUP = 256


def run(job: Job) -> None:
    places = read_table(job.stored("places/points.parquet"))
    terminals = read_table(job.stored("terminals/points.parquet"))
    workers = Workers(job.map, job.scratch) if job.cluster else None
    matrices = Matrices(job.study, places, terminals, workers)
    with ThreadPoolExecutor(1) as pool:  # One core routes, while the other draws and writes.
        drawing = pool.submit(matrices.map)
        tables = _trips(matrices, places["place"], terminals["terminal"])
        if len(matrices.rail.places) and (scoring := job.study.opportunities):
            sites = matrices.sites(scoring.max_rail_miles)
            write_table(job.folder / "sites.parquet", sites)
            tables = chain(tables, _site_trips(matrices, sites, terminals["terminal"]))
        writing = [
            pool.submit(_write_pairs, job.folder / f"{name}.parquet", ends, miles)
            for name, ends, miles in tables
        ]
    for written in writing:
        written.result()
    drawing.result().to_parquet(job.folder / "map.parquet", index=False)
    matrices.access().to_parquet(job.folder / "access.parquet", index=False)
    networks = [one for one in (matrices.road, matrices.rail, matrices.regional) if one]
    if from_files := [one for one in networks if job.study.file(f"network.{one.name}")]:
        cells = (coverage(one.graph).assign(network=one.name) for one in from_files)
        write_table(job.folder / "coverage.parquet", pd.concat(cells))


def _trips(matrices: Matrices, place: Ids, terminal: Ids) -> Iterator[Pairs]:
    yield "truck", {"origin": place, "destination": place}, {"miles": matrices.truck()}
    ends, (there, back) = {"place": place, "terminal": terminal}, matrices.drayage()
    yield "drayage", ends, {"miles": there, "return_miles": back}
    ends = {"from_terminal": terminal, "to_terminal": terminal}
    yield "linehaul", ends, {"miles": matrices.linehaul()}
    yield "spacing", ends, {"miles": matrices.spacing()}


def _site_trips(matrices: Matrices, sites: pd.DataFrame, terminal: Ids) -> Iterator[Pairs]:
    """Route the counties that are scored as sites, as if each had a terminal at its centre."""
    sites = sites[sites["on_track"]]
    there, back = matrices.site_linehaul(sites)
    ends = {"place": sites["place"], "terminal": terminal}
    yield "site_linehaul", ends, {"miles": there, "return_miles": back}
    ends = {"origin": sites["place"], "destination": sites["place"]}
    yield "site_pairs", ends, {"miles": matrices.site_pairs(sites)}


def _write_pairs(path: Path, ends: dict[str, Ids], miles: dict[str, Floats]) -> None:
    """Write matrices as a row for each pair that has a route, a block of origins at a time."""
    labels = [pa.array(ids.tolist(), pa.string()) for ids in ends.values()]
    schema = pa.schema(
        [(name, pa.dictionary(pa.int32(), pa.string())) for name in ends]
        + [(name, pa.float64()) for name in miles]
    )
    # Miles neither compress nor come in any order, so trying would only take time.
    plain = {"compression": dict.fromkeys(ends, "snappy"), "write_statistics": False}
    with pq.ParquetWriter(path, schema, use_dictionary=list(ends), **plain) as writer:
        for first in range(0, len(labels[0]), ORIGINS_PER_ROW_GROUP):
            block = np.stack([m[first : first + ORIGINS_PER_ROW_GROUP] for m in miles.values()])
            routed = ~np.isnan(block).all(axis=0)
            row, column = np.nonzero(routed)
            keys = [
                pa.DictionaryArray.from_arrays(index.astype(np.int32), names)
                for index, names in zip((first + row, column), labels, strict=True)
            ]
            values = [np.where(np.isnan(m), np.inf, m)[routed] for m in block]
            writer.write_table(pa.table([*keys, *values], schema=schema))
