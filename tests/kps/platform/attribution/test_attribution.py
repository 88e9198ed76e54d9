from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adapters.enrolment import inventory
from adapters.enrolment.entries import AssignmentEntry, DeviceEntry
from ontology import (
    SIB,
    Assignment,
    Device,
    Gap,
    LatestObservation,
    Observation,
    Origin,
    Patient,
    Station,
    Stream,
    Summary,
)
from sib import Chunk, Processor
from tests.support.running import running, until
from tests.support.server import Server

START = datetime(2025, 3, 1, tzinfo=UTC)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("attribution"), "--kp", "attribution") as server:
        server.settle("attribution")
        yield server


def at(hour):
    return START + timedelta(hours=hour)


class Scene:
    """A device that measures, spot and sampled, a pulse of 60 plus the hour."""

    def __init__(self, server, sib, name):
        self.server, self.sib = server, sib
        self.device, self.ada, self.weir = Device(id=name), f"ada-{name}", f"weir-{name}"

    async def measure(self, subject, hours, device=None):
        common = {
            "subject": subject,
            "observed_property": SIB.HeartRate,
            "device": (device or self.device).iri,
        }
        stream = Stream(**common)
        await self.sib.publish(
            stream,
            Chunk(stream.iri, [at(hour) for hour in hours], [60 + hour for hour in hours]),
            *(Observation(**common, value=60 + hour, time=at(hour)) for hour in hours),
        )
        return stream

    async def assign(self, subject, since, until=None):
        period = {"since": at(since), "until": until and at(until)}
        entry = AssignmentEntry.of(device=self.device.id, subject=subject, **period)
        await inventory.assign(self.sib, entry)

    async def hours(self):
        """Those of Ada, of the weir, and of nobody."""
        self.server.settle("attribution")
        found = []
        for subject in (self.ada, self.weir, None):
            where = {"subject": subject, "device": self.device.iri}
            spots = await self.sib.records(Observation, derived_from=None, **where)
            streams = await self.sib.records(Stream, **where)
            samples = [value for s in streams for value in (await self.sib.signal(s.iri)).values]
            found.append([each.value - 60 for each in spots])
            assert [value - 60 for value in samples if not np.isnan(value)] == found[-1]
            summed = [each.value - 60 for each in await self.sib.records(Summary, **where)]
            assert set(found[-1][:-1]) <= set(summed) <= set(found[-1])
        return found


@pytest.fixture
async def scene(server, subject):
    async with server.client() as sib:
        scene = Scene(server, sib, subject)
        await sib.publish(Patient(id=scene.ada), Station(id=scene.weir))
        yield scene


async def test_readings_wait_and_follow_each_correction(scene):
    await scene.measure(None, range(6))
    assert await scene.hours() == [[], [], [0, 1, 2, 3, 4, 5]]
    (waiting,) = (w for w in await inventory.waiting(scene.sib) if w.device == scene.device.id)
    assert (waiting.readings, waiting.samples, waiting.first, waiting.last) == (6, 6, at(0), at(5))
    await scene.assign(scene.ada, 1)
    assert await scene.hours() == [[1, 2, 3, 4, 5], [], [0]]
    await scene.assign(scene.weir, 3)
    assert await scene.hours() == [[1, 2], [3, 4, 5], [0]]
    await scene.assign(scene.ada, 0, 4)
    assert await scene.hours() == [[0, 1, 2, 3], [4, 5], []]
    assert await scene.sib.records(Stream, subject=None, device=scene.device.iri) == []
    await scene.assign(None, 4)
    assert await scene.hours() == [[0, 1, 2, 3], [], [4, 5]]

    async def latest():
        shown = await scene.sib.records(LatestObservation, device=scene.device.iri)
        values = {each.subject: each.value for each in shown}
        return values == {scene.ada: 63, None: 65}

    await until(latest)


async def test_a_gateway_that_has_not_heard_of_a_hand_over(scene):
    await scene.sib.publish(
        scene.device, Assignment(subject=scene.ada, device=scene.device.iri, start=at(0))
    )
    stream = await scene.measure(scene.ada, [0, 1, 2])
    await scene.sib.publish(Gap(subject=scene.ada, stream=stream.iri, start=at(2.1), end=at(2.5)))
    await scene.sib.publish(Assignment(subject=scene.weir, device=scene.device.iri, start=at(2)))
    assert await scene.hours() == [[0, 1], [2], []]
    assert len(await scene.sib.records(Gap, subject=scene.weir)) == 1
    await scene.measure(scene.ada, [1, 2, 3])
    await scene.measure(None, [4])
    assert await scene.hours() == [[0, 1], [2, 3, 4], []]


async def test_a_device_is_recognised_by_its_serial_number_once_enrolled(scene):
    unknown = Device(id=f"serial/{scene.ada}")
    await scene.measure(None, [0, 1], unknown)
    await inventory.enrol(scene.sib, DeviceEntry.of(id=scene.device.id, serial_number=unknown.id))
    await scene.assign(scene.ada, 1)
    await scene.measure(None, [2], unknown)
    assert await scene.hours() == [[1, 2], [], [0]]
    assert await scene.sib.records(Observation, device=unknown.iri, derived_from=None) == []


async def test_readings_of_someone_who_never_had_the_device_are_left_alone(scene):
    await scene.measure(scene.ada, [1, 2])
    await scene.sib.publish(scene.device)
    await scene.assign(scene.weir, 0, 9)
    assert await scene.hours() == [[1, 2], [], []]


async def test_only_a_reading_that_has_just_been_taken_can_page(scene):
    watcher, origins = Processor("watcher"), {}

    @watcher.on_records(Observation, history=False, subject=scene.ada)
    async def heard(kp, reading):
        origins[reading.value] = kp.origin

    def weight(value, time):
        common = {"subject": None, "observed_property": SIB.BodyWeight, "device": scene.device.iri}
        return Observation(**common, value=value, time=time)

    async def all_heard():
        return len(origins) == 3

    async with running(watcher, scene.server):
        await scene.sib.publish(weight(70, datetime.now(UTC)))
        scene.server.settle("attribution")
        await scene.assign(scene.ada, 0)
        scene.server.settle("attribution")
        await scene.sib.publish(weight(71, at(1)), weight(72, datetime.now(UTC)))
        await until(all_heard)
    assert origins == {70: Origin.LIVE, 71: Origin.IMPORT, 72: Origin.LIVE}
