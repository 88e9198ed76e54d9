"""Events that wait for their processor. They survive restarts and the trimming of the log.

A partition's events are its rows, and then its queue of live samples. A row is an event or a span.
A span never comes first, and never takes in an event that a worker may have fetched, so workers
see only events, whose positions never change.
"""

import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sib.base import wire
from sib.base.clock import MINUTE
from sib.base.samples import APPENDED, decode, period_of
from sib.core.processors.sample_queues import SampleQueue, SampleQueues, Source
from sib.core.processors.spans import Span
from sib.core.storage.signals import SignalStore
from sib.core.storage.views import Views

_SCHEMA = """
CREATE TABLE IF NOT EXISTS journal (
    processor TEXT NOT NULL, partition TEXT NOT NULL, position INTEGER NOT NULL,
    graph TEXT NOT NULL, arrival INTEGER NOT NULL, origin TEXT NOT NULL, event BLOB NOT NULL,
    PRIMARY KEY (processor, partition, position)
);
"""
_ROWS = (
    "SELECT position, graph, arrival, origin, event FROM journal"
    " WHERE processor = ? AND partition = ?"
)
POSITIONS_PER_SEQ = 1 << 24
MOST_FETCHED = 500
"""A worker gets at most this many of a partition's events at a time."""
_SPAN = "span"
"""In place of a row's origin."""
_QUEUED, _QUEUED_BYTES, _UNFOLDED_BYTES = 250, 256 << 10, 4 << 20
_FOLD_AFTER = 2 * MINUTE
"""A processor that is less far behind gets the chunks as they were sent."""


class JournalEntry(NamedTuple):
    position: int
    graph: str
    arrival: int
    origin: str
    event: bytes


