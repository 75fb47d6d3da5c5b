"""Follow the pages of docs/tasks/, and bring their output and pictures up to date.

`python -m docs.refresh` does every page, and `python -m docs.refresh screen board` only those.
It prints all that each command said. The prose is left alone, so read it against the new figures.
"""

import io
import shutil
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image, ImageOps
from playwright.sync_api import FloatRect, sync_playwright

from docs.desk import Desk
from docs.excerpts import refreshed
from docs.steps import TASKS, Output, Picture, steps_of

_WIDTH = 1200
_COLOURS = 256
_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_MARGIN = 24
_FOOT_OF_MAP = "Math.ceil(document.querySelector('figure.atlas').getBoundingClientRect().bottom)"


def refresh(page: Path) -> None:
    """Rewrite a page's outdated output, and make its pictures again."""
    changes = []
    with TemporaryDirectory() as folder, closing(Desk(Path(folder))) as desk:
        for step in steps_of(page):
            if isinstance(step, Output):
                print(desk.printed, flush=True)
                changes.append((step.span, refreshed(step.text, desk.printed)))
            elif isinstance(step, Picture):
                _save_small(_picture(desk.folder, step.source), step.image)
            else:
                desk.take(step)
    text = page.read_text("utf-8")
    for (start, end), new in reversed(changes):
        text = text[:start] + new + text[end:]
    page.write_text(text, "utf-8", newline="\n")


def _picture(folder: Path, source: str) -> Image.Image:
    """Return a chart as it is, a part of a report, or else the report's top as far as its map."""
    name, _, part = source.partition(" ")
    if name.endswith(".png"):
        return Image.open(folder / name).convert("RGB")
    with sync_playwright() as driver:
        path = next(filter(None, map(shutil.which, _BROWSERS)), None)
        browser = driver.chromium.launch(executable_path=path, args=_OFFLINE)
        page = browser.new_page(viewport={"width": _WIDTH, "height": _WIDTH})
        page.goto((folder / name).as_uri())
        if part:
            shot = page.locator(part).first.screenshot()
        else:
            height = page.evaluate(_FOOT_OF_MAP) + _MARGIN // 2
            top: FloatRect = {"x": 0, "y": 0, "width": _WIDTH, "height": height}
            shot = page.screenshot(full_page=True, clip=top)
    image = Image.open(io.BytesIO(shot)).convert("RGB")
    return ImageOps.expand(image, _MARGIN if part else 0, "white")


def _save_small(image: Image.Image, path: Path) -> None:
    """Save a picture with a palette of few colours, which takes a fraction of the bytes."""
    image.thumbnail((_WIDTH, image.height))
    image.quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    for one in [TASKS / f"{name}.md" for name in sys.argv[1:]] or sorted(TASKS.glob("*.md")):
        print(f"== {one.name}", flush=True)
        refresh(one)
