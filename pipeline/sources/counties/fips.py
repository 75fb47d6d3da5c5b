"""The counties of 2020, and how to recognise one by its name or by a code of any year."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path

import geopandas as gpd
import pandas as pd

from pipeline.errors import InputError, nearest
from pipeline.locations import reference
from pipeline.sources.tabular import CellError, whole_number
from pipeline.study import states

_KIND = re.compile(r" (county|co|parish|city and borough|borough|census area|municipality|city)$")
_ALSO_A_CITY = re.compile(r"(?i)/(city|town|municipality)$")
_LETTERS = re.compile("[a-z]+")
_FOOTNOTE_MARK = re.compile(r"\s*(\*+|\d/|[(\[]\d[)\]])$")

# Renamed, or merged into a neighbour.
_BECAME = {
    "02201": "02198",  # Prince of Wales-Outer Ketchikan
    "02270": "02158",  # Wade Hampton
    "12025": "12086",  # Dade
    "30113": "30067",  # Yellowstone National Park
    "46113": "46102",  # Shannon
    "51515": "51019",  # Bedford city
    "51560": "51005",  # Clifton Forge city
    "51780": "51083",  # South Boston city
}

# These stood beside the county that took them in, so a table that lists both has no overlap.
MERGED = frozenset({"30113", "51515", "51560", "51780"})

# Residents at the 2020 census of each county's part of the area.
_RESIDENTS = {
    "02231": {"02105": 2_365, "02230": 1_240, "02282": 662},  # Skagway-Yakutat-Angoon
    "02232": {"02105": 2_365, "02230": 1_240},  # Skagway-Hoonah-Angoon
    "02261": {"02063": 7_102, "02066": 2_617},  # Valdez-Cordova
    "02280": {"02195": 3_398, "02275": 2_127},  # Wrangell-Petersburg
    # Connecticut's planning regions, which the Census has used in place of counties since 2022.
    "09110": {"09003": 827_245, "09013": 149_003},
    "09120": {"09001": 325_778},
    "09130": {"09007": 164_245, "09011": 9_980},
    "09140": {"09001": 40_869, "09003": 60_833, "09005": 54_326, "09009": 294_348},
    "09150": {"09011": 2_570, "09013": 785, "09015": 91_993},
    "09160": {"09003": 11_420, "09005": 101_083},
    "09170": {"09009": 570_487},
    "09180": {"09011": 256_005, "09015": 24_425},
    "09190": {"09001": 590_772, "09005": 29_777},
}
_BECAME_OR_DIVIDED = {code: {county: 1} for code, county in _BECAME.items()} | _RESIDENTS

# The Bureau of Economic Analysis joins these small places to a neighbouring county.
COMBINED = {
    "15901": ["15009", "15005"],
    "51901": ["51003", "51540"],
    "51903": ["51005", "51580"],
    "51907": ["51015", "51790", "51820"],
    "51909": ["51019"],
    "51911": ["51031", "51680"],
    "51913": ["51035", "51640"],
    "51918": ["51053", "51570", "51730"],
    "51919": ["51059", "51600", "51610"],
    "51921": ["51069", "51840"],
    "51923": ["51081", "51595"],
    "51929": ["51089", "51690"],
    "51931": ["51095", "51830"],
    "51933": ["51121", "51750"],
    "51939": ["51143", "51590"],
    "51941": ["51149", "51670"],
    "51942": ["51153", "51683", "51685"],
    "51944": ["51161", "51775"],
    "51945": ["51163", "51530", "51678"],
    "51947": ["51165", "51660"],
    "51949": ["51175", "51620"],
    "51951": ["51177", "51630"],
    "51953": ["51191", "51520"],
    "51955": ["51195", "51720"],
    "51958": ["51199", "51735"],
    "55901": ["55115", "55078"],
}

_OTHER_NAMES = {
    "02261": "Valdez-Cordova Census Area",
    "02270": "Wade Hampton Census Area",
    "09110": "Capitol Planning Region",
    "09120": "Greater Bridgeport Planning Region",
    "09130": "Lower Connecticut River Valley Planning Region",
    "09140": "Naugatuck Valley Planning Region",
    "09150": "Northeastern Connecticut Planning Region",
    "09160": "Northwest Hills Planning Region",
    "09170": "South Central Connecticut Planning Region",
    "09180": "Southeastern Connecticut Planning Region",
    "09190": "Western Connecticut Planning Region",
    "46113": "Shannon County",
    "51515": "Bedford city",
}


def bundled_counties() -> pd.DataFrame:
    """Return `county, name, state, population, lat, lon`."""
    columns = ["county", "name", "state", "population", "lat", "lon"]
    return pd.read_parquet(reference("counties.parquet"), columns=columns)


def county_shapes() -> gpd.GeoDataFrame:
    """Return the bundled counties with outlines simplified for maps, in EPSG:4326."""
    return _shapes(reference("counties.parquet")).copy()


@cache
def _shapes(path: Path) -> gpd.GeoDataFrame:
    return gpd.read_parquet(path)


def county_changes() -> pd.DataFrame:
    """Return `code, county, residents, share`: how each code of another year divides."""
    rows = [
        (code, county, residents, residents / sum(parts.values()))
        for code, parts in sorted(_BECAME_OR_DIVIDED.items())
        for county, residents in parts.items()
    ]
    return pd.DataFrame(rows, columns=["code", "county", "residents", "share"])


def other_codes(people: "pd.Series[float]") -> pd.DataFrame:
    """Return the changes, and the combined areas in the same form, divided by `people`."""
    combined = pd.Series(COMBINED).explode().rename_axis("code").reset_index(name="county")
    residents = combined["county"].map(people)
    share = residents / residents.groupby(combined["code"]).transform("sum")
    return pd.concat([county_changes(), combined.assign(residents=residents, share=share)])


def is_spelt_out(name: str) -> bool:
    """Tell whether a name has its state or its kind, as "Greenville County" has."""
    return "," in name or has_kind(name)


def has_kind(name: str) -> bool:
    """Tell whether a name ends in a word such as County or Parish."""
    return _KIND.search(plain_name(name)) is not None


def find_counties(names: Sequence[str], counties: pd.DataFrame) -> list[str]:
    """Return the codes for names such as "Charleston, SC" or "45051", in order.

    The code of a county that has since been renamed or divided gives what it became. One of
    Connecticut's planning regions is refused, because it is not a set of whole counties.
    """
    index = CountyNames(counties)
    found: list[str] = []
    for name in names:
        try:
            code = index.code(str(name).strip())
        except CellError as error:
            raise InputError(f"A county is given as {name!r}, {error}") from None
        if not (parts := index.parts(code)):
            raise InputError(
                f"No county has the code {name!r}. Give five digits, or a name such as "
                "'Charleston, SC'."
            )
        if parts != [code] and code.startswith("09"):
            raise InputError(
                f"{name!r} is a planning region, but Connecticut is divided by county here. "
                f"Name the counties that you mean: it overlaps {', '.join(parts)}."
            )
        found += parts
    return found


@lru_cache(maxsize=4)  # Every reader of a table indexes the same counties.
def _by_name(
    counties: tuple[str, ...], names: tuple[str, ...]
) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """Return the counties' codes by their plain names, with the word for their kind and without."""
    full, bare = defaultdict(list), defaultdict(list)
    for county, name in zip(counties, map(plain_name, names), strict=True):
        full[name.replace(" ", "")].append(county)
        bare[_KIND.sub("", name).replace(" ", "")].append(county)
    return full, bare


