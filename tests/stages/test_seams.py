"""Options that were built apart, used together or each on a plain study."""

import pandas as pd
import pytest

import pipeline
from pipeline.stages.runs import Run
from pipeline.study.loading import load_study
from tests.studies import TERMINALS, run_study


@pytest.mark.slow
def test_stating_a_rate_at_its_default_is_a_change(solved):
    study, out = solved
    study.write_text(study.read_text() + "\n[finance]\n")
    from_the_flows = run_study(study, out, until="solve").answer
    assert (
        Run(load_study(study, ["finance.growth=0.014"]), out).store.status()["solve"].state
        == "stale"
    )
    stated = run_study(study, out, "finance.growth=0.014", until="solve").answer
    assert stated.expected_profit != pytest.approx(from_the_flows.expected_profit)


@pytest.mark.slow
def test_counties_are_scored_on_a_plain_study_and_leave_nothing_behind(solved, caplog):
    study, out = solved
    results = pipeline.run(study, out, ["opportunities.count=2"], until="scenarios")
    assert "Counties take the listed candidates' mean revenue, $120.00." in results.warnings
    assert (
        pd.read_parquet(out / "scenarios/opportunities.parquet")["benefit_cost_ratio"].notna().all()
    )
    caplog.clear()
    pipeline.run(study, out, ["eligibility.min_miles=600"], until="solve")
    assert "ran before" not in caplog.text
    assert not list((out / "opportunities").iterdir())


def test_counties_with_no_cost_at_all_are_refused_before_any_routing(solved):
    existing = [row for row in TERMINALS.splitlines() if "candidate" not in row]
    (solved[0].parent / "terminals.csv").write_text("\n".join(existing))
    with pytest.raises(pipeline.InputError, match=r"\[opportunities\] needs a cost"):
        run_study(*solved, "opportunities.count=2", until="terminals")


@pytest.mark.slow
def test_a_port_grows_with_its_county_or_alone(solved):
    for places in ('["Charleston, SC"]', '["port:USCHS"]'):
        run_study(
            *solved, "ports.source=bundled", f"scenarios.2.counties={places}", until="scenarios"
        )
        lanes = (
            pd.read_parquet(solved[1] / "scenarios/lanes.parquet")
            .groupby("origin")
            .sum(numeric_only=True)
        )
        growth = lanes["coast"] / lanes["base"]
        assert growth["port:USCHS"] == pytest.approx(2)
    assert growth["45045"] < 2
    with pytest.raises(pipeline.InputError, match="no port 'port:USCHX'"):
        run_study(
            *solved, "ports.source=bundled", "scenarios.2.counties=port:USCHX", until="scenarios"
        )
