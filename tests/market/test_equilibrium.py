import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.errors import InputError
from pipeline.market.choice import equilibrium
from pipeline.market.choice.calibration import Calibration, calibrate
from pipeline.market.choice.constants import BAND_MILES, band_of
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.instance.tables import TABLES
from pipeline.siting.problem import SitingProblem, solve
from tests.market import problems
from tests.market.country import REALISTIC, country, services, stating
from tests.siting.checks import check_solution
from tests.siting.reference import Reference


def lanes_of(transport):
    return transport.instance.lanes.assign(
        share=transport.no_build.share, boxes=transport.scenarios.expected
    )


def mean(lanes, column):
    return np.average(lanes[column], weights=lanes["boxes"])


@pytest.fixture(scope="module")
def plain():
    return solve(country(), REALISTIC)


@pytest.mark.parametrize("extra", ["committed", "services", "match lifts", "closure", "steep"])
@pytest.mark.parametrize("seed", [4, 6])
def test_the_search_equals_the_reference_under_all_the_new_terms_at_once(seed, extra):
    instance, options = problems.awkward_problem(seed, [*problems.REALISTIC, extra])
    assert options.calibrate == "by-distance"
    check_solution(instance, options)


def test_the_reference_finds_the_shares_that_calibration_aims_at():
    reference = Reference(country(towns=14, sites=1), REALISTIC.changed(trains=None))
    assert len(reference.targets) > 4
    for rows, share in reference.targets:
        assert reference.modelled(rows) == pytest.approx(share, rel=1e-6)


@pytest.mark.parametrize("changes", [{}, {"decay": "power", "alpha": 2.0, "trains": None}])
def test_each_band_and_each_port_has_its_share(changes):
    lanes = lanes_of(TransportModel(country(), REALISTIC.changed(**changes)))
    domestic = lanes.dropna(subset="observed_share")
    bands = domestic.groupby(band_of(domestic["truck_miles"].to_numpy()))
    assert len(bands) >= 5
    for _, band in bands:
        assert mean(band, "share") == pytest.approx(mean(band, "observed_share"), abs=1e-6)
    assert mean(lanes.drop(domestic.index), "share") == pytest.approx(0.25, abs=1e-6)


def test_recorded_port_freight_is_fitted_apart_from_domestic():
    transport = TransportModel(
        country(lanes=lambda t: t.fillna({"observed_share": 0.4})), REALISTIC
    )
    lanes = lanes_of(transport).query("observed_share == 0.4")
    for _, band in lanes.groupby(band_of(lanes["truck_miles"].to_numpy())):
        assert mean(band, "share") == pytest.approx(0.4, abs=1e-6)


def test_the_edge_of_a_band_is_no_cliff():
    def probes(lanes):
        miles = np.add.outer(BAND_MILES[2:-1], [-0.01, 0.01]).ravel()
        added = pd.DataFrame({"origin": "T0", "destination": "T2", "truck_miles": miles})
        return pd.concat([lanes, added.assign(low=0.0, high=0.0)], ignore_index=True)

    lanes = lanes_of(TransportModel(country(lanes=probes), REALISTIC)).sort_index()
    below, above = lanes.query("boxes == 0")["share"].to_numpy().reshape(-1, 2).T
    assert below.min() > 0
    assert above == pytest.approx(below, rel=1e-3)


def test_a_share_that_routes_cannot_carry_is_named(caplog):
    ports = pd.DataFrame({"place": ["port:SEA"], "rail_share": 0.999})
    TransportModel(country(ports=ports), REALISTIC.changed(max_drayage=60))
    assert "misses some shares by rail" in caplog.text
    assert "port:SEA, " in caplog.text


@pytest.mark.parametrize("changes", [{}, {"decay": "power", "alpha": 2.0, "trains": None}])
def test_stated_lifts_are_matched(changes, caplog):
    options = REALISTIC.changed(**changes)
    before = solve(country(), options).lifts_before
    stated = {"E0": 1.3 * before["E0"], "E3": 0.3 * before["E3"], "E7": 2 * before["E7"], "E9": 0}
    result = solve(country(terminals=stating(**stated)), options.changed(match_lifts=True))
    assert {k: result.lifts_before[k] for k in stated} == pytest.approx(stated, rel=1e-4, abs=10)
    assert "cannot both be met" not in caplog.text


