"""Tell which county or port is meant by what a shipper writes: a name, a code or a ZIP code."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Literal, NamedTuple

import pandas as pd

from pipeline.errors import InputError, nearest
from pipeline.sources import abroad
from pipeline.sources.counties import fips
from pipeline.sources.gazetteer import Gazetteer, zip_code
from pipeline.sources.port_names import PortNames, port_place
from pipeline.sources.tabular import CellError
from pipeline.study import states
from pipeline.study.freight import PORT

Codes = Literal["county", "ZIP code"]

# About ten miles. A city's mail may reach past the next county, as Kansas City's does.
_NEAR_DEGREES = 0.15
COUNTRY = re.compile(r"(?i)[, ]+(usa?|u\.s\.(a\.)?|united states( of america)?)$")
_ENDS_IN_A_ZIP = re.compile(r"(.*[A-Za-z.]),? +(\d{5})(-\d{4})?")
_KIND_OF_TOWN = re.compile(r"(?i)^(city|town|village) of | (town|village|cdp|twp|township)$")
_STREET = re.compile(
    r"(?i)\d+\w? .*?\b(rd|road|st|street|ave|avenue|blvd|boulevard|dr|drive|pkwy|parkway|hwy"
    r"|highway|ln|lane|way|ct|court|pike)\b\.?( \d+)? +"
)
_SAYS_PORT = re.compile(rf"(?i)(the )?port of .*|{PORT}.*")


class Address(NamedTuple):
    """The cells that give one end of a lane. Any may be blank."""

    place: str
    county: str
    city: str
    state: str
    zip: str
    country: str


class Taken(NamedTuple):
    """What an address was taken for: a county's code or a port's place, and on what grounds.

    `doubt` says what else it may have meant, and `conflict` what in its row disagrees.
    """

    code: str
    kind: Literal["county", "port", "city", "ZIP code"]
    doubt: str = ""
    conflict: str = ""


class AddressError(CellError):
    """An address cannot be placed, through a fault in the cell that `part` names."""

    def __init__(self, part: str, problem: object) -> None:
        super().__init__(str(problem))
        self.part = part


class AbroadError(AddressError):
    """An address is in another country."""

    def __init__(self, part: str, country: str) -> None:
        super().__init__(part, f"so this end is in {country}, and a study has only US places.")


class Addresses:
    """Places addresses among `counties` (county, name, state) and `ports` (place, name, county)."""

    def __init__(self, counties: pd.DataFrame, ports: pd.DataFrame) -> None:
        self.counties, self._table = fips.CountyNames(counties), counties
        self._ports, self._gazetteer = PortNames(ports), Gazetteer()
        self._port_counties = dict(ports[["place", "county"]].dropna().to_numpy())

    def kinds_of_code(self, cells: Iterable[str]) -> dict[Codes, str]:
        """Return a cell that can only be a county's code, and one that can only be a ZIP code."""
        shown: dict[Codes, str] = {}
        for text in cells:
            if len(readings := self._readings(text)) == 1:
                shown.setdefault(next(iter(readings)), text)
        return shown

    def find(self, address: Address, codes: Codes | None, *, ports_first: bool = False) -> Taken:
        """Place an address. `codes` says what a number in its `place` is, if that is known.

        With `ports_first`, its `place` is from a column of ports, where a city means its port.
        """
        country = abroad.country_named(address.country)
        try:
            taken = self._at_home(address, codes)
        except AddressError as error:
            if ports_first and (port := self._port_named(address)):
                return Taken(port, "port")
            if country:
                raise AbroadError("country", country) from None
            if suggested := abroad.country_of_postal_code(address.zip):
                raise AbroadError("zip", suggested) from None
            # Alone or beside a state, a name such as Durango is as likely to be an American town.
            text = getattr(address, error.part, "")
            telling = error.part == "state" or (not address.state and re.search("[, ]", text))
            if telling and (suggested := abroad.country_suggested(text)):
                raise AbroadError(error.part, suggested) from None
            raise
        if ports_first and address.place and taken.kind != "port":
            taken = self._as_port(taken, address)
        # Beside a port or a state of the US, a country is where the goods first came from.
        if taken.kind != "port" and not (address.state or _last_state_of(address)):
            if country:
                raise AbroadError("country", country)
            if suggested := abroad.country_of_postal_code(address.zip):
                raise AbroadError("zip", suggested)
        return taken

    def _port_named(self, address: Address) -> str | None:
        try:
            return self._ports.place(COUNTRY.sub("", address.place), address.state)
        except CellError as error:
            raise AddressError("place", error) from None

    def _as_port(self, taken: Taken, address: Address) -> Taken:
        """Read a town in a column of ports as the port of its name, or else of its county."""
        if any(map(str.isdigit, address.place)) and taken.kind == "county":
            return taken
        here = [port for port, county in self._port_counties.items() if county == taken.code]
        port = self._port_named(address) or (here[0] if len(here) == 1 else None)
        if port is None:
            return taken._replace(conflict="it is in a column of ports, and is none of the study's")
        if not (address.city or address.zip or address.county):
            return Taken(port, "port")
        town = self._at_home(address._replace(place=""), None)
        wharf = Taken(self._port_counties.get(port, ""), "county")
        return Taken(port, "port", conflict=self._beside(wharf, town).conflict)

    def _at_home(self, address: Address, codes: Codes | None) -> Taken:
        state = self._state(address.state)
        if address.county and port_place(address.place) not in self._ports.places:
            taken = self._by_county(address.county, state)
            with suppress(AddressError):  # A county needs no help from a town that is unknown.
                return self._beside(taken, self._by_zip_or_city(address, state))
            return taken
        exact = self._by_zip_or_city(address, state)
        if not address.place:
            if exact is None:
                raise AddressError("", "but every row needs a place. Fill it in or delete the row.")
            return exact
        try:
            taken = self._by_place(address.place, state, codes)
        except CellError as error:
            # Beside a city or a ZIP code, this cell may be the name of a plant.
            if exact and not _SAYS_PORT.fullmatch(address.place):
                return exact
            raise AddressError("place", error) from None
        if not exact or taken.kind == "port":
            return taken
        certain = taken.kind == "county" and not taken.doubt and taken.code[:2] == exact.code[:2]
        return self._beside(taken, exact) if certain else self._beside(exact, taken)

    def _beside(self, taken: Taken, other: Taken | None) -> Taken:
        """Note that a row's other cells surely give a county which is not near the one taken."""
        if not other or other.doubt or taken.conflict or taken.kind == "port":
            return taken
        if self._near(taken.code, [other.code]):
            return taken
        return taken._replace(conflict=f"its row also gives {self._shown(other.code)}")

    def _state(self, text: str) -> str | None:
        if not text:
            return None
        if state := states.find_state(text):
            return state
        hint = nearest(text, states.NAMES.values())
        raise AddressError("state", f"which is not one of the 50 states or DC. {hint}")

    def _by_county(self, text: str, state: str | None) -> Taken:
        if (port := port_place(text)) and port in self._ports.places:
            return Taken(port, "port")
        try:
            return self._coded(text, state)
        except CellError as error:
            raise AddressError("county", error) from None

    def _coded(self, text: str, state: str | None) -> Taken:
        code = self._county(self.counties.code(text, state))
        return Taken(self._in_state(code, state), "county")

    def _by_zip_or_city(self, address: Address, state: str | None) -> Taken | None:
        if address.zip:
            try:
                by_zip = self._by_zip(address.zip, state)
                # With its country given, a row needs no state to show that it is not abroad.
                known = state or (by_zip.code[:2] if address.country else None)
                return self._checked(by_zip, address.city, known)
            except CellError as error:
                # The city stands in for a ZIP code that is unknown, but not for a contradiction.
                if not address.city or self._gazetteer.zip_county(zip_code(address.zip) or ""):
                    raise AddressError("zip", error) from None
        try:
            return self._by_name(address.city, state, is_city=True) if address.city else None
        except CellError as error:
            raise AddressError("city", error) from None

    def _checked(self, by_zip: Taken, city: str, state: str | None) -> Taken:
        """Note a city that is neither in its ZIP code's county nor in one near it."""
        try:
            name, own = fips.name_and_state(COUNTRY.sub("", city), state)
        except CellError:
            name, own = city, state
        name = _STREET.sub("", name.rpartition(",")[2].strip())
        cities = self._cities(name, own or by_zip.code[:2])
        if not name or self._near(by_zip.code, cities):
            return by_zip
        if cities:
            return by_zip._replace(conflict=f"{name} is in {self._shown(cities[0])}")
        # The gazetteer lacks many small places, so only a row that gives no state is doubted.
        if own is None:
            there = states.NAMES[by_zip.code[:2]]
            return by_zip._replace(conflict=f"no {name} is known in {there}, so it may be abroad")
        return by_zip

    def _near(self, county: str, others: Collection[str]) -> bool:
        """Tell whether a county is, or is near, any of some others. Codes may be of any year."""
        here = {*self.counties.parts(county)}
        there = {part for other in others for part in self.counties.parts(other)}
        return bool(here & there) or any(there & self._neighbours[part] for part in here if there)

    @cached_property
    def _neighbours(self) -> defaultdict[str, set[str]]:
        shapes, found = fips.county_shapes(), defaultdict(set)
        pairs = shapes.sindex.query(shapes.geometry, "dwithin", distance=_NEAR_DEGREES)
        for county, other in shapes["county"].to_numpy()[pairs].T:
            found[county].add(other)
        return found

    def _by_zip(self, text: str, state: str | None) -> Taken:
        if (code := zip_code(text)) is None:
            raise CellError("which is not a ZIP code. Give all five digits, or the city and state.")
        if (county := self._gazetteer.zip_county(code)) is None:
            raise CellError("which is no ZIP code of the 50 states or DC. Give the city and state.")
        return Taken(self._in_state(county, state), "ZIP code")

    def _by_place(self, text: str, state: str | None, codes: Codes | None) -> Taken:
        readings = self._readings(text)
        if not readings and fips.code_number(text) is None:
            return self._by_name(text, state, is_city=False)
        in_state = [kind for kind, county in readings.items() if county[:2] == state]
        if len(in_state) == 1:
            codes = in_state[0]
        if codes == "ZIP code":
            return self._by_zip(text, state)
        code = self._coded(text, state).code
        other = readings.get("ZIP code", code) if codes is None else code
        doubt = f"as a ZIP code it is in {self._shown(other)}" if other != code else ""
        return Taken(code, "county", doubt)

    def _readings(self, text: str) -> dict[Codes, str]:
        """Return the county that a number is the code of, and the one that it is a ZIP code in."""
        readings: dict[Codes, str] = {}
        if not any(map(str.isdigit, text)):
            return readings
        if (number := fips.code_number(text)) and self.counties.parts(f"{number:05}"):
            readings["county"] = f"{number:05}"
        if (code := zip_code(text)) and (county := self._gazetteer.zip_county(code)):
            readings["ZIP code"] = county
        return readings

    def _by_name(self, text: str, state: str | None, *, is_city: bool) -> Taken:
        if (port := port_place(text)) and port in self._ports.places:
            return Taken(port, "port")
        text = COUNTRY.sub("", text)
        if zipped := _ENDS_IN_A_ZIP.fullmatch(text):
            if own := _last_state(zipped[1]):
                by_zip = self._by_zip(zipped[2], self._in_state(own, state))
                return self._checked(by_zip, zipped[1], own)
            county = self._gazetteer.zip_county(zipped[2])
            if county and self._cities(zipped[1], county[:2]):
                return self._by_zip(zipped[2], state)
        if _SAYS_PORT.fullmatch(text):
            return self._by_port(text, state)
        name, own = fips.name_and_state(text, state)
        if own:
            state = self._in_state(own, state)
        # A column of cities may still spell out a county. Elsewhere, a county comes first.
        cities = self._cities(name, state)
        counties = [] if is_city and cities else self.counties.named(name, state)
        if len(counties) == 1:
            code = self._county(counties[0])
            if is_city and not fips.has_kind(name):
                return Taken(code, "county", "no city of that name is known")
            elsewhere = cities and code not in cities and not _spells_a_county(name)
            doubt = f"the city is in {self._shown(cities[0])}" if elsewhere else ""
            return Taken(code, "county", doubt)
        if counties and not (state and cities):
            raise self.counties.ambiguity(counties)
        if len({county[:2] for county in cities}) > 1:
            there = ", ".join(sorted({states.POSTAL[county[:2]] for county in cities}))
            raise CellError(f"which is a city in each of {there}. Add its state.")
        if cities:
            others = [one for one in cities + counties if one != cities[0]]
            doubt = f"it could also be in {self._shown(others[0])}" if others else ""
            # Vancouver and Rotterdam are also towns in the United States.
            return Taken(cities[0], "city", doubt if state else "it is given no state")
        if port or "port" in text.casefold().split():
            return self._by_port(text, state)
        if state and (town := _STREET.sub("", name.rpartition(",")[2].strip())) != name.strip():
            taken = self._by_name(town, state, is_city=True)  # A street or a firm came before it.
            country = None if re.search(r"\d", name) else abroad.country_suggested(town)
            return taken._replace(doubt=f"it could be in {country}") if country else taken
        words, _, last = text.rpartition(" ")
        if words and state is None and states.find_state(last):
            return self._by_name(f"{words}, {last}", None, is_city=is_city)  # As in "greer sc".
        hint = self._gazetteer.suggestion(name, state)
        if not (is_city and hint):
            county_hint = self.counties.suggestion(name, state)
            hint = hint if hint and not county_hint.endswith("?") else county_hint
        raise CellError(f"which is neither a county nor a port, nor a city known here. {hint}")

    def _cities(self, name: str, state: str | None) -> list[str]:
        """Look for a city as written, then as in "City of Greer" or "Greer town"."""
        find = self._gazetteer.city_counties
        return find(name, state) or find(_KIND_OF_TOWN.sub("", name), state)

    def _by_port(self, text: str, state: str | None) -> Taken:
        if not self._ports.places:
            raise CellError('but the study has no ports. Set ports.source = "bundled".')
        if place := self._ports.place(text, state or ""):
            return Taken(place, "port")
        raise CellError(f"which is not one of the study's ports. {self._ports.suggestion(text)}")

    def _county(self, code: str) -> str:
        """Return a code of any year, once it is known to stand for whole counties."""
        if not (parts := self.counties.parts(code)):
            raise CellError(
                "but no county has that code. Give five digits, or a name such as 'Horry, SC'. "
                "ZIP codes are not county codes: they go under origin_zip or destination_zip."
            )
        if parts != [code]:
            try:
                fips.find_counties([code], self._table)
            except InputError as error:
                raise CellError(f"which is not a county. {error}") from None
        return code

    def _in_state(self, code: str, state: str | None) -> str:
        if state not in (None, code[:2]) and code[:2] in states.NAMES:
            raise CellError(
                f"which is in {states.NAMES[code[:2]]}, but the row says "
                f"{states.NAMES[state or '']}. Correct one of them."
            )
        return code

    def _shown(self, county: str) -> str:
        return f"{self.counties.shown(self.counties.parts(county)[0])} ({county})"


def _last_state(text: str) -> str | None:
    """Return the state that ends "12 Main St, Greer, SC", if one does."""
    return states.find_state(text.rpartition(",")[2]) or states.find_state(text.split()[-1])


def _last_state_of(address: Address) -> str | None:
    """Return a state that an address spells out after its place, county or city."""
    texts = (COUNTRY.sub("", text) for text in (address.place, address.county, address.city))
    named = (text.rstrip("0123456789-, ") for text in texts)
    return next(filter(None, (_last_state(text) for text in named if " " in text)), None)


def _spells_a_county(name: str) -> bool:
    """Tell "Houston County" from "Houston". A name such as "Texas City" may be a city's."""
    return fips.has_kind(name) and not name.casefold().endswith("city")
