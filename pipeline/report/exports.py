"""Write the page and everything beside it: figures, CSV tables, a GeoPackage and the appraisal."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyogrio

from pipeline.report.charts import draw_charts
from pipeline.report.map_image import SIZE_INCHES, draw_map
from pipeline.report.page import Contents, render_page
from pipeline.report.scene import compose
from pipeline.report.spreadsheet import write_csv
from pipeline.report.style import as_pixels, chart, write_png
from pipeline.report.summary import ILLUSTRATIVE


def write_report(contents: Contents, folder: Path) -> None:
    """Write a whole report into a folder that exists."""
    figures, illustrative = folder / "figures", contents.illustrative
    figures.mkdir(exist_ok=True)
    appraisal, lanes = contents.analysis.facts.appraisal, contents.analysis["opportunity_lanes"]
    scene = compose(contents.geography, lanes, for_public=bool(appraisal and appraisal.for_public))
    drawings = {}
    with ThreadPoolExecutor(1) as pool:  # One image is compressed while the next is drawn.
        with chart(*SIZE_INCHES, laid_out=False) as axes:
            draw_map(axes, scene)
            title, credit = contents.title, contents.map_credit
            pixels = as_pixels(axes, title, illustrative=illustrative, note=credit)
        images = [pool.submit(write_png, pixels, figures / "map.png")]
        for name, title, svg, pixels in draw_charts(contents.analysis, illustrative):
            images.append(pool.submit(write_png, pixels, figures / f"{name}.png"))
            drawings[name] = title, svg
    for image in images:
        image.result()
    page = render_page(contents, scene, drawings)
    (folder / "report.html").write_text(page, encoding="utf-8", newline="\n")
    _write_tables(contents, folder)
    _write_layers(contents, folder / "map.gpkg")
    if appraisal:
        from pipeline.report.workbook import write_workbook  # Other studies need not load it.

        text = appraisal.model_dump_json(indent=2)
        (folder / "appraisal.json").write_text(f"{text}\n", encoding="utf-8", newline="\n")
        tables = contents.analysis.tables
        write_workbook(
            folder / "appraisal.xlsx", contents.title, appraisal, tables, contents.lift_charge
        )


def _write_tables(contents: Contents, folder: Path) -> None:
    assumptions = [("County freight", contents.spreading), *contents.assumptions]
    tables = {name: table for name, table in contents.analysis.tables.items() if len(table)} | {
        "terminals": pd.DataFrame(contents.geography.terminals.drop(columns="geometry")),
        "ledger": contents.ledger,
        "assumptions": pd.DataFrame(assumptions, columns=["subject", "assumption"]),
    }
    for name, table in tables.items():
        # Fewer digits than a float holds, so that 0.3 is not written as 0.30000000000000004.
        write_csv(table.round(6).assign(**_flag(contents)), folder / f"{name}.csv")


def _write_layers(contents: Contents, path: Path) -> None:
    about = f"{ILLUSTRATIVE} " * contents.illustrative + contents.map_credit
    # GDAL reads a "!" in a path as the start of an archive, and a user's folder may have one.
    with TemporaryDirectory() as folder, _without_the_time():
        package = Path(folder, path.name)
        for name, layer in vars(contents.geography).items():
            if len(layer) or name not in ("ports", "rail_lanes", "opportunities", "track"):
                flag = {} if name in ("states", "networks") else _flag(contents)
                multi = name not in ("terminals", "ports")
                layer.assign(**flag).to_file(
                    package, layer=name, promote_to_multi=multi, DESCRIPTION=about
                )
        shutil.copyfile(package, path)


@contextmanager
def _without_the_time() -> Iterator[None]:
    """Stop GDAL from stamping the time on each layer, so that equal inputs give equal bytes."""
    earlier = pyogrio.get_gdal_config_option("OGR_CURRENT_DATE")
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "2000-01-01T00:00:00.000Z"})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": earlier})


def _flag(contents: Contents) -> dict[str, bool]:
    """A column, unlike a note above the header, stays with the rows wherever they are pasted."""
    return {"illustrative": True} if contents.illustrative else {}
