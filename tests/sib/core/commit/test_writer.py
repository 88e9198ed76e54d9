"""Writes that meet in one group, and what is logged but hard to apply. The broker is in-process."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ontology import SIB, Observation, Origin, Patient, Stream, subject_iri
from ontology.activity import ActivityInterval, Intensity
from ontology.records import ProcessorDescription
from sib import BadInput, Chunk, Conflict, Unavailable
from sib.base import wire
from sib.base.rdf import named_node, text_of
from sib.base.samples import encode
from sib.core.broker import Broker
from sib.core.change import Samples
from sib.core.commit.writer import RESERVE_BYTES
from sib.core.grants import SYSTEM
from sib.core.maintenance.erasure import Erase
from sib.core.maintenance.retention import Retention
from sib.core.processors.checkpoints import AdvanceCheckpoint, Checkpoint
from sib.core.storage.folder import DataFolder
from sib.core.writes.draft import Write
from sib.core.writes.records import Put, Withdraw
from sib.core.writes.samples import AddSamples
from tests.support.running import until

NOON = datetime(2020, 3, 1, 12, tzinfo=UTC)
GRAPH = str(subject_iri("p"))
PULSE = Stream(subject="p", observed_property=SIB.HeartRate)
ON_SAMPLES = {
    "kind": "samples",
    "query": "SELECT ?stream { ?stream a sib:Stream }",
    "history": True,
}


def put(record):
    return Put.of(type(record), [record])


def add(values, start=NOON):
    chunk = Chunk.regular(PULSE.iri, start, 1, values)
    return AddSamples(Samples(chunk, encode(chunk)))


def write(broker, *steps):
    return broker.write(Write(list(steps), SYSTEM, origin=Origin.IMPORT))


def drop_stream():
    return Withdraw(named_node(PULSE.iri))


def said(broker, record):
    return {text_of(quad.object) for quad in broker.stores.graph.describe(named_node(record.iri))}


async def register(broker):
    await broker.processors.register(
        ProcessorDescription(name="kp"), {"t": ON_SAMPLES}, True, SYSTEM
    )


async def turn(broker, failures=()):
    """The step that ends a turn on all that is waiting."""
    (work,) = (await broker.processors.fetch("kp", SYSTEM, "w", 0, ()))["work"]
    version, cursor = work["checkpoint"][0], work["events"][-1].position
    return AdvanceCheckpoint(
        "kp",
        GRAPH,
        Checkpoint(version, cursor),
        list(failures),
        broker.processors.inbox("kp", SYSTEM).journal.has_position,
    )


async def test_samples_that_follow_their_streams_withdrawal_in_one_group_are_kept(tmp_path):
    async with Broker.open(tmp_path) as broker:
        await write(broker, put(PULSE), add([60, 61]))
        await asyncio.gather(write(broker, drop_stream()), write(broker, put(PULSE), add([60])))
        assert broker.stores.signals.read(PULSE.iri).values.tolist() == [60]


async def test_a_vital_stream_that_loses_its_channels_does_not_end_the_broker(tmp_path):
    wide = Stream(subject="p", observed_property=SIB.HeartRate, channels=["a", "b"])
    async with Broker.open(tmp_path) as broker:
        await write(broker, put(wide), add(np.ones((3, 2))), put(PULSE))
    async with Broker.open(tmp_path) as broker:
        await write(broker, put(Patient(id="p")))
        assert broker.stores.signals.read(PULSE.iri).values.shape == (3, 2)


async def test_a_term_that_the_log_could_not_give_back_is_refused(tmp_path):
    update = 'INSERT { <urn:s> <urn:p> ?o } WHERE { BIND(BNODE("a:b") AS ?o) }'
    async with Broker.open(tmp_path, bare=True) as broker:
        with pytest.raises(BadInput, match="BNODE"):
            await write(broker, *broker.update_steps(update))
        assert broker.log.last_seq == 0


async def test_a_start_on_a_full_disk_is_refused_clearly(tmp_path, monkeypatch):
    monkeypatch.setattr(DataFolder, "free_bytes", 0)
    with pytest.raises(Unavailable, match="is full: make room"):
        await Broker.open(tmp_path).__aenter__()


async def test_erasure_takes_undescribed_samples_and_refuses_a_turn_that_began_before(tmp_path):
    async with Broker.open(tmp_path) as broker:
        await register(broker)
        await write(broker, put(PULSE), add([60]))
        late = await turn(broker)
        with pytest.raises(BadInput, match="out of range"):
            await write(broker, replace(late, checkpoint=Checkpoint(0, 1 << 63)))
        await write(broker, drop_stream())
        await write(broker, put(PULSE), add([60]), drop_stream())
        result = Observation(subject="p", observed_property=SIB.Signal, value=1, time=NOON)
        with pytest.raises(Conflict):
            await asyncio.gather(write(broker, Erase(GRAPH)), write(broker, put(result), late))
        assert not broker.stores.graph.has_graph(GRAPH)
        assert broker.stores.signals.streams == {}


async def test_a_retry_that_is_applied_together_with_its_failure_is_not_lost(tmp_path):
    failure = {"error": "", "event": wire.pack(["t"]), "graph": GRAPH, "origin": "live"}
    async with Broker.open(tmp_path) as broker:
        await register(broker)
        await write(broker, put(PULSE), add([60]))
        await write(broker, await turn(broker, [failure]))
        await broker.processors.retry("kp", SYSTEM)
    for path in tmp_path.glob("views.sqlite*"):
        path.unlink()
    async with Broker.open(tmp_path) as broker:
        assert (await broker.processors.health(SYSTEM))[0]["waiting"] == 1


async def test_retention_waits_for_a_running_processor_and_results_outlive_it(tmp_path):
    def interval(start, intensity=Intensity.LOW):
        return ActivityInterval(
            subject="p",
            processor=ProcessorDescription(name="kp").iri,
            start=start,
            end=start + timedelta(seconds=2),
            intensity=intensity,
            derived_from=(PULSE.iri,),
            parameters={},
            revision=1,
        )

    now, kept = datetime.now(UTC), Retention(signal_days=7)
    old, recent = interval(NOON), interval(now)
    async with Broker.open(tmp_path) as broker:
        await register(broker)
        await write(broker, put(Patient(id="p", time_zone="Asia/Kolkata")))
        await write(broker, put(PULSE), add([60, 61]), add([60, 61], now))
        first = await turn(broker)
        await broker.maintenance.expire(kept)
        assert len(broker.stores.signals.read(PULSE.iri)) == 4
        await write(broker, put(old), put(recent), first)
        await broker.maintenance.expire(kept)
        assert len(broker.stores.signals.read(PULSE.iri)) == 2
        assert any(text.endswith("T18:30:00Z") for text in said(broker, PULSE))
    async with Broker.open(tmp_path) as broker:
        before = said(broker, old)
        withdrawals = [Withdraw(named_node(each.iri)) for each in (old, recent)]
        for number, steps in enumerate((withdrawals, [put(interval(NOON, Intensity.MEDIUM_HIGH))])):
            await write(broker, add([number], now))
            await write(broker, *steps, await turn(broker))
            assert said(broker, old) == before != said(broker, recent) == set()
        await write(broker, withdrawals[0])
        assert not said(broker, old)


async def test_no_copy_is_begun_that_would_fill_the_disk(tmp_path, monkeypatch):
    async with Broker.open(tmp_path) as broker:
        await write(broker, put(Patient(id="p")))
        monkeypatch.setattr(DataFolder, "free_bytes", RESERVE_BYTES + 1000)
        with pytest.raises(Unavailable, match="MB more"):
            await broker.maintenance.snapshot().__aenter__()
        with pytest.raises(Unavailable, match=r"traces are still .* MB more"):
            await broker.erase(GRAPH, SYSTEM)
        monkeypatch.undo()
        background_tasks = asyncio.create_task(broker.maintenance.run(Retention()))
        await until(lambda: asyncio.sleep(0, broker.folder.scrubbed))
        background_tasks.cancel()
        with suppress(asyncio.CancelledError):
            await background_tasks


async def test_the_views_are_flushed_once_enough_has_gathered(tmp_path, monkeypatch):
    monkeypatch.setattr("sib.core.commit.background_tasks._REVIEW_EVERY_S", 0.01)
    monkeypatch.setattr("sib.core.commit.background_tasks._FLUSH_AFTER", 100)
    monkeypatch.setattr("sib.core.commit.background_tasks._FLUSH_APART_S", 0)
    async with Broker.open(tmp_path) as broker:

        async def flushed():
            return broker.stores.graph.flushed_seq == broker.log.last_seq

        await until(flushed)
        await write(broker, put(Patient(id="p")))
        await asyncio.sleep(0.2)
        assert not await flushed()
        await write(broker, Put.of(Patient, [Patient(id=f"p{n}") for n in range(40)]))
        await until(flushed)


async def test_a_full_disk_still_lets_retention_drop_samples(tmp_path, monkeypatch):
    async with Broker.open(tmp_path) as broker:
        await write(broker, put(PULSE), add([60]))
        monkeypatch.setattr(DataFolder, "free_bytes", RESERVE_BYTES - 1)
        await broker.maintenance.expire(Retention(signal_days=1))
        assert len(broker.stores.signals.read(PULSE.iri)) == 0
