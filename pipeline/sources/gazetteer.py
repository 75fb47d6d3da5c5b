"""The county of each city and ZIP code, from the bundled gazetteer."""

import re
from collections import defaultdict
from functools import cache, cached_property
from pathlib import Path

import pyarrow.parquet as pq

from pipeline.errors import nearest
from pipeline.locations import reference
from pipeline.sources.counties.fips import plain_name
from pipeline.sources.tabular import whole_number

_FILE = "gazetteer.parquet"
_SHORT = {
    **{"saint": "st", "sainte": "ste", "fort": "ft", "mount": "mt", "heights": "hts"},
    **{"north": "n", "south": "s", "east": "e", "west": "w", "township": "twp", "junction": "jct"},
}


def city_key(name: str) -> str:
    """Reduce a name so that "Ft. Worth" and "FORT WORTH", or "Mc Allen" and "McAllen", agree."""
    return "".join([_SHORT.get(word, word) for word in plain_name(name).split()])


def zip_code(text: str) -> str | None:
    """Return the five digits of 02108, 2108, 02108-1234 or 21081234, and None for other shapes."""
    if found := re.fullmatch(r"(\d{4,5}) ?[- ] ?\d{4}", text):
        return found[1].zfill(5)
    if (number := whole_number(text)) is None:
        return None
    digits = str(number)
    if len(digits) in (8, 9):
        return digits[:-4].zfill(5)
    # Three digits are a ZIP code's prefix, which covers several counties.
    return digits.zfill(5) if len(digits) in (4, 5) or len(text) == 5 else None


class Gazetteer:
    """Each part is read when it is first needed, once in a process."""

    def zip_county(self, code: str) -> str | None:
        """Return the county that holds the centre of a ZIP code."""
        return self._zips.get(code)

    def city_counties(self, name: str, state: str | None) -> list[str]:
        """Return the counties with a city of this name. In each state, the best known is first."""
        found = self._cities.get(city_key(name), [])
        return [county for county in found if state in (None, county[:2])]

    def city_name(self, name: str, county: str) -> str:
        """Return the gazetteer's own spelling of a city that `city_counties` found in a county."""
        there = (
            city for city, its_county in _rows(reference(_FILE), "city") if its_county == county
        )
        return next(city for city in there if city_key(city) == city_key(name))

    def suggestion(self, name: str, state: str | None) -> str:
        """Return a sentence that offers the city that a name may be a slip for, or nothing."""
        cities = _rows(reference(_FILE), "city")
        hint = nearest(name, (city for city, county in cities if county[:2] == state))
        return hint if hint.endswith("?") else ""

    @cached_property
    def _zips(self) -> dict[str, str]:
        return _zip_counties(reference(_FILE))

    @cached_property
    def _cities(self) -> dict[str, list[str]]:
        return _city_counties(reference(_FILE))


@cache
def _zip_counties(path: Path) -> dict[str, str]:
    return dict(_rows(path, "zip"))


@cache
def _city_counties(path: Path) -> dict[str, list[str]]:
    found = defaultdict(list)
    for name, county in _rows(path, "city"):
        found[city_key(name)].append(county)
    return found


def _rows(path: Path, kind: str) -> list[tuple[str, str]]:
    table = pq.read_table(path, filters=[("kind", "=", kind)])
    return list(zip(table["name"].to_pylist(), table["county"].to_pylist(), strict=True))
