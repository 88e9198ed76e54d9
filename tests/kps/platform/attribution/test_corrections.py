"""A corrected hand-over, with all processors running. Patients and devices are simulated."""

import asyncio
import random
import time
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from adapters.simulators.demo.movement import _breath_profile
from ontology import (
    SIB,
    Alarm,
    Assignment,
    Device,
    LatestObservation,
    Observation,
    Patient,
    Stream,
    Summary,
)
from ontology.activity import ActivityBout, ActivityInterval
from ontology.care import EarlyWarningScore, LatestReading, Limits
from ontology.devices import holder
from ontology.falls import Fall
from ontology.sound import CHANNELS, PROFILE_HZ
from sib import Chunk
from tests.support.hospital import MllpServer, links_file
from tests.support.running import until
from tests.support.server import Server
from tests.support.webhook import Webhook
from tests.support.worn import chunk, worn

MINUTE = timedelta(minutes=1)
SEEDS, STEPS = range(4), 8


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder, hospital = tmp_path_factory.mktemp("corrections"), MllpServer()
    env = links_file(
        folder / "links.toml", {"name": "ward", "url": hospital.url, "patients": ["*"]}
    )
    flags = ("--speed", "30", "--parameter", "vitals.score_every_s=2")
    with (
        Webhook() as hook,
        Server(folder, *flags, env=env | {"SIB_NOTIFY": hook.url("/n")}) as server,
    ):
        server.settle("attribution", "vitals", "falls", "notifier", "hospital")
        yield SimpleNamespace(server=server, hook=hook, hospital=hospital)
        server.settle(*server.processors())
    hospital.close()


@pytest.fixture
async def sib(world):
    async with world.server.client() as client:
        yield client


class Ward:
    """Two patients and one device."""

    def __init__(self, world, sib, name, start):
        self.world, self.sib, self.start = world, sib, start
        self.a, self.b, self.device = f"{name}-a", f"{name}-b", Device(id=name)
        self.assignments = []

    @classmethod
    async def open(cls, world, sib, name, start=None):
        start = start or (await sib.now()).replace(second=0, microsecond=0) - 40 * MINUTE
        ward = cls(world, sib, name, start)
        for each in (ward.a, ward.b):
            await sib.publish(Patient(id=each), Limits(subject=each, silent_minutes=10_000))
        await sib.publish(ward.device)
        return ward

    def at(self, minute):
        return self.start + minute * MINUTE

    async def hand_over(self, *periods):
        """Replaces the assignments: each period is a patient's letter and its first minute."""
        edges = [*(self.at(minute) for _, minute in periods), None]
        new = [
            Assignment(subject=getattr(self, who), device=self.device.iri, start=start, end=end)
            for (who, _), start, end in zip(periods, edges, edges[1:], strict=False)
        ]
        batch = self.sib.batch()
        batch.withdraw(*{old.iri for old in self.assignments} - {each.iri for each in new})
        batch.publish(*new)
        await batch.commit()
        self.assignments = new

    def samples(self, observed, minute, value, seconds=120):
        subject = holder(self.assignments, self.at(minute))
        stream = Stream(subject=subject, observed_property=observed, device=self.device.iri)
        return stream, Chunk.regular(stream.iri, self.at(minute), 1, np.full(seconds, value))

    def spot(self, observed, minute, value, own=None):
        """With `own`, that patient's reading by another device."""
        whose = getattr(self, own) if own else holder(self.assignments, self.at(minute))
        said = {"observed_property": observed, "value": value, "time": self.at(minute)}
        return Observation(subject=whose, device=None if own else self.device.iri, **said)

    async def alarms(self, subject, **where):
        return await self.sib.records(Alarm, subject=subject, **where)

    def at_hospital(self, subject):
        """The first result segment of each item that stands there."""
        items = {}
        for message in list(self.world.hospital.messages):
            if str(message.segment("PID")[3]).startswith(f"{subject}^"):
                items[str(message.segment("OBR")[3])] = message.segment("OBX")
        return [each for each in items.values() if str(each[11]) != "W"]

    async def outcome(self, subject):
        async def all_of(kind, *fields, **where):
            found = await self.sib.records(kind, subject=subject, **where)
            return sorted(([getattr(each, name) for name in fields] for each in found), key=str)

        pointers = await self.sib.records(LatestReading, subject=subject)
        newest = [await self.sib.get(Observation, each.reading) for each in pointers]
        standing = await self.alarms(subject, entered_in_error=None)
        scores = await self.sib.records(EarlyWarningScore, subject=subject, end=None)
        sent = [(str(each[3]), str(each[14]), str(each[5])) for each in self.at_hospital(subject)]
        return {
            "latest": await all_of(LatestObservation, "observed_property", "time", "value"),
            "spots": sorted((r.observed_property, r.time, r.value) for r in newest if r),
            "summaries": await all_of(Summary, "time", "value", "count"),
            "activity": await all_of(ActivityInterval, "start", "end", "intensity"),
            "score": [(each.at_least, each.inputs) for each in scores],
            "alarms": sorted(
                (a.kind, a.start, a.severity, a.end or a.origin)
                for a in standing
                if a.kind != "news2"
            ),
            "news2": [a.origin for a in standing if a.kind == "news2" and not a.end],
            "hospital's readings": sorted(
                each for each in sent if "^LN" in each[0] and "MDC" in each[0]
            ),
            "hospital's alarms": sorted(
                each[:2] for each in sent if "-high" in each[0] or "-low" in each[0]
            ),
        }


