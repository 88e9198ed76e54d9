"""Checksums of SQLite tables and of files. SQLite itself notices only a broken structure.

A table with a column `checksum` has one for each row. Every other table has the sum of its rows'
checksums in the table `checksums`, which triggers update in the transaction that changes the rows.
"""

import os
import sqlite3
import zlib
from pathlib import Path

import msgpack

SHADOW = "shadow_"
"""The prefix of a table's temporary copy, which nothing reads and no checksum covers."""
_SCHEMA = """CREATE TABLE IF NOT EXISTS checksums (
    name TEXT PRIMARY KEY, definition TEXT NOT NULL, total INTEGER NOT NULL,
    revision INTEGER NOT NULL
) WITHOUT ROWID"""
_OWN = '"checksum"'
_EFFECTS = {"INSERT": "+ {new}", "DELETE": "- {old}", "UPDATE": "+ {new} - {old}"}


def row_checksum(*values: object) -> int:
    return zlib.crc32(msgpack.packb(values))


def file_checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while piece := file.read(1 << 20):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def register(connection: sqlite3.Connection) -> None:
    connection.create_function("row_checksum", -1, row_checksum, deterministic=True)
    connection.execute("PRAGMA recursive_triggers = ON")  # or REPLACE would delete unnoticed


def definitions(connection: sqlite3.Connection) -> dict[str, str]:
    """Return the part of each data table's CREATE statement that follows its name."""
    tables = connection.execute("SELECT name, sql FROM sqlite_schema WHERE type = 'table'")
    return {
        name: sql[sql.find("(") :]
        for name, sql in tables.fetchall()
        if not name.startswith(("checksums", "sqlite_", SHADOW))
    }


def columns_of(connection: sqlite3.Connection, table: str) -> list[str]:
    rows = connection.execute("SELECT name FROM pragma_table_info(?)", (table,))
    return [f'"{name}"' for (name,) in rows.fetchall()]


def has_checksums(connection: sqlite3.Connection) -> bool:
    return bool(columns_of(connection, "checksums"))


def cover(connection: sqlite3.Connection) -> None:
    """Compute the checksums of the tables that are new or have a new definition."""
    connection.execute(_SCHEMA)
    covered, tables = _covered(connection), definitions(connection)
    for table in covered.keys() - tables.keys():
        connection.execute("DELETE FROM checksums WHERE name = ?", (table,))
    for table, definition in tables.items():
        if covered.get(table) != definition:
            drop_triggers(connection, table)
            total = _total(connection, table)
            connection.execute(
                "INSERT INTO checksums VALUES (?1, ?2, ?3, 0)"
                " ON CONFLICT DO UPDATE SET definition = ?2, total = ?3",
                (table, definition, total),
            )


def create_triggers(connection: sqlite3.Connection) -> None:
    """Make this connection's writes update the checksums."""
    for table in _covered(connection):
        columns = columns_of(connection, table)
        if not columns or _OWN in columns:
            continue
        old, new = (
            f"row_checksum({', '.join(f'{row}.{column}' for column in columns)})"
            for row in ("OLD", "NEW")
        )
        for event, effect in _EFFECTS.items():
            connection.execute(
                f'CREATE TEMP TRIGGER IF NOT EXISTS "{table} {event}" AFTER {event} ON main.{table}'
                f" BEGIN UPDATE checksums SET total = total {effect.format(old=old, new=new)},"
                f" revision = revision + 1 WHERE name = '{table}'; END"
            )


def drop_triggers(connection: sqlite3.Connection, table: str) -> None:
    query = "SELECT name FROM sqlite_temp_schema WHERE type = 'trigger' AND tbl_name = ?"
    for (name,) in connection.execute(query, (table,)).fetchall():
        connection.execute(f'DROP TRIGGER temp."{name}"')


def revision(connection: sqlite3.Connection) -> int:
    """Return how many row changes the triggers have counted. An older copy has fewer."""
    return int(connection.execute("SELECT total(revision) FROM checksums").fetchall()[0][0])


def altered_tables(connection: sqlite3.Connection) -> list[str]:
    """Read every row, and return the tables that do not match their checksums."""
    tables = definitions(connection)
    recorded = connection.execute("SELECT name, definition, total FROM checksums").fetchall()
    return [
        table
        for table, definition, total in recorded
        if tables.get(table) != definition or _total(connection, table) != total
    ]


def _covered(connection: sqlite3.Connection) -> dict[str, str]:
    if not has_checksums(connection):
        return {}
    return dict(connection.execute("SELECT name, definition FROM checksums").fetchall())


def _total(connection: sqlite3.Connection, table: str) -> int:
    """Sum the rows' checksums or, where rows carry their own, count those that are wrong."""
    columns = columns_of(connection, table)
    data = [each for each in columns if each != _OWN]
    term = f"row_checksum({', '.join(data)})"
    if _OWN in columns:
        term += " IS NOT checksum"
    query = f"SELECT coalesce(sum({term}), 0) FROM {table} NOT INDEXED"
    return int(connection.execute(query).fetchall()[0][0])


class Head:
    """A small file beside a database that records how far it had durably come.

    SQLite takes a damaged write-ahead file for an unfinished transaction, and silently drops the
    rest. The head is not synced, so it costs a write almost nothing: it may lag, but never leads.
    """

    def __init__(self, database: Path) -> None:
        self.path = database.with_name(f"{database.name}-head")
        self._descriptor: int | None = None

    def read(self) -> int:
        """Return the recorded position, or 0 if the file is missing or unreadable."""
        try:
            position, checksum = map(int, self.path.read_bytes().split())
        except (OSError, ValueError):
            return 0
        return position if zlib.crc32(b"%d" % position) == checksum else 0

    def write(self, position: int) -> None:
        try:
            if self._descriptor is None:
                self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o600)
            os.lseek(self._descriptor, 0, os.SEEK_SET)
            os.write(self._descriptor, b"%20d %10d" % (position, zlib.crc32(b"%d" % position)))
        except OSError:
            pass  # the commit stands, and a head that lags is allowed

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
