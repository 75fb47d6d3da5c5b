"""Find the point that a sponsor means by a city, a ZIP code, a county or a pair of coordinates."""

import re

import pandas as pd
import shapely

from pipeline.earth import straight_miles
from pipeline.errors import InputError, first_few, in_words, nearest
from pipeline.locations import reference
from pipeline.sources import angles
from pipeline.sources.addresses import COUNTRY
from pipeline.sources.counties import fips
from pipeline.sources.gazetteer import Gazetteer, city_key
from pipeline.sources.tabular import CellError
from pipeline.study import states
from pipeline.study.examples import routed_states
from pipeline.study.project import Site

_FORMS = 'Give a city and its state, as in "Selma, AL", a ZIP code, a county or "lat, lon".'
_ZIP_AT_END = re.compile(r"(?:(?P<place>.*[^\W\d_]\.?),? )?(?P<zip>\d{5})(?:[- ]\d{4})?")
# About a mile and a half, since the counties' outlines are simplified.
_OUTLINE_DEGREES = 0.025
# A town that lies this near a county's centre may well be partly in that county. Assumed.
_SAME_TOWN_MILES = 30.0


def find_site(text: str) -> Site:
    """Return the site that `--site` names. Its name is from the bundled lists, never as typed.

    A city has its own point if the list of cities has one. A smaller town, a ZIP code and a county
    have the county's centre. A name that is both a city's and a county's is the city's.
    """
    try:
        site = _Finder().site(COUNTRY.sub("", " ".join(text.split())))
    except CellError as error:
        raise InputError(f"--site is {text!r}, {error}") from None
    if states.POSTAL[site.county[:2]] not in routed_states():
        raise InputError(
            f"The bundled networks do not reach {states.NAMES[site.county[:2]]}. Name a site in "
            "the lower 48."
        )
    return site


def states_near(site: Site, miles: float) -> list[str]:
    """Return the site's state, then the others with a county's centre that near, nearest first."""
    counties = fips.bundled_counties()
    counties["miles"] = _miles(site, counties)
    near = counties[counties["miles"] <= miles].sort_values("miles")["state"]
    return list(dict.fromkeys([states.POSTAL[site.county[:2]], *near]))


