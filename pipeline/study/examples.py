"""Studies to start from: the bundled examples, and one for a planner's own states and railroad."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from textwrap import fill

from pipeline.errors import InputError, in_words, nearest
from pipeline.locations import EXAMPLES
from pipeline.study import states
from pipeline.study.loading import load_study
from pipeline.study.railroads import KNOWN_MARKS, railroad_marks
from pipeline.study.settings import FILE_KEYS

NAMES = ("starter", "demo", "south-carolina", "national")
_OUT = 'out = "outputs"      # where the results go, beside this file'
_CHECKS = """\
# Stop, and keep the last result, if an input looks cut, doubled or far from the last one.
[checks]
"""


def copy_example(folder: Path, name: str | None = None) -> Path:
    """Write an example as `study.toml`, with the files that it reads, and return its path."""
    name = name or "starter"
    if name not in NAMES:
        raise InputError(f"There is no example called {name!r}. {nearest(name, NAMES)}")
    study = load_study(_example(name))
    local = [found for key in FILE_KEYS for found in study.inputs(key) if not found.source]
    files = {found.written: found.path for found in local}
    return _write(folder, study.path.read_text("utf-8"), files)


def write_regional_study(folder: Path, region: Iterable[str], railroad: str) -> Path:
    """Write the national example for some states and a railroad, and return its path."""
    text = _example("national").read_text("utf-8")
    national = tomllib.loads(text)
    # Only names from the project's own lists reach the file, never the text that was typed.
    codes, mark = _states(region, national["region"]["states"]), _railroad(railroad)
    names = [states.NAMES[states.FIPS[code]] for code in codes]
    where = in_words(names) if len(names) <= 3 else f"{len(names)} states"
    listed = ", ".join(f'"{code}"' for code in codes)
    if len(codes) > 14:
        listed = f"\n{fill(listed, 100, initial_indent='    ', subsequent_indent='    ')},\n"
    for line, new in {
        r"\A#.*": f"# Where would a new {mark} terminal pay in {where}?",
        r"name = .*": f'name = "{mark} in {where}, {national["demand"]["year"]}"',
        r"states = \[[^]]*\]": f"states = [{listed}]",
        r'railroad = ".*?"': f'railroad = "{mark}"',
        r'track = ".*?"': 'track = "narn"',
        r"q = .*": "q = 1                # how many to build; max_q = 3 instead allows up to three",
    }.items():
        text = re.sub(f"(?m)^{line}", new, text, count=1)
    return _write(folder, text, {})


def _example(name: str) -> Path:
    with_own_files = EXAMPLES / name / "study.toml"
    return with_own_files if with_own_files.is_file() else EXAMPLES / f"{name}.toml"


def _states(lists: Iterable[str], routed: list[str]) -> list[str]:
    """Read lists such as "OH,IN", "Ohio, Indiana" or "OH IN" as postal codes."""
    codes = []
    for part in (part for text in lists for part in states.split_list(text)):
        found = [states.find_state(part)]
        for fips in found if all(found) else map(states.find_state, part.split()):
            if fips is None:
                advice = nearest(part, states.NAMES.values())
                raise InputError(f"There is no state {part!r}. {advice} Write them as in OH,IN.")
            if states.POSTAL[fips] not in routed:
                raise InputError(
                    f"The bundled networks do not reach {states.NAMES[fips]}. Name states of the "
                    "lower 48."
                )
            codes.append(states.POSTAL[fips])
    if not codes:
        raise InputError("No state is named. Write them as in OH,IN.")
    return list(dict.fromkeys(codes))


def _railroad(text: str) -> str:
    marks = railroad_marks(text)
    if len(marks) != 1 or marks[0] not in KNOWN_MARKS:
        raise InputError(
            f"{text!r} is not the name of one known railroad. Give BNSF, CN, CPKC, CSX, NS, UP or "
            "a regional's mark, such as FEC. For one that is not known here, start from the "
            "railroad that would carry its trains, and change terminals.railroad in the study."
        )
    return marks[0]


def _write(folder: Path, study: str, files: Mapping[str, Path]) -> Path:
    contents = {folder / name: source.read_bytes() for name, source in files.items()}
    study = study.replace("\nname = ", f"\n{_OUT}\nname = ", 1)
    contents[folder / "study.toml"] = f"{study}\n{_CHECKS}".encode()
    for target in reversed(contents):
        if target.exists():
            raise InputError(f"{target} already exists. Choose another folder, or move it away.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in contents.items():
            target.write_bytes(content)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from None
    return folder / "study.toml"
