"""Studies to start from: the bundled examples, and one for a planner's own states."""

import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path

from pipeline.errors import InputError, in_words, nearest
from pipeline.locations import EXAMPLES
from pipeline.study import states
from pipeline.study.draft import Draft
from pipeline.study.loading import load_study
from pipeline.study.railroads import KNOWN_MARKS, railroad_marks
from pipeline.study.settings import FILE_KEYS

NAMES = ("starter", "demo", "south-carolina", "national")
SPONSORS = ("railroad", "public")


def copy_example(folder: Path, name: str | None = None) -> Path:
    """Write an example as `study.toml`, with the files that it reads, and return its path."""
    name = name or "starter"
    if name not in NAMES:
        raise InputError(f"There is no example called {name!r}. {nearest(name, NAMES)}")
    study = load_study(_example(name))
    local = [found for key in FILE_KEYS for found in study.inputs(key) if not found.source]
    files = {found.written: found.path.read_bytes() for found in local}
    return Draft(study.path.read_text("utf-8")).write(folder, files)


def write_regional_study(
    folder: Path, region: Iterable[str], railroad: str | None = None, sponsor: str | None = None
) -> Path:
    """Write the national example for one terminal in some states, and return its path.

    With no `railroad` it is the states' own study, across all railroads, with a public sponsor.
    """
    # Only names from the project's own lists reach the file, never the text that was typed.
    codes = _states(region, routed_states())
    mark = None if railroad is None else known_railroad(railroad)
    public = mark is None if sponsor is None else is_public(sponsor)
    if mark is None and not public:
        raise InputError("--sponsor railroad needs --railroad, to say which one would build.")
    names = [states.NAMES[states.FIPS[code]] for code in codes]
    where = in_words(names) if len(names) <= 3 else f"{len(names)} states"
    draft = national_draft(f"{mark or 'All railroads'} in {where}", codes, mark, public=public)
    if mark is None:
        question = (
            f"Where in {where}, and on whose line, would a new terminal serve the public best?"
        )
        draft.describe(
            "opportunities",
            "Score every county for each railroad with track there. The best become candidates.",
        )
    elif public:
        question = f"Where in {where} would a new terminal on {mark} serve the public best?"
    else:
        question = f"Where would a new {mark} terminal pay in {where}?"
    draft.ask(question)
    draft.set("solver.q", 1, "how many to build; max_q = 3 instead allows up to three")
    return draft.write(folder)


def national_draft(
    title: str, region: Sequence[str], railroad: str | None, *, public: bool
) -> Draft:
    """Return the national example for some states and a railroad, or for all railroads.

    With a `public` sponsor, the plan is chosen by the public's gain.
    """
    draft = Draft(_example("national").read_text("utf-8"))
    draft.set("name", f"{title}, {tomllib.loads(draft.text)['demand']['year']}")
    draft.set("region.states", region)
    draft.set("opportunities.track", "narn")
    if railroad is None:
        draft.remove("terminals.railroad")
    else:
        draft.set("terminals.railroad", railroad)
    if public:
        draft.set("model.objective", "public", "choose by the public's net present value")
        draft.set("finance.sponsor", "public", "a public body pays for the terminal and runs it")
    return draft


def routed_states() -> list[str]:
    """Return the postal codes of the states that the bundled networks reach: the lower 48."""
    return list(tomllib.loads(_example("national").read_text("utf-8"))["region"]["states"])


def is_public(sponsor: str) -> bool:
    """Tell which of the `SPONSORS` was typed."""
    if (typed := sponsor.strip().casefold()) not in SPONSORS:
        raise InputError(
            f"--sponsor is {sponsor!r}, but must be railroad or public. A state, a port authority "
            "or a county is public."
        )
    return typed == "public"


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


def known_railroad(text: str) -> str:
    """Return the mark of the one railroad that a name or a mark stands for."""
    marks = railroad_marks(text)
    if len(marks) != 1 or marks[0] not in KNOWN_MARKS:
        raise InputError(
            f"{text!r} is not the name of one known railroad. Give BNSF, CN, CPKC, CSX, NS, UP or "
            "a regional's mark, such as FEC. For one that is not known here, start from the "
            "railroad that would carry its trains, and change terminals.railroad in the study."
        )
    return marks[0]
