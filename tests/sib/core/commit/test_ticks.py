"""Live samples that share a tick give what the general path gives, across crashes too."""

import asyncio
import random
import shutil

import numpy as np
import pytest

from ontology import SIB, Origin, Stream, Summary, from_quads
from sib import NotFound
from sib.base.clock import SECOND
from sib.base.rdf import TYPE, named_node
from sib.core.broker import Broker
from sib.core.change import Change
from sib.core.grants import SYSTEM, Grant, OutsideGrant, Role
from sib.core.writes.draft import Write
from sib.core.writes.records import Put, Withdraw
from sib.core.writes.samples import PutStream
from sib.core.writes.ticks import TickPlanner
from tests.support.running import until
from tests.support.ticks import START, SetClock, sample

PULSES = [Stream(subject=f"p{n}", observed_property=SIB.HeartRate) for n in range(8)]


def write(broker, *steps, grant=SYSTEM, id_=None):
    return broker.write(Write(list(steps), grant, id_))


async def begin(broker):
    await write(broker, Put.of(Stream, PULSES), *(sample(each, 0, 60) for each in PULSES))


def summaries(broker):
    graph = broker.stores.graph
    typed = graph.store.quads_for_pattern(None, TYPE, named_node(SIB.Summary))
    found = (from_quads(Summary, q.subject.value, graph.describe(q.subject)) for q in typed)
    return {each.iri: each for each in found if each.subject != "p2"}


def held(broker, stream):
    chunk = broker.stores.signals.read(stream.iri)
    return ((chunk.micros - START) // SECOND).tolist(), chunk.values.tolist()


async def test_concurrent_writes_share_one_entry_and_each_is_refused_on_its_own(tmp_path):
    gateway = Grant("gateway", Role.DEVICE, frozenset(each.graph for each in PULSES[:6]))
    reader = Grant("reader", Role.READER)
    async with Broker.open(tmp_path, clock=SetClock()) as broker:
        await begin(broker)
        before, repeated = broker.log.last_seq, PutStream(Put.of(Stream, PULSES[:1]))
        outcomes = await asyncio.gather(
            write(broker, repeated, sample(PULSES[0], 1, 70), grant=gateway),
            write(broker, sample(PULSES[1], 1, 71), sample(PULSES[7], 1, 71), grant=gateway),
            write(broker, sample(PULSES[6], 1, 76), grant=reader),
            write(broker, sample(PULSES[2], 1, 72), grant=gateway),
            return_exceptions=True,
        )
        assert [type(each) for each in outcomes] == [int, NotFound, OutsideGrant, int]
        assert outcomes[0] == outcomes[3] == broker.log.last_seq == before + 1
        assert [held(broker, each)[1] for each in PULSES[:3]] == [[60, 70], [60], [60, 72]]
        first = await write(broker, sample(PULSES[3], 1, 73), id_="once")
        assert await write(broker, sample(PULSES[3], 2, 99), id_="once") == first
        assert held(broker, PULSES[3])[1] == [60, 73]


async def test_a_changed_stream_record_beside_a_sample_is_stored(tmp_path):
    faster = Stream(subject="p0", observed_property=SIB.HeartRate, rate_hz=2)
    plain, changed = (PutStream(Put.of(Stream, [each])) for each in (PULSES[0], faster))
    async with Broker.open(tmp_path, clock=SetClock()) as broker:
        await begin(broker)
        for second, (step, rate_hz) in enumerate([(plain, None), (changed, 2), (plain, None)], 1):
            await write(broker, step, sample(faster, second, 70))
            assert broker.stores.streams.get(faster.iri).record.rate_hz == rate_hz


async def ward(broker, clock, seed):
    """Mostly appends, with repeats, corrections, dropouts and a stream that is deleted."""
    chance = random.Random(seed)
    await begin(broker)
    for second in range(1, 261):
        clock.set(second)
        writes = [[sample(each, second, chance.randrange(50, 90))] for each in PULSES]
        if chance.random() < 0.1:
            value = chance.choice([100, -1])
            writes.append([sample(PULSES[0], second - chance.randrange(3), value)])
            writes.append([sample(PULSES[1], second + 0.5, 55)])
        if second == 130:
            writes.append([Withdraw(named_node(PULSES[2].iri))])
            writes.append([Put.of(Stream, PULSES[2:3])])
        await asyncio.gather(*(write(broker, *steps) for steps in writes))


async def settled(broker):
    async def done():
        return not broker.stores.due_summaries

    await until(done)
    return [held(broker, each) for each in PULSES], summaries(broker)


async def test_ticks_store_and_summarise_as_the_general_path_does(tmp_path, monkeypatch):
    async with Broker.open(tmp_path / "ticks", clock=(clock := SetClock())) as broker:
        await ward(broker, clock, seed=1)
        ticks = [data async for _, data in broker.log.read(0) if Change.decode(data).tick]
        shutil.copytree(tmp_path / "ticks", tmp_path / "crashed")
        by_ticks = await settled(broker)
    async with Broker.open(tmp_path / "crashed", clock=clock) as broker:
        after_crash = await settled(broker)
    monkeypatch.setattr(TickPlanner, "appends_in", lambda *_: None)
    async with Broker.open(tmp_path / "general", clock=(clock := SetClock())) as broker:
        await ward(broker, clock, seed=1)
        expected = await settled(broker)
    assert len(ticks) > 250
    assert len(expected[1]) == 7 * 4
    assert by_ticks == expected
    assert after_crash[0] == expected[0]
    assert after_crash[1].items() >= expected[1].items()  # a start also sums the running minute


async def test_a_backfill_goes_between_the_samples_of_the_open_block(tmp_path):
    async with Broker.open(tmp_path, clock=SetClock()) as broker:
        await begin(broker)
        for second in (2, 4):
            await write(broker, sample(PULSES[0], second, 70))
        await broker.write(Write([sample(PULSES[0], 3, 80)], SYSTEM, origin=Origin.IMPORT))
        await write(broker, sample(PULSES[0], 5, 90))
        assert held(broker, PULSES[0]) == ([0, 2, 3, 4, 5], [60, 70, 80, 70, 90])


@pytest.mark.parametrize("restart", [False, True])
async def test_erasure_leaves_no_open_sample_in_any_file(tmp_path, restart):
    secret = 61.234567
    async with Broker.open(tmp_path, clock=SetClock()) as broker:
        await begin(broker)
        await asyncio.gather(*(write(broker, sample(each, 1, 70)) for each in PULSES))
        await write(broker, sample(PULSES[0], 2, secret))
        if not restart:
            await broker.erase(PULSES[0].graph, SYSTEM)
    async with Broker.open(tmp_path, clock=SetClock()) as broker:
        if restart:
            await broker.erase(PULSES[0].graph, SYSTEM)
        assert held(broker, PULSES[1])[1] == [60, 70]
    for path in tmp_path.glob("*.sqlite*"):
        assert np.float64(secret).tobytes() not in path.read_bytes()
        assert PULSES[0].iri.encode() not in path.read_bytes()
