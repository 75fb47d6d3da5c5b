"""Weights, networks, track, downloads and small tables are checked too."""

import pandas as pd
import pytest

import pipeline
from pipeline.checks.gate import HeldError
from pipeline.errors import cautions
from pipeline.locations import reference
from pipeline.network.graph import read_graph
from pipeline.sources.remote.downloads import fetch, previous_copy
from pipeline.study.catalogue import find_source
from tests.sources.http_server import serving
from tests.studies import FLOWS, STUDY, TERMINALS, published_files, run_study

CHECKS = "checks.min_rows=4"


@pytest.fixture(scope="module")
def counties():
    table = pd.read_parquet(reference("counties.parquet"))
    return table[["county", "population"]].sort_values("county")


@pytest.mark.parametrize(
    "setting", ["counties.population=weights.csv", 'counties.weights=[{path="weights.csv"}]']
)
@pytest.mark.slow
def test_a_table_of_weights_that_is_cut_or_rescaled_in_part_is_held(solved, counties, setting):
    path = solved[0].with_name("weights.csv")
    counties[:2500].to_csv(path, index=False)
    with pytest.raises(HeldError, match="no state after Tennessee"):
        run_study(*solved, CHECKS, setting, until="disaggregate")
    counties.to_csv(path, index=False)
    run_study(*solved, CHECKS, setting, until="disaggregate")

    in_region = counties["county"].str.startswith("45")
    counties[~in_region | (counties["county"] < "45040")].to_csv(path, index=False)
    with pytest.raises(HeldError, match="weights in South Carolina went from"):
        run_study(*solved, CHECKS, setting, until="disaggregate")
    counties.assign(population=counties["population"] * (1 + 9 * in_region)).to_csv(
        path, index=False
    )
    with pytest.raises(HeldError, match=r"South Carolina .*\(10 times\)"):
        run_study(*solved, CHECKS, setting, until="disaggregate")
    counties.assign(population=counties["population"] * 1.02).to_csv(path, index=False)
    run_study(*solved, CHECKS, setting, until="disaggregate")


@pytest.mark.slow
def test_a_network_that_loses_a_state_is_held(solved):
    import geopandas

    links = geopandas.GeoDataFrame(
        geometry=read_graph(reference("rail.parquet")).geometry, crs=4326
    )
    path, settings = solved[0].with_name("rail.gpkg"), (CHECKS, "network.rail=rail.gpkg")
    links = links.cx[-92:, :]
    links.to_file(path)
    run_study(*solved, *settings, until="distances")
    before = (solved[1] / "distances/linehaul.parquet").read_bytes()
    path.unlink()
    links.drop(links.cx[-84.8:-80.5, 38.7:41.7].index).to_file(path)
    with pytest.raises(HeldError, match=r"network\.rail, the connected miles in Ohio went from"):
        run_study(*solved, *settings, until="distances")
    assert (solved[1] / "distances/linehaul.parquet").read_bytes() == before


@pytest.mark.slow
def test_a_table_of_track_that_is_cut_is_held(solved, counties):
    path, settings = solved[0].with_name("track.csv"), (CHECKS, "opportunities.track=track.csv")
    track = counties.loc[counties["county"].str.startswith("45"), ["county"]].assign(railroad="CSX")
    track.to_csv(path, index=False)
    run_study(*solved, *settings, until="opportunities")
    track[:20].to_csv(path, index=False)
    with pytest.raises(HeldError, match="counties went from 46 to 20"):
        run_study(*solved, *settings, until="opportunities")


def test_edits_to_a_planners_small_tables_pass_but_a_wrong_unit_does_not(solved):
    flows = solved[0].with_name("flows.csv")
    flows.write_text(FLOWS.replace(",300,", ",1500,").replace("45,25,1,35", "45,13,2,36"))
    solved[0].with_name("terminals.csv").write_text(TERMINALS.rsplit("\n", 3)[0])
    assert not cautions(run_study(*solved, CHECKS, until="scenarios").warnings)
    table = pd.read_csv(flows)
    table.assign(tons_2040=table["tons_2040"] * 1000).to_csv(flows, index=False)
    with pytest.raises(HeldError, match="1,000 times"):
        run_study(*solved, CHECKS, until="ingest")


@pytest.mark.slow
def test_a_hold_at_a_later_stage_leaves_the_appraisal_readable(solved):
    study, out = solved
    more = "".join(f"Yard {n},own,CSX,41.{n},-87.8,,,\n" for n in range(5))
    study.write_text(f"{STUDY}\n[finance]\n[checks]\n")
    study.with_name("terminals.csv").write_text(TERMINALS + more)
    npv, before = pipeline.run(study, out, until="analyse").appraisal.npv, published_files(out)
    study.with_name("flows.csv").write_text(FLOWS.replace(",300,", ",330,"))
    study.with_name("terminals.csv").write_text(TERMINALS)
    with pytest.raises(HeldError, match="held at terminals"):
        pipeline.run(study, out)
    assert published_files(out) == before
    assert pipeline.read_results(out).appraisal.npv == npv


def test_the_last_sound_download_outlasts_any_number_of_faulty_ones(solved):
    header, rows = FLOWS.split("\n", 1)
    revised = FLOWS.replace(",300,", ",301,")
    with serving() as server:
        source = find_source(server.url("/flows.csv"))

        def publish(text):
            server.serve("/flows.csv", text.encode())
            fetch(source, refresh=True)
            run_study(*solved, CHECKS, f"demand.source={source.url}", until="ingest")

        publish(FLOWS)
        assert not previous_copy(source).exists()
        for copies in (2, 3):
            with pytest.raises(HeldError):
                publish(f"{header}\n{rows * copies}")
            assert previous_copy(source).read_text() == FLOWS
        publish(revised)
        assert previous_copy(source).read_text() == FLOWS
        publish(FLOWS)
        assert previous_copy(source).read_text() == revised
