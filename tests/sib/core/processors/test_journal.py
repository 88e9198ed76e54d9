"""A processor gets each live sample once, whether it was queued, deferred or folded into a span."""

import asyncio
import shutil
import sqlite3
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from pathlib import Path

from ontology import SIB, Stream
from ontology.records import ProcessorDescription
from sib.base import wire
from sib.base.clock import DAY, SECOND
from sib.base.rdf import named_node
from sib.base.samples import Deferral, decode
from sib.core.broker import Broker
from sib.core.grants import SYSTEM
from sib.core.integrity.check import find_damage
from sib.core.maintenance.retention import Retention
from sib.core.processors.checkpoints import AdvanceCheckpoint, Checkpoint
from sib.core.writes.draft import Write
from sib.core.writes.records import Put, Withdraw
from tests.support.ticks import START, SetClock, sample

POSTURE, LEVEL = (
    Stream(subject="p", observed_property=each) for each in (SIB.Posture, SIB.ActivityLevel)
)
TRIGGER = {"kind": "samples", "query": "SELECT ?stream { ?stream a sib:Stream }", "history": False}


@asynccontextmanager
async def space(path, streams=(POSTURE, LEVEL), clock=None):
    async with Broker.open(path, clock=clock or SetClock()) as broker:
        described = ProcessorDescription(name="kp")
        await broker.processors.register(described, {"sampled": TRIGGER}, True, SYSTEM)
        await write(broker, Put.of(Stream, streams))
        yield broker


def write(broker, *steps):
    return broker.write(Write(list(steps), SYSTEM))


async def send(broker, seconds):
    """Ten seconds arrive at a time."""
    for first in range(0, len(seconds), 10):
        some = seconds[first : first + 10]
        broker.clock.set(some[-1])
        await asyncio.gather(
            *(write(broker, sample(POSTURE, s, s), sample(LEVEL, s, s)) for s in some)
        )


async def fetch(broker):
    return (await broker.processors.fetch("kp", SYSTEM, "w", 0, ()))["work"]


def commit(broker, work, deferrals=None):
    checkpoint = Checkpoint(work["checkpoint"][0], work["events"][-1].position, deferrals=deferrals)
    journal = broker.processors.inbox("kp", SYSTEM).journal
    step = AdvanceCheckpoint("kp", work["partition"], checkpoint, [], journal.has_position)
    return write(broker, step)


async def drain(broker):
    """Each event's position, arrival, stream and values."""
    events = []
    while works := await fetch(broker):
        for entry in works[0]["events"]:
            *_, stream, _, data = wire.unpack(entry.event)
            events.append(
                (entry.position, entry.arrival, stream, decode(stream, data).values.tolist())
            )
        await commit(broker, works[0])
    return events


def values_of(stream, events):
    return [value for *_, iri, values in events if iri == stream.iri for value in values]


def journal_rows(broker):
    return broker.stores.views.reader.execute("SELECT count(*) FROM journal").fetchone()[0]


async def test_a_stopped_processors_journal_stops_growing_and_it_misses_nothing(tmp_path):
    before, after = range(1000), range(2000, 4000)
    async with space(tmp_path / "first") as broker:
        await send(broker, before[:20])
        (early,) = await fetch(broker)
        await send(broker, before[20:])
        rows = journal_rows(broker)
        await send(broker, after)
        assert journal_rows(broker) == rows < 1000
        await commit(broker, early)
        shutil.copytree(tmp_path / "first", tmp_path / "crashed")
        events = await drain(broker)
        assert journal_rows(broker) == 0
    assert values_of(POSTURE, events) == values_of(LEVEL, events) == [*before[20:], *after]
    positions = [position for position, *_ in events]
    assert positions == sorted(set(positions))
    assert (
        max(abs((arrival - START) / SECOND - values[-1]) for _, arrival, _, values in events) < 11
    )
    async with space(tmp_path / "crashed") as broker:
        assert await drain(broker) == events


async def test_a_backfill_or_a_correction_inside_a_span_comes_once(tmp_path):
    async with space(tmp_path) as broker:
        await send(broker, range(1000))
        await write(broker, sample(POSTURE, 800.5, 800.5), sample(POSTURE, 700, -700))
        await write(broker, Withdraw(named_node(LEVEL.iri)))
        await write(broker, Put.of(Stream, [LEVEL]), sample(LEVEL, 750, -750))
        events = await drain(broker)
    assert values_of(POSTURE, events) == [*range(700), *range(701, 1000), 800.5, -700]
    assert values_of(LEVEL, events).count(-750) == 1


