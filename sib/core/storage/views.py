"""The SQLite file that holds the log's other views: signals, state, timeline and inboxes."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from sib.core.storage.database import connect, transaction

_SCHEMA = """
CREATE TABLE IF NOT EXISTS applied (seq INTEGER NOT NULL);
INSERT INTO applied SELECT 0 WHERE NOT EXISTS (SELECT 1 FROM applied);
"""


class Buffered(Protocol):
    """The redo log of a buffer in memory."""

    def store(self) -> None: ...

    def rewrite(self) -> None: ...


class Views:
    """The connections to the file. After a crash it is exactly as it was at some `applied_seq`.

    Writes do not sync it. One thread at a time uses `writer`; each reading thread has its own
    connection.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.writer = connect(path, synchronous="NORMAL")
        self.writer.executescript(_SCHEMA)
        self.buffer_logs: list[Buffered] = []
        self.after_commit: list[Callable[[], None]] = []
        """What to do once the current transaction is visible to readers."""
        self._local = threading.local()
        self._readers: list[sqlite3.Connection] = []
        self.applied_seq: int = self.writer.execute("SELECT seq FROM applied").fetchone()[0]

    @property
    def reader(self) -> sqlite3.Connection:
        reader: sqlite3.Connection | None = getattr(self._local, "reader", None)
        if reader is None:
            reader = self._local.reader = connect(self._path, synchronous="NORMAL")
            self._readers.append(reader)
        return reader

    @contextmanager
    def advancing_to(self, seq: int) -> Iterator[None]:
        with transaction(self.writer):
            yield
            for log in self.buffer_logs:
                log.store()
            self.writer.execute("UPDATE applied SET seq = ?", (seq,))
        self.applied_seq = seq
        while self.after_commit:
            self.after_commit.pop()()

    def sync(self) -> None:
        """Make everything up to `applied_seq` durable."""
        self.writer.execute("PRAGMA synchronous = FULL")
        try:
            # The row must really change, or SQLite would have nothing to sync.
            with self.advancing_to(self.applied_seq):
                self.writer.execute("UPDATE applied SET seq = -1")
        finally:
            self.writer.execute("PRAGMA synchronous = NORMAL")

    def rewrite_buffers(self) -> None:
        """Drop the records of what the buffers no longer hold, as an erasure must."""
        with transaction(self.writer):
            for log in self.buffer_logs:
                log.rewrite()

    def close(self) -> None:
        for connection in (*self._readers, self.writer):
            connection.close()