class Journal:
    """One processor's events."""

    def __init__(
        self, processor: str, views: Views, signals: SignalStore, queues: SampleQueues
    ) -> None:
        self._processor = processor
        self._views = views
        self._signals = signals
        self._queues = queues
        self.rows = self._count_rows()
        """How many rows each partition has, the longest waiting first."""
        self.pressing = dict.fromkeys(self.rows)
        """The partitions whose rows may hold more than routine samples."""

    @staticmethod
    def create_tables(views: Views) -> None:
        views.writer.executescript(_SCHEMA)

    def queue(self, partition: str) -> SampleQueue | None:
        return self._queues.get(self._processor, partition)

    def counts(self) -> dict[str, int]:
        """Return how many events wait in each partition. A span counts as one."""
        counts = dict(self.rows)
        for partition, queue in self._queues.of(self._processor).items():
            counts[partition] = counts.get(partition, 0) + len(queue.entries)
        return counts

    def add(self, partition: str, entry: JournalEntry) -> None:
        self._spill(partition)
        self._insert(partition, entry)
        self.pressing[partition] = None

    def add_samples(
        self, partition: str, position: int, arrival: int, source: Source, data: bytes
    ) -> None:
        """Add the event of a live chunk that is newer than all the stream's other samples."""
        queue = self._queues.add((self._processor, partition), position, arrival, source, data)
        # The threshold varies, so that partitions which began together do not all spill at once.
        extra = len(queue.entries) - _QUEUED
        if queue.size > _QUEUED_BYTES or (
            extra >= 0 and extra >= zlib.crc32(partition.encode()) % _QUEUED
        ):
            self._spill(partition)

    def acknowledge(self, partition: str, cursor: int) -> None:
        """Delete the events up to the cursor."""
        self._queues.remove(self._processor, partition, cursor)
        if partition in self.rows:
            self._delete(partition, "position <= ?", cursor)
            self._unfold(partition)
        if partition not in self.rows:
            self.pressing.pop(partition, None)

    def has_events(self, partition: str) -> bool:
        return partition in self.rows or self.queue(partition) is not None

    def drop(self) -> None:
        self._views.writer.execute("DELETE FROM journal WHERE processor = ?", (self._processor,))
        for partition in self._queues.of(self._processor):
            self._queues.remove(self._processor, partition)

    def end_streams(self, partition: str, streams: set[str]) -> None:
        """Take deleted streams out of the spans, since others may come to have their IRIs."""
        self._spill(partition)
        if partition not in self.rows:
            return
        spans = f"{_ROWS} AND origin = '{_SPAN}'"
        for row in self._select(spans, partition):
            span = Span.unpack(row.event)
            span.cursors = {s: at for s, at in span.cursors.items() if s.stream not in streams}
            self._delete(partition, "position = ?", row.position)
            self._insert(partition, row._replace(event=span.pack()))

    def erase(self, partition: str, graph: str, before: int) -> None:
        """Delete a graph's events. Its streams must have been ended."""
        if partition in self.rows:
            self._delete(partition, "graph = ? AND position < ?", graph, before)
            self._unfold(partition)

    def expire(self, partition: str, stream: str, before: int) -> None:
        """Delete the copies of a stream's samples that had arrived before a time."""
        if (queue := self.queue(partition)) and queue.entries[0][1] < before:
            self._spill(partition)
        if partition in self.rows:
            found = f"{_ROWS} AND arrival < ? AND origin != '{_SPAN}' AND instr(event, ?)"
            for row in self._select(found, partition, before, stream.encode()):
                if wire.unpack(row.event)[1:3] == ["samples", stream]:
                    self._delete(partition, "position = ?", row.position)
            self._unfold(partition)

    def has_graph(self, graph: str) -> bool:
        found = "SELECT 1 FROM journal WHERE processor = ? AND partition IN (?, '') AND graph = ?"
        rows = self._views.reader.execute(f"{found} LIMIT 1", (self._processor, graph, graph))
        return bool(rows.fetchall())

    def has_position(self, partition: str, position: int) -> bool:
        if (queue := self.queue(partition)) and any(at == position for at, *_ in queue.entries):
            return True
        at = (self._processor, partition, position)
        return bool(self._views.reader.execute(f"{_ROWS} AND position = ?", at).fetchall())

    def read(self, partition: str, most_bytes: int) -> tuple[list[JournalEntry], bool]:
        """Return the first rows, and whether the queue may be delivered with them."""
        found: list[JournalEntry] = []
        if partition in self.rows:
            rows = self._views.reader.execute(
                f"{_ROWS} ORDER BY position LIMIT {MOST_FETCHED}", (self._processor, partition)
            )
            for row in map(JournalEntry._make, rows):
                if row.origin == _SPAN or most_bytes <= 0:
                    break
                found.append(row)
                most_bytes -= len(row.event)
            rows.close()
        return found, len(found) == self.rows.get(partition, 0)

    def oldest_arrival(self, partition: str) -> int | None:
        if partition in self.rows:
            first = f"{_ROWS} ORDER BY position LIMIT 1"
            return int(self._select(first, partition)[0].arrival)
        queue = self.queue(partition)
        return queue.entries[0][1] if queue else None

    def _spill(self, partition: str) -> None:
        """Turn the partition's queue into rows: spans if the processor is far behind."""
        if (queue := self.queue(partition)) is None:
            return
        events, rows = list(queue), self.rows.get(partition, 0)
        self._queues.remove(self._processor, partition)
        last = self._select(f"{_ROWS} ORDER BY position DESC LIMIT 1", partition) if rows else []
        if last and last[0].origin == _SPAN:
            self._delete(partition, "position = ?", last[0].position)
            self._fold(partition, events, last[0])
        elif rows >= MOST_FETCHED and events[-1][1] > _FOLD_AFTER + (
            self.oldest_arrival(partition) or 0
        ):
            self._fold(partition, events, None)
        else:
            self._insert_events(partition, events)

    def _fold(
        self,
        partition: str,
        events: list[tuple[int, int, Source, bytes]],
        row: JournalEntry | None,
    ) -> None:
        """Store the events as spans, of which the first continues `row`."""
        span, run = Span.unpack(row.event) if row else Span(events[0][0]), events[:0]
        for event in events:
            position, arrival, source, data = event
            if not span.extend(source, *period_of(data), arrival):
                self._store_span(partition, span, run, row)
                span, run, row = Span(position), [], None
                span.extend(source, *period_of(data), arrival)
            run.append(event)
        self._store_span(partition, span, run, row)

    def _store_span(
        self,
        partition: str,
        span: Span,
        run: list[tuple[int, int, Source, bytes]],
        row: JournalEntry | None,
    ) -> None:
        position = run[-1][0] if run else row.position if row else 0
        if row:
            self._insert(partition, row._replace(position=position, event=span.pack()))
        elif position - span.next_position < POSITIONS_PER_SEQ // 2:  # too few to unfold into
            self._insert_events(partition, run)
        else:
            self._insert(
                partition, JournalEntry(position, partition, run[0][1], _SPAN, span.pack())
            )

    def _unfold(self, partition: str) -> None:
        """Turn the start of a span that has come first into events."""
        while partition in self.rows:
            (row,) = self._select(f"{_ROWS} ORDER BY position LIMIT 1", partition)
            if row.origin != _SPAN:
                return
            self._delete(partition, "position = ?", row.position)
            span, room = Span.unpack(row.event), _UNFOLDED_BYTES
            superseded = {each: self._times_in_rows(partition, each, span) for each in span.cursors}
            for count, event in enumerate(span.unfold(self._signals, superseded), 1):
                self._insert_events(partition, [event])
                room -= len(event[3])
                if count == MOST_FETCHED or room <= 0:
                    self._insert(partition, row._replace(arrival=event[1], event=span.pack()))
                    return

    def _times_in_rows(self, partition: str, source: Source, span: Span) -> NDArray[np.int64]:
        """Return the times in a span's period for which later events hold samples."""
        cursor, times = span.cursors[source], [np.zeros(0, np.int64)]
        holding = f"{_ROWS} AND origin != '{_SPAN}' AND instr(event, ?)"
        found = (self._processor, partition, source.stream.encode())
        for row in self._views.writer.execute(holding, found):
            event = wire.unpack(row[-1])
            if event[:3] == [source.trigger, "samples", source.stream]:
                micros = decode(source.stream, event[-1]).micros
                times.append(micros[(micros >= cursor.first) & (micros <= cursor.last)])
        return np.concatenate(times)

    def _insert_events(
        self, partition: str, events: Iterable[tuple[int, int, Source, bytes]]
    ) -> None:
        for position, arrival, source, data in events:
            self._insert(
                partition,
                JournalEntry(position, source.graph, arrival, APPENDED, source.event(data)),
            )

    def _insert(self, partition: str, entry: JournalEntry) -> None:
        self._views.writer.execute(
            "INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?, ?)", (self._processor, partition, *entry)
        )
        self.rows[partition] = self.rows.get(partition, 0) + 1

    def _delete(self, partition: str, condition: str, *values: object) -> None:
        deleted = self._views.writer.execute(
            f"DELETE FROM journal WHERE processor = ? AND partition = ? AND {condition}",
            (self._processor, partition, *values),
        )
        # Popping sends the partition to the back of the queue, so that none is starved.
        if left := self.rows.pop(partition) - deleted.rowcount:
            self.rows[partition] = left

    def _select(self, query: str, partition: str, *values: object) -> list[JournalEntry]:
        rows = self._views.writer.execute(query, (self._processor, partition, *values))
        return list(map(JournalEntry._make, rows))

    def _count_rows(self) -> dict[str, int]:
        return dict(
            self._views.writer.execute(
                "SELECT partition, count(*) FROM journal WHERE processor = ?"
                " GROUP BY partition ORDER BY min(position)",
                (self._processor,),
            )
        )
