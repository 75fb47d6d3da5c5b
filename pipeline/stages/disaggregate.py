"""Spread the selected flows over the study's places."""

import logging
from collections.abc import Iterator

import pandas as pd

from pipeline.demand.disaggregate import Spread, WeightRule, place_shares, unplaced_tons
from pipeline.demand.hinterlands import modelled_flows
from pipeline.demand.places import ENDS
from pipeline.demand.ports import in_the_states, port_shares
from pipeline.demand.scenarios import yearly_growth
from pipeline.demand.throughput import Held, held_to_throughput, throughput_tons
from pipeline.demand.trade import RAIL, has_a_port, in_boxes, reports_trade, through_ports
from pipeline.errors import InputError, first_few
from pipeline.ledger import ADDED
from pipeline.locations import reference
from pipeline.progress import advance
from pipeline.sources.counties import county_changes, read_weights
from pipeline.sources.ports import read_ports
from pipeline.stages.context import Job
from pipeline.stages.places import study_counties, study_ports
from pipeline.store.tables import read_table, write_chunks, write_table
from pipeline.study.settings import Study

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    flows = read_table(job.stored("select/flows.parquet"))
    counties = study_counties(job.study)
    areas = {area for end in ENDS for area in flows[end].unique()}
    if any(area.startswith("zone:") for area in areas):
        _check_zones(counties)
    received, at_ports = flows["tons"].sum(), None
    removed: dict[str, float] = {}
    if job.study.ports.listed():
        ports = study_ports(job.study)
        flows, removed = _with_ports(job, flows, ports, counties)
        at_ports = pd.DataFrame({"area": ports["place"], "place": ports["place"], "share": 1.0})
        write_table(job.folder / "areas.parquet", flows)
        areas = {area for end in ENDS for area in flows[end].unique()}
    rules = _weight_rules(job.study)
    if tables := list(_county_tables(job.study, counties, rules)):
        write_table(job.folder / "weights.parquet", pd.concat(tables))
    shares = place_shares(areas, counties, county_changes(), rules, at_ports)
    removed |= unplaced_tons(flows, shares)
    total, kept = flows["tons"].sum(), []

    def counted() -> Iterator[pd.DataFrame]:
        for chunk in Spread(flows, shares).chunks():
            kept.append(chunk["tons"].sum())
            advance("Spreading tons", sum(kept), total)
            yield chunk

    write_table(job.folder / "shares.parquet", shares)
    write_chunks(job.folder / "flows.parquet", counted())
    job.account.settle(received, removed, sum(kept))
    if not job.account.kept:
        raise InputError(
            f"No flow has counties at both ends (its areas are {first_few(sorted(areas))}). "
            "Set counties.zones to the zones of the flows' own FAF release."
        )


def stored_spread(job: Job) -> Spread:
    """Rebuild this stage's spread, for a later stage that has another quantity to spread."""
    flows = "disaggregate/areas.parquet" if job.study.ports.listed() else "select/flows.parquet"
    return Spread(*(read_table(job.stored(n)) for n in (flows, "disaggregate/shares.parquet")))


def _with_ports(
    job: Job, flows: pd.DataFrame, listed: pd.DataFrame, counties: pd.DataFrame
) -> Held:
    """Return the flows with port freight, from their own trade or else modelled."""
    demand, ports = job.study.demand, in_the_states(listed)
    if len(foreign := listed.drop(ports.index)):
        log.warning(
            "The flows do not say what a port outside the fifty states sends inland, so "
            f"{first_few(foreign['name'])} gets only the lanes that shippers.path lists."
        )
    growth = yearly_growth(read_table(job.stored("select/years.parquet")))
    own = (demand.year or 0, demand.forecast)
    throughput = throughput_tons(ports, flows, own, growth, job.study.ports)
    if reports_trade(flows):
        return _with_trade(job, flows, ports, port_shares(ports, counties), throughput)
    others = read_ports(reference("ports.csv"))
    modelled = modelled_flows(ports, others, counties, job.study.ports.decay_miles)
    log.warning(
        "The selected flows show no imports or exports, so port freight is modelled: each port's "
        "boxes are spread over counties by their weight and nearness."
    )
    tons = throughput.loc[modelled.pop("port")].mul(modelled.pop("share").to_numpy(), axis=0)
    joined = pd.concat([flows, modelled.join(tons.reset_index(drop=True))], ignore_index=True)
    return Held(joined, {f"{ADDED}modelled port freight": -tons["tons"].sum()})


