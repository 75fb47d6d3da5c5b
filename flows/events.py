"""The Prefect events on which an automation can tell someone. docs/running.md lists them."""

import hashlib
from typing import Any

from prefect.events import emit_event

from pipeline.report.news import News
from pipeline.report.summary import ILLUSTRATIVE
from pipeline.stages.runs import Run
from pipeline.study.catalogue import Source


def answer_changed(run: Run, news: News) -> None:
    """Announce a result that differs from the last."""
    message = f"The result changed: {'; '.join(news.changes)}."
    if news.causes:
        message += f" What moved: {'; '.join(news.causes)}."
    labels = {"intermodal.decision": "changed" if news.decision_changed else "same"}
    _emit(run, "answer.changed", message, labels, changes=news.changes, causes=news.causes)


def check_failed(run: Run, stage: str, failures: list[str], *, held: bool) -> None:
    """Announce that an input failed its checks, and whether that stopped the run."""
    outcome = "The run is held, and any earlier result stays." if held else "The run went on."
    message = f"An input failed its checks. {' '.join(failures)} {outcome}"
    labels = {"intermodal.held": str(held).lower()}
    _emit(run, "check.failed", message, labels, stage=stage, failures=failures)


def source_unreachable(run: Run, source: Source, reason: str) -> None:
    """Announce that a download could not be made, whether or not a cached copy stood in."""
    message = f"{source.name} could not be reached: {reason}"
    _emit(run, "source.unreachable", message, {}, source=source.name)


def _emit(run: Run, name: str, message: str, labels: dict[str, str], **payload: Any) -> None:
    folder = hashlib.sha256(bytes(run.out.resolve())).hexdigest()[:12]
    caveat = f" {ILLUSTRATIVE}" if run.study.demand.illustrative else ""
    emit_event(
        f"intermodal.{name}",
        resource={
            "prefect.resource.id": f"intermodal.study.{folder}",
            "prefect.resource.name": run.study.name,
            **labels,
        },
        payload={"message": message + caveat, "out": str(run.out), **payload},
    )
