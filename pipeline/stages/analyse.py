"""Put the further questions to the solved problem, and store the answers for the report."""

from pipeline.analysis.questions import analyse
from pipeline.market.choice.calibration import CALIBRATION
from pipeline.stages.context import Job
from pipeline.stages.solve import StoredProblem
from pipeline.store.history import read_result
from pipeline.store.tables import read_table

_BASE = ("origin", "destination", "containers", "tons")
_SCORED = ("opportunities.parquet", "opportunity_lanes.parquet")


def run(job: Job) -> None:
    stored = StoredProblem.for_job(job).calibrated_by(job.stored(f"solve/{CALIBRATION}"))
    # The counties were scored before the search, since the best of them are its candidates.
    files = job.stored_by("scenarios")
    scored = {name: read_table(files[name]) for name in _SCORED if name in files}
    analysis = analyse(
        job.study,
        stored.prepare_again(),
        read_result(job.stored("solve/result.json")),
        lanes=read_table(job.stored("containers/lanes.parquet"), _BASE.__contains__),
        points=read_table(job.stored("places/points.parquet")),
        counties=scored.get(_SCORED[0]),
    )
    if scored:
        analysis.tables["opportunity_lanes"] = scored[_SCORED[1]]
    analysis.write(job.folder)
