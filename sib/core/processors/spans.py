"""A span: a run of live sample events, kept as cursors into the signal store.

It is one row of the journal however long the run, so a processor that has stopped costs no disk
for each sample. When the processor reaches it, it is unfolded into events of a few seconds each.
"""

import heapq
from collections.abc import Iterator
from dataclasses import astuple, dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sib.base import wire
from sib.base.clock import MINUTE, SECOND
from sib.base.samples import Chunk, between, decode, encode
from sib.core.processors.sample_queues import Source
from sib.core.storage.signals import SignalStore

_SLICE = 5 * SECOND
_TOLERANCE = MINUTE
"""How far an interpolated time of arrival may be from the true one."""


@dataclass(slots=True)
class Cursor:
    """One stream's samples from `first` to `last`, and when those two arrived."""

    first: int
    last: int
    first_arrival: int
    last_arrival: int

    def arrival_of(self, micros: int) -> int:
        elapsed = (self.last_arrival - self.first_arrival) * (micros - self.first)
        return self.first_arrival + elapsed // max(1, self.last - self.first)


@dataclass
class Span:
    next_position: int
    """The position that the next unfolded event gets."""
    cursors: dict[Source, Cursor] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._covered = {(source.trigger, source.stream) for source in self.cursors}

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        position, cursors = wire.unpack(data)
        return cls(position, {Source(*source): Cursor(*cursor) for source, cursor in cursors})

    def pack(self) -> bytes:
        cursors = [(source, astuple(cursor)) for source, cursor in self.cursors.items()]
        return wire.pack((self.next_position, cursors))

    def extend(self, source: Source, first: int, last: int, arrival: int) -> bool:
        """Add an event, unless its delay differs too much for its arrival to be interpolated.

        A new description of a stream is refused too, since two cursors on it could overlap.
        """
        if (cursor := self.cursors.get(source)) is None:
            if (source.trigger, source.stream) in self._covered:
                return False
            self._covered.add((source.trigger, source.stream))
            cursor = self.cursors[source] = Cursor(first, last, arrival, arrival)
        elapsed = arrival - cursor.first_arrival
        if (
            elapsed > _TOLERANCE
            and abs(elapsed - (last - cursor.first)) > _TOLERANCE + last - first
        ):
            return False
        cursor.last, cursor.last_arrival = last, arrival
        return True

    def unfold(
        self, signals: SignalStore, superseded: dict[Source, NDArray[np.int64]]
    ) -> Iterator[tuple[int, int, Source, bytes]]:
        """Yield each event's position, arrival, source and chunk, and remove it from the span.

        Samples at the `superseded` times are left out, since later events hold them.
        """
        slices = (
            _slices(signals, source, Cursor(*astuple(cursor)), superseded[source])
            for source, cursor in self.cursors.items()
        )
        for arrival, source, chunk in heapq.merge(*slices, key=lambda each: each[0]):
            cursor = self.cursors[source]
            cursor.first, cursor.first_arrival = int(chunk.micros[-1]) + 1, arrival
            self.next_position += 1
            yield self.next_position - 1, arrival, source, encode(chunk)
        self.cursors.clear()


def _slices(
    signals: SignalStore, source: Source, cursor: Cursor, superseded: NDArray[np.int64]
) -> Iterator[tuple[int, Source, Chunk]]:
    start, end = cursor.first, cursor.last + 1
    while start < end and (
        block := next(signals.blocks(source.stream, start, end, uncommitted=True), None)
    ):
        chunk, start = between(decode(source.stream, block[1]), start, end), block[0] + 1
        chunk = chunk[~np.isin(chunk.micros, superseded)]
        cuts = (np.flatnonzero(np.diff(chunk.micros // _SLICE)) + 1).tolist()
        for first, stop in zip([0, *cuts], [*cuts, len(chunk)], strict=True):
            if stop > first:
                yield cursor.arrival_of(int(chunk.micros[stop - 1])), source, chunk[first:stop]
