"""Brings a data folder of an older format up to date."""

import logging
from collections.abc import Callable
from contextlib import closing

from sib.core.storage import checksums
from sib.core.storage.checkpoint import MANIFEST, Checkpoint
from sib.core.storage.database import connect, transaction
from sib.core.storage.folder import (
    FORMAT_VERSION,
    MIGRATING,
    DataFolder,
    data_version,
    sync_path,
    write_durably,
)

logger = logging.getLogger(__name__)


def _add_checksums_to_log_entries(folder: DataFolder) -> None:
    if not folder.log.exists():
        return
    with closing(connect(folder.log, synchronous="FULL")) as log, transaction(log):
        for table in ("entries", "ids"):
            if '"checksum"' not in (columns := checksums.columns_of(log, table)):
                log.execute(f"ALTER TABLE {table} ADD COLUMN checksum INTEGER")
                log.execute(f"UPDATE {table} SET checksum = row_checksum({', '.join(columns)})")


def _add_checksums_to_tables(folder: DataFolder) -> None:
    for path in folder.path.glob("*.sqlite"):
        with closing(connect(path, synchronous="FULL")) as database, transaction(database):
            checksums.cover(database)


def _make_graph_a_checkpoint(folder: DataFolder) -> None:
    if (folder.graph / MANIFEST).exists() and not (old := Checkpoint.read(folder.graph)).files:
        for path in (folder.graph / old.folder).iterdir():
            sync_path(path)
        Checkpoint.record(folder.graph, old.seq, old.number, {})


STEPS: list[tuple[int, Callable[[DataFolder], None]]] = [
    (2, _add_checksums_to_log_entries),
    (2, _add_checksums_to_tables),
    (2, _make_graph_a_checkpoint),
]
"""Each step, after the format that introduced it. After a crash they all run again."""


def migrate(folder: DataFolder) -> None:
    """Migrate a folder that has been checked.

    `FORMAT` changes first, so that no older release writes to a folder that is partly migrated.
    """
    version, marker = data_version(folder.path), folder.path / MIGRATING
    if version == FORMAT_VERSION:
        return
    logger.warning("migrating %s from data format %d to %d", folder.path, version, FORMAT_VERSION)
    write_durably(marker, f"{version}\n")
    write_durably(folder.path / "FORMAT", f"{FORMAT_VERSION}\n")
    for introduced, step in STEPS:
        if version < introduced:
            step(folder)
    marker.unlink()
    sync_path(folder.path)
