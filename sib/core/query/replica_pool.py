"""Lends query replicas to jobs, and kills a job that passes its time or memory."""

import asyncio
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from sib.core.grants import BUNDLED
from sib.core.limits import Limits
from sib.core.query.replica import Replica
from sib.core.storage.stores import Stores
from sib.errors import LimitExceeded, SibError, Unavailable

logger = logging.getLogger(__name__)

_TICK_S = 0.05
"""A job that has run for this long is measured, and other jobs stop waiting for its replica."""
_LONG_S = 2.0
_MOST_EACH, _MOST_IN_ALL = 4, 16
"""Running jobs, for each credential and in all. Any credential may always run one, and the bundled
processors their full share."""
_MOST_BACKLOG = 2000
"""An idle replica catches up in the background when it is this many quads behind."""
_SPARE_IDLE_S, _LAST_IDLE_S = 10, 60
_MOST_KEPT_BYTES = 300 << 20
"""A replica that has grown past this is replaced after its job."""
_ADVICE = "narrow it, or look for patterns that share no variable"


@dataclass(eq=False)
class Lease:
    """One job's use of a replica."""

    who: str
    """The credential's name."""
    seconds: float
    """The limit on its CPU time; or on elapsed time, if it `calls_out`."""
    calls_out: bool = False
    blocks_writes: bool = False
    """Such a job goes first, and is not held to the limits on running jobs."""
    began: float = 0.0
    baseline: tuple[float, int] | None = None
    grown_bytes: int = 0
    granted: "asyncio.Future[Replica]" = field(default_factory=asyncio.Future)


class TooSlow(LimitExceeded):
    """A job was killed for its time."""


