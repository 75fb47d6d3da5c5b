"""Read a layer of an ArcGIS feature service: whole as GeoJSON, or some fields' values as CSV.

Each page is asked for by the last key of the one before, since deep offsets fail on large layers.
"""

import csv
import json
import re
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx

from pipeline.errors import DownloadError
from pipeline.progress import advance
from pipeline.sources.remote import transfer
from pipeline.study.catalogue import Source

_LARGEST_PAGE = 2000
# How long pages are kept for a layer that does not say when it was last edited.
_UNDATED_PAGES_SECONDS = 3600


def download_layer(source: Source, target: Path, held: Mapping[str, str]) -> dict[str, str] | None:
    """Write a layer to `target` and return its version, or None if `held` is still current.

    Features are written in a fixed order and form, so the same data gives the same bytes.
    """
    with transfer.client(source.url) as http:
        service = _Service(http, httpx.URL(source.url), source.where)
        layer = service.describe()
        count = service.count()
        version = _version(layer, count)
        if version and version == held:
            return None
        if not count:
            raise DownloadError("the layer has no features")
        folder = _folder_of_pages(source, version or {"count": str(count)})
        id_field = _id_field(layer)
        page_size = min(layer.get("maxRecordCount") or _LARGEST_PAGE, _LARGEST_PAGE)

        def page(after: int | None) -> list[dict[str, Any]]:
            kept = folder / f"after {after}.json"
            with suppress(OSError, ValueError):
                return list(json.loads(kept.read_bytes()))
            features = service.page(id_field, after, page_size)
            kept.write_text(json.dumps(features), encoding="utf-8")
            return features

        if source.distinct:
            fault = _write_values(source, target, service)
        else:
            fault = _write_features(source, target, page, id_field, count)
        if not fault and (_version(service.describe(), count), service.count()) != (version, count):
            fault = "the layer was edited while it was being read"
    # Pages outlast a server that stops answering, but not one whose answers do not add up.
    shutil.rmtree(folder)
    if fault:
        raise DownloadError(fault)
    return version


def _folder_of_pages(source: Source, version: Mapping[str, str]) -> Path:
    """Return where finished pages are kept, with those of an earlier try if they are current."""
    folder = source.path.with_name(f"{source.filename}.pages")
    stamp = folder / "version"
    with suppress(OSError, ValueError):
        young = time.time() - stamp.stat().st_mtime < _UNDATED_PAGES_SECONDS
        if json.loads(stamp.read_bytes()) == version and ("edited" in version or young):
            return folder
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    stamp.write_text(json.dumps(version), encoding="utf-8")
    return folder


def _write_features(
    source: Source,
    target: Path,
    page: Callable[[int | None], list[dict[str, Any]]],
    id_field: str,
    count: int,
) -> str | None:
    """Write every page, and say what is wrong if they do not make up the layer."""
    seen: set[int] = set()
    with target.open("wb") as file:
        file.write(b'{"type":"FeatureCollection","features":[')
        # The count decides when to stop: servers disagree about exceededTransferLimit.
        while len(seen) < count and (features := page(max(seen, default=None))):
            for feature in features:
                text = json.dumps(feature, sort_keys=True, separators=(",", ":"))
                identity = (feature.get("properties") or {}).get(id_field, feature.get("id"))
                if not isinstance(identity, int):
                    return f"the server sent a feature with no number in {id_field}"
                if identity in seen:
                    return "the server repeated a feature instead of paging on"
                file.write((b",\n" if seen else b"\n") + text.encode())
                seen.add(identity)
            transfer.check_size(file.tell())
            advance(f"Downloading {source.name}", len(seen), count)
        file.write(b"\n]}\n")
    return (
        None if len(seen) == count else f"the server sent {len(seen):,} of its {count:,} features"
    )


