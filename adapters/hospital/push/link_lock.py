"""A lock that lets one patient at a time use a link, unless that delivery stalls."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

_STALLED_S = 2.0
_MAX_AT_ONCE = 4


class LinkLock:
    """A lock that its holder loses after two seconds without progress.

    Some receivers take only one connection, so a second is opened only when the first stalls.
    """

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._connections = asyncio.Semaphore(_MAX_AT_ONCE)

    @asynccontextmanager
    async def take(self) -> AsyncIterator[Callable[[], None]]:
        """Acquire the lock, and yield a function for reporting progress."""
        async with self._connections:
            await self._lock.acquire()
            progress = asyncio.Event()
            holding = asyncio.create_task(_until_stalled(progress))
            holding.add_done_callback(lambda _: self._lock.release())
            try:
                yield progress.set
            finally:
                holding.cancel()


async def _until_stalled(progress: asyncio.Event) -> None:
    while True:
        await asyncio.sleep(_STALLED_S)
        if not progress.is_set():
            return
        progress.clear()