def some_periods(chance):
    minutes = [0, *sorted(chance.sample(range(2, 2 * STEPS, 2), chance.randrange(3)))]
    first = chance.randrange(2)
    return [("ab"[(first + n) % 2], minute) for n, minute in enumerate(minutes)]


def some_readings(chance, minute):
    """The method of `Ward` and its arguments, for two minutes."""
    chosen = [
        ("spot", SIB.HeartRate, minute - 0.001, chance.choice([66, 135]), chance.choice("ab")),
        ("samples", SIB.ActivityLevel, minute, chance.choice([0.01, 0.01, 0.01, 0.2])),
        ("samples", SIB.HeartRate, minute, chance.choice([70, 72, 130, 170])),
        ("spot", SIB.SystolicPressure, minute, chance.choice([120, 125, 85, 200])),
        ("spot", SIB.OxygenSaturation, minute, chance.choice([97, 98, 90, 75])),
    ]
    return [
        each
        for each, share in zip(chosen, (0.2, 0.7, 0.8, 0.5, 0.5), strict=True)
        if chance.random() < share
    ]


async def play(ward, steps, corrections):
    for number, step in enumerate([*steps, []]):
        for periods in corrections.get(number, ()):
            await ward.hand_over(*periods)
            await asyncio.sleep(number % 3 * 0.1)  # some are followed at once, and some not
        made = [getattr(ward, method)(*arguments) for method, *arguments in step]
        await ward.sib.publish(*(i for m in made for i in (m if isinstance(m, tuple) else [m])))


async def same_in_the_end(clean, corrected):
    deadline = time.monotonic() + 90
    while True:
        await asyncio.to_thread(clean.world.server.settle, "attribution", "vitals", "hospital")
        right, got = [[await w.outcome(w.a), await w.outcome(w.b)] for w in (clean, corrected)]
        ready = all(each["score"] and each["latest"] for each in right if each["summaries"])
        if got == right and ready:
            return right
        if time.monotonic() > deadline:
            assert got == right, corrected.device.id
            pytest.fail("a patient with a pulse has no score")
        await asyncio.sleep(0.5)


async def test_any_order_of_readings_and_corrections_ends_as_the_clean_history(world, sib):
    pairs = []
    for seed in SEEDS:
        chance = random.Random(seed)
        steps = [some_readings(chance, 2 * step) for step in range(STEPS)]
        truth, corrections = some_periods(chance), {0: [some_periods(chance)] * chance.randrange(2)}
        *mistaken, last = sorted(chance.choices(range(2, STEPS + 1), k=3))
        for number in mistaken:
            corrections.setdefault(number, []).append(some_periods(chance))
        corrections.setdefault(last, []).append(truth)
        clean = await Ward.open(world, sib, f"clean{seed}")
        corrected = await Ward.open(world, sib, f"corrected{seed}", clean.start)
        await asyncio.gather(play(clean, steps, {0: [truth]}), play(corrected, steps, corrections))
        pairs.append((clean, corrected))
    outcomes = [each for pair in pairs for each in await same_in_the_end(*pair)]
    assert all(any(each[part] for each in outcomes) for part in outcomes[0])
    assert await sib.records(Alarm, entered_in_error=True)

    async def all_paged():
        patients = [each for _, ward in pairs for each in (ward.a, ward.b)]
        holding = [a for each in patients for a in await sib.records(Alarm, subject=each, end=None)]
        return all(any(a.kind in m["title"] for m in world.hook.about(a.subject)) for a in holding)

    await until(all_paged)


