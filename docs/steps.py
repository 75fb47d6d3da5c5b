"""Read a page of docs/tasks/ as the steps that it tells a planner to take.

| On the page | Step |
| --- | --- |
| A `sh` block | Run each command |
| A `csv` or `toml` block | Save it in the last such file that the paragraph above names |
| A `text` block | This is part of what the last command printed |
| `<!-- picture: SOURCE -->` above an image | The image is made from that chart or report |

A block under the comment `<!-- not run -->` is passed over.
"""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

TASKS = Path(__file__).with_name("tasks")
_BLOCK_OR_PICTURE = re.compile(
    r"^```(?P<language>\w*)\n(?P<body>.*?)^```$"
    r"|^<!-- picture: (?P<source>[^\n]+) -->\s+!\[[^]]*\]\((?P<image>[^)]+)\)",
    re.MULTILINE | re.DOTALL,
)


class Command(NamedTuple):
    """The arguments that follow `intermodal`."""

    arguments: list[str]


class Save(NamedTuple):
    """A file to write. If it is a study that exists, `text` has only the settings to change."""

    name: str
    text: str


class Output(NamedTuple):
    """Lines that the page says were printed, and where they stand in its text."""

    text: str
    span: tuple[int, int]


class Picture(NamedTuple):
    """An image, and the chart or report that it shows.

    `source` is a file. For a part of a report, a CSS selector follows it after a space.
    """

    source: str
    image: Path


Step = Command | Save | Output | Picture


def steps_of(page: Path) -> Iterator[Step]:
    """Yield a page's steps in order. A block that cannot be followed is an error."""
    text = page.read_text("utf-8")
    for found in _BLOCK_OR_PICTURE.finditer(text):
        above = text[: found.start()].rstrip().rpartition("\n\n")[2]
        language, body = found["language"], found["body"]
        if found["source"]:
            yield Picture(found["source"], page.parent / found["image"])
        elif above.endswith("<!-- not run -->"):
            continue
        elif language == "sh":
            yield from _commands(page, body)
        elif language == "text":
            yield Output(body, found.span("body"))
        elif language in ("csv", "toml") and (names := re.findall(rf"`(\S+\.{language})`", above)):
            yield Save(names[-1], body)
        else:
            raise ValueError(
                f"{page.name} has a block that is no command, output or named file:\n{body}"
                "Name its file in the paragraph above, or put <!-- not run --> there."
            )


def _commands(page: Path, block: str) -> Iterator[Command]:
    for line in block.replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case ["intermodal", *arguments]:
                yield Command(arguments)
            case [other, *_]:
                raise ValueError(f"{page.name} runs {other}. Put <!-- not run --> above it.")
