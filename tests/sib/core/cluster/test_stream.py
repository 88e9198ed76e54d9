"""What a broker asks of JetStream, against one NATS server."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from sib import BadInput
from sib.core.cluster.settings import Cluster
from sib.core.cluster.snapshots import Snapshots, Stored
from sib.core.cluster.stream import Stream
from tests.support.nats import Nats


@asynccontextmanager
async def connected(folder, **settings):
    with Nats(folder, nodes=1) as nats:
        stream = await Stream.connect(Cluster(log=nats.urls, space="home", **settings))
        try:
            yield stream
        finally:
            await stream.close()


async def test_a_snapshot_is_found_behind_a_full_page_of_other_streams(tmp_path):
    (tmp_path / "snapshot.zip").write_bytes(b"snapshot")
    async with connected(tmp_path, replicas=1) as stream:
        snapshots = Snapshots(stream, await stream.identity())
        for number in range(1024):
            await stream.client.jetstream(timeout=30).add_stream(
                name=f"A{number}", storage="memory"
            )
        await snapshots.put(tmp_path / "snapshot.zip", stored := Stored.now(7, 0))
        assert await snapshots.newest() == stored
        await snapshots.delete_before(Stored.now(8, 0))
        assert await snapshots.newest() is None


async def test_a_lone_server_is_told_apart_from_a_cluster_without_a_quorum(tmp_path):
    async with connected(tmp_path) as stream:
        with pytest.raises(BadInput, match=r"`replicas` is 3.*SIB_CLUSTER_REPLICAS=1"):
            await asyncio.wait_for(stream.identity(), 10)
