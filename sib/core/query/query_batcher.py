"""Runs short queries in batches on one thread, to reduce GIL contention."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

Work = Callable[[], None]
_PATIENCE_S = 0.005
_REST_S = 0.1


class QueryBatcher:
    """Runs all the work submitted in one iteration of the event loop on one thread.

    The loop waits for it briefly. If the wait grows long, the loop resumes and each job gets its
    own thread.
    """

    def __init__(self, pool: Executor) -> None:
        self._pool = pool
        self._waiting: deque[Work] = deque()
        self._rested = 0.0

    def submit(self, work: Work) -> None:
        """Call this on the event loop. `work` must report its own outcome, and not raise."""
        if time.monotonic() < self._rested:
            self._pool.submit(work)
            return
        if not self._waiting:
            asyncio.get_running_loop().call_soon(self._depart)
        self._waiting.append(work)

    def _depart(self) -> None:
        pieces, self._waiting = self._waiting, deque()
        arrived = threading.Lock()
        arrived.acquire()

        def run() -> None:
            for work in _taken(pieces):
                work()
            arrived.release()

        self._pool.submit(run)
        if not arrived.acquire(timeout=_PATIENCE_S):
            self._rested = time.monotonic() + _REST_S
            for work in _taken(pieces):
                self._pool.submit(work)


def _taken(pieces: deque[Work]) -> Iterator[Work]:
    """Drain the queue. Safe for two threads at once."""
    while True:
        try:
            yield pieces.popleft()
        except IndexError:
            return