class CountyNames:
    """An index of `counties`, a table with the columns county, name and state."""

    def __init__(self, counties: pd.DataFrame) -> None:
        codes, shown = counties["county"].tolist(), counties["name"] + ", " + counties["state"]
        self._shown: dict[str, str] = dict(zip(codes, shown.tolist(), strict=True))
        self._full, self._bare = _by_name(tuple(codes), tuple(counties["name"].tolist()))

    def shown(self, county: str) -> str:
        """Return a name such as "Horry County, SC"."""
        return self._shown[county]

    def parts(self, code: str) -> list[str]:
        """Return the counties of today that a code of any year stands for, if any."""
        return [code] if code in self._shown else list(_BECAME_OR_DIVIDED.get(code, ()))

    def has(self, bare_name: str, state: str | None) -> bool:
        """Tell whether any county goes by a name such as "Washington"."""
        found = self._bare.get(plain_name(bare_name).replace(" ", ""), [])
        return any(state in (None, county[:2]) for county in found)

    def code(self, text: str, state: str | None = None) -> str:
        """Return five digits. A code is not checked: it may be of another vintage."""
        if (number := code_number(text)) is not None:
            if "US" in text and len(text.partition("US")[2]) == 2:
                return f"{number:02}000"
            return f"{state}{number:03}" if state and number < 1000 else f"{number:05}"
        name, state = name_and_state(text, state)
        if len(found := self.named(name, state)) == 1:
            return found[0]
        if found:
            raise self.ambiguity(found)
        raise CellError(f"which is not a county. {self.suggestion(name, state)}")

    def ambiguity(self, found: Sequence[str]) -> CellError:
        """Return the error for a name that could be any of some counties."""
        choices = [f"{self._shown[county]!r} ({county})" for county in found]
        more = " and others" if len(choices) > 4 else ""
        return CellError(
            f"which could be {' or '.join(choices[:4])}{more}. Write the one that you mean."
        )

    def named(self, name: str, state: str | None) -> list[str]:
        """Return the codes of all the counties that go by a name, in one state or in any."""
        # A county that is also a city is written "Denver County/city".
        plain = plain_name(_ALSO_A_CITY.sub("", name))
        plain = plain.replace(" independent city", " city")
        # "Baltimore County" is one place, and "Baltimore" could be two.
        for index, spelling in [(self._full, plain), (self._bare, plain.removesuffix(" co"))]:
            alike = index.get(spelling.replace(" ", ""), [])
            if found := [county for county in alike if state in (None, county[:2])]:
                return found
        for code, other in _OTHER_NAMES.items():
            if state == code[:2] and plain in (plain_name(other), _KIND.sub("", plain_name(other))):
                return [code]
        # Alaska's boroughs go by several titles.
        if state == "02" and (bare := _KIND.sub("", plain)) != plain:
            return self.named(bare, state)
        return []

    def suggestion(self, name: str, state: str | None) -> str:
        """Return a sentence that offers the county that a name may be a slip for."""
        plain = plain_name(name)
        shown = [name for county, name in self._shown.items() if state in (None, county[:2])]
        typed = plain if _KIND.search(plain) else f"{plain} county"
        hint = nearest(f"{typed}, {states.POSTAL[state]}" if state else typed, shown)
        return hint if hint.endswith("?") else "Give a FIPS code, or a name such as 'Horry, SC'."