def _with_trade(
    job: Job,
    flows: pd.DataFrame,
    ports: pd.DataFrame,
    shares: pd.DataFrame,
    throughput: pd.DataFrame,
) -> Held:
    """Move the sea end of boxed trade to the ports. Only those rows keep their `port_end`."""
    at_port, modes = in_boxes(flows) & has_a_port(flows, shares), job.study.eligibility.modes
    inland = flows[~at_port].astype(dict.fromkeys(ENDS, "str"))
    # Such rail was selected only in case it should prove to be a port's boxes.
    carload = (inland["mode"] == RAIL) & bool(modes and int(RAIL) not in modes)
    if not at_port.any():
        log.warning(
            "The flows hold imports or exports, but none by water through a listed port, so the "
            "ports get no freight. Use a table with fr_inmode and fr_outmode, or set "
            "eligibility.trade_types = [1] to model the ports' boxes instead."
        )
    elif tons := inland["tons"][inland["port_end"].notna() & ~carload].sum():
        log.info(
            f"{tons:,.0f} waterborne tons are bulk, or cross the coast where no container port is "
            "listed. They are spread over counties, like domestic freight."
        )
    trade = read_table(job.stored("select/trade.parquet"))
    boxes, removed = held_to_throughput(
        through_ports(flows[at_port], shares),
        through_ports(trade, shares),
        throughput,
        ports.set_index("place")["name"],
        whole=bool(trade["whole"].any()),
        empty_return=job.study.ports.empty_return,
    )
    others = inland[~carload].assign(port_end=pd.Series(dtype="str"))
    joined = pd.concat([others, boxes.drop(columns="port")], ignore_index=True)
    return Held(
        joined, {"trade by rail at no listed port": inland["tons"][carload].sum()} | removed
    )


def _check_zones(counties: pd.DataFrame) -> None:
    zoneless = counties["zone"].isna()
    if zoneless.all():
        raise InputError(
            "The flows are between FAF zones, but the study does not say which counties each zone "
            'holds. Set counties.zones to a table or polygons, or to "faf5" or "faf6" to download.'
        )
    if len(missed := counties[zoneless & counties["in_region"]]):
        names = first_few(missed["name"] + " " + missed["state"])
        log.warning("counties.zones puts %s in no zone, so no zone's freight goes there.", names)


def _weight_rules(study: Study) -> list[WeightRule]:
    return [
        WeightRule(
            path.name,
            read_weights(path, rule.column, where=rule.where, columns=dict(rule.columns.items())),
            ENDS if rule.end == "both" else [rule.end],
            rule.commodities,
        )
        for rule, path in zip(study.counties.weights, study.files("counties.weights"), strict=True)
    ]


def _county_tables(
    study: Study, counties: pd.DataFrame, rules: list[WeightRule]
) -> Iterator[pd.DataFrame]:
    """Yield what was read from each of the study's own tables of counties, for the checks."""
    settings, by_county = study.counties, counties.set_index("county")

    def table(name: str, weights: "pd.Series[float]", *read_as: object) -> pd.DataFrame:
        rows = weights.rename_axis("county").reset_index(name="weight")
        return rows.assign(table=name, read_as=repr(read_as))

    if path := settings.population:
        yield table("counties.population", by_county["weight"], path, settings.population_column)
    if study.file("counties.zones"):
        has_zone = by_county["zone"].notna().astype(float)
        yield table("counties.zones", has_zone, settings.zones, settings.zone_column)
    for given, rule in zip(settings.weights, rules, strict=True):
        yield table(rule.label, rule.weights, given.path, given.column, given.where, given.columns)