class _Finder:
    """The bundled counties and gazetteer. Each method returns a site or raises a `CellError`."""

    def __init__(self) -> None:
        self._counties = fips.county_shapes().set_index("county", drop=False)
        self._names, self._gazetteer = fips.CountyNames(self._counties), Gazetteer()

    def site(self, text: str) -> Site:
        if zipped := _ZIP_AT_END.fullmatch(text):
            return self._by_zip(zipped["zip"], zipped["place"])
        if named := _name_and_state(text):
            return self._by_name(*named)
        if len(re.findall(r"\d+", text)) > 1:
            return self._by_point(angles.from_pair("NS", text), angles.from_pair("EW", text))
        raise self._without_state(text)

    def _by_zip(self, code: str, place: str | None) -> Site:
        """Place a ZIP code. A town before it is taken instead, if the two agree."""
        if (county := self._gazetteer.zip_county(code)) is None:
            raise CellError(f"but {code} is no ZIP code known here. {_FORMS}")
        by_zip = self._centre(county, f"ZIP code {code}")
        if place is None:
            return by_zip
        name, state = _name_and_state(place) or (place, county[:2])
        disagreement = CellError(f"but ZIP code {code} is in {by_zip.name}. Correct one of them.")
        if state != county[:2]:
            raise disagreement
        try:
            by_name = self._by_name(name, state)
        except CellError:  # The ZIP code settles a town that is unknown, or has namesakes.
            return by_zip
        if by_name.county != county and not self._is_near(by_name, county):
            raise disagreement
        return by_name

    def _by_point(self, lat: float, lon: float) -> Site:
        if county := self._county_at(lat, lon):
            name = self._names.shown(county)
            return Site(name, round(lat, 6), round(lon, 6), county, f"as given, in {name}")
        slips = [(lat, -lon), (lon, lat), (lon, -lat)]
        meant = [f'Did you mean "{y:.10g}, {x:.10g}"?' for y, x in slips if self._county_at(y, x)]
        advice = meant[0] if meant else "Give the latitude, then the longitude, which is negative."
        raise CellError(f"which is in no county of the United States. {advice}")

    def _by_name(self, name: str, state: str) -> Site:
        points = self._city_points(name, state)
        towns = self._gazetteer.city_counties(name, state)
        if len(points) == 1:
            others = [county for county in towns if not self._is_near(points[0], county)]
            namesakes = in_words(map(self._names.shown, others))
            note = f" (another place of that name is in {namesakes})" if others else ""
            return points[0]._replace(basis=points[0].basis + note)
        if points:
            towns = list(dict.fromkeys(point.county for point in points))
        if len(towns) > 1:
            raise CellError(
                f"which is a place in each of {in_words(map(self._names.shown, towns))}. Give "
                'its ZIP code, its county or "lat, lon".'
            )
        if points:
            return points[0]
        counties = self._names.named(name, state)
        if towns:
            if counties and towns[0] not in counties:
                raise CellError(
                    f"which could be {self._names.shown(counties[0])!r}, or the town in "
                    f'{self._names.shown(towns[0])}. Give the county in full, a ZIP code or "lat, '
                    'lon".'
                )
            town = f"{self._gazetteer.city_name(name, towns[0])}, {states.POSTAL[state]}"
            return self._centre(towns[0], f"the town of {town}")._replace(name=town)
        if len(counties) > 1:
            raise self._names.ambiguity(counties)
        if counties and counties[0] in self._counties.index:
            return self._centre(counties[0])
        hint = self._suggestion(name, state)
        raise CellError(f"which is no city or county known in {states.NAMES[state]}. {hint}")

    def _suggestion(self, name: str, state: str) -> str:
        """Offer the city or county that a name may be a slip for, or else the forms of a site."""
        counties = self._counties["name"][self._counties.index.str.startswith(state)]
        county = nearest(name if fips.has_kind(name) else f"{name} County", counties)
        # A name with no letters is near to "Lee County" by that last word alone.
        offered = county.endswith("?") and fips.plain_name(name)
        return self._gazetteer.suggestion(name, state) or (county if offered else _FORMS)

    def _city_points(self, name: str, state: str) -> list[Site]:
        """Return each city of that name that has a point of its own, the largest first."""
        cities, suffix = pd.read_parquet(reference("cities.parquet")), f", {states.POSTAL[state]}"
        cities = cities[cities["city"].str.endswith(suffix)]
        cities = cities[cities["city"].str.removesuffix(suffix).map(city_key) == city_key(name)]
        # A city on a border may fall outside its state's simplified outline.
        own = self._counties[self._counties.index.str.startswith(state)]
        sites = []
        largest_first = cities.sort_values("population", ascending=False)
        for city, lat, lon in largest_first[["city", "lat", "lon"]].to_numpy().tolist():
            county = own.index[shapely.STRtree(own.geometry).nearest(shapely.Point(lon, lat))]
            basis = f"the point of {city} itself, in {self._names.shown(county)}"
            sites.append(Site(city, lat, lon, county, basis))
        return sites

    def _centre(self, county: str, standing_for: str = "") -> Site:
        """Return a county's centre, which may be `standing_for` a place with no point."""
        (county, *_) = self._names.parts(county)
        name, (lat, lon) = self._names.shown(county), self._counties.loc[county, ["lat", "lon"]]
        basis = f"the centre of {name}"
        if standing_for:
            basis += f", since no point is known for {standing_for}"
        return Site(name, round(float(lat), 4), round(float(lon), 4), county, basis)

    def _county_at(self, lat: float, lon: float) -> str | None:
        tree = shapely.STRtree(self._counties.geometry)
        found = tree.query_nearest(shapely.Point(lon, lat), max_distance=_OUTLINE_DEGREES)
        return str(self._counties.index[found[0]]) if len(found) else None

    def _is_near(self, site: Site, county: str) -> bool:
        """Tell whether a site is in a county, or so near that one town may lie in both."""
        parts = self._names.parts(county)
        near = _miles(site, self._counties.loc[parts]).min() <= _SAME_TOWN_MILES
        return site.county in parts or bool(near)

    def _without_state(self, text: str) -> CellError:
        """Return the error for a name with no state, and offer the states that have that name."""
        if states.find_state(text) and not text.isdigit():
            return CellError(f"which is a state. To look for sites in it, use --states. {_FORMS}")
        if "," in text:
            fips.name_and_state(text, None)  # It says what is wrong with the state.
        counties = self._gazetteer.city_counties(text, None) + self._names.named(text, None)
        if there := sorted({states.POSTAL[county[:2]] for county in counties}):
            return CellError(
                f"which needs its state after a comma. That name is in {first_few(there, 20)}."
            )
        return CellError(f"which is no place known here. {_FORMS}")


def _name_and_state(text: str) -> tuple[str, str] | None:
    """Part "Selma, AL", "selma alabama" or "1 Broad St, Selma, AL" into a town and its state."""
    if states.find_state(text) == states.FIPS["DC"] and not text.isdigit():
        return "Washington", states.FIPS["DC"]
    # "West Virginia" is no town in Virginia, and "Jefferson Co" none in Colorado.
    if states.find_state(text) or re.search(r"[^,] Co\.?$", text):
        return None
    for gap in re.finditer(r",\s*|\s+", text):
        name, last = text[: gap.start()].rpartition(",")[2].strip(), text[gap.end() :]
        if name and not re.search(r"\d", last) and (state := states.find_state(last)):
            # The first gap that fits keeps "West Virginia" whole.
            return name, state
    return None


def _miles(site: Site, counties: pd.DataFrame) -> "pd.Series[float]":
    point = pd.DataFrame({"lat": [site.lat], "lon": [site.lon]})
    return pd.Series(straight_miles(point, counties)[0], counties.index)
