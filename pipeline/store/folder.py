"""An output folder may come from someone else, so nothing in it may lead a run outside it."""

import os
from collections.abc import Iterable
from pathlib import Path, PurePosixPath, PureWindowsPath

from pipeline.errors import InputError


def inside(name: str) -> str:
    """Pass a stored file's name, unless on some system it would leave its stage's folder."""
    for path in (PurePosixPath(name), PureWindowsPath(name)):
        if path.anchor or not path.parts or any(not part.strip(". ") for part in path.parts):
            raise ValueError(f"{name!r} leads out of the folder")
    return name


def refuse_links(out: Path, folders: Iterable[str]) -> None:
    """Refuse a link, in the folders that runs write, through which a write would land elsewhere.

    A link to a file is harmless in a visible place, since a run replaces it and does not follow it.
    """
    home = out.resolve()
    for top in (out / name for name in folders):
        paths = [top]
        for folder, folder_names, file_names in os.walk(top):
            hidden = any(part.startswith(".") for part in Path(folder).relative_to(out).parts)
            paths += [
                Path(folder, name) for name in (*folder_names, *(file_names if hidden else ()))
            ]
        for path in filter(Path.is_symlink, paths):
            if not Path(os.path.realpath(path)).is_relative_to(home):
                raise InputError(
                    f"{path} is a link that leads out of the output folder, and a run could "
                    "change what is there. Remove the link, or choose another folder with --out."
                )
