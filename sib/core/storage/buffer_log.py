"""Keeps a buffer that lives in memory as durable as the SQLite views.

A row for each sample would cost more than all the rest of its write. So a buffer's changes are
stored as one row for each transaction, and replayed at a start.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from sib.base import wire
from sib.core.storage.views import Views

_SCHEMA = """
CREATE TABLE IF NOT EXISTS buffers (
    number INTEGER PRIMARY KEY, name TEXT NOT NULL, records BLOB NOT NULL
);
"""
_LEAST_REWRITTEN = 4 << 20


class BufferLog:
    """A buffer's redo log. `dump` returns records that rebuild the buffer as it is now."""

    def __init__(self, views: Views, name: str, dump: Callable[[], Iterable[object]]) -> None:
        self._name = name
        self._writer = views.writer
        self._dump = dump
        self._records: list[object] = []
        self._bytes, self._rewrite_at = 0, _LEAST_REWRITTEN
        self.record = self._records.append
        """Add a record to the current transaction."""
        views.writer.executescript(_SCHEMA)
        views.buffer_logs.append(self)

    def replay(self) -> Iterator[Any]:
        query = "SELECT records FROM buffers WHERE name = ? ORDER BY number"
        for (records,) in self._writer.execute(query, (self._name,)):
            self._bytes += len(records)
            yield from wire.unpack(records)

    def store(self) -> None:
        """Write the transaction's records, or a dump if the table has far outgrown one."""
        if self._bytes > self._rewrite_at:
            self.rewrite()
        elif self._records:
            self._insert(self._records)

    def rewrite(self) -> None:
        self._writer.execute("DELETE FROM buffers WHERE name = ?", (self._name,))
        self._bytes = 0
        self._insert(list(self._dump()))
        self._rewrite_at = max(_LEAST_REWRITTEN, 3 * self._bytes)

    def _insert(self, records: list[object]) -> None:
        packed = wire.pack(records)
        self._writer.execute("INSERT INTO buffers VALUES (NULL, ?, ?)", (self._name, packed))
        self._bytes += len(packed)
        self._records.clear()
