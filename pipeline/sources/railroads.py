"""Railroads' names as their usual short marks."""

import re
import unicodedata

_MARKS = {
    "BURLINGTON NORTHERN SANTA FE": "BNSF",
    "CANADIAN NATIONAL": "CN",
    "CANADIAN PACIFIC": "CP",
    "CANADIAN PACIFIC KANSAS CITY": "CPKC",
    "CPRS": "CP",
    "CSXI": "CSX",
    "CSXT": "CSX",
    "FLORIDA EAST COAST": "FEC",
    "KANSAS CITY SOUTHERN": "KCS",
    "NORFOLK SOUTHERN": "NS",
    "UNION PACIFIC": "UP",
    "UPRR": "UP",
}
_COMPANY_WORDS = re.compile(r"( (RAILWAY|RAILROAD|TRANSPORTATION|COMPANY|CORP(ORATION)?))+$")


def railroad_marks(text: str) -> list[str]:
    """Return ["NS", "CSX", "FEC"] for "Norfolk Southern, CSXT via FEC"."""
    words = unicodedata.normalize("NFKC", text).upper().replace(".", "").split()
    marks = []
    for name in re.split(r"[,;/|()]|\bVIA\b", " ".join(words)):
        # "NS & CSX" is two railroads, but "Reading & Northern" is one.
        joined = [_mark(part) for part in re.split(r" (?:&|\+|AND) ", name)]
        marks += joined if all(len(mark) <= 4 for mark in joined) else [_mark(name)]
    return [mark for mark in dict.fromkeys(marks) if mark]


def _mark(name: str) -> str:
    short = _COMPANY_WORDS.sub("", name.strip())
    return _MARKS.get(short, short if short in _MARKS.values() else name.strip())
