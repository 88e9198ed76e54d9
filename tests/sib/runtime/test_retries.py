import asyncio
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from ontology import SIB, Observation, Stream
from sib import Chunk, Processor
from sib.base.clock import SECOND
from sib.core.processors.retries import PAUSES_S, RetrySchedule
from tests.support.running import running, until
from tests.support.server import Server

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)


@pytest.fixture(scope="module")
def fast(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("fast"), "--kp", "none", "--speed", 30) as server:
        yield server


def weight(subject, value, minute=0):
    time = NOON + timedelta(minutes=minute)
    return Observation(subject=subject, observed_property=SIB.BodyWeight, value=value, time=time)


def settled(server, name, set_aside):
    def probe():
        health = server.processors()[name]
        return (health["waiting"], health["set_aside"]) == (0, set_aside)

    return until(lambda: asyncio.to_thread(probe))


async def test_a_passing_error_costs_neither_the_event_nor_its_place(broker, subject):
    processor, tries, handled = Processor(subject), Counter(), []

    @processor.on_records(Observation, subject=subject)
    async def handle(kp, seen):
        tries[seen.value] += 1
        if seen.value == 1 and tries[1] < 3:
            raise ConnectionError
        handled.append(seen.value)

    async with running(processor, broker) as sib:
        await sib.publish(weight(subject, 1))
        await sib.publish(weight(subject, 2, minute=1))
        await settled(broker, subject, 0)
    assert handled == [1, 2]


async def test_after_an_outage_events_come_again_unless_they_were_corrected(fast, subject):
    processor, outage, handled = Processor(subject), [ConnectionError()], []
    stream = Stream(subject=subject, observed_property=SIB.Ecg)

    def note(value):
        if outage and value > 0:
            raise outage[0]
        handled.append(value)

    @processor.on_records(Observation, subject=subject)
    async def weighed(kp, seen):
        note(seen.value)

    @processor.on_samples(SIB.Ecg)
    async def sampled(kp, _, chunk):
        note(chunk.values[0])

    def sample(value, minute):
        return Chunk.regular(stream.iri, NOON + timedelta(minutes=minute), 1, [value])

    async def all_back():
        return len(handled) >= 4

    async with running(processor, fast) as sib:
        await sib.publish(stream)
        await sib.publish(weight(subject, 1), weight(subject, 2, 1), sample(3, 0), sample(4, 1))
        await sib.publish(weight(subject, -2, 1), sample(-4, 1))
        await settled(fast, subject, 4)
        outage.clear()
        await until(all_back)
        await settled(fast, subject, 2)
    assert sorted(handled) == [-4, -2, 1, 3]


def test_the_pauses_grow_and_then_end():
    schedule, failure, pauses = RetrySchedule(), {"graph": "g", "event": b"e"}, []
    while "retry_at" in (stored := schedule.with_due_time(failure, 0)):
        pauses.append(stored["retry_at"] // SECOND)
        schedule.requeued("key", "g", stored)
    assert tuple(pauses) == PAUSES_S
