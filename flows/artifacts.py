"""Show a run's logs, tables, checks, map and result in Prefect's UI."""

import base64
import io
import logging
import re
from collections.abc import Sequence
from pathlib import Path

from prefect.artifacts import (
    create_image_artifact,
    create_link_artifact,
    create_markdown_artifact,
    create_table_artifact,
)
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from flows import outcome
from flows.server import is_local_server
from flows.server_process import REPORTS
from pipeline.checks.rules import Check
from pipeline.published.kept import copy_of_report
from pipeline.stages.outcomes import Summary
from pipeline.stages.runs import Run

_MAP_PIXELS = 1100  # Each map is stored in Prefect's database.
_TO_SERVER = APILogHandler()
_TO_SERVER.addFilter(lambda record: FlowRunContext.get() is not None)


def forward_logs() -> None:
    """Attach what the library logs inside a flow to the flow or task that is running."""
    for logger in map(logging.getLogger, ("pipeline", "flows")):
        logger.addHandler(_TO_SERVER)
        if logger.level == logging.NOTSET:
            logger.setLevel(logging.INFO)


def publish_stage(run: Run, stage: str, checks: Sequence[Check], *, published: bool) -> None:
    """Attach to a stage's task a table of its checks, and of the rows in the files it published."""
    rows = [
        {
            "item": f"{check.subject}: {check.name}",
            "result": "passed" if check.passed else "FAILED",
            "detail": check.finding,
        }
        for check in sorted(checks, key=lambda check: check.passed)
    ]
    for name, count in run.store.row_counts(stage).items() if published else ():
        detail = "" if count is None else f"{count:,} rows"
        rows.append({"item": name, "result": "stored", "detail": detail})
    if caveat := outcome.caveat_for(run.study):
        rows.append({"item": "the flows", "result": "note", "detail": caveat})
    create_table_artifact(
        rows, key=f"intermodal-stage-{stage}", description=f"Rows and checks of {stage}"
    )


def publish_summary(run: Run, summary: Summary) -> None:
    """Attach the result, the ledger, and a new report's map and link, to the running flow."""
    caveat = outcome.caveat_for(run.study)
    if summary.answer is not None:
        report = f"Report: {summary.report}" if summary.report else ""
        publish_text("result", outcome.result_text(run.study, summary), report)
    if summary.news and summary.news.changes:
        publish_text("changes", caveat, outcome.news_text(summary.news))
    if summary.ledger:
        publish_text("ledger", caveat, outcome.ledger_text(summary.ledger))
    if summary.warnings:
        publish_text("warnings", caveat, outcome.warnings_text(summary))
    if summary.report:
        text = f"Open the report. {caveat}".strip()
        create_link_artifact(_address_of(run, summary.report), text, key="intermodal-report")
        if any(one.ran and one.stage == "report" for one in summary.outcomes):
            image = _as_address(summary.report.parent / "figures/map.png")
            create_image_artifact(image, key="intermodal-map", description=f"The map. {caveat}")


def _address_of(run: Run, report: Path) -> str:
    """Link to the run's own copy of the report. A local server serves it; another cannot."""
    if not (copy := copy_of_report(run.out)):
        return report.as_uri()
    if is_local_server(run.out):
        return f"/{REPORTS}/{copy.name}"
    return (copy / "report/report.html").as_uri()


def _as_address(path: Path) -> str:
    """Put a small copy of an image in a data URL, which needs no server to show it."""
    from PIL import Image  # Matplotlib brings it.

    with Image.open(path) as image, io.BytesIO() as small:
        image.thumbnail((_MAP_PIXELS, _MAP_PIXELS))
        image.convert("RGB").save(small, "JPEG", quality=80)
        return f"data:image/jpeg;base64,{base64.b64encode(small.getvalue()).decode()}"


def publish_text(key: str, *blocks: str) -> None:
    """Attach plain text under a key. It is fenced, so that no name in it becomes markup."""
    text = "\n\n".join(filter(None, blocks))
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    create_markdown_artifact(f"{fence}text\n{text}\n{fence}", key=f"intermodal-{key}")
