"""Updates of the demo's files: the faulty ones hold the run, and the sound ones pass."""

import shutil

import pandas as pd
import pytest

import pipeline
from pipeline.checks.gate import HeldError
from pipeline.errors import cautions
from pipeline.study.examples import copy_example
from tests.studies import published_files, run_study

pytestmark = pytest.mark.slow

FLOWS = "illustrative_flows.csv.gz"
SC, NY = 45, 36


def without_state(flows, state):
    return flows[(flows["dms_origst"] != state) & (flows["dms_destst"] != state)]


def scaled(flows, factor):
    return flows.assign(tons_2040=flows["tons_2040"] * factor)


# Each update, and words of the failure that it must draw.
FAULTS = {
    "lost New York": (lambda f: without_state(f, NY), r"from New York went from [\d,]+ to 0"),
    "cut to half": (lambda f: f[: len(f) // 2], r"rows went from 229,622 to 114,811 \(-50.0%"),
    "appended to itself": (lambda f: pd.concat([f, f]), "50.0% of the tons are in rows that rep"),
    "in tons": (lambda f: scaled(f, 1000), r"\(1,000 times\)"),
    "lost a commodity": (lambda f: f[f["sctg2"] != 35], r"of Electronics \(35\) went from"),
    "lost a mode": (lambda f: f[f["dms_mode"] != 5], "by multiple modes & mail went from"),
    "lost a small state": (lambda f: f[f["dms_destst"] != 44], "to Rhode Island went from"),
    "lost random rows": (lambda f: f.sample(frac=0.85, random_state=0), r"\(-15.0%\)"),
    "partly revised and appended": (
        lambda f: pd.concat([f, scaled(f[::20], 1.01)]),
        "repeat an origin, destination",
    ),
    "lost one of the region's lanes": (
        lambda f: f[(f["dms_origst"] != SC) | (f["dms_destst"] != NY)],
        "region's flows, the tons to New York",
    ),
    "the region's rows twice": (
        lambda f: pd.concat([f, f[(f["dms_origst"] == SC) & (f["dms_mode"] == 1)]]),
        "region's flows, .* repeat an earlier row",
    ),
}


class Demo:
    def __init__(self, folder, flows):
        self.study, self.out, self.flows = folder / "study.toml", folder / "outputs", flows

    def update(self, change):
        packing = {"method": "gzip", "compresslevel": 1}
        change(self.flows).to_csv(self.study.with_name(FLOWS), index=False, compression=packing)

    def run(self, *overrides, **scope):
        return run_study(self.study, self.out, *overrides, **scope)

    def only_warn(self):
        self.study.write_text(self.study.read_text().replace("[checks]", ""))


@pytest.fixture(scope="module")
def _published_once(tmp_path_factory):
    study = copy_example(tmp_path_factory.mktemp("demo"), "demo")
    pipeline.run(study)
    return Demo(study.parent, pd.read_csv(study.with_name(FLOWS)))


@pytest.fixture
def demo(_published_once, tmp_path):
    folder = shutil.copytree(_published_once.study.parent, tmp_path / "demo")
    return Demo(folder, _published_once.flows)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_flow_file_holds_the_run_and_keeps_the_report(demo, fault):
    change, words = FAULTS[fault]
    before = published_files(demo.out)
    demo.update(change)
    with pytest.raises(pipeline.InputError, match=f"{words}.*--accept"):
        pipeline.run(demo.study)
    assert published_files(demo.out) == before
    results = pipeline.read_results(demo.out)
    assert results.selected == ("Lexington",)
    assert "The last run was held" in results.warnings[0]


@pytest.mark.parametrize(
    "fault", ["lost New York", "cut to half", "appended to itself", "in tons", "lost a commodity"]
)
def test_a_first_run_is_held_for_what_needs_no_history(demo, fault):
    demo.update(FAULTS[fault][0])
    with pytest.raises(HeldError):
        pipeline.run(demo.study, demo.out.with_name("new"))
    assert not demo.out.with_name("new").joinpath("ingest").exists()


def test_losing_a_third_of_the_terminals_holds_the_run_but_an_edit_does_not(demo):
    path, before = demo.study.with_name("terminals.csv"), published_files(demo.out)
    table = pd.read_csv(path)
    table[table.index % 3 != 1].to_csv(path, index=False)
    with pytest.raises(HeldError, match="terminals went from 18 to 12"):
        demo.run()
    assert published_files(demo.out) == before
    added = table[-5:].assign(terminal=list("ABCDE"), lat=lambda rows: rows["lat"] - 0.3)
    pd.concat([table[3:-3].assign(revenue=130), added]).to_csv(path, index=False)
    assert demo.run(until="terminals").outcomes[-1].ran


def test_a_revision_of_two_percent_passes_and_is_told(demo):
    demo.update(lambda flows: scaled(flows, 1.02))
    summary = demo.run(until="solve")
    assert not cautions(summary.warnings)
    assert summary.news.causes[0] == f"{FLOWS} changed"
    assert summary.news.causes[1].endswith("(+2.0%)")
    assert len(summary.news.causes) == 2


def test_no_way_of_running_gets_past_a_hold_and_the_sound_file_ends_it(demo):
    before = published_files(demo.out)
    demo.update(FAULTS["lost New York"][0])
    for scope in ({}, {"force": True}, {"only": "ingest"}, {"start": "ingest"}):
        with pytest.raises(HeldError):
            demo.run(**scope)
    with pytest.raises(HeldError):
        pipeline.sweep(demo.study, {"solver.q": [1, 2]})
    with pytest.raises(pipeline.InputError, match="needs ingest"):
        demo.run(only="report")
    demo.update(lambda flows: scaled(without_state(flows, NY), 1.01))
    with pytest.raises(HeldError, match="New York"):
        demo.run("solver.q=2", "eligibility.min_miles=500")
    assert published_files(demo.out) == before

    demo.update(lambda flows: flows)
    assert [one.stage for one in demo.run().outcomes if one.ran] == ["ingest"]
    assert not any("held" in text for text in pipeline.read_results(demo.out).warnings)


def test_the_sound_file_is_not_judged_beside_one_that_a_later_stage_held(demo):
    demo.update(FAULTS["the region's rows twice"][0])
    for _ in range(2):
        with pytest.raises(HeldError, match="held at select"):
            demo.run()
    demo.update(lambda flows: scaled(flows, 1.01))
    assert demo.run(until="select").outcomes[-1].ran


def test_another_year_explains_other_tons_but_not_lost_rows(demo):
    def later(flows):
        return scaled(flows, 1.4).rename(columns={"tons_2040": "tons_2050"})

    demo.update(lambda flows: later(flows.sample(frac=0.8, random_state=0)))
    with pytest.raises(HeldError, match="rows went from"):
        demo.run("demand.year=2050", until="select")
    demo.update(later)
    assert not cautions(demo.run("demand.year=2050", until="select").warnings)


def test_settings_explain_a_new_unit_another_region_and_another_file(demo):
    demo.update(FAULTS["in tons"][0])
    demo.run("demand.unit=tons", until="select")
    demo.run("demand.unit=tons", "region.states=GA", "eligibility.modes=1", until="select")
    demo.flows.query("dms_origst == 45").to_csv(demo.study.with_name("own.csv"), index=False)
    assert not cautions(demo.run("demand.path=own.csv", until="select").warnings)


def test_accepting_publishes_and_makes_the_new_normal(demo):
    demo.update(FAULTS["lost New York"][0])
    assert pipeline.run(demo.study, until="solve", accept=True).selected == ("Greenville",)
    demo.update(lambda flows: scaled(without_state(flows, NY), 1.02))
    assert not cautions(demo.run(until="select").warnings)


def test_thresholds_are_settings(demo):
    demo.update(lambda flows: scaled(flows, 1.02))
    with pytest.raises(HeldError, match=r"\+2.0%"):
        demo.run("checks.max_total_change=0.01")


def test_without_the_section_a_check_warns_until_it_is_accepted(demo):
    demo.only_warn()
    demo.update(FAULTS["lost New York"][0])
    summary = demo.run()
    page = summary.report.read_text("utf-8")
    for text in (summary.warnings[0], page, str(pipeline.read_results(demo.out).warnings)):
        assert "tons from New York went from" in text
    assert "<td>Lexington</td><td><strong>Greenville</strong></td>" in page
    assert any(cause.startswith("tons to New York: ") for cause in summary.news.causes)
    assert cautions(demo.run().warnings)
    with pytest.raises(HeldError):
        demo.run("checks.min_rows=4", only="solve")
    pipeline.run(demo.study, accept=True)
    assert "failed its checks" not in summary.report.read_text("utf-8")
    assert not cautions(demo.run("checks.min_rows=4").warnings)


def test_a_study_of_the_nations_freight_still_sees_its_region_lose_a_lane(demo):
    nation = ("region.freight=nation", "region.partner_states=[]")
    demo.run(*nation, until="select")
    demo.update(FAULTS["lost one of the region's lanes"][0])
    with pytest.raises(HeldError, match="region's flows, the tons to New York"):
        demo.run(*nation, until="select")
