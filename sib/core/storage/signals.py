"""The signal store: each stream's samples, in compressed blocks that never overlap.

A live stream's newest samples are in an open block in memory, until there are enough to compress.
"""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sib.base.clock import HOUR, MINUTE
from sib.base.samples import (
    EARLIEST,
    LATEST,
    ROW,
    Chunk,
    between,
    decode,
    decode_all,
    decode_rows,
    encode,
    encode_row,
    merge,
    split,
)
from sib.core.change import Samples, Tick
from sib.core.storage.buffer_log import BufferLog
from sib.core.storage.views import Views

BLOCK_VALUES = 1 << 16
_LOOSE_BLOCKS = 120
"""A live stream's small blocks are merged when there are this many."""
_OPEN_SAMPLES = 120
"""An open block is sealed when it has from once to twice this many."""
RECENT = 23 * HOUR
"""Retention keeps samples for at least a day."""
DRIFT = 2 * MINUTE
"""A sample dated further ahead of its arrival is in the future."""
_GROWN_VALUES = 1 << 13
"""A block with fewer values is merged too, or a month at 1 Hz would take 14,000 blocks."""
_SCHEMA = """
CREATE TABLE IF NOT EXISTS streams (
    id INTEGER PRIMARY KEY, iri TEXT NOT NULL UNIQUE, graph TEXT NOT NULL, columns INTEGER NOT NULL,
    loose_since INTEGER NOT NULL, kept_since INTEGER, backfilled INTEGER
);
CREATE TABLE IF NOT EXISTS blocks (
    stream INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL, data BLOB NOT NULL
);
CREATE UNIQUE INDEX IF NOT EXISTS blocks_by_time ON blocks (stream, last);
"""
_STREAMS = f"""
SELECT iri, id, graph, columns,
    coalesce((SELECT max(last) FROM blocks WHERE stream = id), {EARLIEST - 1}),
    loose_since, (SELECT count(*) FROM blocks WHERE stream = id AND last >= loose_since),
    kept_since, backfilled
FROM streams
"""


@dataclass(slots=True)
class StoredStream:
    """A stream's storage metadata.

    All of it is persistent, so that every broker of a space cuts the same blocks. A processor's
    history has an event for each block, and its cursor must mean the same on every broker.
    """

    iri: str
    id: int
    graph: str
    columns: int
    """0 when a sample is one value."""
    last: int
    """The time of the newest sample."""
    loose_since: int
    loose: int
    kept_since: int | None
    """Retention has dropped the samples before this."""
    backfilled: int | None
    """When samples last arrived that were old enough for retention to drop."""
    head: int = field(init=False)
    """As `last`, less the future samples that others have arrived behind. It is not stored."""
    open: bytearray = field(default_factory=bytearray)
    """The rows of the open block, which are newer than all in the sealed ones."""
    sealing: bytes = b""
    """Rows that the current transaction has sealed, which readers cannot yet see in the file."""

    def __post_init__(self) -> None:
        self.head = self.last


