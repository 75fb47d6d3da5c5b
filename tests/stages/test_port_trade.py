"""A flow table's own trade at the ports, and the ports' boxes from year to year."""

import itertools
import json

import pandas as pd
import pytest

from pipeline import read_instance, solve
from pipeline.demand.commodities import excluded_codes, members
from pipeline.demand.places import ENDS
from pipeline.locations import EXAMPLES, reference
from pipeline.market.choice.model import TransportModel
from pipeline.study.loading import load_study
from pipeline.study.solver import Options
from pipeline.study.states import NAMES
from tests.stages.test_added_freight import PORTS, TRADE, at_port, built
from tests.studies import FLOWS, TERMINALS, run_study

pytestmark = pytest.mark.slow

HEADER = TRADE.splitlines()[0]
BOXES = 100_000  # of PORTS, which is 1.6 million tons
CUT, RAISED = (
    "port freight above the port's throughput",
    "added: port freight up to the port's throughput",
)
ANY_FREIGHT = ["region.partner_states=[]", "eligibility.exclude_commodities=[]"]


def notes(solved):
    return (solved[1] / "disaggregate/notes.json").read_text()


def table(*rows):
    return "\n".join([HEADER, "45,17,,1,,7,1,300", *rows])


def national(without=()):
    """Every pair of states, and each boxed commodity and mode both ways through South Carolina."""
    goods = sorted(members("01-43") - {*excluded_codes("not-containerisable"), *without})
    rows = [f"{one},{other},,1,,7,1,1" for one, other in itertools.product(NAMES, repeat=2)]
    for code, mode in itertools.product(goods, (1, 2, 5)):
        rows += [f"45,17,3,{mode},,{code},2,2", f"17,45,,{mode},3,{code},3,1"]
    return table(*rows), len(goods)


def test_trade_above_a_ports_throughput_is_cut_to_it_with_its_empties(solved):
    flows = table("45,17,3,1,,7,2,6000", "17,45,,1,3,7,3,2000")
    ledger, lanes = built(solved, "ports.empty_return=0.5", ports=PORTS, flows=flows)
    assert at_port(lanes)["base"].tolist() == pytest.approx([60_000, 20_000, 20_000])
    assert ledger[CUT] == pytest.approx(8_000_000 - 80_000 * 16)
    assert "than the throughput of Charleston (625%)" in notes(solved)


def test_a_whole_table_is_scaled_up_and_a_study_gets_only_its_part(solved):
    flows, goods = national()
    ledger, lanes = built(solved, *ANY_FREIGHT, ports=PORTS, flows=flows)
    assert at_port(lanes)["base"].sum() == pytest.approx(BOXES)
    assert ledger[RAISED] == pytest.approx(goods * 9000 - 0.8 * BOXES * 16)
    assert "is scaled up to the throughput" in notes(solved)
    fewer = "eligibility.exclude_commodities=['07', '34']"
    _, lanes = built(solved, *ANY_FREIGHT, fewer, ports=PORTS, flows=flows)
    assert at_port(lanes)["base"].sum() == pytest.approx(BOXES * (goods - 2) / goods)


@pytest.mark.parametrize(
    "part",
    [
        lambda: national(without=["34"])[0],
        lambda: "\n".join(r for r in national()[0].splitlines() if "45," in r or r == HEADER),
        lambda: "\n".join(
            r for r in national()[0].splitlines() if ",3,2," not in r and ",2,3," not in r
        ),
    ],
    ids=["a commodity short", "one state's", "no rail"],
)
def test_part_of_a_table_is_not_scaled_up(solved, part):
    ledger, lanes = built(solved, *ANY_FREIGHT, ports=PORTS, flows=part())
    assert 0 < at_port(lanes)["base"].sum() < BOXES / 4
    assert not {CUT, RAISED} & ledger.keys()
    assert "so it is not scaled up" in notes(solved)


