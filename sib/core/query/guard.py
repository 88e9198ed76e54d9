"""Checks whether a query may run, and runs it in a replica process, within the limits.

Oxigraph cannot cancel a query. A process can be killed, and nobody else notices.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any

from sib.base.sparql import Where
from sib.core.limits import Limits
from sib.core.query.jobs import Row, Select, Table
from sib.core.query.outbound import Outbound
from sib.core.query.replica import OnPart, Replica, ReplicaLost
from sib.core.query.replica_pool import Lease, ReplicaPool
from sib.core.query.replica_process import Job
from sib.core.storage.stores import Stores
from sib.errors import Forbidden, LimitExceeded

_ATTEMPTS = 3


class QueryGuard:
    """Create it on the event loop."""

    def __init__(self, stores: Stores, limits: Limits, outbound_hosts: Iterable[str] = ()) -> None:
        self.limits = limits
        self.outbound = Outbound(outbound_hosts, limits)
        self.feed = stores.graph.feed
        self._queries = ReplicaPool(stores, limits)
        self._subscriptions = ReplicaPool(stores, limits, catches_up=False)
        self._loop = asyncio.get_running_loop()

    def check_standing(self, where: Where) -> None:
        if where.services:
            raise Forbidden("a subscription cannot use SERVICE: another host tells of no changes")

    @asynccontextmanager
    async def replica(self, lease: Lease, *, lagging: bool = False) -> AsyncIterator[Replica]:
        """Lend a replica. A `lagging` one follows the changes only as far as its jobs ask."""
        pool = self._subscriptions if lagging else self._queries
        replica = await pool.acquire(lease)
        try:
            yield replica
        finally:
            pool.release(replica)

    async def run(self, job: Job, who: str, on_part: OnPart | None = None, **limits: Any) -> Any:
        """Run a job on the graph with every write so far. `limits` are fields of `Lease`.

        Cancelling this kills the job. It raises `LimitExceeded` past its time or memory.
        """
        has_begun = False

        async def pass_on(part: Any) -> None:
            nonlocal has_begun
            has_begun = True
            assert on_part
            await on_part(part)

        for _ in range(_ATTEMPTS):
            lease = Lease(who, **{"seconds": self.limits.query_seconds, **limits})
            async with self.replica(lease) as replica:
                try:
                    return await replica.run(job, self.feed.head, pass_on)
                except ReplicaLost:
                    if has_begun:
                        raise
        raise LimitExceeded("the query ended each process that ran it: narrow it")

    async def select(self, job: Select, who: str, **limits: Any) -> Table:
        """As `run`, returning all the rows."""
        rows = RowCollector()
        return rows.table(await self.run(job, who, rows, calls_out=job.request.calls_out, **limits))

    def select_blocking(self, job: Select, who: str, seconds: float) -> Table:
        """As `select`, from the writer's thread, for a query that writes are waiting for."""
        selecting = self.select(job, who, seconds=seconds, blocks_writes=True)
        return asyncio.run_coroutine_threadsafe(selecting, self._loop).result()

    async def discard_replicas(self, grace_s: float = 3.0) -> None:
        """Delete every replica. A job still running after `grace_s` is told to try again."""
        pools = (self._queries, self._subscriptions)
        await asyncio.gather(*(pool.discard_all(grace_s) for pool in pools))

    async def close(self) -> None:
        await asyncio.gather(self._queries.close(), self._subscriptions.close())


class RowCollector:
    """Gathers the batches that a `Select` emits."""

    def __init__(self) -> None:
        self._rows: list[Row] = []

    async def __call__(self, batch: list[Row]) -> None:
        self._rows += batch
        await asyncio.sleep(0)  # more may be buffered, and other requests must get their turn

    def table(self, last: Table) -> Table:
        return Table(last.variables, self._rows + last.rows)
