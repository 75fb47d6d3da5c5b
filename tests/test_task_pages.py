"""The planner's pages, followed step by step: their commands work, and print what they show."""

from contextlib import closing

import pytest

from docs.desk import Desk, NoReferenceDataError
from docs.excerpts import missing, refreshed
from docs.steps import TASKS, Command, Output, Picture, Save, steps_of

every_page = pytest.mark.parametrize("page", sorted(TASKS.glob("*.md")), ids=lambda page: page.stem)

PRINTED = """\
Build at Lexington, for 43,540
containers a year.

Chance of a loss   24%
Net present value  $101 million

2030-01-07 06:00:41  Completed.
"""


@pytest.mark.slow
@every_page
def test_the_commands_print_what_the_page_shows(page, tmp_path):
    with closing(Desk(tmp_path)) as desk:
        for step in steps_of(page):
            if isinstance(step, Output):
                advice = f"Run `python -m docs.refresh {page.stem}`. It printed:\n{desk.printed}"
                assert missing(step.text, desk.printed) == [], advice
            elif isinstance(step, Picture):
                assert (tmp_path / step.source.split()[0]).is_file()
            else:
                try:
                    desk.take(step)
                except NoReferenceDataError as reason:
                    pytest.skip(str(reason))


@every_page
def test_a_page_has_commands_and_their_output(page):
    assert {Command, Output} <= set(map(type, steps_of(page)))


def test_steps_are_read_from_the_markdown(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        '```sh\nintermodal init a \\\n  --site "Greer, SC"  # a remark\n```\n\n'
        "Unlike `b.csv`, save this as `a/yards.csv`:\n\n```csv\nterminal\n```\n\n"
        "<!-- not run -->\n\n```sh\nsystemctl start intermodal\n```\n\n"
        "<!-- picture: a/report.html -->\n\n![A map](map.png)\n"
    )
    assert list(steps_of(page)) == [
        Command(["init", "a", "--site", "Greer, SC"]),
        Save("a/yards.csv", "terminal\n"),
        Picture("a/report.html", tmp_path / "map.png"),
    ]


@pytest.mark.parametrize("block", ["```sh\ncd first\n```", "```toml\nq = 2\n```"])
def test_a_block_that_cannot_be_followed_is_not_passed_over(tmp_path, block):
    (tmp_path / "page.md").write_text(block)
    with pytest.raises(ValueError, match="not run"):
        list(steps_of(tmp_path / "page.md"))


@pytest.mark.parametrize(
    ("shown", "holds"),
    [
        ("Build at Lexington, for 43,541 containers a year.\n...\nChance of a loss 24%\n", True),
        ("...\n2031-02-03 07:10:00  Completed.\n...\n", True),
        ("Build at Greenville, for 43,540\n", False),
        ("Chance of a loss 25%\n", False),
        ("Net present value -$101 million\n", False),
        ("Chance of a loss 24%\n\nBuild at Lexington\n", False),
    ],
)
def test_an_excerpt_must_have_the_printed_words_and_figures_in_order(shown, holds):
    assert (missing(shown, PRINTED) == []) == holds


def test_only_outdated_passages_are_refreshed():
    shown = "Build at Lexington\n...\nChance of a loss   9%\nNet present value  $5 million\n...\n"
    assert refreshed(shown, PRINTED) == shown.replace("9%", "24%").replace("$5", "$101")
