"""Decides which partitions' queued samples must be delivered now, and which may wait.

A handler can say that a stream's samples are routine while they stay in a range. On a large ward
those wait, so that a subject costs one run and one checkpoint for many seconds. This only affects
when a worker is given its events, and is no part of the logged state.
"""

from sib.base.clock import SECOND
from sib.base.samples import Deferral, may_wait
from sib.core.processors.sample_queues import SampleQueue

_UNPACED = 8
"""With this few subjects, nothing waits."""
_WAIT_PER_SUBJECT = SECOND // 4
ROUND = SECOND // 4
"""While samples wait, routine work is given out in rounds this far apart."""


class Deferrals:
    def __init__(self) -> None:
        self.urgent: dict[str, None] = {}
        """The partitions whose queue holds a sample that may not wait."""
        self._ranges: dict[str, dict[str, Deferral]] = {}
        self._expiries: dict[str, int] = {}
        self._waiting: dict[str, tuple[int, int]] = {}
        """For each other partition: when its first sample arrived, and how long it may wait."""

    def __contains__(self, partition: str) -> bool:
        return partition in self._ranges

    def note(self, partition: str, stream: str, arrival: int, data: bytes) -> bool:
        """Note a queued chunk, and return whether the workers must be told."""
        if partition in self.urgent:
            return False
        deferral = self._ranges[partition].get(stream) if partition in self._ranges else None
        if deferral is None or not may_wait(deferral, arrival, data):
            self._waiting.pop(partition, None)
            self.urgent[partition] = None
            return True
        if (waiting := self._waiting.get(partition)) is None:
            self._waiting[partition] = (arrival, deferral.wait)
            return len(self._waiting) == 1 or len(self._ranges) <= _UNPACED
        if deferral.wait < waiting[1]:
            self._waiting[partition] = (waiting[0], deferral.wait)
        return False

    def reset(self, partition: str, ranges: dict[str, Deferral], queue: SampleQueue | None) -> None:
        """Take a new checkpoint's ranges, and test the samples that are still queued."""
        for known in (self.urgent, self._ranges, self._expiries, self._waiting):
            known.pop(partition, None)
        if ranges:
            self._ranges[partition] = ranges
            self._expiries[partition] = max(each.until for each in ranges.values())
        for _, arrival, source, data in queue or ():
            self.note(partition, source.stream, arrival, data)

    def deadlines(self, now: int) -> tuple[dict[str, int], bool]:
        """Return when each waiting partition is due, and whether samples wait at all."""
        for partition in [key for key, until in self._expiries.items() if until < now]:
            del self._ranges[partition], self._expiries[partition]
        longest = max(0, len(self._ranges) - _UNPACED) * _WAIT_PER_SUBJECT
        due = {
            partition: since + (wait if wait < longest else longest)
            for partition, (since, wait) in self._waiting.items()
        }
        return due, longest > 0
