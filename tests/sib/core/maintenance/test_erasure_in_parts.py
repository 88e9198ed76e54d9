import asyncio
from datetime import UTC, datetime, timedelta

import numpy as np
from pyoxigraph import NamedNode

from ontology import SIB, Observation, Patient, Stream
from sib.base.samples import Chunk, encode
from sib.core.broker import Broker
from sib.core.change import Samples
from sib.core.grants import SYSTEM
from sib.core.integrity.check import find_damage
from sib.core.writes.draft import Write
from sib.core.writes.records import Put

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)


def weight(subject, minute):
    time = NOON + timedelta(minutes=minute)
    return Observation(subject=subject, observed_property=SIB.BodyWeight, value=70, time=time)


async def test_a_large_subject_goes_in_small_writes_and_others_lose_nothing(tmp_path):
    large, stream = (
        Patient(id="large-one"),
        Stream(subject="large-one", observed_property=SIB.Signal),
    )
    async with Broker.open(tmp_path) as broker:
        stores, written = broker.stores, 0

        async def put(*records):
            await broker.write(Write([Put.of(type(records[0]), records)], SYSTEM))

        await put(large, Patient(id="other"))
        await put(stream)
        await put(*(weight(large.id, minute) for minute in range(450)))
        async with broker.writer.apply_lock:
            with stores.views.advancing_to(stores.views.applied_seq):
                chunk = Chunk.regular(stream.iri, NOON, 100, np.zeros(40 << 16))
                stores.signals.add(large.iri, Samples(chunk, encode(chunk)))
        parts = []
        broker.writer.observe = lambda changes, own: parts.extend(
            each.parts[large.iri] for each in changes if large.iri in each.parts
        )
        erasing = asyncio.create_task(broker.erase(large.iri, SYSTEM))
        while not erasing.done():
            await put(weight("other", written := written + 1))
            await asyncio.sleep(0.005)
        await erasing
        sizes = [len(part.removed) for part in parts]
        assert max(sizes) < sum(sizes) / 4
        assert sum(bool(part.expired) for part in parts) == 2
        assert not stores.graph.has_graph(large.iri)
        assert stream.iri not in stores.signals.streams
        assert all(
            stores.graph.describe(NamedNode(weight("other", n + 1).iri)) for n in range(written)
        )
        assert stores.views.reader.execute("SELECT count(*) FROM timeline").fetchall() == [
            (written,)
        ]
    assert find_damage(tmp_path) == []
    assert not any(b"large-one" in f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())
