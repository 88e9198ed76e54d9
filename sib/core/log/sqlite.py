"""The embedded log: one SQLite file, synced once for each group of writes."""

import asyncio
import math
import sqlite3
import threading
import time
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from sib.core.log.base import ID_LIFETIME_S, Entry, Log
from sib.core.storage.checksums import Head, row_checksum
from sib.core.storage.database import BatchSize, connect, scrub, transaction, truncate_wal
from sib.errors import Conflict, SibError, Unavailable

_SCHEMA = """
CREATE TABLE IF NOT EXISTS entries (
    seq INTEGER PRIMARY KEY, change BLOB NOT NULL, checksum INTEGER
);
CREATE TABLE IF NOT EXISTS ids (
    seq INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE, time INTEGER, checksum INTEGER
);
CREATE TABLE IF NOT EXISTS trimmed (through INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS copied (stream TEXT PRIMARY KEY, position INTEGER NOT NULL);
"""
_PAGE = 64
_TRIMMED_BYTES = 4 << 20
"""About how much one step of trimming deletes. Appends wait for a step."""
_PATIENCE_S = 30
_SMALL_BYTES = 16 << 10
_QUICK_SYNC_S = 0.002
"""While syncs are this quick, a lone write is synced on the event loop, to save a thread switch."""

T = TypeVar("T")

CopyPosition = tuple[str, int]
"""For the copy of a shared log: that log's identity, and how far it has been copied."""


