"""How large a network may be."""

import zipfile
from pathlib import Path

from pipeline.errors import InputError

MAX_LINKS = 5_000_000
MAX_VERTICES = 50_000_000
MAX_OVERPASS_SQUARE_MILES = 100_000
# By format. GraphML and Overpass replies are parsed whole, at about ten times their size.
MAX_GB = {"pbf": 2.0, "osm.bz2": 2.0, "osm.gz": 2.0, "osm": 20.0, "graphml": 1.0, "overpass": 1.0}
MAX_LAYER_GB = 5.0

_FIX = "Cut it to the study's area or to main lines first, for example with osmium or ogr2ogr."


def check_file(path: Path, form: str) -> None:
    """Refuse a file that is too large, before it is read."""
    size, unzipped = path.stat().st_size, ""
    if form == "layer" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size, unzipped = sum(member.file_size for member in archive.infolist()), " unzipped"
    if size > (limit := MAX_GB.get(form, MAX_LAYER_GB)) * 1e9:
        raise InputError(
            f"{path.name} is {size / 1e9:,.1f} GB{unzipped}, and the limit for a network in this "
            f"format is {limit:g} GB. {_FIX}"
        )


def check_size(name: str, *, links: int = 0, vertices: int = 0) -> None:
    """Refuse a network as soon as it is known to be too large."""
    for count, limit, what in ((links, MAX_LINKS, "links"), (vertices, MAX_VERTICES, "vertices")):
        if count > limit:
            raise InputError(f"{name} has more than {limit:,} {what}, which is the limit. {_FIX}")
