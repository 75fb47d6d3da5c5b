"""The kinds of value that settings take, and what to say when one is wrong."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from pipeline.errors import nearest
from pipeline.text import scale_of

T = TypeVar("T")


def listed(value: Any) -> Any:
    """Let a list of one be written as the bare value."""
    return value if isinstance(value, list | tuple) else [value]


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


Several = Annotated[tuple[T, ...], BeforeValidator(listed)]
Text = Annotated[
    str, BeforeValidator(lambda v: str(v) if type(v) is int else v), Field(min_length=1)
]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]


@dataclass(frozen=True)
class Flag:
    """Makes a setting a flag of `intermodal solve`, named for its keyword unless `name` is set."""

    metavar: str | None
    help: str
    name: str | None = None


class Section(BaseModel):
    """A table of the study file.

    docs/study.md describes each field by its `Flag` or `Basis`, and the docstring below it.
    `make docs` rewrites those tables, and docs/settings.py gives the conventions.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def section_in(annotation: Any) -> type[Section] | None:
    """Return the section inside a field's type, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def section_at(section: type[Section], parts: Iterable[str | int]) -> type[Section]:
    """Follow a key's parts down from a section, as far as they go."""
    for part in parts:
        if field := section.model_fields.get(str(part)):
            section = section_in(field.annotation) or section
    return section


def explain(root: type[Section], failure: ValidationError) -> str:
    """Name the first setting that is wrong, and the fix."""
    errors = failure.errors()
    # A misspelt key also makes the right one missing, so it is the cause to name.
    first = min(errors, key=lambda error: error["type"] != "extra_forbidden")
    key = _key(root, first)
    if first["type"] == "extra_forbidden":
        *parents, word = map(str, first["loc"])
        hint = nearest(word, section_at(root, parents).model_fields)
        others = (name for name in root.model_fields if name != first["loc"][0])
        homes = [
            n
            for n in others
            if word in section_at(root, [n]).model_fields.keys() - root.model_fields.keys()
        ]
        return f"unknown key {key}. {hint}" + (f" [{homes[0]}] has {word}." if homes else "")
    if first["type"] == "missing":
        return f"{key} is missing. Add it."
    reasons = dict.fromkeys(_reason(error) for error in errors if _key(root, error) == key)
    found = "" if isinstance(first["input"], dict) else f" = {first['input']!r}"
    text = f"{key}{found}: {', or '.join(reasons)}".removeprefix(": ")
    return text.rstrip(".") + "." * (not text.endswith("?")) + _advice(first)


def plain_number(text: str) -> str | None:
    """Return how a study file writes 7%, $38M, 38,000,000 or .07, or None for any other text."""
    found = re.fullmatch(
        r"(?P<sign>-?)\$? *(?:(?P<grouped>[1-9]\d{0,2}(?:[, ]\d{3})+(?:\.\d+)?)"
        r"|(?P<plain>\d+[.,]?\d*|\.\d+)) *(?P<word>%|[A-Za-z]*)",
        text.strip(),
    )
    if not found or len(text) > 40:
        return None
    digits = re.sub("[, ]", "", found["grouped"] or "") or found["plain"].replace(",", ".")
    word = found["word"].casefold()
    scale = Decimal("0.01") if word in ("%", "percent") else scale_of(word) if word else 1
    return f"{found['sign']}{(Decimal(digits) * scale).normalize():f}" if scale else None


def _advice(error: ErrorDetails) -> str:
    """Say what to write for a number with marks in it, or for a percentage in place of a share."""
    value, bounds = error["input"], error.get("ctx", {})
    if error["type"] in ("float_parsing", "int_parsing") and (number := plain_number(str(value))):
        return f" Write {number}."
    if bounds.get("le", bounds.get("lt", 2)) <= 1 and isinstance(value, int | float):
        return f" For {value:g}%, write {plain_number(f'{value}%')}." if 1 < value <= 100 else ""
    return ""


def _key(root: type[Section], error: ErrorDetails) -> str:
    """Write an error's location as a dotted key, without the names of a union's branches."""
    parts: list[str] = []
    for depth, part in enumerate(error["loc"]):
        parts.append(str(part + 1 if isinstance(part, int) else part))
        field = section_at(root, error["loc"][:depth]).model_fields.get(str(part))
        if field and not section_in(field.annotation):
            break
    return ".".join(parts)


def _reason(error: ErrorDetails) -> str:
    return error["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
