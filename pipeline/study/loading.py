"""Read a study file, apply overrides to it, and say what is wrong with either."""

import copy
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pipeline.errors import InputError, nearest
from pipeline.locations import DEMO
from pipeline.study.catalogue import SOURCES
from pipeline.study.fields import explain, plain_number, section_at
from pipeline.study.settings import FILE_KEYS, Study
from pipeline.text import read_text

MOST_CHARACTERS = 5_000_000
DEEPEST = 20
# A string in double quotes, after what must be passed over: other strings, and comments.
# A quote that follows a backslash ends the string if nothing but punctuation is left on its line.
_STRING = re.compile(
    r"""(?s:\"{3}.*?\"{3}|'{3}.*?'{3})|'[^'\n]*+'|#.*|"""
    r'"(?P<basic>(?:[^"\\\n]|\\(?="[ \t\],}]*(?:#[^"\n]*)?\r?$)|\\.)*+)"',
    re.MULTILINE,
)

# Overriding one of a pair replaces the other, which the file may have set.
_PAIRS = [
    ("solver.q", "solver.max_q"),
    ("demand.path", "demand.source"),
    ("model.calibrate", "model.intermodal_weight"),
    ("finance.line_haul_margin", "finance.margin_share"),
]
_REPLACES = dict(_PAIRS) | {second: first for first, second in _PAIRS}


def load_study(path: Path | str | None = None, overrides: Iterable[str] = ()) -> Study:
    """Read a study, or the bundled demo. Each override is written `section.key=value`."""
    path = Path(path or DEMO).absolute()
    if not path.is_file():
        raise InputError(f"{path}: there is no such study file. `intermodal init DIR` writes one.")
    content = read_text(path)
    try:
        settings = _parse(content, path.name)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {_fault(content, error)}") from None
    changes = dict(map(_split, [overrides] if isinstance(overrides, str) else overrides or ()))
    return _build(path, settings, {key: parse_value(text, key) for key, text in changes.items()})


def study_from(settings: Mapping[str, Any], path: Path) -> Study:
    """Build a study from its settings, as if they were in a file at `path`."""
    return _build(path, copy.deepcopy(dict(settings)), {})


def changed(study: Study, changes: Mapping[str, Any]) -> Study:
    """Return the study with some dotted keys set to new values."""
    return _build(study.path, study.model_dump(mode="json", exclude_unset=True), changes)


def parse_value(text: str, key: str = "") -> Any:
    """Read a TOML value, or take bare text as it stands. `none` unsets a key."""
    label = "name" if key.endswith("name") else "value"
    try:
        return _parse(f"{label} = {text}", "A setting")[label]
    except tomllib.TOMLDecodeError:
        return None if text.strip() == "none" else text.strip()


