"""Removes the traces of deleted rows from an SQLite file, in short steps between writes.

Freed pages are zeroed, but a page in use can keep a stale copy of a row that has moved. So a table
is copied to new pages, and all of its old ones are freed.
"""

import sqlite3
import time
from collections.abc import Iterator

from sib.core.storage import checksums
from sib.core.storage.checksums import SHADOW
from sib.core.storage.database import BatchSize, scrub, transaction, truncate_wal

_PATIENCE_S = 30


def scrub_in_steps(connection: sqlite3.Connection, *, but: str = "") -> Iterator[None]:
    """Rewrite every table but one. The connection is free for writes at each `yield`."""
    leftovers = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name GLOB ?"
    for table in checksums.definitions(connection):
        _stop_mirroring(connection, table)
    for (shadow,) in connection.execute(leftovers, (f"{SHADOW}*",)).fetchall():
        yield from _drop(connection, shadow)
    indexes = "SELECT 1 FROM sqlite_schema WHERE type = 'index' AND tbl_name = ? AND sql NOT NULL"
    for table, definition in checksums.definitions(connection).items():
        if table == but:
            continue
        if connection.execute(indexes, (table,)).fetchall():  # an index cannot be renamed
            scrub(connection, table)
            yield
        else:
            yield from _rewrite(connection, table, definition)
    deadline = time.monotonic() + _PATIENCE_S
    while not truncate_wal(connection):
        if time.monotonic() > deadline:
            raise sqlite3.OperationalError("a long read is still under way")
        yield


def _rewrite(connection: sqlite3.Connection, table: str, definition: str) -> Iterator[None]:
    """Fill a copy of the table while triggers mirror writes into it, then swap the two."""
    copy, retired = f"{SHADOW}new_{table}", f"{SHADOW}old_{table}"
    key, columns = _key(connection, table), checksums.columns_of(connection, table)
    columns = list(dict.fromkeys([*key, *columns]))
    keys, listed = ", ".join(key), ", ".join(columns)
    old_key = ", ".join(f"OLD.{column}" for column in key)
    new_row = ", ".join(f"NEW.{column}" for column in columns)
    delete = f"DELETE FROM {copy} WHERE ({keys}) = ({old_key});"
    insert = f"INSERT INTO {copy} ({listed}) VALUES ({new_row});"
    connection.execute(f"CREATE TABLE {copy} {definition}")
    for event, body in {"INSERT": insert, "DELETE": delete, "UPDATE": delete + insert}.items():
        connection.execute(
            f'CREATE TEMP TRIGGER "{SHADOW}{table} {event}" AFTER {event} ON main.{table}'
            f" BEGIN {body} END"
        )
    size, start = BatchSize(), tuple[object, ...]()
    while True:
        rest = f"FROM {table}"
        if start:
            rest += f" WHERE ({keys}) >= ({', '.join('?' * len(key))})"
        rest += f" ORDER BY {keys}"
        with size.timing() as rows:
            connection.execute(
                f"INSERT OR IGNORE INTO {copy} ({listed}) SELECT {listed} {rest} LIMIT {rows}",
                start,
            )
            following = connection.execute(f"SELECT {keys} {rest} LIMIT 1 OFFSET {rows}", start)
        if not (found := following.fetchall()):
            break
        (start,) = found
        yield
    with transaction(connection):
        checksums.drop_triggers(connection, table)
        connection.execute(f"ALTER TABLE {table} RENAME TO {retired}")
        connection.execute(f"ALTER TABLE {copy} RENAME TO {table}")
        checksums.create_triggers(connection)
    yield from _drop(connection, retired)


def _stop_mirroring(connection: sqlite3.Connection, table: str) -> None:
    for event in ("INSERT", "DELETE", "UPDATE"):
        connection.execute(f'DROP TRIGGER IF EXISTS temp."{SHADOW}{table} {event}"')


def _drop(connection: sqlite3.Connection, table: str) -> Iterator[None]:
    keys, size, deleted = ", ".join(_key(connection, table)), BatchSize(), 1
    while deleted:
        yield
        with size.timing() as rows:
            deleted = connection.execute(
                f"DELETE FROM {table} WHERE ({keys}) IN (SELECT {keys} FROM {table} LIMIT {rows})"
            ).rowcount
    connection.execute(f"DROP TABLE {table}")


def _key(connection: sqlite3.Connection, table: str) -> list[str]:
    ((sql,),) = connection.execute("SELECT sql FROM sqlite_schema WHERE name = ?", (table,))
    if "WITHOUT ROWID" not in sql:
        return ["rowid"]
    query = "SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk"
    return [f'"{name}"' for (name,) in connection.execute(query, (table,)).fetchall()]