def _write_values(source: Source, target: Path, service: "_Service") -> str | None:
    """Write each different row of `source.distinct`, and say what is wrong if some are lacking.

    A server cuts its reply short at a limit of its own, and does not always say so. So each page
    starts again at the last value of the first field, until a page has no later one.
    """
    rows: set[tuple[str, ...]] = set()
    start = ""
    while True:
        page, is_cut = service.values(source.distinct, start)
        keys = [row[0] for row in page]
        if keys != sorted(keys) or (keys and keys[0] < start):
            return f"the server did not page in order of {source.distinct[0]}"
        rows.update(page)
        advance(f"Downloading {source.name}", len(rows))
        if not keys or keys[-1] == start:
            break
        start = keys[-1]
    if is_cut:
        return f"the server's pages are too short for all of {start}"
    with target.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([source.distinct, *sorted(rows)])
    return None if rows else "the server sent no rows"


class _Service:
    def __init__(self, http: httpx.Client, url: httpx.URL, where: str) -> None:
        self._http = http
        self._layer = url
        self._query = url.copy_with(path=url.path.rstrip("/") + "/query")
        self._where = url.params.get("where", where or "1=1")

    def describe(self) -> dict[str, Any]:
        return self._get(self._layer, {"f": "json"}, None)

    def count(self) -> int:
        asked = {"where": self._where, "returnCountOnly": "true", "f": "json"}
        return int(self._get(self._query, asked, ("count", int))["count"])

    def page(self, id_field: str, after: int | None, size: int) -> list[dict[str, Any]]:
        later = "" if after is None else f" AND {id_field} > {after}"
        asked = {
            "where": f"({self._where}){later}",
            "outFields": "*",
            "outSR": "4326",
            "geometryPrecision": "6",
            "orderByFields": id_field,
            "resultRecordCount": str(size),
            "f": "geojson",
        }
        return list(self._get(self._query, asked, ("features", list))["features"])

    def values(self, fields: Sequence[str], start: str) -> tuple[list[tuple[str, ...]], bool]:
        """Return the different rows whose first field is `start` or later, and if more are left.

        It names no offset or count, which a layer need not support on a query of distinct values.
        """
        # A blank is in no order that can be relied on, and sorts before any digit.
        quoted = (start or "0").replace("'", "''")
        asked = {
            "where": f"({self._where}) AND {fields[0]} >= '{quoted}'",
            "outFields": ",".join(fields),
            "returnDistinctValues": "true",
            "returnGeometry": "false",
            "orderByFields": fields[0],
            "f": "json",
        }
        reply = self._get(self._query, asked, ("features", list))
        found = [feature.get("attributes") or {} for feature in reply["features"]]
        if lacking := [field for field in fields if any(field not in one for one in found)]:
            raise DownloadError(f"the server's rows have no {lacking[0]}")
        rows = [tuple(str(one[field] or "").strip() for field in fields) for one in found]
        return rows, bool(reply.get("exceededTransferLimit"))

    def _get(
        self, url: httpx.URL, asked: dict[str, str], needed: tuple[str, type] | None
    ) -> dict[str, Any]:
        def attempt() -> dict[str, Any]:
            response = self._http.get(url.copy_merge_params(asked))
            transfer.check_status(response)
            try:
                reply = response.json()
            except ValueError:
                reply = None
            if not isinstance(reply, dict):
                raise transfer.PassingError("the server sent a web page or broken JSON")
            # ArcGIS reports its errors with status 200.
            if "error" in reply:
                error = json.dumps(reply["error"])
                raise transfer.PassingError(
                    f"the server sent the error {error[:300]}", _rest(error)
                )
            if needed and not isinstance(reply.get(needed[0]), needed[1]):
                raise transfer.PassingError(f"the server's reply has no {needed[0]!r}")
            return reply

        return transfer.retried(attempt)


def _rest(error: str) -> float:
    """Return the seconds of rest that an error asks for. Quotas are counted by the minute."""
    if asked := re.search(r"(?i)retry after (\d+) ?s", error):
        return float(asked[1])
    return 60 if re.search(r'"code": "?429\b', error) else 0


def _version(layer: Mapping[str, Any], count: int) -> dict[str, str]:
    edited = (layer.get("editingInfo") or {}).get("lastEditDate")
    return {"edited": str(edited), "count": str(count)} if edited else {}


def _id_field(layer: Mapping[str, Any]) -> str:
    fields = layer.get("fields") or []
    named = (field["name"] for field in fields if field.get("type") == "esriFieldTypeOID")
    return str(layer.get("objectIdField") or next(named, "OBJECTID"))