class SqliteLog(Log):
    def __init__(self, path: Path) -> None:
        self._writer = connect(path, synchronous="FULL")
        self._writer.executescript(_SCHEMA)
        self._reader = connect(path, synchronous="FULL")
        self._path, self._head = path, Head(path)
        self._thread = ThreadPoolExecutor(1, "log")
        self._writing = threading.Lock()
        self._sync_s = math.inf
        (self._trimmed,) = self._reader.execute("SELECT total(through) FROM trimmed").fetchone()
        (last,) = self._reader.execute("SELECT max(seq) FROM entries").fetchone()
        self._last = int(last or self._trimmed)

    @property
    def first_seq(self) -> int:
        return int(self._trimmed) + 1

    @property
    def last_seq(self) -> int:
        return self._last

    async def append(self, entries: Sequence[Entry], expected_seq: int) -> int:
        if not entries and expected_seq == self._last:
            return expected_seq
        return await self.append_at(entries, expected_seq, None)

    async def append_at(
        self, entries: Sequence[Entry], expected_seq: int, at: CopyPosition | None
    ) -> int:
        alone = len(entries) == 1 and len(entries[0].change) < _SMALL_BYTES
        if alone and self._sync_s < _QUICK_SYNC_S and self._writing.acquire(blocking=False):
            try:
                return self._append(entries, expected_seq, at)
            finally:
                self._writing.release()
        return await self._in_thread(lambda: self._append(entries, expected_seq, at))

    async def _in_thread(self, work: Callable[[], T]) -> T:
        def locked() -> T:
            with self._writing:
                return work()

        return await asyncio.get_running_loop().run_in_executor(self._thread, locked)

    def position_in(self, stream: str) -> int:
        row = self._reader.execute("SELECT position FROM copied WHERE stream = ?", (stream,))
        return int((row.fetchone() or [0])[0])

    def _append(self, entries: Sequence[Entry], expected_seq: int, at: CopyPosition | None) -> int:
        if expected_seq != self._last:
            raise Conflict(f"the log ends at {self._last}, not at {expected_seq}")
        numbered = list(enumerate(entries, self._last + 1))
        now = int(time.time())
        ids = [(seq, entry.id, now) for seq, entry in numbered if entry.id is not None]
        began = time.monotonic()
        try:
            with transaction(self._writer):
                self._insert("entries", [(seq, entry.change) for seq, entry in numbered])
                self._insert("ids", ids)
                if at:
                    self._writer.execute("REPLACE INTO copied VALUES (?, ?)", at)
        except sqlite3.IntegrityError:
            raise Conflict("the log already has a write with this id") from None
        except sqlite3.OperationalError as error:
            raise Unavailable(f"the log cannot be written ({error}); nothing was stored") from None
        finally:
            self._sync_s = time.monotonic() - began
        self._last += len(entries)
        self._head.write(self._last)
        return self._last

    def _insert(self, table: str, rows: Sequence[tuple[object, ...]]) -> None:
        # One statement for all rows: each statement has to win the interpreter's lock back.
        if rows:
            marks = ",".join([f"({','.join('?' * (len(rows[0]) + 1))})"] * len(rows))
            values = [value for row in rows for value in (*row, row_checksum(*row))]
            self._writer.execute(f"INSERT INTO {table} VALUES {marks}", values)

    def seq_of(self, id_: bytes) -> int | None:
        row = self._reader.execute("SELECT seq FROM ids WHERE id = ?", (id_,)).fetchone()
        return int(row[0]) if row else None

    async def read(self, after: int) -> AsyncIterator[tuple[int, bytes]]:
        page = "SELECT seq, change, checksum FROM entries WHERE seq > ? ORDER BY seq LIMIT ?"
        size = 1  # a search by time wants one entry, and a page of imports can be 100 MB
        while rows := self._reader.execute(page, (after, size)).fetchall():
            for seq, change, checksum in rows:
                if row_checksum(seq, change) != checksum:
                    raise SibError(
                        f"{self._path} is damaged: change {seq} does not match its checksum. "
                        "Restore a backup into a new folder with `sib restore`"
                    )
                yield seq, change
            after, size = rows[-1][0], min(2 * size, _PAGE)

    async def trim(self, through: int) -> None:
        through, size = min(through, self._last), BatchSize()
        if through <= self._trimmed:
            return
        while self._trimmed < through:
            await self._in_thread(lambda: self._trim_some(through, size))
        size = BatchSize()
        while await self._in_thread(lambda: self._shrink(size)):
            pass

    def _trim_some(self, through: int, size: BatchSize) -> None:
        lengths = "SELECT seq, length(change) FROM entries WHERE seq <= ? ORDER BY seq LIMIT ?"
        with size.timing() as rows:
            reached, total = int(self._trimmed), 0
            for seq, length in self._writer.execute(lengths, (through, rows)).fetchall():
                if total < _TRIMMED_BYTES:
                    reached, total = seq, total + length
            reached = reached if total else max(through, reached)
            with transaction(self._writer):
                self._writer.execute("DELETE FROM entries WHERE seq <= ?", (reached,))
                self._writer.execute("DELETE FROM trimmed")
                self._writer.execute("INSERT INTO trimmed VALUES (?)", (reached,))
        self._trimmed = reached

    def _shrink(self, size: BatchSize) -> bool:
        """Delete some expired ids and give back some free pages. Return whether to go on."""
        (free,) = self._writer.execute("PRAGMA freelist_count").fetchone()
        with size.timing() as rows:
            expired = self._writer.execute(
                "DELETE FROM ids WHERE seq IN (SELECT seq FROM"
                " (SELECT seq, time FROM ids ORDER BY seq LIMIT ?) WHERE time < ?)",
                (rows, time.time() - ID_LIFETIME_S),
            ).rowcount
            self._writer.executescript(f"PRAGMA incremental_vacuum({rows})")
        return bool(expired or self._writer.execute("PRAGMA freelist_count").fetchone()[0] < free)

    async def scrub(self) -> None:
        await self._in_thread(lambda: scrub(self._writer, "entries"))
        deadline = time.monotonic() + _PATIENCE_S
        while not await self._in_thread(lambda: truncate_wal(self._writer)):
            if time.monotonic() > deadline:
                raise sqlite3.OperationalError("a long read is still under way")
            await asyncio.sleep(0.05)

    async def close(self) -> None:
        self._thread.shutdown()
        self._reader.close()
        self._writer.close()
        self._head.close()
