"""Measure whole commands and single stages of a study."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.measure import Measured, peak_bytes
from pipeline.stages.runs import Run
from pipeline.study.loading import load_study


def command(*arguments: object, environment: Mapping[str, str] | None = None) -> Measured[str]:
    """Run `intermodal`, sampling the memory of it and of every process that it starts."""
    line = [sys.executable, "-m", "flows.cli", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0
        process = subprocess.Popen(line, stdout=output, stderr=output, env=environment)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess, OSError, IndexError):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                peak = max(peak, peak_bytes(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=0.5)  # Sampling more often would slow what it measures.
        seconds = time.perf_counter() - start
        output.seek(0)
        if process.returncode:
            raise SystemExit(output.read())
        return Measured(output.read(), seconds, peak / 1e9)


def one_stage(study: Path, out: Path, overrides: Sequence[str], name: str) -> None:
    """Run one stage on stored inputs. Pass it to `isolated` for that stage's own memory."""
    run = Run(load_study(study, overrides), out)
    with run.locked():
        run.execute(name, force=True)


def as_flags(overrides: Sequence[str]) -> list[str]:
    return [word for override in overrides for word in ("--set", override)]
