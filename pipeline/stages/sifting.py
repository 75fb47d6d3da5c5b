"""Pass a stored table through a filter in chunks, and account for its tons."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import pandas as pd

from pipeline.demand.removal import Sifted
from pipeline.errors import InputError
from pipeline.stages.context import Job
from pipeline.store.tables import read_chunks, write_chunks


def sift_table(
    job: Job, source: str, target: str, sift: Callable[[pd.DataFrame], Sifted], fix: str
) -> None:
    """Write what `sift` keeps of `source`. If that is nothing, stop and suggest `fix`."""
    received, kept = [], []
    removed: dict[str, float] = defaultdict(float)

    def chunks() -> Iterator[pd.DataFrame]:
        for chunk in read_chunks(job.stored(source), "Filtering rows"):
            sifted = sift(chunk)
            received.append(chunk["tons"].sum())
            kept.append(sifted.kept["tons"].sum())
            for reason, tons in sifted.removed.items():
                removed[reason] += tons
            yield sifted.kept

    write_chunks(job.folder / target, chunks())
    job.account.settle(sum(received), removed, sum(kept))
    if not job.account.kept:
        reasons = "; ".join(f"{why}: {tons:,.0f}" for why, tons in job.account.removed.items())
        raise InputError(f"The filters leave no lane. Tons removed: {reasons}. {fix}")
