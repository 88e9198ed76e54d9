"""Runs again, in a replica, the subscriptions that cannot be followed match by match.

The replica steps through the changes in order, so each change gives its own notification. A query
that cannot keep up skips ahead, and its subscribers get the net change.
"""

import asyncio
import math
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from sib.base.sparql import Query
from sib.core.change import LogPosition
from sib.core.query.datasets import Dataset
from sib.core.query.guard import QueryGuard, RowCollector
from sib.core.query.jobs import Row, Table
from sib.core.query.replica import ReplicaLost
from sib.core.query.replica_pool import Lease
from sib.core.subscriptions.watch import Delta, Watch
from sib.errors import SibError

_PATIENCE_S = 0.2
"""After this long the other subscriptions stop waiting for a query, and use another replica."""
_MOST_LAG_S = 2.0
_KEEP_UP_S = 1.0
_QUICK_ROWS = 2000
_ATTEMPTS = 3


class DeferredWatch(Watch):
    is_deferred = True

    def __init__(self, query: Query, dataset: Dataset, most_rows: int, who: str) -> None:
        super().__init__(query, dataset, most_rows)
        self.who = who
        self.position = -1
        """The feed position at which `rows` were computed."""
        self.log_position = LogPosition()
        self.newest: _Rerun | None = None
        """The last run that was asked for, until `rows` reflect it."""
        self.error: SibError | None = None
        self.task: asyncio.Task[None] | None = None
        self.progress = asyncio.Event()


class _Rerun(NamedTuple):
    watch: DeferredWatch
    position: int
    log_position: LogPosition
    asked_at: float


class Reruns:
    """Use it on the event loop. `deliver` is given each change of a watch's rows, or its error."""

    def __init__(self, guard: QueryGuard, deliver: Callable[[Watch, Delta], None]) -> None:
        self.delivered = 0
        """The feed position up to which every rerun has been asked for."""
        self._guard = guard
        self._deliver = deliver
        self._watches: set[DeferredWatch] = set()
        self._overdue: set[DeferredWatch] = set()
        """Those whose query is still running, and is no longer waited for."""
        self._queue: deque[_Rerun] = deque()
        self._queued = asyncio.Event()
        self._scheduler: asyncio.Task[None] | None = None

    def add(self, watch: DeferredWatch, log_position: LogPosition) -> None:
        """Start following a watch. The caller holds `apply_lock`."""
        self._watches.add(watch)
        self._scheduler = self._scheduler or asyncio.create_task(self._schedule())
        self.ask(watch, self._guard.feed.head, log_position)

    def remove(self, watch: DeferredWatch) -> None:
        self._watches.discard(watch)
        watch.newest = None
        if watch.task:
            watch.task.cancel()

    def ask(self, watch: DeferredWatch, position: int, log_position: LogPosition) -> None:
        if watch in self._watches:
            watch.newest = _Rerun(watch, position, log_position, time.monotonic())
            self._queue.append(watch.newest)
            self._queued.set()

    async def wait_for(self, watch: DeferredWatch) -> None:
        """Wait until the watch's rows reflect every change so far. Raises what ended it."""
        position = watch.newest.position if watch.newest else watch.position
        while watch.position < position and not watch.error:
            watch.progress.clear()
            await watch.progress.wait()
        if watch.error:
            raise watch.error

    async def stop(self) -> None:
        tasks = [*filter(None, (self._scheduler, *(watch.task for watch in self._watches)))]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _schedule(self) -> None:
        while True:
            if not self._queue:
                await self._idle()
                continue
            rerun = self._queue.popleft()
            watch = rerun.watch
            is_due = rerun.position > watch.position or rerun is watch.newest
            is_stale = rerun is not watch.newest and time.monotonic() > rerun.asked_at + _MOST_LAG_S
            if watch.newest and not watch.task and is_due and not is_stale:
                started = asyncio.Event()
                watch.task = task = asyncio.create_task(self._run(rerun, started))
                await self._await_briefly(watch, task, started)

    async def _await_briefly(
        self, watch: DeferredWatch, task: "asyncio.Task[None]", started: asyncio.Event
    ) -> None:
        """Wait for a quick query, so that the next one finds the replica at its own position."""
        task.add_done_callback(lambda _: started.set())
        # A credential that has a slow query may be waiting for its share of the replicas.
        if all(each.who != watch.who for each in self._overdue):
            await started.wait()
        await asyncio.wait([task], timeout=_PATIENCE_S)
        if not task.done():
            self._overdue.add(watch)

    async def _idle(self) -> None:
        """Wait for work, and keep the replica near the head so that no change has to be skipped."""
        self._queued.clear()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._queued.wait(), _KEEP_UP_S if self._watches else None)
        if self._watches and not self._queue:
            position = self.delivered
            with suppress(SibError):
                async with self._guard.replica(Lease("-", math.inf), lagging=True) as replica:
                    await replica.run(None, position)

    async def _run(self, rerun: _Rerun, started: asyncio.Event) -> None:
        watch = rerun.watch
        try:
            table, position = await self._evaluate(rerun, started)
            is_quick = len(watch.rows) + len(table.rows) < _QUICK_ROWS
            change = partial(_difference, watch.rows, table.rows)
            delta = change() if is_quick else await asyncio.to_thread(change)
        except SibError as error:
            watch.error, delta = error, Delta(error=error)
            self._watches.discard(watch)
            watch.newest = None
        else:
            watch.accept([table])
            # A replica that was ahead has skipped changes, so the log cannot resume from here.
            watch.log_position = rerun.log_position if position == rerun.position else LogPosition()
            watch.position, delta.log_position = position, watch.log_position
            if watch.newest is rerun or (
                watch.newest and rerun.position < watch.newest.position <= position
            ):
                watch.newest = None
            elif watch.newest and watch in self._overdue:
                self._queue.append(watch.newest)
                self._queued.set()
        finally:
            watch.task = None
            self._overdue.discard(watch)
            watch.progress.set()
        if delta:
            self._deliver(watch, delta)

    async def _evaluate(self, rerun: _Rerun, started: asyncio.Event) -> tuple[Table, int]:
        (job,), attempts = rerun.watch.jobs(), _ATTEMPTS
        while True:
            lease, rows = Lease(rerun.watch.who, self._guard.limits.query_seconds), RowCollector()
            try:
                async with self._guard.replica(lease, lagging=True) as replica:
                    started.set()
                    last = await replica.run(job, rerun.position, rows)
                    return rows.table(last), replica.position
            except ReplicaLost:
                if not (attempts := attempts - 1):
                    raise


def _difference(before: list[Row], after: list[Row]) -> Delta:
    return Delta.between(Counter(before), Counter(after))
