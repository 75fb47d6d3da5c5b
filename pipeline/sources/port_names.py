"""Recognise a port by its UN/LOCODE or by its name."""

import re
from collections import defaultdict
from contextlib import suppress

import pandas as pd

from pipeline.errors import nearest
from pipeline.sources.counties.fips import name_and_state, plain_name
from pipeline.sources.tabular import CellError
from pipeline.study import states
from pipeline.study.freight import PORT

# What else the bundled ports are called, from general knowledge.
_OTHER_NAMES = {
    "USLAX": ["LA"],
    "USNYC": [
        "New York, NY",
        "New York",
        "New York and New Jersey, NY",
        "NY NJ",
        "Newark",
        "Elizabeth",
    ],
    "USORF": ["Norfolk", "Hampton Roads"],
    "USPEF": ["Fort Lauderdale"],
    "USJAX": ["Jaxport"],
    "USMIA": ["PortMiami"],
    "USPHL": ["PhilaPort"],
}
_FILLERS = {"the", "port", "ports", "of", "and", "harbor", "seaport", "authority"}


def port_place(text: str) -> str | None:
    """Return `port:USCHS` for USCHS, "US CHS" or port:uschs, and None for any other shape."""
    found = re.fullmatch(r"(?:PORT:\s*)?(US|CA|MX|PR)[\s-]?([A-Z2-9]{3})", text.upper())
    return PORT + found[1] + found[2] if found else None


class PortNames:
    """An index of `ports`, a table with the columns place, name and county."""

    def __init__(self, ports: pd.DataFrame) -> None:
        self.places: list[str] = ports["place"].tolist()
        self._names: list[str] = ports["name"].tolist()
        self._index: dict[str, list[tuple[str, str | None]]] = defaultdict(list)
        for place, name, county in zip(self.places, self._names, ports["county"], strict=True):
            its_state = county[:2] if pd.notna(county) else None
            for spelling in [name, *_OTHER_NAMES.get(place.removeprefix(PORT), [])]:
                for key, state in _readings(spelling, its_state):
                    self._index[key].append((place, state))

    def place(self, text: str, state_cell: str = "") -> str | None:
        """Return the port for a name such as "Port of Charleston" or "Wilmington, NC", if any."""
        for key, state in _readings(text, states.find_state(state_cell)):
            found = sorted({port for port, its in self._index.get(key, []) if state in (None, its)})
            if len(found) > 1:
                codes = " or ".join(port.removeprefix(PORT) for port in found)
                raise CellError(f"which could be {codes}. Add its state, or give its code.")
            if found:
                return found[0]
        return None

    def suggestion(self, text: str) -> str:
        """Return a sentence that offers the port that was probably meant."""
        if port_place(text) or text.casefold().startswith(PORT):
            return nearest(text.rpartition(":")[2], [p.removeprefix(PORT) for p in self.places])
        return nearest(re.sub(r"(?i)^port of ", "", text), self._names)


def _readings(text: str, state: str | None) -> list[tuple[str, str | None]]:
    """Return the key of a name and its state: as a whole, then with a state taken off its end.

    Last comes the first part of a name such as "Port of Savannah, Savannah, Georgia".
    """
    readings = [(text, state)]
    with suppress(CellError):  # What follows a comma may be part of the name.
        readings.append(name_and_state(text, state))
    name, its_state = readings[-1]
    if "," in name:
        readings.append((name.partition(",")[0], its_state))
    return [
        ("".join(word for word in plain_name(name).split() if word not in _FILLERS), its_state)
        for name, its_state in readings
    ]
