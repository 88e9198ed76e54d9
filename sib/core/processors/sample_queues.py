"""The newest live samples that wait for each processor, in memory.

Most are handled within seconds, and never become rows of the journal.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sib.base import wire
from sib.core.storage.buffer_log import BufferLog
from sib.core.storage.views import Views


class Source(NamedTuple):
    """What the sample events of one trigger and one stream have in common."""

    trigger: str
    stream: str
    graph: str
    n_quads: bytes

    def event(self, data: bytes) -> bytes:
        return wire.pack([self.trigger, "samples", self.stream, self.n_quads, data])


Queued = tuple[int, int, int, bytes]
"""An event's position, arrival, source (as an index) and encoded chunk."""


class SampleQueue:
    """One partition's queued events. They all follow its rows in the journal."""

    __slots__ = ("entries", "size", "sources")

    def __init__(self) -> None:
        self.sources: dict[Source, int] = {}
        self.entries: list[Queued] = []
        self.size = 0

    def __iter__(self) -> Iterator[tuple[int, int, Source, bytes]]:
        sources = list(self.sources)
        return ((at, arrival, sources[index], data) for at, arrival, index, data in self.entries)


class SampleQueues:
    def __init__(self, views: Views) -> None:
        self._queues: dict[tuple[str, str], SampleQueue] = {}
        self._log = BufferLog(views, "queued_samples", self._dump)
        for key, kind, content in self._log.replay():
            self._redo(tuple(key), kind, content)

    def get(self, processor: str, partition: str) -> SampleQueue | None:
        return self._queues.get((processor, partition))

    def of(self, processor: str) -> dict[str, SampleQueue]:
        return {key[1]: queue for key, queue in self._queues.items() if key[0] == processor}

    def add(
        self, key: tuple[str, str], position: int, arrival: int, source: Source, data: bytes
    ) -> SampleQueue:
        queue = self._queues.get(key) or self._queues.setdefault(key, SampleQueue())
        if (index := queue.sources.get(source)) is None:
            index = queue.sources[source] = len(queue.sources)
            self._log.record((key, "source", source))
        queue.entries.append(entry := (position, arrival, index, data))
        queue.size += len(data)
        self._log.record((key, "entry", entry))
        return queue

    def remove(self, processor: str, partition: str, through: int = 1 << 63) -> int:
        """Remove the events up to a position, and return their number."""
        if (key := (processor, partition)) not in self._queues:
            return 0
        self._log.record((key, "remove", through))
        return self._remove(key, through)

    def _remove(self, key: tuple[str, str], through: int) -> int:
        queue = self._queues[key]
        before = len(queue.entries)
        queue.entries = [entry for entry in queue.entries if entry[0] > through]
        queue.size = sum(len(entry[3]) for entry in queue.entries)
        if not queue.entries:
            del self._queues[key]
        return before - len(queue.entries)

    def _redo(self, key: Any, kind: str, content: Any) -> None:
        queue = self._queues.setdefault(key, SampleQueue())
        if kind == "source":
            queue.sources[Source(*content)] = len(queue.sources)
        elif kind == "remove":
            self._remove(key, content)
        else:
            entries = content if kind == "entries" else [content]
            queue.entries += map(tuple, entries)
            queue.size += sum(len(entry[3]) for entry in entries)

    def _dump(self) -> Iterator[object]:
        for key, queue in self._queues.items():
            yield from ((key, "source", source) for source in queue.sources)
            yield key, "entries", queue.entries
