"""Shared memory in which a worker shows its supervisor that it is alive, and what it is handling.

The supervisor can still read it after a crash, which tells it the processor and event to suspect.
"""

import asyncio
import hashlib
import mmap
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from contextvars import ContextVar
from pathlib import Path

BEAT_S = 0.5
MOST_CRASHES = 3
"""An event that was being handled at this many crashes is set aside."""
_SLOTS = 1024
"""For each processor: its heartbeat, and then the events that it is handling."""


class StatusBoard:
    """An array of 64-bit words: the process's heartbeat, and then the slots of each processor."""

    def __init__(self, path: Path, processors: Sequence[str]) -> None:
        self._starts = {name: 1 + place * _SLOTS for place, name in enumerate(processors)}
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), 0)
        self._words = memoryview(self._memory).cast("Q")

    @classmethod
    def create(cls, path: Path, processors: Sequence[str]) -> "StatusBoard":
        path.write_bytes(bytes(8 * (1 + len(processors) * _SLOTS)))
        return cls(path, processors)

    def clear(self) -> None:
        self._memory[:] = bytes(len(self._memory))

    def close(self) -> None:
        self._words.release()
        self._memory.close()

    def beat(self, processor: str | None = None) -> None:
        self._words[self._starts[processor] if processor else 0] += 1

    def beats(self, processor: str | None = None) -> int:
        return self._words[self._starts[processor] if processor else 0]

    def show(self, processor: str, slot: int, event: int) -> None:
        self._words[self._starts[processor] + slot] = event

    def handling(self, processor: str) -> list[int]:
        start = self._starts[processor]
        return list(filter(None, self._words[start + 1 : start + _SLOTS]))


class CrashedTooOften(Exception):
    """The event must be set aside without another try."""


class EventTracker:
    """Shows one processor's events on the board while they are handled."""

    def __init__(self, board: StatusBoard, processor: str, crashes: Mapping[int, int]) -> None:
        self._board = board
        self._processor = processor
        self._crashes = crashes
        self._free = list(range(1, _SLOTS))
        self._one_suspect = asyncio.Lock()

    @asynccontextmanager
    async def handling(self, identity: str) -> AsyncIterator[None]:
        """Suspects run one at a time, so that the next crash counts against only one of them."""
        digest = hashlib.blake2b(identity.encode(), digest_size=8).digest()
        event = int.from_bytes(digest) | 1
        if (crashes := self._crashes.get(event, 0)) >= MOST_CRASHES:
            raise CrashedTooOften(f"its process crashed or froze {crashes} times on this event")
        async with AsyncExitStack() as stack:
            if crashes:
                await stack.enter_async_context(self._one_suspect)
            if self._free:
                slot = self._free.pop()
                stack.callback(self._free.append, slot)
                stack.callback(self._board.show, self._processor, slot, 0)
                self._board.show(self._processor, slot, event)
            yield


tracker: ContextVar[EventTracker | None] = ContextVar("tracker", default=None)
"""Set for a processor that runs under the broker's supervisor."""
