"""The scan's figures, in full and as estimated."""

import numpy as np
import pytest

from pipeline import threads
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.sums import factored
from pipeline.market.scoring import scan
from pipeline.market.scoring.estimate import Estimator
from pipeline.study.solver import Options
from tests.market import problems
from tests.market.country import REALISTIC, country
from tests.market.worlds import RandomMarket
from tests.siting.reference import Reference


@pytest.mark.parametrize(
    "variants",
    [
        problems.REALISTIC,
        [*problems.REALISTIC, "nest", "committed", "other modes", "closure"],
        [*problems.REALISTIC, "steep", "services"],
        ["dollars", "max_drayage", "intermodal_weight"],
        [],
    ],
)
def test_every_figure_is_the_references(variants):
    instance, options = problems.awkward_problem(6, variants)
    reference, transport = Reference(instance, options), TransportModel(instance, options)
    found = scan.scan(transport)
    assert found.sites["lifts"].max() > 1
    own = [k for k in reference.existing if reference.role[k] == "own"]
    for number, row in enumerate(found.sites.to_dict("records")):
        alone = (site := row.pop("site"),)
        flows = reference.flows(alone)
        road, rail, _ = np.subtract(reference.miles(alone), reference.miles(()))
        lifted = [
            sum(p for pair, p in on.items() if site in pair) for on in reference.choices(alone)
        ]
        at_port = [bool(reference.port(lane)) for lane in reference.lanes]
        expected = {
            "lifts": reference.expected_lifts(alone, site),
            "outbound": sum(n for (k, _), n in flows.items() if k == site),
            "inbound": sum(n for (_, m), n in flows.items() if m == site),
            "port_lifts": np.multiply(lifted, at_port) @ reference.expected,
            **{f"from_{who}": n for who, n in reference.sources(alone, site).items()},
            "own_lifts_change": sum(
                p * (reference.company_lifts(alone, k, s) - reference.company_lifts((), k, s))
                for k in own
                for s, p in reference.probability.items()
            ),
            "truck_miles_avoided": -road,
            "rail_miles_added": rail,
            "rail_boxes_added": sum(flows.values()) - sum(reference.flows(()).values()),
            "shipper_saving": reference.saving(alone) if options.cost else np.nan,
            "estimated": False,
            "share_in_region": 0.0,
        }
        # These have tests of their own, beside the margin's.
        del row["train_miles"], row["haul_miles"], row["own_haul_miles"]
        assert row == pytest.approx(expected, rel=1e-4, abs=0.05, nan_ok=True)
        if options.cost:
            surplus = Impact(transport, (number,)).consumer_surplus
            assert surplus == pytest.approx(reference.surplus(alone), rel=1e-4, abs=0.05)


def test_factored_sums_equal_those_taken_route_by_route(monkeypatch):
    market = RandomMarket(1)
    options = Options(**market.keywords())
    quick = scan.scan(TransportModel(market.instance, options))
    monkeypatch.setattr(factored, "WIDEST", 0.0)
    transport = TransportModel(market.instance, options)
    assert not transport.no_build.choice.routes.is_factored
    slow, numbers = scan.scan(transport), quick.sites.columns[1:-1]
    assert quick.sites[numbers].to_numpy() == pytest.approx(slow.sites[numbers], rel=1e-5, abs=1)
    assert quick.lanes["market"].tolist() == slow.lanes["market"].tolist()


@pytest.mark.parametrize("changes", [{}, {"trains": None}])
def test_main_lanes_join_the_terminals_of_one_market(changes):
    found = scan.scan(TransportModel(country(), REALISTIC.changed(**changes)))
    for site, lanes in found.lanes.groupby("site"):
        assert len(lanes) == 5
        assert lanes["lifts"].is_monotonic_decreasing
        assert not {"E0", "E12"} <= set(lanes["busiest_terminal"])
        assert lanes["lifts"].sum() <= found.sites.set_index("site")["lifts"][site]


@pytest.mark.parametrize("changes", [{}, {"trains": None}])
@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_is_near_the_full_assignment(seed, changes):
    market = RandomMarket(seed)
    transport = TransportModel(market.instance, Options(**market.keywords(**changes)))
    estimator, sites = Estimator(transport), range(transport.terminals.candidates)
    quick, full = (
        np.array([[one.figures[key] for key in ("lifts", "own_lifts_change")] for one in scores])
        for scores in (map(estimator.score, sites), (scan.assigned(transport, k) for k in sites))
    )
    largest = full[:, 0].max()
    assert quick[:, 0] == pytest.approx(full[:, 0], rel=0.25, abs=0.03 * largest)
    assert quick.sum(axis=1) == pytest.approx(full.sum(axis=1), rel=0.2, abs=0.04 * largest)
    assert np.abs(full[:, 1]).max() > 0.1 * largest  # so a wrong sign there could not pass


def test_many_sites_are_estimated_and_the_cores_change_nothing(monkeypatch):
    monkeypatch.setattr(scan, "ASSIGNED_LANES", 0)
    instance = country(towns=300, sites=12)
    found = scan.scan(TransportModel(instance, REALISTIC)).sites
    assert found["estimated"].all()
    monkeypatch.setattr(threads, "WORKERS", 1)
    assert scan.scan(TransportModel(instance, REALISTIC)).sites.equals(found)