class SignalStore:
    """A stream maps times to values. A later write to a time replaces the earlier one."""

    def __init__(self, views: Views) -> None:
        self._views = views
        views.writer.executescript(_SCHEMA)
        self.streams = {row[0]: StoredStream(*row) for row in views.writer.execute(_STREAMS)}
        self._by_id = {stored.id: stored for stored in self.streams.values()}
        self._log = BufferLog(views, "open_samples", self._dump_open)
        self._load_open()
        self.expired_graphs = {s.graph for s in self.streams.values() if s.kept_since is not None}
        """The graphs from which retention has dropped samples."""

    def blocks(
        self, stream: str, start: int = EARLIEST, end: int = LATEST, *, uncommitted: bool = False
    ) -> Iterator[tuple[int, bytes]]:
        """Yield the last time and the encoded data of each block that overlaps the period."""
        for last, block in self._pieces(stream, start, end, uncommitted):
            yield last, encode(block, deflate=False) if isinstance(block, Chunk) else block

    def _pieces(
        self, stream: str, start: int, end: int, uncommitted: bool
    ) -> Iterator[tuple[int, bytes | Chunk]]:
        if stored := self.streams.get(stream):
            connection = self._views.writer if uncommitted else self._views.reader
            # Read first: what another thread seals meanwhile is then seen twice, and not missed.
            unsealed = self._unsealed(stored, uncommitted)
            if not unsealed or start < unsealed.micros[0]:
                for last, data in self._blocks(connection, stored.id, start, end):
                    start = last + 1
                    yield last, data
            if unsealed and len(unsealed := between(unsealed, start, max(start, end))):
                yield int(unsealed.micros[-1]), unsealed

    def read(self, stream: str, start: int = EARLIEST, end: int = LATEST) -> Chunk:
        pieces = [piece for _, piece in self._pieces(stream, start, end, uncommitted=False)]
        chunks = [*decode_all(stream, (each for each in pieces if isinstance(each, bytes)))]
        chunks += (each for each in pieces if isinstance(each, Chunk))
        return between(merge(stream, chunks), start, end)

    def newest_value(self, stream: str, until: int) -> Chunk | None:
        """The newest sample up to `until` that is not missing, of a stream without channels."""
        if newest := self.streams[stream].open[-ROW.size :]:
            micros, value = ROW.unpack(newest)
            if micros <= until and math.isfinite(value):
                return decode(stream, encode_row(bytes(newest)))
        for block in self._backwards(self._views.reader, stream, until):
            if len(present := block[np.isfinite(block.values)]):
                return present[-1:]
        return None

    def append(self, tick: Tick) -> Iterator[tuple[StoredStream, int, bytes]]:
        """Add a tick's samples. Yield each one's stream, the time before it, and its row."""
        rows, full = bytes(tick.rows), dict[int, StoredStream]()
        self._log.record((tick.streams, rows))
        for at, (micros, _) in enumerate(ROW.iter_unpack(rows)):
            stored = self._by_id[tick.streams[at]]
            row, previous = rows[at * ROW.size : (at + 1) * ROW.size], stored.last
            stored.open += row
            stored.last = stored.head = micros
            # The threshold varies, so that streams which began together do not all seal at once.
            if len(stored.open) >= (_OPEN_SAMPLES + stored.id % _OPEN_SAMPLES) * ROW.size:
                full[stored.id] = stored
            yield stored, previous, row
        for stored in full.values():
            self._seal(stored)

    def _seal(self, stored: StoredStream) -> None:
        if not stored.open:
            return
        chunk = decode_rows(stored.iri, rows := bytes(stored.open))
        stored.sealing += rows
        stored.open = bytearray()
        self._views.after_commit.append(lambda: setattr(stored, "sealing", b""))
        self._log.record((stored.id, b""))
        self._insert(stored, Samples(chunk, encode(chunk)))

    def _unsealed(self, stored: StoredStream, uncommitted: bool) -> Chunk | None:
        rows = [bytes(stored.open), b"" if uncommitted else stored.sealing]
        chunks = [decode_rows(stored.iri, each) for each in rows if each]
        return merge(stored.iri, chunks) if chunks else None

    def _dump_open(self) -> Iterator[tuple[int, bytearray]]:
        return ((stored.id, stored.open) for stored in self.streams.values() if stored.open)

    def _load_open(self) -> None:
        """Replay the records: a tick's streams and rows, or one stream and its whole open block."""
        blocks: defaultdict[int, bytearray] = defaultdict(bytearray)
        for streams, rows in self._log.replay():
            if isinstance(streams, int):
                blocks[streams] = bytearray(rows)
            else:
                for at, id_ in enumerate(streams):
                    blocks[id_] += rows[at * ROW.size : (at + 1) * ROW.size]
        for id_, rows in blocks.items():
            if rows:
                stored = self._by_id[id_]
                stored.open, stored.last = rows, ROW.unpack(rows[-ROW.size :])[0]
                stored.head = stored.last

    def _insert(self, stored: StoredStream, samples: Samples) -> None:
        self._views.writer.execute(
            "INSERT INTO blocks VALUES (?, ?, ?, ?)",
            (stored.id, samples.first, samples.last, samples.data),
        )
        stored.loose += samples.last >= stored.loose_since
        # The threshold varies, so that streams which began together do not all join at once.
        if stored.loose >= _LOOSE_BLOCKS + stored.id % _LOOSE_BLOCKS:
            self._rewrite(stored.iri, self._growing_since(stored.iri), samples.last + 1)
            self._joined(stored, samples.last)

    def add(self, graph: str, samples: Samples, arrival: int | None = None) -> None:
        chunk, first, last, writer = samples.chunk, samples.first, samples.last, self._views.writer
        stored = self.streams.get(chunk.stream) or self._register(graph, chunk)
        self._seal(stored)
        present = LATEST if arrival is None else arrival + DRIFT
        # Behind a future sample, the stream must go on being appended to and joined.
        behind = last <= present < stored.last
        overlaps = first <= stored.last and (
            not behind or any(self._blocks(writer, stored.id, first, last + 1))
        )
        if overlaps or chunk.values.size > BLOCK_VALUES:
            self._rewrite(chunk.stream, first, last + 1, chunk, cut=present if behind else LATEST)
            self._joined(stored, last if behind else max(last, stored.last))
        else:
            if behind and stored.loose_since > present:
                self._joined(stored, first - 1)
            self._insert(stored, samples)
        stored.last = max(stored.last, last)
        if stored.last <= present:
            stored.head = stored.last
        elif first > present:  # the device's clock is ahead, and this is still its newest reading
            stored.head = last
        else:
            self._leave_out_future(chunk.stream, present - DRIFT)
            stored.head = max(stored.head, int(chunk.micros[chunk.micros <= present][-1]))
        if arrival is not None and first < arrival - RECENT:
            stored.backfilled = arrival
            writer.execute("UPDATE streams SET backfilled = ? WHERE id = ?", (arrival, stored.id))

    def review_heads(self, now: int) -> None:
        """Finds the `head` of each stream that holds future samples, as after a restart."""
        for stream in self.streams:
            self._leave_out_future(stream, now)

    def _leave_out_future(self, stream: str, now: int) -> None:
        stored = self.streams[stream]
        if stored.head > now + DRIFT:
            newest = next(filter(len, self._backwards(self._views.writer, stream, now)), None)
            stored.head = EARLIEST - 1 if newest is None else int(newest.micros[-1])

    def _backwards(
        self, connection: sqlite3.Connection, stream: str, until: int
    ) -> Iterator[Chunk]:
        """Each block's samples up to `until`, the newest block first."""
        query = (
            "SELECT first, data FROM blocks WHERE stream = ? AND last <= ? AND first <= ?"
            " ORDER BY last DESC LIMIT 1"
        )
        stored = self.streams[stream]
        before = stored.last
        if unsealed := self._unsealed(stored, connection is self._views.writer):
            yield between(unsealed, EARLIEST, until + 1)
        while rows := connection.execute(query, (stored.id, before, until)).fetchall():
            yield between(decode(stream, rows[0][1]), EARLIEST, until + 1)
            before = rows[0][0] - 1

    def streams_in(self, graph: str) -> list[str]:
        return sorted(iri for iri, stored in list(self.streams.items()) if stored.graph == graph)

    def expire(self, stream: str, before: int) -> None:
        if stored := self.streams.get(stream):
            writer = self._views.writer
            self._seal(stored)
            writer.execute("DELETE FROM blocks WHERE stream = ? AND last < ?", (stored.id, before))
            for last, data in list(self._blocks(writer, stored.id, before, before)):
                kept = between(decode(stream, data), before, LATEST)
                writer.execute(
                    "UPDATE blocks SET first = ?, data = ? WHERE stream = ? AND last = ?",
                    (int(kept.micros[0]), encode(kept), stored.id, last),
                )
            since = before if stored.kept_since is None else max(before, stored.kept_since)
            writer.execute("UPDATE streams SET kept_since = ? WHERE id = ?", (since, stored.id))
            self.expired_graphs.add(self._load(stream).graph)

    def remove(self, stream: str) -> None:
        if stored := self.streams.pop(stream, None):
            del self._by_id[stored.id]
            self._log.record((stored.id, b""))
            self._views.writer.execute("DELETE FROM blocks WHERE stream = ?", (stored.id,))
            self._views.writer.execute("DELETE FROM streams WHERE id = ?", (stored.id,))

    def _register(self, graph: str, chunk: Chunk) -> StoredStream:
        columns = chunk.values.shape[1] if chunk.values.ndim == 2 else 0
        self._views.writer.execute(
            "INSERT INTO streams (iri, graph, columns, loose_since) VALUES (?, ?, ?, ?)",
            (chunk.stream, graph, columns, EARLIEST),
        )
        return self._load(chunk.stream)

    def _load(self, stream: str) -> StoredStream:
        (row,) = self._views.writer.execute(f"{_STREAMS} WHERE iri = ?", (stream,))
        stored, before = StoredStream(*row), self.streams.get(stream)
        if before:
            stored.head, stored.sealing = min(before.head, stored.last), before.sealing
            self._views.after_commit.append(lambda: setattr(stored, "sealing", b""))
        self.streams[stream] = self._by_id[stored.id] = stored
        return stored

    def _joined(self, stored: StoredStream, through: int) -> None:
        stored.loose, stored.loose_since = 0, through + 1
        if through < stored.last:  # as a restart would count them
            later = "SELECT count(*) FROM blocks WHERE stream = ? AND last > ?"
            ((stored.loose,),) = self._views.writer.execute(later, (stored.id, through))
        self._views.writer.execute(
            "UPDATE streams SET loose_since = ? WHERE id = ?", (stored.loose_since, stored.id)
        )

    def _growing_since(self, stream: str) -> int:
        stored = self.streams[stream]
        before = self._views.writer.execute(
            "SELECT first, data FROM blocks WHERE stream = ? AND last < ?"
            " ORDER BY last DESC LIMIT 1",
            (stored.id, stored.loose_since),
        ).fetchone()
        if before and decode(stream, before[1]).values.size < _GROWN_VALUES:
            return int(before[0])
        return stored.loose_since

    def _rewrite(self, stream: str, start: int, end: int, *newer: Chunk, cut: int = LATEST) -> None:
        """Merge `newer` with the blocks that overlap the period, and store it as new blocks."""
        writer, id_ = self._views.writer, self.streams[stream].id
        old = list(self._blocks(writer, id_, start, end))
        if old:
            writer.execute(
                "DELETE FROM blocks WHERE stream = ? AND last BETWEEN ? AND ?",
                (id_, old[0][0], old[-1][0]),
            )
        joined = merge(stream, [*decode_all(stream, (data for _, data in old)), *newer])
        writer.executemany(
            "INSERT INTO blocks VALUES (?, ?, ?, ?)",
            [
                (id_, int(block.micros[0]), int(block.micros[-1]), encode(block))
                for side in (between(joined, EARLIEST, cut), between(joined, cut, LATEST))
                for block in split(side, BLOCK_VALUES)
            ],
        )

    @staticmethod
    def _blocks(
        connection: sqlite3.Connection, id_: int, start: int, end: int
    ) -> Iterator[tuple[int, bytes]]:
        rows = connection.execute(
            "SELECT first, last, data FROM blocks WHERE stream = ? AND last >= ? ORDER BY last",
            (id_, start),
        )
        try:
            for first, last, data in rows:
                if first >= end:
                    return
                yield last, data
        finally:
            rows.close()