async def test_a_pulse_of_170_follows_the_strap_from_a_to_b(world, sib):
    ward = await Ward.open(world, sib, "strap")
    await ward.hand_over(("a", 0))
    await sib.publish(*ward.samples(SIB.HeartRate, 0, 64))
    await sib.publish(
        *ward.samples(SIB.HeartRate, 20, 170), ward.spot(SIB.OxygenSaturation, 20, 93)
    )
    await until(lambda: ward.alarms(ward.a, kind="news2"))
    await ward.hand_over(("a", 0), ("b", 10))

    async def followed():
        a, b = await ward.outcome(ward.a), await ward.outcome(ward.b)
        paged = any("170" in told["message"] for told in world.hook.about(ward.b))
        restored = [value for *_, value in a["latest"]] == [64]
        return paged and restored and a["score"] and b["news2"] and b

    b = await until(followed)
    assert b["alarms"] == [("heart-rate-high", ward.at(20), "extreme", "live")]
    assert [each.entered_in_error for each in await ward.alarms(ward.a)] == [True, True]
    assert {each.at_least for each in await sib.records(EarlyWarningScore, subject=ward.a)} == {0}
    with world.server.http() as http:
        assert http.get("/api/alarms", params={"subject": ward.a}).json()["alarms"] == []
        shown = http.get("/api/alarms", params={"subject": ward.a, "show": "all"}).json()["alarms"]
        assert [each["entered_in_error"] for each in shown] == [True, True]
        flags = http.get("/fhir/Flag", params={"status": "entered-in-error", "_count": 500}).json()
        assert sum(ward.a in str(each["resource"]["subject"]) for each in flags["entry"]) == 2


async def test_an_episode_that_is_over_moves_as_history_and_pages_nobody(world, sib):
    ward = await Ward.open(world, sib, "cuff")
    await ward.hand_over(("a", 0))
    await sib.publish(
        ward.spot(SIB.SystolicPressure, 1, 200), ward.spot(SIB.SystolicPressure, 5, 120)
    )
    await until(lambda: ward.alarms(ward.a))
    await ward.hand_over(("b", 0))
    await until(lambda: ward.alarms(ward.a, entered_in_error=True))
    await asyncio.to_thread(world.server.settle, "vitals", "notifier")
    (alarm,) = await until(lambda: ward.alarms(ward.b))
    assert (alarm.origin, alarm.start, alarm.end) == ("import", ward.at(1), ward.at(5))
    assert world.hook.about(ward.b) == []


async def test_a_fall_follows_the_sensor_and_pages_for_someone_still_down(world, sib):
    ward = await Ward.open(world, sib, "belt")
    await ward.hand_over(("a", 0))
    times, force, _ = worn([("walk", 20), ("fall", 30)])
    said = {"observed_property": SIB.Acceleration, "channels": [*"xyz"], "rate_hz": 50.0}
    stream = Stream(subject=ward.a, device=ward.device.iri, **said)
    await sib.publish(stream, chunk(stream, ward.at(1), times, force))
    await until(lambda: ward.alarms(ward.a, kind="fall"))
    await until(lambda: sib.records(ActivityInterval, subject=ward.a))
    await ward.hand_over(("b", 0))

    async def followed():
        kinds = (Fall, ActivityBout, ActivityInterval)
        has = [[bool(await sib.records(k, subject=s)) for k in kinds] for s in (ward.a, ward.b)]
        return has == [[False] * 3, [True] * 3] and world.hook.about(ward.b)

    assert "Fall" in (await until(followed))[0]["message"]
    assert [each.entered_in_error for each in await ward.alarms(ward.a)] == [True]
    assert [(each.origin, each.end) for each in await ward.alarms(ward.b)] == [("live", None)]


async def test_a_breathing_rate_and_its_alarm_follow_the_microphone(world, sib):
    ward = await Ward.open(world, sib, "microphone")
    for each in (ward.a, ward.b):  # the simulated rate is 15
        await sib.publish(Limits(subject=each, silent_minutes=10_000, breathing_rate_high=12))
    await ward.hand_over(("a", 0))
    said = {"observed_property": SIB.SoundProfile, "channels": CHANNELS}
    stream, rows = Stream(subject=ward.a, device=ward.device.iri, **said), _breath_profile()
    sound = rows[np.arange(150 * PROFILE_HZ) % len(rows)]
    await sib.publish(stream, Chunk.regular(stream.iri, ward.at(1), PROFILE_HZ, sound))
    await until(lambda: ward.alarms(ward.a))
    await ward.hand_over(("b", 0))

    async def followed():
        shown = [await sib.records(LatestObservation, subject=s) for s in (ward.a, ward.b)]
        undone = await ward.alarms(ward.a, entered_in_error=True)
        return undone and shown[1] and not shown[0] and world.hook.about(ward.b)

    assert "Breathing rate" in (await until(followed))[0]["message"]


async def test_a_reading_dated_hours_ahead_does_not_end_a_received_episode(world, sib):
    ward = await Ward.open(world, sib, "ahead")
    await ward.hand_over(("a", 0))
    await sib.publish(ward.spot(SIB.HeartRate, 600, 55, "b"), *ward.samples(SIB.HeartRate, 1, 170))
    await ward.hand_over(("b", 0))
    await until(lambda: ward.alarms(ward.b, kind="heart-rate-high", origin="live", end=None))
