"""A study's stored results, as data frames."""

import html
import logging
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import pandas as pd

from pipeline.analysis.facts import FACTS, Appraisal, Facts
from pipeline.checks.gate import Gate
from pipeline.errors import InputError, nearest
from pipeline.report import summary, verdict
from pipeline.report.terminal import describe
from pipeline.siting.result import Result
from pipeline.stages.checking import failed_checks
from pipeline.stages.table import STAGES
from pipeline.store.history import read_full_terminals, read_result
from pipeline.store.notes import NOTES, gather_notes
from pipeline.store.staleness import edited_study, left_stale, outdated_stages, setback
from pipeline.store.tables import read_table

log = logging.getLogger(__name__)


def read_results(out: Path | str) -> "Results":
    """Open the results in an output folder, of this release or an earlier one. Nothing is run.

    Parameters
    ----------
    out
        The folder that `pipeline.run` or `intermodal run` wrote.
    """
    if not any(Path(out).glob(f"*/{NOTES}")):
        raise InputError(f"{out} holds no results. Name the output folder of a study that has run.")
    return Results(Path(out).absolute())


class Results:
    """What a study found. The larger tables are read when they are first used.

    Attributes
    ----------
    folder
        The output folder.
    warnings
        What the stages warned of, after any sign that the results are out of date.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        outdated, stale = outdated_stages(folder, list(STAGES)), left_stale(folder)
        doubts = _staleness(folder, outdated, stale)
        for doubt in doubts:
            log.warning(doubt)
        notes = {path.parent.name: path for path in sorted(folder.glob(f"*/{NOTES}"))}
        self.warnings = [
            *doubts,
            *failed_checks(Gate(folder, None), notes),
            *gather_notes(notes)[1],
        ]
        # A later run may replace the files, and must not change a result that is in hand.
        path = folder / "solve/result.json"
        self._result = read_result(path) if path.is_file() else None
        self._written = {path: path.stat().st_mtime_ns for path in folder.glob("*/*.*")}
        # An appraisal is given only beside the plan, and under the settings, that it was made for.
        apart = outdated_stages(folder, ["solve", "analyse"]) or (
            "analyse" in stale and "solve" not in stale
        )
        current = folder / "analyse" / FACTS in self._written and not apart
        self._facts = Facts.read(folder / "analyse" / FACTS) if current else None
        self._full = read_full_terminals(folder / "analyse") if current else []
        if self._result:
            _ = self.sites, self.ledger

    @property
    def result(self) -> Result:
        """The solver's whole answer, with the fields of `solve/result.json`."""
        return self._result or read_result(self._file("solve/result.json"))

    @property
    def selected(self) -> tuple[str, ...]:
        """The names of the plan's new sites. It is empty if it builds nothing, or only expands."""
        return self.result.selected

    @property
    def expanded(self) -> dict[str, float]:
        """The lifts of capacity that the plan adds, by existing terminal."""
        return self.result.expanded

    @property
    def appraisal(self) -> Appraisal | None:
        """The fields of `report/appraisal.json`, such as `npv`.

        It is None without `[finance]`, and until the stage `analyse` has run for this plan.
        """
        return self._facts.appraisal if self._facts else None

    @cached_property
    def sites(self) -> gpd.GeoDataFrame:
        """Every terminal, with its `role`, `status` and expected `lifts` a year under the plan.

        `selected` marks the new sites and `expanded` the terminals that grow. `new_capacity` is
        what the plan adds to either, and `lifts_before` is what an existing terminal lifts today.
        """
        result, table = self.result, read_table(self._file("scenarios/sites.parquet"))
        name, open_today = (
            table["terminal"],
            (table["role"] != "candidate") & (table["status"] == "open"),
        )
        # An expansion's expected lifts are only those that it adds.
        new = {site: result.expected_lifts[site] for site in result.selected}
        lifts = name.map(result.lifts_after | new).astype(float)
        table = table.rename(columns={"lifts": "known_lifts"}).assign(
            selected=name.isin(result.selected),
            expanded=name.isin(list(result.expanded)),
            new_capacity=name.map(result.added).astype(float),
            lifts=lifts.where(open_today | lifts.notna(), 0.0),
            lifts_before=name.map(result.lifts_before).astype(float),
        )
        points = gpd.points_from_xy(table["lon"], table["lat"], crs=4326)
        return gpd.GeoDataFrame(self._labelled(table), geometry=points)

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """The plan's `profit` and `regret` in each scenario, beside the best plan for it alone."""
        from pipeline.analysis.chosen import scenarios

        return self._labelled(scenarios(self.result))

    @cached_property
    def lanes(self) -> pd.DataFrame:
        """Each lane's `truck_miles`, `tons` and `containers` in the base forecast."""
        return self._labelled(read_table(self._file("containers/lanes.parquet")))

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """Where the tons went: `stage`, `item` and `tons`."""
        return self._labelled(pd.read_csv(self.folder / "ledger.csv"))

    @property
    def report(self) -> Path:
        """The path of the report's page."""
        return self._file("report/report.html")

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the report's tables, such as `catchments`."""
        # An earlier release kept these tables only beside the report.
        found = (*self.folder.glob("report/*.csv"), *self.folder.glob("analyse/*.parquet"))
        files = {path.stem: path.relative_to(self.folder).as_posix() for path in found}
        if files and name not in files:
            raise InputError(f"There is no table {name!r}. {nearest(name, sorted(files))}")
        path = self._file(files.get(name, f"analyse/{name}.parquet"))
        codes = dict.fromkeys(("place", "origin", "destination", "county"), "str")
        return self._labelled(
            pd.read_csv(path, dtype=codes) if path.suffix == ".csv" else pd.read_parquet(path)
        )

    def layer(self, name: str) -> gpd.GeoDataFrame:
        """Return one of the map's layers, such as `places` or `catchments`."""
        path = self._file("report/map.gpkg")
        if name not in (names := gpd.list_layers(path)["name"].tolist()):
            raise InputError(f"There is no layer {name!r}. {nearest(name, names)}")
        return gpd.read_file(path, layer=name)

    def __repr__(self) -> str:
        if self._result is None:
            return f"Results in {self.folder}, not yet solved"
        return describe(
            self._result,
            self._facts,
            illustrative=self._result.illustrative,
            warnings=self.warnings,
            full_terminals=self._full,
        )

    def _repr_html_(self) -> str:
        if (result := self._result) is None:
            return f"<p>{html.escape(repr(self))}</p>"
        figures = summary.key_figures(result, self._facts) if self.appraisal else []
        texts = [summary.ILLUSTRATIVE] * result.illustrative + [
            summary.explanation(result, self._facts),
            *(f"{one.label}: {one.value} ({one.detail})" for one in figures),
            verdict.close_call(self.appraisal) if self.appraisal else "",
            summary.assurance(result, self._facts),
            *self.warnings,
        ]
        table = self.scenarios.drop(columns="illustrative", errors="ignore").to_html(
            index=False,
            max_rows=15,
            formatters={"probability": "{:.1%}".format},
            float_format="{:,.0f}".format,
        )
        paragraphs = "".join(f"<p>{html.escape(text)}</p>" for text in texts if text)
        heading = f"<h4>{html.escape(summary.recommendation(result, self._facts))}</h4>"
        # The classes keep Jupyter from reading the text between two dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{paragraphs}{table}</div>'

    def _file(self, name: str) -> Path:
        path = self.folder / name
        if path not in self._written:
            stage = name.split("/")[0]
            raise InputError(f"{self.folder} has no {name}. Run the study as far as {stage}.")
        if not path.is_file() or path.stat().st_mtime_ns != self._written[path]:
            raise InputError(f"A later run has replaced {path}. Open the results again.")
        return path

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return (
            table.assign(illustrative=True) if self._result and self._result.illustrative else table
        )


def _staleness(out: Path, outdated: list[str], stale: list[str]) -> list[str]:
    """Say why the results may not be those of the study as it stands."""
    found = [f"In {out}: {text}"] if (text := setback(out)) else []
    if outdated:
        found.append(
            f"In {out}, {', '.join(outdated)} ran before the latest change to an earlier stage, "
            "so the results may not agree with each other. Run the study to the end."
        )
    if others := [name for name in stale if name not in outdated]:
        found.append(
            f"In {out}, {', '.join(others)} ran with other settings or files than the last run "
            "had. Run the study to the end."
        )
    if study := edited_study(out):
        found.append(f"{study} has changed since the results in {out} were made. Run it again.")
    return found