async def test_a_stopped_processor_holds_samples_no_longer_than_retention_keeps_them(tmp_path):
    kept = Retention(signal_days=2)
    async with space(tmp_path) as broker:
        await send(broker, range(600))
        broker.clock.set(4 * DAY / SECOND)
        await broker.maintenance.expire(kept)
        assert len(broker.stores.signals.read(POSTURE.iri)) == 0
        assert journal_rows(broker) == 0
        assert await drain(broker) == []


async def test_on_a_large_ward_only_routine_samples_wait(tmp_path):
    streams = [Stream(subject=f"p{n}", observed_property=SIB.Posture) for n in range(60)]

    async def tick(second, odd=None):
        broker.clock.set(second)
        values = {each: 99 if each is odd else 5 for each in streams}
        await asyncio.gather(*(write(broker, sample(s, second, v)) for s, v in values.items()))
        return await fetch(broker)

    async with space(tmp_path, streams) as broker:
        routine = Deferral(0, 10, 10 * SECOND, START + 40 * SECOND)
        for stream, work in zip(streams, await tick(0), strict=True):
            await commit(broker, work, {stream.iri: routine})
        assert await tick(1) == []
        (work,) = await tick(2, odd=streams[7])
        assert (work["partition"], len(work["events"])) == (streams[7].graph, 2)
        await commit(broker, work)
        broker.clock.set(12)
        assert sorted(values_of(streams[8], await drain(broker))) == [5, 5]


async def test_a_stream_whose_record_changes_and_changes_back_is_not_doubled(tmp_path):
    async with space(tmp_path) as broker:
        await send(broker, range(800))
        await write(broker, Put.of(Stream, [replace(POSTURE, rate_hz=2)]))
        await send(broker, range(800, 850))
        await write(broker, Put.of(Stream, [POSTURE]))
        await send(broker, range(850, 1200))
        events = await drain(broker)
    assert values_of(POSTURE, events) == values_of(LEVEL, events) == [*range(1200)]


async def test_erasure_reaches_the_deferrals_of_a_processor_of_the_whole_network(tmp_path):
    secret = Stream(subject="erased-person", observed_property=SIB.Posture)
    async with Broker.open(tmp_path, clock=SetClock()) as broker:
        described = ProcessorDescription(name="kp")
        await broker.processors.register(described, {"sampled": TRIGGER}, False, SYSTEM)
        await write(broker, Put.of(Stream, [secret, LEVEL]), sample(secret, 0, 1))
        (work,) = await fetch(broker)
        await commit(broker, work, {secret.iri: Deferral(0, 10, SECOND, START + 4 * SECOND)})
        await write(broker, sample(secret, 1, 1), sample(LEVEL, 1, 7))
        await broker.erase(secret.graph, SYSTEM)
        (work,) = await fetch(broker)
        assert [each.graph for each in work["events"]] == [LEVEL.graph]
    for path in tmp_path.glob("*.sqlite*"):
        assert b"erased-person" not in path.read_bytes(), path.name


async def test_a_backup_holds_and_checks_the_buffers_that_an_erasure_has_rewritten(tmp_path):
    secret, copy = Stream(subject="erased-person", observed_property=SIB.HeartRate), tmp_path / "b"
    async with space(tmp_path / "a", (POSTURE, LEVEL, secret)) as broker:
        await asyncio.gather(*(write(broker, sample(secret, s / 10, 60)) for s in range(1100)))
        await send(broker, range(20))
        await broker.erase(secret.graph, SYSTEM)
        await send(broker, range(20, 40))
        async with broker.maintenance.snapshot() as snapshot:
            shutil.copytree(snapshot, copy)
        for path in filter(Path.is_file, (tmp_path / "a").rglob("*")):
            assert b"erased-person" not in path.read_bytes(), path.name
    async with space(copy) as broker:
        assert broker.stores.signals.read(LEVEL.iri).values.tolist() == [*range(40)]
        assert values_of(POSTURE, await drain(broker)) == [*range(40)]
    with closing(sqlite3.connect(copy / "views.sqlite")) as views, views:
        views.execute("DELETE FROM buffers WHERE number = (SELECT max(number) FROM buffers)")
    (damage,) = find_damage(copy)
    assert "'buffers'" in damage.description
