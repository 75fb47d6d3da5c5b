"""The public sources that can be named in a study, and where each is kept once downloaded."""

import hashlib
import re
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Literal
from urllib.parse import unquote, urlsplit

from pipeline.errors import InputError, nearest
from pipeline.locations import cache_folder

Kind = Literal["file", "arcgis"]


@dataclass(frozen=True)
class Source:
    """A file at an address, or a layer of an ArcGIS service that is read page by page.

    With `distinct`, only the different values of those fields are read, as a CSV table, from the
    features that match `where`. A run goes on without a source that is `optional`.
    """

    name: str
    url: str
    filename: str
    kind: Kind = "file"
    sha256: str | None = None
    distinct: tuple[str, ...] = ()
    where: str = ""
    optional: bool = False

    @property
    def path(self) -> Path:
        """The place of the download in the cache, whether or not it is there yet."""
        asked = "".join([self.url, *self.distinct, self.where])
        return cache_folder() / hashlib.sha256(asked.encode()).hexdigest()[:16] / self.filename


_FAF5 = "https://faf.ornl.gov/faf5/Data/Download_Files"
_FAF6 = "https://faf.ornl.gov/faf6/data"
_BTS = "https://services.arcgis.com/xOi1kZaI0eWDREZv/arcgis/rest/services"
_FAF_PAGE = "https://www.bts.gov/faf"
_LAYERS_PAGE = "https://geodata.bts.gov"
# The zones that go with each release's flows by zone.
ZONES_OF_RELEASE = {"faf5": "faf5", "faf5-hilo": "faf5", "faf6": "faf6"}
_FILES = {
    "faf5": f"{_FAF5}/FAF5.7.1.zip",
    "faf5-state": f"{_FAF5}/FAF5.7.1_State.zip",
    "faf5-hilo": f"{_FAF5}/FAF5.7.1_HiLoForecasts.zip",
    "faf5-state-hilo": f"{_FAF5}/FAF5.7.1_State_HiLoForecasts.zip",
    "faf6": f"{_FAF6}/Download_Files/ZIP/FAF6.0.zip",
    "faf6-state": f"{_FAF6}/Download_Files/ZIP/FAF6.0_State.zip",
    "faf5-zones": "https://faf.ornl.gov/faf5/data/2017_CFS_Metro_Areas_with_FAF.zip",
    "faf6-zones": f"{_FAF6}/FAF6.zip",
    "faf5-metadata": "https://faf.ornl.gov/faf5/data/FAF5_metadata.xlsx",
}
_LAYERS = {
    "narn": "NTAD_North_American_Rail_Network_Lines",
    "bts-terminals": "NTAD_Intermodal_Freight_Facilities_Rail_TOFC_COFC",
}

SOURCES = {name: Source(name, url, url.rpartition("/")[2]) for name, url in _FILES.items()} | {
    name: Source(name, f"{_BTS}/{layer}/FeatureServer/0", f"{name}.geojson", "arcgis")
    for name, layer in _LAYERS.items()
}

NARN_TRACK = "narn-track"
NARN_COUNTY = "STCNTYFIPS"
NARN_RAILROADS = (*(f"RROWNER{n}" for n in range(1, 4)), *(f"TRKRGHTS{n}" for n in range(1, 10)))
# The codes of NET for track in service: main line, industrial lead, other track, siding and yard.
NARN_IN_SERVICE = ("M", "I", "O", "S", "Y")
SOURCES[NARN_TRACK] = replace(
    SOURCES["narn"],
    name=NARN_TRACK,
    filename=f"{NARN_TRACK}.csv",
    distinct=(NARN_COUNTY, *NARN_RAILROADS),
    where=f"COUNTRY = 'US' AND NET IN ({', '.join(map(repr, NARN_IN_SERVICE))})",
    optional=True,
)


def find_source(name_or_url: str, *, url: str | None = None, sha256: str | None = None) -> Source:
    """Return a named source or the one at an address. `url` gives a name another address."""
    if sha256 is not None:
        sha256 = sha256.strip().lower().removeprefix("sha256:")
        if not re.fullmatch(r"[0-9a-f]{64}", sha256):
            raise InputError(f"{sha256!r} is not a SHA-256 checksum, which has 64 hex digits.")
    known = SOURCES.get(name_or_url.strip().lower())
    if known is None and "://" not in name_or_url:
        raise InputError(
            f"No source is called {name_or_url!r}. {nearest(name_or_url, SOURCES)} "
            "An http or https address also works."
        )
    url = (url or (known.url if known else name_or_url)).strip()
    path = _path_of(url)
    # The name comes from outside, so it may hold nothing that a file system reads as a path.
    filename = re.sub(r"[^\w.-]+", "_", path.name).strip("._")[-100:]
    kind: Kind = "file"
    if re.search(r"/(Feature|Map)Server/\d+$", str(path), re.IGNORECASE):
        kind = "arcgis"
        filename = f"{known.name if known else 'layer'}.geojson"
        if known and known.distinct:
            filename = known.filename
    elif known and not path.suffix:
        kind, filename = known.kind, known.filename
    filename = filename or "download"
    if known:
        return replace(known, url=url, filename=filename, kind=kind, sha256=sha256)
    return Source(filename, url, filename, kind, sha256)


def by_hand_from(source: Source) -> str:
    """Say what to fetch by hand in place of a source, and where."""
    if source.kind == "file":
        return "the file at that address"
    if source.name in _LAYERS:
        title = _LAYERS[source.name].removeprefix("NTAD_").replace("_", " ")
        return f"the layer {title!r} from {_LAYERS_PAGE}, as GeoJSON or a zipped shapefile,"
    return "an export of that layer from its publisher, as GeoJSON or a zipped shapefile,"


def new_address_for(source: Source) -> str:
    """Say where to look for a source that has moved, and how a study gives its new address."""
    if source.name not in SOURCES:
        return "It may have moved: look for it on its publisher's site, and correct the address."
    page = _LAYERS_PAGE if source.name in _LAYERS else _FAF_PAGE
    return (
        f"It may have moved, or a new release may have replaced it: find its address at {page} "
        f"and set downloads.{source.name}.url to that."
    )


def setting_for(source: Source) -> str:
    """Say how a study names a copy of a source."""
    if source.name not in SOURCES:
        return "give its path in place of the address"
    settings = {
        "zones": "counties.zones to its path",
        "metadata": "demand.metadata to its path",
        "narn": "network.rail to its path",
        "terminals": "terminals.path to its path, in place of terminals.source",
    }
    flows = "demand.path to its path, in place of demand.source"
    if zones := ZONES_OF_RELEASE.get(source.name):
        flows += f', with counties.zones = "{zones}" unless the study names its own zones'
    return f"set {settings.get(source.name.rpartition('-')[2], flows)}"


def _path_of(url: str) -> PurePosixPath:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isprintable():
        raise InputError(f"{url!r} is not an http or https address. Correct it, or name a file.")
    return PurePosixPath(unquote(parts.path))
