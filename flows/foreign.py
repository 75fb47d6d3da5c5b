"""Prefect's home is in the output folder, which may be someone else's. Obey nothing left there."""

import logging
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from flows.server_process import DATABASE

log = logging.getLogger(__name__)

_OWNER = "owner"
_OURS = (DATABASE.name, "damaged.db", "lock", "server.log", _OWNER)


def remove_settings(home: Path) -> None:
    """Remove every file but our own, since Prefect takes settings and code from several there."""
    for path in home.iterdir():
        # A database that another command is copying into place ends in .partial.
        if not (path.name.startswith(_OURS) or path.suffix == ".partial" or path.is_dir()):
            path.unlink(missing_ok=True)


def disarm_automations(home: Path) -> None:
    """Switch off the automations of a database that was made in another place.

    A folder is known by its path and its number on the disk, which a copy does not keep.
    """
    identity, note = f"{home.stat().st_ino} {home.resolve()}".encode(), home / _OWNER
    if note.is_file() and note.read_bytes() == identity:
        return
    if (home / DATABASE).is_file():
        # A database that cannot be read is set aside when the server fails to start on it.
        with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(home / DATABASE, 60)) as base:
            count = base.execute("UPDATE automation SET enabled = 0 WHERE enabled").rowcount
            base.commit()
            if count:
                log.warning(
                    "%s was moved, copied or upgraded, so its Prefect automations (%d) are "
                    "switched off. Switch on those that are yours, in the UI.",
                    *(home.parents[1], count),
                )
    note.write_bytes(identity)
