"""How the broker opens and writes SQLite files."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sib.core.storage import checksums

AUDIT = "audit.sqlite"
"""The log does not hold its rows, so each commit is synced, and noted in a head file."""
_WAIT_MS = 30_000
_STEP_S = 0.02


class _Connection(sqlite3.Connection):
    """Gives checksums to the tables that a script creates."""

    head: checksums.Head | None = None

    def executescript(self, script: str, /) -> sqlite3.Cursor:
        cursor = super().executescript(script)
        if "TABLE" in script:
            with transaction(self):
                checksums.cover(self)
            checksums.create_triggers(self)
        return cursor

    def close(self) -> None:
        super().close()
        if self.head:
            self.head.close()


class BatchSize:
    """Adapts how many rows a step of a long job takes, so that it blocks writes only briefly."""

    def __init__(self) -> None:
        self._rows = 1

    @contextmanager
    def timing(self) -> Iterator[int]:
        began = time.monotonic()
        yield self._rows
        is_quick = time.monotonic() - began < _STEP_S
        self._rows = min(2 * self._rows, 4096) if is_quick else max(self._rows // 2, 1)


def connect(path: Path, synchronous: str) -> sqlite3.Connection:
    """Open a database. Write only through such connections, which keep its checksums."""
    connection = sqlite3.connect(
        path, _WAIT_MS / 1000, isolation_level=None, check_same_thread=False, factory=_Connection
    )
    if path.name == AUDIT:
        connection.head, synchronous = checksums.Head(path), "FULL"
    # Only in a new file: it takes the write lock, which the caller itself may be holding.
    if not connection.execute("PRAGMA page_count").fetchone()[0]:
        connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA journal_size_limit = 16777216")
    connection.execute(f"PRAGMA synchronous = {synchronous}")
    connection.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync stops at the drive's cache
    connection.execute("PRAGMA secure_delete = ON")
    connection.execute("PRAGMA temp_store = MEMORY")
    checksums.register(connection)
    checksums.create_triggers(connection)
    return connection


def scrub(connection: sqlite3.Connection, *tables: str) -> None:
    """Rewrite small tables in one go, so that no page keeps a stale copy of a deleted row."""
    with transaction(connection):
        for table in tables:
            connection.execute(f"CREATE TEMP TABLE kept AS SELECT * FROM {table}")
            connection.execute(f"DELETE FROM {table}")
            connection.execute(f"INSERT INTO {table} SELECT * FROM kept")
            connection.execute("DROP TABLE kept")


def truncate_wal(connection: sqlite3.Connection) -> bool:
    """Empty the write-ahead file. Return False, almost at once, if a reader still needs it."""
    connection.execute("PRAGMA busy_timeout = 20")
    try:
        return not connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()[0][0]
    finally:
        connection.execute(f"PRAGMA busy_timeout = {_WAIT_MS}")


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    connection.execute("BEGIN IMMEDIATE")
    try:
        yield
        connection.execute("COMMIT")
    except BaseException:
        if connection.in_transaction:
            connection.execute("ROLLBACK")
        raise
    head = connection.head if isinstance(connection, _Connection) else None
    if head and checksums.has_checksums(connection):
        head.write(checksums.revision(connection))
