"""Give the MkDocs site the layout of the repository, so that one link works in both.

MkDocs publishes only what is inside docs/. The manual also starts at README.md, and links to a few
other files. So the site's root is the repository's root, and its pages keep their place in docs/.
"""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PUBLISHED = (
    *("README.md", "LICENSE", "CITATION.cff", "prefect.yaml"),
    *("data/README.md", "data/reference/road_crossings.csv"),
    *("docs/*.md", "docs/*.ipynb", "docs/*.css", "docs/tasks/*.md", "docs/images/*"),
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Keep the theme's files, and replace those of docs/ with the published ones."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    names = (path.relative_to(ROOT) for pattern in PUBLISHED for path in ROOT.glob(pattern))
    published = [
        File(name.as_posix(), str(ROOT), config.site_dir, config.use_directory_urls)
        for name in sorted(names)
    ]
    return Files([*theme, *published])
