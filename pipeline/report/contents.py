"""Everything that a report shows, as plain tables. docs/report.md lists their columns."""

from dataclasses import dataclass

import geopandas as gpd
import pandas as pd

from pipeline.report.summary import Result


@dataclass(frozen=True)
class Findings:
    """What the solver says about the chosen plan and its rivals. Each table becomes a CSV file.

    `base_scenario` stands for the base forecast; `base_is_forecast` is false if every scenario
    changes that forecast, so that the first had to do. A table that does not apply is empty.
    """

    base_scenario: str
    base_is_forecast: bool
    sites: pd.DataFrame
    scenarios: pd.DataFrame
    plans: pd.DataFrame
    regrets: pd.DataFrame
    sizes: pd.DataFrame
    shares: pd.DataFrame
    capacity_use: pd.DataFrame
    expansion: pd.DataFrame
    fresh_draws: pd.DataFrame
    emissions: pd.DataFrame
    distance_bands: pd.DataFrame
    largest_lanes: pd.DataFrame
    places: pd.DataFrame
    catchments: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that have rows, by name."""
        fields = vars(self).items()
        return {k: v for k, v in fields if isinstance(v, pd.DataFrame) and not v.empty}


@dataclass(frozen=True)
class Geography:
    """The layers of the map and of the GeoPackage, in longitude and latitude."""

    states: gpd.GeoDataFrame
    places: gpd.GeoDataFrame
    catchments: gpd.GeoDataFrame
    networks: gpd.GeoDataFrame
    lanes: gpd.GeoDataFrame
    terminals: gpd.GeoDataFrame


@dataclass(frozen=True)
class Credit:
    """One source of data. `on_map` is its short form, if the map must carry it."""

    subject: str
    text: str
    on_map: str = ""


@dataclass(frozen=True)
class Contents:
    """A whole report. `assumptions` pairs a subject with what was assumed about it."""

    title: str
    illustrative: bool
    result: Result
    findings: Findings
    geography: Geography
    ledger: pd.DataFrame
    warnings: list[str]
    assumptions: list[tuple[str, str]]
    credits: list[Credit]

    @property
    def map_credit(self) -> str:
        """The attribution that goes wherever the map does."""
        return "; ".join(dict.fromkeys(one.on_map for one in self.credits if one.on_map))