def test_lifts_win_over_a_share_that_they_contradict(plain, caplog):
    stated = 1.5 * plain.lifts_before["Dock"]
    result = solve(country(terminals=stating(Dock=stated)), REALISTIC.changed(match_lifts=True))
    assert result.lifts_before["Dock"] == pytest.approx(stated, rel=1e-4)
    assert "cannot both be met" in caplog.text


def test_a_committed_lane_is_all_its_sites_and_no_other_sites():
    def with_shipper(lanes):
        row = {"origin": "T59", "destination": "T0", "truck_miles": 900, "committed": "C5"}
        return pd.concat([lanes, pd.DataFrame([row | {"low": 5000, "high": 7000}])])

    options = REALISTIC.changed(trains=None)
    transports = (
        TransportModel(country(), options),
        TransportModel(country(lanes=with_shipper), options),
    )
    for site, gain in ((5, [5000, 7000]), (4, [0, 0])):
        before, after = (Impact(m, (site,)).lifts[0] for m in transports)
        assert after - before == pytest.approx(gain, abs=1e-3)


@pytest.mark.parametrize("rows", [[("C0", "Dock")], [("C0", "Dock"), ("Dock", "*")]])
def test_a_shuttle_goes_only_to_its_port_which_keeps_its_other_trains(rows, caplog):
    impact = Impact(TransportModel(country(services=services(*rows)), REALISTIC), (0,))
    assert impact.port_lifts == pytest.approx(impact.after.lifts[0])
    assert impact.before.lifts[impact.transport.terminals.names.index("Dock")] > 10_000
    assert not caplog.text


def test_an_existing_terminal_that_a_row_would_strip_of_its_trains_is_named(caplog):
    TransportModel(country(services=services(("E4", "Dock"))), REALISTIC)
    assert "services names Dock, so only the listed trains run there" in caplog.text


def test_a_listed_train_is_allowed_unless_it_is_promised_and_none_means_none():
    def lifts(*trains):
        table = services(("C0", "Dock"), ("C0", "E0")).assign(trains_per_week=trains)
        impact = Impact(TransportModel(country(services=table), REALISTIC), (0,))
        return impact.port_lifts[0], impact.after.lifts[0] - impact.port_lifts[0]

    allowed, daily, twice_daily = (lifts(trains, np.nan)[0] for trains in (np.nan, 7, 14))
    assert 0 < 1.5 * allowed < daily < twice_daily
    assert lifts(np.nan, np.nan)[1] > 0
    assert lifts(np.nan, 0)[1] == pytest.approx(0, abs=1e-6)


def test_thin_service_costs_the_smallest_terminal_freight_and_not_the_largest(plain):
    alike = solve(country(), REALISTIC.changed(trains=None)).lifts_before
    smallest, *_, largest = sorted(alike, key=alike.get)
    assert plain.lifts_before[smallest] < 0.9 * alike[smallest]
    assert plain.lifts_before[largest] > alike[largest]


def test_dearer_trucks_send_more_by_rail_with_the_fit_held():
    transport = TransportModel(country(), REALISTIC)

    def lifts(**rates):
        options = REALISTIC.changed(cost=dict(REALISTIC.cost) | rates)
        return (
            TransportModel(transport.instance, options, transport.calibration).assign((0,)).lifts[0]
        )

    assert lifts() == pytest.approx(transport.assign((0,)).lifts[0], rel=1e-3)
    assert lifts(rail_rate=0.95) < lifts() < lifts(truck_rate=2.15)


def test_the_new_tables_and_columns_are_read_from_files(tmp_path):
    instance = country(
        terminals=stating(E3=20_000),
        services=services(("C0", "Dock"), ("Dock", "*")),
        lanes=lambda t: t.assign(committed=np.where(t["origin"] == "T59", "C5", None)),
    )
    for name in TABLES:
        getattr(instance, name).to_csv(tmp_path / f"{name}.csv", index=False)
    options = REALISTIC.changed(match_lifts=True, must_open=["C0", "C5"], q=2)
    read = solve(pipeline.read_instance(tmp_path), options)
    assert read.capacity == pytest.approx(solve(instance, options).capacity)