class ReplicaPool:
    """Starts with no replica, and adds one only when all the others are held by slow jobs.

    Short jobs so share one process, and only that one has to follow the graph's changes. With
    `catches_up` False, an idle replica stays at its position until its next job.
    """

    def __init__(self, stores: Stores, limits: Limits, *, catches_up: bool = True) -> None:
        self._stores = stores
        self._feed = stores.graph.feed
        self._memory_bytes = min(limits.query_memory_bytes, _available_memory() // 3)
        self._catches_up = catches_up
        self._idle: list[Replica] = []
        self._busy: dict[Replica, Lease] = {}
        self._starting: set[Replica] = set()
        self._waiting: deque[Lease] = deque()
        self._running: Counter[str] = Counter()
        self._tasks: set[asyncio.Task[None]] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._closed = False

    async def acquire(self, lease: Lease) -> Replica:
        """Wait for a replica. Give it back with `release`."""
        if self._closed:
            raise _stopping()
        (self._waiting.appendleft if lease.blocks_writes else self._waiting.append)(lease)
        self._assign()
        try:
            return await lease.granted
        except asyncio.CancelledError:
            if lease.granted.done() and not (
                lease.granted.cancelled() or lease.granted.exception()
            ):
                self.release(lease.granted.result())
            raise

    def release(self, replica: Replica) -> None:
        """Take a replica back. One whose job was abandoned midway is killed."""
        lease = self._busy.pop(replica)
        self._running[lease.who] -= 1
        if replica.is_ready and replica.epoch == self._feed.epoch and not self._closed:
            if lease.who:
                replica.idle_since = time.monotonic()
            self._idle.append(replica)
        else:
            self._in_background(replica.close())
        self._assign()

    async def discard_all(self, grace_s: float) -> None:
        """Return once every replica that exists now is gone from the disk, as erasure needs.

        Running jobs get `grace_s` to finish, and are then told to try again.
        """
        doomed = {*self._idle, *self._busy, *self._starting}
        for replica in doomed:
            replica.epoch = -1
        while self._idle:
            self._in_background(self._idle.pop().close())
        deadline = time.monotonic() + grace_s
        while doomed & self._starting or (doomed & {*self._busy} and time.monotonic() < deadline):
            await asyncio.sleep(_TICK_S / 5)
        for replica in doomed:
            replica.kill(Unavailable("the query was interrupted: send it again"))
        await asyncio.gather(*(replica.close() for replica in doomed))

    async def close(self) -> None:
        self._closed = True
        self._refuse_waiting(_stopping())
        await self.discard_all(0)
        await asyncio.gather(*self._tasks)
        if self._timer:
            self._timer.cancel()

    def _assign(self) -> None:
        while lease := self._next_waiting():
            if not (replica := self._take_idle()):
                if self._needs_another(lease):
                    self._starting.add(replica := Replica(self._stores))
                    self._in_background(self._start(replica))
                break
            self._waiting.remove(lease)
            self._lend(replica, lease)
            lease.granted.set_result(replica)
        self._schedule_review()

    def _needs_another(self, waiting: Lease) -> bool:
        """Return whether every replica is held by a slow job.

        On a busy machine every job is slow and more processes would not help, so the more there
        are, the longer each must have been held.
        """
        doublings = 0 if waiting.blocks_writes else min(len(self._busy) - 1, 4)
        slow_before = time.monotonic() - _TICK_S * 2**doublings
        return not self._starting and all(each.began < slow_before for each in self._busy.values())

    def _next_waiting(self) -> Lease | None:
        while self._waiting and self._waiting[0].granted.done():
            self._waiting.popleft()
        has_room = len(self._busy) < _MOST_IN_ALL
        for lease in self._waiting:
            running = self._running[lease.who]
            is_allowed = not running or (running < _MOST_EACH and has_room)
            is_reserved = lease.who == BUNDLED.name and running < _MOST_EACH
            if (is_allowed or is_reserved or lease.blocks_writes) and not lease.granted.done():
                return lease
        return None

    def _take_idle(self) -> Replica | None:
        while self._idle:
            replica = self._idle.pop()
            if replica.is_ready and replica.backlog is not None:
                return replica
            self._in_background(replica.close())
        return None

    def _lend(self, replica: Replica, lease: Lease) -> None:
        lease.began = time.monotonic()
        self._busy[replica] = lease
        self._running[lease.who] += 1

    async def _start(self, replica: Replica) -> None:
        try:
            await replica.start()
        except (OSError, RuntimeError, SibError) as error:
            logger.error("a query replica cannot be started: %s", error)
            if replica.epoch >= 0:
                # The others can wait for a busy replica, whose job may be waiting for the writer.
                refusal = Unavailable("the broker cannot run queries now: see its log")
                self._refuse_waiting(refusal, only_blocking=bool(self._busy))
        if replica.is_ready and replica.epoch >= 0 and not self._closed:
            replica.idle_since = time.monotonic()
            self._idle.append(replica)
        else:
            await replica.close()
        self._starting.discard(replica)
        self._assign()

    def _refuse_waiting(self, error: SibError, *, only_blocking: bool = False) -> None:
        for lease in self._waiting:
            if (lease.blocks_writes or not only_blocking) and not lease.granted.done():
                lease.granted.set_exception(error)

    def _schedule_review(self) -> None:
        if self._timer is None and (self._busy or self._idle) and not self._closed:
            delay_s = _TICK_S if self._busy else 2 * _TICK_S
            self._timer = asyncio.get_running_loop().call_later(delay_s, self._review)

    def _review(self) -> None:
        self._timer = None
        self._enforce_limits()
        for replica in list(self._idle):
            self._tend(replica)
        self._assign()

    def _enforce_limits(self) -> None:
        now = time.monotonic()
        for replica, lease in self._busy.items():
            if (elapsed_s := now - lease.began) < _TICK_S:
                continue
            cpu_s, resident = replica.usage()
            lease.baseline = lease.baseline or (cpu_s, resident)
            lease.grown_bytes = resident - lease.baseline[1]
            if resident > _MOST_KEPT_BYTES:
                replica.epoch = -1
            spent_s = elapsed_s if lease.calls_out else cpu_s - lease.baseline[0] + _TICK_S
            if spent_s > lease.seconds:
                self._kill(replica, TooSlow, f"takes more than {lease.seconds:.3g} s")
            elif elapsed_s > _LONG_S and not lease.blocks_writes and lease.who != BUNDLED.name:
                replica.lower_priority()
        most = self._memory_bytes
        if sum(lease.grown_bytes for lease in self._busy.values()) > most:
            largest = max(self._busy, key=lambda each: self._busy[each].grown_bytes)
            self._kill(largest, LimitExceeded, f"needs more than {most >> 20} MiB")

    def _kill(self, replica: Replica, kind: type[SibError], reason: str) -> None:
        logger.warning("a query of %r %s, and is stopped", self._busy[replica].who, reason)
        self._busy[replica].seconds = math.inf
        replica.kill(kind(f"the query {reason}: {_ADVICE}"))

    def _tend(self, replica: Replica) -> None:
        """Close an idle replica that is not worth following the changes, or let it catch up."""
        idle_s, is_last = time.monotonic() - replica.idle_since, replica is self._idle[-1]
        backlog = replica.backlog
        is_behind = backlog is None or backlog > _MOST_BACKLOG
        is_unused = (idle_s > _LAST_IDLE_S and is_behind) if is_last else idle_s > _SPARE_IDLE_S
        if backlog is None or is_unused:
            self._idle.remove(replica)
            self._in_background(replica.close())
        elif is_behind and is_last and self._catches_up:
            self._idle.remove(replica)
            self._lend(replica, Lease("", math.inf))
            self._in_background(self._catch_up(replica))

    async def _catch_up(self, replica: Replica) -> None:
        try:
            await replica.run(None, self._feed.head)
        except SibError:
            pass  # the next job gets a new replica
        finally:
            self.release(replica)

    def _in_background(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)


def _stopping() -> Unavailable:
    return Unavailable("the broker is stopping: send the request again")


def _available_memory() -> int:
    """Return the memory of the machine, or the limit of the container if that is less."""
    total: int = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        group = Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip()
        return min(total, int(Path(f"/sys/fs/cgroup{group}/memory.max").read_text()))
    return total
