"""Fill the page's templates. The result is one file that asks for nothing from outside."""

import base64
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files

import pandas as pd
from jinja2 import (
    BytecodeCache,
    Environment,
    FileSystemBytecodeCache,
    PackageLoader,
    StrictUndefined,
)

from pipeline.analysis.answers import Analysis
from pipeline.analysis.catchments import CORE_SHARE
from pipeline.analysis.lanes import train_lanes
from pipeline.errors import cautions, in_words
from pipeline.ledger import ADDED
from pipeline.report import formats, sponsor, summary, verdict
from pipeline.report.basis import Credit
from pipeline.report.geography import Geography
from pipeline.report.map_page import map_data, svg_path, svg_paths
from pipeline.report.news import News
from pipeline.report.scene import COLOURS, STARRED, SYMBOLS, Scene
from pipeline.siting.result import CRITERIA, Result, plan_name


@dataclass(frozen=True)
class Contents:
    """A whole report. `assumptions` pairs a subject with what was assumed about it."""

    title: str
    illustrative: bool
    lift_charge: float  # what shippers pay for a lift
    result: Result
    analysis: Analysis
    geography: Geography
    ledger: pd.DataFrame
    warnings: list[str]
    far_warnings: list[str]
    spreading: str
    assumptions: list[tuple[str, str]]
    credits: list[Credit]
    news: News

    @property
    def for_board(self) -> bool:
        """Whether the study goes beyond the paper's, and so is laid out by a board's questions."""
        tables = ("cash_flow", "services", "opportunities", "full_terminals")
        return any(len(self.analysis[name]) for name in tables)

    @property
    def cautions(self) -> list[str]:
        return cautions(self.warnings)

    @property
    def ports_are_modelled(self) -> bool:
        """Whether the port freight is a model's, because the flows have no imports or exports."""
        return bool((self.ledger["item"] == f"{ADDED}modelled port freight").any())

    @property
    def map_credit(self) -> str:
        """The attribution that goes wherever the map does."""
        return "; ".join(dict.fromkeys(one.on_map for one in self.credits if one.on_map))


def render_page(contents: Contents, scene: Scene, drawings: Mapping[str, tuple[str, str]]) -> str:
    """Return the page. `drawings` holds each chart's title and SVG."""
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        bytecode_cache=_compiled_templates(),
    )
    templates.filters.update(svg_path=svg_path, svg_paths=svg_paths, base64=base64.b64encode)
    templates.globals.update(
        formats=formats, in_words=in_words, most_rows=summary.MOST_SCENARIOS, drawings=drawings
    )
    script, facts = (
        _text_of("map.js") + _text_of("counties.js") + _text_of("folds.js"),
        contents.analysis.facts,
    )
    return templates.get_template("board.html" if contents.for_board else "paper.html").render(
        contents=contents,
        result=contents.result,
        built=contents.result.built,
        facts=facts,
        appraisal=facts.appraisal,
        found=contents.analysis,
        summary=summary,
        verdict=verdict,
        sponsor_notes=sponsor.notes(facts.appraisal) if facts.appraisal else {},
        plan_name=plan_name,
        criteria=CRITERIA,
        scene=scene,
        map_data=map_data(scene, contents.analysis["catchments"], facts.forecast_range),
        colours=COLOURS,
        symbols=SYMBOLS,
        starred=STARRED,
        added=ADDED,
        core_share=CORE_SHARE,
        train_lanes=train_lanes,
        style=_text_of("page.css") + _text_of("map.css"),
        script=script,
        script_sha256=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _compiled_templates() -> BytecodeCache | None:
    """Compiling takes longer than filling, so keep the code in the user's temporary folder."""
    try:
        return FileSystemBytecodeCache(pattern=f"intermodal-{version('jinja2')}-%s.cache")
    except (OSError, RuntimeError):
        return None


def _text_of(name: str) -> str:
    return (files(__package__) / "templates" / name).read_text(encoding="utf-8")