def _parse(text: str, label: str) -> dict[str, Any]:
    """Read TOML, within limits that keep the parser and what follows it quick."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{label} is over {MOST_CHARACTERS:,} characters. Is it a study file?")
    too_deep = InputError(f"{label} is nested more than {DEEPEST} deep. No setting needs that.")
    # The parser's time grows with the square of a dotted key's length.
    if re.search(r"""(?:\.\s*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')\s*+){100}""", text):
        raise too_deep
    try:
        settings = _with_windows_paths(text)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [settings]
    for _ in range(DEEPEST):
        tables = (one.values() if isinstance(one, dict) else one for one in level)
        level = [inner for table in tables for inner in table if isinstance(inner, dict | list)]
    if level:
        raise too_deep
    return settings


def _fault(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Quote the line at which the parser stopped, and say what to write if that is plain."""
    lines, at = text.split("\n"), re.search(r"at line (\d+)", str(error))
    number = min(int(at[1]), len(lines)) if at else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()[:200]
    quoted = f"line {number} reads `{line}`."
    setting = re.fullmatch(r"([\w.-]+) *= *([^#]*?) *(#.*)?", line)
    if setting and (value := _corrected(setting[2])):
        return f"{quoted} Write `{setting[1]} = {value}`."
    return f"{quoted} {error}."


def _corrected(value: str) -> str | None:
    """Return a value as TOML wants it, if it is not valid as it stands and its meaning is clear."""
    with suppress(tomllib.TOMLDecodeError):
        tomllib.loads(f"value = {value}")
        return None
    if number := plain_number(value):
        return number
    if value.casefold() in ("true", "false"):
        return value.casefold()
    words = re.fullmatch(r"[\u2018\u201c]?([A-Za-z][\w ./&-]*)[\u2019\u201d]?", value)
    return f'"{words[1]}"' if words else None


def _with_windows_paths(text: str) -> dict[str, Any]:
    """Read TOML in which a path may be pasted with its backslashes, as in "C:\\new\\flows.csv".

    TOML refuses some of those, and silently takes others for a new line or a form feed.
    """
    literal = _STRING.sub(_as_typed, text)
    if literal == text:
        return tomllib.loads(text)
    settings = tomllib.loads(literal)
    with suppress(tomllib.TOMLDecodeError):
        _restore_names(settings, tomllib.loads(text))
    return settings


def _as_typed(match: re.Match[str]) -> str:
    """Quote a string's backslashes, unless they are valid escapes of printable characters."""
    if "\\" not in (inner := match["basic"] or ""):
        return match[0]
    with suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(f"text = {match[0]}")["text"].isprintable():
            return match[0]
    return json.dumps(inner, ensure_ascii=False)


def _restore_names(settings: Any, strict: Any) -> None:
    """Give back its escapes to each name, in which a new line may be meant."""
    if isinstance(settings, dict) and isinstance(strict, dict):
        for key in settings.keys() & strict.keys():
            if key == "name":
                settings[key] = strict[key]
            _restore_names(settings[key], strict[key])
    elif isinstance(settings, list) and isinstance(strict, list):
        for pair in zip(settings, strict, strict=False):
            _restore_names(*pair)


def _split(override: str) -> tuple[str, str]:
    key, equals, text = override.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{override!r} sets nothing. Write it as section.key=value.")
    return key.strip(), text


def _build(path: Path, settings: dict[str, Any], changes: Mapping[str, Any]) -> Study:
    for key, value in changes.items():
        if key in _REPLACES and _REPLACES[key] not in changes and value is not None:
            _assign(settings, _REPLACES[key], None)
        _assign(settings, key, _found_here(path, value) if key in FILE_KEYS else value)
    try:
        study = Study.model_validate(settings)
    except ValidationError as error:
        raise InputError(f"{path.name}: {explain(Study, error)}") from None
    for name in study.downloads:
        if name not in SOURCES and "://" not in name:
            raise InputError(f"{path.name}: unknown key downloads.{name}. {nearest(name, SOURCES)}")
    study._path = path
    return study


def _found_here(study_path: Path, value: Any) -> Any:
    """Let a path typed on the command line be relative to the working folder too."""
    if isinstance(value, list):
        return [_found_here(study_path, item) for item in value]
    is_here = isinstance(value, str) and Path(value).exists()
    if is_here and not (study_path.parent / value).exists():
        return str(Path(value).absolute())
    return value


def _assign(settings: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".", DEEPEST)
    table: Any = settings
    for part in parents:
        if isinstance(table, list) and part.isdecimal() and 1 <= int(part) <= len(table):
            table = table[int(part) - 1]
        elif isinstance(table, dict):
            table = table.setdefault(part, {})
        else:
            table = None
    if not isinstance(table, dict):
        raise InputError(
            f"Cannot set {key}: {'.'.join(parents)} is not a section of the study. "
            "An entry of a list is named by its position from 1, as in scenarios.2.scale."
        )
    if value is None and last in table:
        del table[last]
    elif value is not None or last not in section_at(Study, parents).model_fields:
        table[last] = copy.deepcopy(value)