def test_boxes_that_faf_codes_as_rail_are_kept_only_at_a_port(solved):
    boxes, grain, no_port = "45,17,3,2,,7,2,16", "45,17,3,2,,2,2,7", "25,45,3,2,,7,2,5"
    ledger, lanes = built(
        solved, ports=PORTS, flows=table(boxes, grain, no_port, "45,17,,2,,7,1,3")
    )
    assert at_port(lanes)["base"].iloc[0] == pytest.approx(1000)
    assert ledger["mode not selected"] == 10_000
    assert ledger["trade by rail at no listed port"] == 5000
    assert not at_port(lanes).filter(["carload_share"]).any(axis=None)


def test_bulk_that_a_study_keeps_is_no_ports_boxes(solved):
    flows = table("45,17,3,1,,7,2,16", "17,45,,1,3,2,3,9000")
    ledger, lanes = built(solved, "ports.empty_return=0", ports=PORTS, flows=flows)
    assert at_port(lanes)["base"].sum() == pytest.approx(1000)
    assert ledger == pytest.approx({"read": 9_316_000, "kept": 9_316_000})


FOREIGN = """\
code,name,lat,lon,teu,year
USSEA,Seattle,47.58,-122.35,2000000,2040
CAVAN,Vancouver,49.29,-123.10,3000000,2040
USMIA,Miami,25.77,-80.17,1000000,2040
PRSJU,San Juan,18.43,-66.10,1000000,2040
"""


def port_tons(solved):
    flows = pd.read_parquet(solved[1] / "disaggregate/flows.parquet").astype({"origin": "str"})
    return flows[flows["origin"].str.startswith("port:")].groupby("origin")["tons"].sum().to_dict()


def test_a_foreign_port_joins_no_county(solved):
    flows = table("53,45,3,1,,7,2,100", "12,45,3,1,,7,2,100")
    built(solved, *ANY_FREIGHT, ports=FOREIGN, flows=flows)
    assert port_tons(solved) == pytest.approx({"port:USSEA": 100_000, "port:USMIA": 100_000})
    assert "Vancouver, San Juan gets only the lanes" in notes(solved)
    built(solved, *ANY_FREIGHT, ports=FOREIGN, flows=FLOWS)
    assert port_tons(solved).keys() == {"port:USSEA", "port:USMIA"}
    abroad = "\n".join(row for row in FOREIGN.splitlines() if not row.startswith("US"))
    for some in (flows, FLOWS):
        built(solved, *ANY_FREIGHT, ports=abroad, flows=some)
        assert not port_tons(solved)


YEARS = """\
dms_origst,dms_destst,fr_inmode,dms_mode,fr_outmode,sctg2,trade_type,tons_2030,tons_2040,tons_2050,tons_2050_high
45,17,,1,,7,1,300,500,600,750
"""
DATED_TRADE = YEARS + "45,17,3,1,,7,2,6000,6500,9000,9900\n17,45,,1,3,7,3,2000,6000,3000,3100\n"


@pytest.mark.parametrize("flows", [YEARS, DATED_TRADE], ids=["modelled", "trade"])
@pytest.mark.parametrize("forecast", ["base", "high"])
def test_a_year_gives_the_same_boxes_whether_the_study_or_a_scenario_names_it(
    solved, flows, forecast
):
    files = {"ports": PORTS.replace(",2040", ",2019"), "flows": flows}
    later = f"scenarios=[{{name = 'base', year = 2050, forecast = '{forecast}'}}]"
    _, by_scenario = built(solved, *ANY_FREIGHT, later, **files)
    own = ["scenarios=[]", "demand.year=2050", f"demand.forecast={forecast}", "finance={}"]
    _, by_study = built(solved, *ANY_FREIGHT, *own, **files)
    assert by_scenario["base"].tolist() == pytest.approx(by_study["base"].tolist())
    tons = pd.read_csv(solved[0].parent / "flows.csv").sum()
    growth = (tons["tons_2050"] / tons["tons_2030"]) ** (31 / 20)
    apart = tons["tons_2050_high"] / tons["tons_2050"] if forecast == "high" else 1
    assert at_port(by_study)["base"].sum() == pytest.approx(BOXES * growth * apart)