def test_a_scenario_may_still_be_called_committed(plain):
    renamed = country(
        lanes=lambda t: t.rename(columns={"low": "committed"}),
        scenarios=lambda t: t.replace("low", "committed"),
    )
    assert solve(renamed, REALISTIC).capacity == plain.capacity


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"terminals": stating(E3=9e7)}, {"match_lifts": True}, r"No fit .* E3 \(90,000,000; got"),
        ({}, {"match_lifts": True}, "no existing terminal has its lifts"),
        ({"terminals": stating(C1=5)}, {}, r"\(C1\): a candidate has no lifts yet"),
        ({"terminals": lambda t: t.assign(port="port:SAE")}, {}, "Did you mean 'port:SEA'"),
        ({"terminals": lambda t: t.assign(lat=95)}, {}, "lat is out of range"),
        ({"terminals": lambda t: t.drop(columns="railroad")}, {}, "no terminal names its railroad"),
        ({"ports": lambda t: t.assign(place="SEA")}, {}, "this is not a port"),
        ({"ports": lambda t: t.assign(rail_share=25)}, {}, "rail_share is above 1"),
        ({"services": services(("C0", "Dok"))}, {}, "to_terminal 'Dok' is not in terminals"),
        ({"services": services(("C0", "C0"))}, {}, "two different terminals"),
        ({"services": services(("E0", "E12"))}, {}, "under min_rail_miles"),
        ({"services": services(("E0", "E1")), "linehaul": lambda t: t[:0]}, {}, "no railway joins"),
        ({"lanes": lambda t: t.assign(committed="C9")}, {}, "committed 'C9' is not in terminals"),
        ({"lanes": lambda t: t.drop(columns="observed_share"), "ports": None}, {}, "no port has"),
        ({"linehaul": lambda t: t[:0]}, {}, "no lane has a route between existing terminals"),
        ({}, {"trains": {"elasticity": 1}}, "trains.elasticity = 1: expected less than 1"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        solve(country(**changes), REALISTIC.changed(**options))


def test_trains_that_reach_no_equilibrium_are_named(monkeypatch):
    monkeypatch.setattr(equilibrium, "MOST_ROUNDS", 3)
    with pytest.raises(InputError, match="reached no equilibrium"):
        TransportModel(country(), REALISTIC)


def test_a_commitment_with_no_route_is_named(caplog):
    TransportModel(
        country(lanes=lambda t: t.assign(committed=np.where(t.index < 40, "C0", None))), REALISTIC
    )
    assert "committed containers a year have no route" in caplog.text


def test_a_commitment_that_has_no_route_is_named_and_is_not_certain(caplog):
    rows = {"origin": "T59", "destination": ["T0", "T1"], "truck_miles": [900, 100]}
    rows |= {"committed": "C5", "low": [3000, 7000], "high": [3000, 7000]}
    instance = country(lanes=lambda t: pd.concat([t, pd.DataFrame(rows)], ignore_index=True))
    problem = SitingProblem(instance, REALISTIC.changed(finance={}))
    assert problem.economics.certain[5] == 3000
    assert "Check this: 7,000 committed containers a year" in caplog.text
    assert "from T59 to T1, committed to C5" in caplog.text


@pytest.mark.parametrize("every", [False, True])
def test_a_warm_start_changes_nothing_even_where_stated_lifts_overrule_calibration(every, caplog):
    today = TransportModel(country(20), REALISTIC)
    lifts = dict(zip(today.terminals.names, today.no_build.lifts, strict=True))
    stated = {
        name: 1.3 * lifts[name] for name in lifts if name[0] == "E" and (every or name == "E0")
    }
    instance, options = (
        country(20, terminals=stating(**stated)),
        REALISTIC.changed(match_lifts=True),
    )
    cold = TransportModel(instance, options)
    assert ("cannot both be met" in caplog.text) == every
    warm = TransportModel(instance, options, calibrate(instance, options, near=cold.calibration))
    assert warm.assign((2,)).lifts == pytest.approx(cold.assign((2,)).lifts, rel=1e-3)


@pytest.mark.parametrize("changes", [{}, {"calibrate": 0.1}, {"match_lifts": True}])
def test_a_stored_calibration_gives_the_same_freight_and_fits_nothing(
    changes, tmp_path, monkeypatch
):
    instance, options = country(20, terminals=stating(E3=20_000)), REALISTIC.changed(**changes)
    first = TransportModel(instance, options)
    first.calibration.write(tmp_path / "calibration.json")
    monkeypatch.setattr("pipeline.market.choice.model.calibrate", None)
    again = TransportModel(instance, options, Calibration.read(tmp_path / "calibration.json"))
    assert again.assign((2,)).lifts.tolist() == first.assign((2,)).lifts.tolist()
