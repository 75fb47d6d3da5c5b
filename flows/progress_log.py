"""Progress as occasional log lines, where there is no terminal to draw a bar on."""

import logging
import time

log = logging.getLogger(__name__)


class ProgressLog:
    """A progress listener that speaks once a piece of work has lasted, and then seldom."""

    def __init__(self, seconds: float = 10.0) -> None:
        self._seconds = seconds
        self._due = time.monotonic() + seconds

    def __call__(self, label: str, done: float, total: float | None) -> None:
        now = time.monotonic()
        if done == 0 and total is None:
            self._due = now + self._seconds
        elif now >= self._due and done != total:
            self._due = now + self._seconds
            log.info("  %s: %s", label, f"{done / total:.0%}" if total else f"{done:,.0f}")
