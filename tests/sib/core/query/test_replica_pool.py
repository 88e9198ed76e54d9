"""A query that writes are waiting for always ends, with its rows or with an error."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from sib import Unavailable
from sib.core.broker import Broker
from sib.core.grants import ANYONE
from sib.core.query.jobs import Request, Select
from sib.core.query.replica import Replica
from sib.core.query.replica_pool import Lease


def job_for(broker):
    return Select(Request.of(*broker.prepare_query("SELECT * {}", ANYONE)), 10, "too many")


async def test_a_replica_starts_while_every_thread_waits_for_one(tmp_path):
    async with Broker.open(tmp_path, bare=True) as broker:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
        waiting = asyncio.to_thread(broker.guard.select_blocking, job_for(broker), "a", 60)
        assert (await asyncio.wait_for(waiting, 30)).rows == [()]


async def test_writes_do_not_wait_for_a_replica_that_cannot_start(tmp_path, monkeypatch):
    async def fail(_):
        await asyncio.sleep(0.01)
        raise OSError("too many open files")

    async with (
        Broker.open(tmp_path, bare=True) as broker,
        broker.guard.replica(Lease("a new subscriber, who waits for the writer", 60)),
    ):
        monkeypatch.setattr(Replica, "start", fail)
        waiting = broker.guard.select(job_for(broker), "a", blocks_writes=True)
        with pytest.raises(Unavailable, match="cannot run queries"):
            await asyncio.wait_for(waiting, 30)
