"""Kills a broker and its processors while a ward streams, and checks the samples and alarms."""

import asyncio
import random
from datetime import UTC, datetime, timedelta

from ontology import SIB, Alarm, Observation, Patient, Stream
from sib import Chunk, Processor
from tests.support.running import at_least, running, until

_PATIENTS = 24
_CYCLE_S, _SLOW_FROM_S = 130, 80
"""The pulse is too slow for the last part of each cycle, which is one alarm."""
_LAST = -1

tally = Processor("tally")


@tally.on_samples(SIB.Posture)
async def counted(kp, stream, chunk):
    """The samples are their own numbers, so a missed or repeated one fails."""
    for value in chunk.values:
        if value == _LAST:
            total = {"observed_property": SIB.Signal, "value": kp.state["next"], "time": kp.now}
            kp.publish(Observation(subject=kp.subject, **total))
        else:
            assert value == kp.state.get("next", 0)
            kp.state["next"] = int(value) + 1
    kp.defer_samples(stream.iri, 1, low=0)


def _pulse_at(second):
    return 35 if second % _CYCLE_S >= _SLOW_FROM_S else 70


async def crash_ward(server, kills, seed=0):
    """Gives the numbers of acknowledged samples and of alarms. Patients send faster than 1 Hz."""
    chance, start = random.Random(seed), datetime.now(UTC).replace(microsecond=0)
    start -= timedelta(hours=20)
    killing = True

    async def send(subject):
        pulse, posture = (
            Stream(subject=subject, observed_property=each) for each in (SIB.HeartRate, SIB.Posture)
        )
        await sib.publish(Patient(id=subject), pulse, posture)
        second = 0
        while killing or second < _CYCLE_S or second % _CYCLE_S != _SLOW_FROM_S:
            time = [start + timedelta(seconds=second)]
            await sib.publish(
                Chunk(pulse.iri, time, [_pulse_at(second)]), Chunk(posture.iri, time, [second])
            )
            second += 1
            await asyncio.sleep(0.02)
        await sib.publish(Chunk(posture.iri, [start + timedelta(seconds=second)], [_LAST]))
        assert (await sib.signal(posture.iri)).values.tolist() == [*range(second), _LAST]
        assert (await sib.signal(pulse.iri)).values.tolist() == [*map(_pulse_at, range(second))]
        return second

    async def check(subject, seconds):
        async def ended():
            alarms = await sib.records(Alarm, subject=subject, kind="heart-rate-low")
            return alarms if sum(bool(each.end) for each in alarms) >= len(starts) else None

        starts = [start + timedelta(seconds=s) for s in range(_SLOW_FROM_S, seconds, _CYCLE_S)]
        # One revision raises an alarm, and the second ends it.
        assert [(a.start, a.revision) for a in await until(ended)] == [(s, 2) for s in starts]
        totals = await at_least(1, sib, Observation, subject=subject, observed_property=SIB.Signal)
        assert [each.value for each in totals] == [seconds]
        return len(starts)

    await asyncio.to_thread(server.settle, "vitals")
    async with running(tally, server) as sib:
        subjects = [f"p{number}" for number in range(_PATIENTS)]
        sending = asyncio.gather(*map(send, subjects))
        for _ in range(kills):
            await asyncio.sleep(chance.uniform(1, 3))
            server.kill()
            await asyncio.to_thread(server.start)
        killing = False
        lengths = await sending
        alarms = await asyncio.gather(*map(check, subjects, lengths))
        await asyncio.to_thread(server.settle, "vitals", "tally")
    return 2 * sum(lengths), sum(alarms)