def test_a_throughput_with_no_year_is_given_one_and_grows_at_the_usual_rate(solved):
    ports = PORTS.replace(",year", "").replace(",2040", "")
    _, lanes = built(solved, *ANY_FREIGHT, ports=ports, flows=table())
    assert at_port(lanes)["base"].sum() == pytest.approx(BOXES * 1.014**16)
    assert "taken to be of 2024" in notes(solved)


def test_a_dock_that_is_closed_and_built_again_gets_its_lifts_back(solved):
    rows = "Dock,own,CSX,32.84,-79.89,,,\nAgain,candidate,CSX,32.84,-79.89,1,1,2\n"
    built(solved, "terminals.closed=Dock", ports=PORTS, terminals=TERMINALS + rows)
    options = {"max_drayage_miles": 250, "must_open": ["Again"], "q": 1, "scenarios": ["base"]}
    instance = read_instance(solved[1] / "scenarios")
    today = TransportModel(instance.today, Options(**options))
    before = today.no_build.lifts[today.terminals.names.index("Dock")]
    assert before > 0
    assert solve(instance, **options).to_dict()["capacity"]["Again"] == pytest.approx(before)


@pytest.fixture(scope="module")
def faf5(reference_data, tmp_path_factory):
    """The national example on FAF5's first seven commodities, with one candidate."""
    folder = tmp_path_factory.mktemp("faf5")
    (folder / "site.csv").write_text("terminal,role,lat,lon\nGreenville,candidate,34.85,-82.39\n")
    terminals = [str(reference_data / "terminals/im_terminals.csv"), str(folder / "site.csv")]
    settings = [
        *("demand.source=none", f"demand.path={reference_data}/faf/faf5_2017_sctg01-07.csv.gz"),
        *("demand.year=2017", f"counties.zones={reference_data}/counties/County_to_FAFZone.csv"),
        *("terminals.source=none", f"terminals.path={json.dumps(terminals)}"),
        *("region.states=['SC']", "opportunities=none", "monte_carlo.draws=0"),
    ]
    summary = run_study(EXAMPLES / "national.toml", folder / "out", *settings, until="scenarios")
    return folder / "out", {row.item: row.tons for row in summary.ledger}


def test_on_faf5_no_port_passes_its_throughput_or_is_scaled_up(faf5):
    out, ledger = faf5
    lanes = pd.read_parquet(out / "containers/lanes.parquet")
    boxes = sum(lanes.groupby(end, observed=False)["containers"].sum() for end in ENDS)
    ports = pd.read_csv(reference("ports.csv"))
    throughput = ports.set_index("port:" + ports["code"])["teu"] / 1.8 / 1.014**2
    part = boxes.reindex(throughput.index) / throughput
    assert part["port:USMSY"] == pytest.approx(1, abs=0.001)
    assert part.max() < 1.001
    assert 0.05 < part["port:USCHS"] < 0.25
    assert ledger[CUT] > 0
    assert RAISED not in ledger
    assert "throughput of New Orleans" in (out / "disaggregate/notes.json").read_text()


def test_on_faf5_the_published_rail_share_holds_and_no_wharf_takes_freight(faf5):
    instance = read_instance(faf5[0] / "scenarios")
    model = load_study(EXAMPLES / "national.toml").model
    market = TransportModel(instance, Options(**dict(model)))
    lanes, boxes = instance.lanes, market.scenarios.expected
    charleston = lanes[list(ENDS)].eq("port:USCHS").any(axis=1).to_numpy()
    by_rail = (market.no_build.share * boxes)[charleston].sum()
    assert by_rail / boxes[charleston].sum() == pytest.approx(0.248, abs=0.005)
    assert "Red Hook Container Terminal" not in market.terminals.names
