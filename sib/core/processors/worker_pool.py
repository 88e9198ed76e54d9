"""Tracks each processor's live workers, and divides the partitions among them.

This only avoids duplicate work. Exactly-once processing rests on checkpoints.
"""

import hashlib
import time
from collections.abc import Collection

from sib.core.log import Log

LONGEST_POLL_S = 2.0
_GONE_S = 5.0
_STOPPED_S = 20.0
_INTRODUCTION_S = 0.5
"""In a cluster, how long the others take to hear of a new worker."""


class WorkerPools:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._worker_pools: dict[str, dict[str, tuple[float, float, frozenset[str]]]] = {}
        """For each worker: when it may begin, when it was last heard, and what it is busy with."""
        self._released: dict[str, dict[str, int]] = {}
        """For each job: the log's end when another broker's worker finished with a partition."""
        self._fell_silent: dict[str, float] = {}
        self._informed = time.monotonic() + LONGEST_POLL_S
        log.listen("worker", self._note)

    async def note(self, job: str, worker: str, busy: Collection[str] | None) -> None:
        """Record a worker's heartbeat and the partitions it is busy with.

        None means it is leaving.
        """
        told = (job, worker, None if busy is None else list(busy))
        self._note(*told)
        await self._log.tell("worker", *told, self._log.last_seq)

    def workers(self, job: str) -> list[str]:
        pool, recently = self._worker_pools.get(job, {}), time.monotonic() - _GONE_S
        for worker in [worker for worker, (_, heard, _) in pool.items() if heard < recently]:
            self._fell_silent[job] = pool.pop(worker)[1]
        return list(pool)

    def has_stopped(self, job: str) -> bool:
        """Return whether no worker has been heard for long.

        A busy one may be silent for a while.
        """
        if self.workers(job):
            return False
        return time.monotonic() - self._fell_silent.get(job, -_STOPPED_S) > _STOPPED_S

    def share(self, job: str, worker: str, partitions: Collection[str], applied: int) -> list[str]:
        """Return the worker's partitions.

        Rendezvous hashing moves few when a worker joins or leaves.
        """
        workers, pool = self.workers(job), self._worker_pools.get(job, {})
        if worker not in pool or time.monotonic() < pool[worker][0]:
            return []
        if self._log.problem:  # cut off, it might give out what another worker has done
            return []
        # Until that worker's results are applied here, its events would be given out again.
        released = {key: seq for key, seq in self._released.get(job, {}).items() if seq > applied}
        self._released[job] = released
        taken = frozenset(released).union(*(busy for _, _, busy in pool.values()))
        return [
            partition
            for partition in partitions
            if partition not in taken
            if len(workers) == 1 or worker == max(workers, key=lambda w: _rank(w, job, partition))
        ]

    def _note(self, job: str, worker: str, busy: list[str] | None, seq: int = 0) -> None:
        pool, now = self._worker_pools.setdefault(job, {}), time.monotonic()
        if seq and worker in pool:
            finished = pool[worker][2].difference(busy or ())
            self._released.setdefault(job, {}).update(dict.fromkeys(finished, seq))
        if busy is None:
            pool.pop(worker, None)
            self._fell_silent.pop(job, None)
            return
        begins = max(self._informed, now + _INTRODUCTION_S) if self._log.is_shared else now
        pool[worker] = (pool[worker][0] if worker in pool else begins, now, frozenset(busy))


def _rank(*names: str) -> bytes:
    return hashlib.blake2b("\n".join(names).encode(errors="replace"), digest_size=8).digest()
