"""Every setting of `[finance]` with its value and where that came from."""

from collections.abc import Iterator

import pandas as pd

from pipeline.study.fields import Section
from pipeline.study.finance import Basis, Finance


def inputs_table(stated: Finance, dated: Finance) -> pd.DataFrame:
    """List the values of `dated`, which is the study's section after `for_flows`."""
    dated = dated.model_copy(update={"design_year": dated.forecast_year})
    rows = [*_rows(stated, dated, ""), *_rows(stated.public, dated.public, "public.")]
    table = pd.DataFrame(rows, columns=["key", "label", "value", "unit", "basis", "source"])
    forecast = [
        key for key in ("growth", "forecast_growth") if getattr(dated, key) != getattr(stated, key)
    ]
    source = "The forecast years of the study's table of flows."
    table.loc[table["key"].isin(forecast), ["basis", "source"]] = ["sourced", source]
    return table


def _rows(stated: Section, dated: Section, prefix: str) -> Iterator[tuple[str | float, ...]]:
    by_haul = isinstance(dated, Finance) and dated.follows_the_haul
    unused = "line_haul_margin" if by_haul else "margin_share"
    for name, field in type(stated).model_fields.items():
        for basis in (item for item in field.metadata if isinstance(item, Basis)):
            origin = ("assumed" if basis.assumed else "sourced", basis.source)
            if (
                name == "margin_share"
                and isinstance(stated, Finance)
                and not stated.margin_confirmed
            ):
                origin = ("assumed", f"Set in the study, but not confirmed. {basis.source}")
            elif name in stated.model_fields_set:
                origin = ("study", "Set in the study.")
            value = getattr(dated, name)
            if isinstance(value, tuple):
                for year, share in enumerate(value, start=1):
                    yield (
                        f"{name}.{year}",
                        f"{basis.label} in year {year}",
                        share,
                        basis.unit,
                        *origin,
                    )
            elif value is not None and name != unused:
                yield prefix + name, basis.label, float(value), basis.unit, *origin
