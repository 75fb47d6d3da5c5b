"""A study file in the making: an example's text, edited key by key so that its comments stay."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import fill
from types import MappingProxyType

from pipeline.errors import InputError

_WIDTH = 100
_COMMENT_COLUMN = 21
_OUT = 'out = "outputs"      # where the results go, beside this file'
_CHECKS = """\
# Stop, and keep the last result, if an input looks cut, doubled or far from the last one.
[checks]
"""

Value = str | float | Sequence[str]


class Draft:
    """The text of a bundled example, in which each key and each header begins a line.

    Keys are dotted, as in `solver.q`, and their sections must be in the text already.
    """

    def __init__(self, text: str) -> None:
        self.text = text

    def set(self, key: str, value: Value, comment: str = "") -> None:
        """Replace a key's line, or add one at the end of its section."""
        line = f"{key.rpartition('.')[2]} = {_as_toml(value)}"
        line = f"{line + '  ':{_COMMENT_COLUMN}}# {comment}" if comment else line
        start, end = self._span(key)
        self.text = f"{self.text[:start]}{line}\n{self.text[end:]}"

    def remove(self, key: str) -> None:
        """Delete a key's line, if it has one."""
        start, end = self._span(key)
        self.text = self.text[:start] + self.text[end:]

    def ask(self, question: str, advice: str = "") -> None:
        """Replace the file's first line, a comment, with the study's question and any advice."""
        opening = _as_comment(f"{fill(question, _WIDTH - 2)}\n{advice}")
        self.text = opening + self.text.partition("\n")[2]

    def describe(self, section: str, comment: str) -> None:
        """Replace the comment above a section's header."""
        above = rf"(?m)^(#.*\n)*(?=\[{re.escape(section)}\])"
        self.text = re.sub(above, lambda _: _as_comment(comment), self.text, count=1)

    def write(self, folder: Path, files: Mapping[str, bytes] = MappingProxyType({})) -> Path:
        """Write `study.toml` and some `files` beside it, or nothing if any of them exists."""
        contents = {folder / name: content for name, content in files.items()}
        study = self.text.replace("\nname = ", f"\n{_OUT}\nname = ", 1)
        contents[folder / "study.toml"] = f"{study}\n{_CHECKS}".encode()
        for target in reversed(contents):
            if target.exists():
                raise InputError(
                    f"{target} already exists. Choose another folder, or move it away."
                )
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for target, content in contents.items():
                target.write_bytes(content)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            problem = f"Cannot write in {folder}: {error.strerror}. Choose another."
            raise InputError(problem) from None
        return folder / "study.toml"

    def _span(self, key: str) -> tuple[int, int]:
        """Return where a key's lines are, or else the empty span after its section's last key."""
        section, _, name = key.rpartition(".")
        header = rf"^\[{re.escape(section)}\].*\n" if section else r"\A"
        # A section runs to its last key before the next header.
        body = re.search(rf"(?m){header}(?P<keys>(?:(?:(?:#.*)?\n)*[^\[#\n].*\n)*)", self.text)
        if body is None:
            raise LookupError(f"The example has no section [{section}]")
        line = re.compile(rf"(?m)^{re.escape(name)} = (\[[^]]*\])?.*\n")
        found = line.search(self.text, *body.span("keys"))
        return found.span() if found else (body.end(), body.end())


def _as_toml(value: Value) -> str:
    """Write a value as TOML, whose strings and lists are JSON's. A long list is wrapped."""
    text = json.dumps(value, ensure_ascii=False)
    if isinstance(value, str | int | float) or len(value) <= 14:
        return text
    return f"[\n{fill(text[1:-1], _WIDTH, initial_indent='    ', subsequent_indent='    ')},\n]"


def _as_comment(text: str) -> str:
    return "".join(f"# {line}".rstrip() + "\n" for line in text.splitlines())