def code_number(text: str) -> int | None:
    """Return the number in a county's code. Agencies may wrap it in one of their own."""
    return whole_number(re.sub(r"^\d{7}US(?=\d)|^CN(\d{5})0{8}$", r"\1", text.strip('"')))


def name_and_state(text: str, state: str | None) -> tuple[str, str | None]:
    """Split "Horry, SC" into the name and the state's code. `state` serves if it has none."""
    text = _FOOTNOTE_MARK.sub("", text)
    if text[-4:-3] + text[-1:] == "()" and text[-3:-1] in states.FIPS:
        return text[:-4].strip(), states.FIPS[text[-3:-1]]
    name, comma, last = text.rpartition(",")
    if comma:
        if found := states.find_state(last):
            return name, found
        raise CellError(
            f"and {last.strip()!r} is not a state. {nearest(last.strip(), states.NAMES.values())}"
        )
    name, _, last = text.rpartition(" ")
    return (name, states.FIPS[last]) if name and last in states.FIPS else (text, state)


def plain_name(name: str) -> str:
    """Reduce a name to its words, in small letters and with no accents."""
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = " ".join(_LETTERS.findall(unaccented.lower()))
    words = f"fort{words[2:]}" if words.startswith("ft ") else words
    return f"st{words[5:]}" if words.startswith(("saint ", "sainte ")) else words
