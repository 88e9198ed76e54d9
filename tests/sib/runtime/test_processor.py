import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from ontology import SIB, Alarm, Observation, Origin, Severity, Stream
from sib import BadInput, Chunk, Processor
from tests.support.manual import ROOT, blocks
from tests.support.running import at_least, running, until

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)


def reading(subject, minute, value):
    time = NOON + timedelta(minutes=minute)
    return Observation(subject=subject, observed_property=SIB.BodyWeight, value=value, time=time)


def adder(subject, fails_on=()):
    """Publishes a running total, so that an event missed or repeated shows."""
    processor = Processor(subject, parameters={"scale": 1})

    @processor.on_records(Observation, subject=subject, observed_property=SIB.BodyWeight)
    async def add(kp, seen):
        kp.state["total"] = kp.state.get("total", 0) + seen.value
        value = kp.state["total"] * kp.parameters["scale"]
        kp.publish(
            Observation(subject=subject, observed_property=SIB.Signal, value=value, time=seen.time)
        )
        if seen.value in fails_on:
            raise RuntimeError("a bug")

    return processor


def totals(count, sib, subject):
    return at_least(count, sib, Observation, subject=subject, observed_property=SIB.Signal)


async def test_cursor_and_state_outlive_the_processor(broker, subject):
    broker.sib.publish(first := reading(subject, 0, 1))
    async with running(adder(subject), broker) as sib:
        (result,) = await totals(1, sib, subject)
    assert (result.derived_from, result.parameters, result.revision) == (
        (first.iri,),
        {"scale": 1},
        1,
    )
    assert result.processor == SIB[f"Processor:{subject}"]
    broker.sib.publish(reading(subject, 1, 10), reading(subject, 2, 100))
    assert broker.processors()[subject]["waiting"] == 2
    async with running(adder(subject), broker) as sib:
        assert [each.value for each in await totals(3, sib, subject)] == [1, 11, 111]


async def test_two_workers_handle_each_event_once(broker, subject):
    async with running(adder(subject), broker) as sib, running(adder(subject), broker):
        for minute in range(30):
            await sib.publish(reading(subject, minute, 1))
        assert [each.value for each in await totals(30, sib, subject)] == list(range(1, 31))


async def test_a_corrected_input_raises_the_revision(broker, subject):
    async with running(adder(subject), broker) as sib:
        await sib.publish(reading(subject, 0, 1))
        (before,) = await totals(1, sib, subject)
        await sib.publish(reading(subject, 0, 5))
        (after,) = await at_least(1, sib, Observation, subject=subject, revision=2)
    assert (after.iri, after.value) == (before.iri, 6)


async def test_a_failing_event_is_set_aside_undone_and_can_be_retried(broker, subject):
    async with running(adder(subject, fails_on=[10]), broker) as sib:
        await sib.publish(*(reading(subject, n, 10**n) for n in range(3)))
        assert [each.value for each in await totals(2, sib, subject)] == [1, 101]
        status = (await asyncio.to_thread(broker.run, "kp", "status")).stdout
    assert f"{subject} failed on {subject}: RuntimeError: a bug" in status
    assert "failing" in status
    assert broker.processors()[subject]["state"] == "stopped"
    broker.run("kp", "retry", subject)
    async with running(adder(subject), broker) as sib:
        assert [each.value for each in await totals(3, sib, subject)] == [1, 111, 101]
    assert broker.processors()[subject]["set_aside"] == 0
    broker.run("kp", "remove", subject)
    assert subject not in broker.processors()


async def test_a_result_that_the_broker_refuses_blocks_nothing(broker, subject):
    processor = Processor(subject)

    @processor.on_records(Observation, subject=subject, observed_property=SIB.BodyWeight)
    async def raise_alarm(kp, seen):
        end = seen.time + timedelta(seconds=seen.value)
        kp.publish(
            Alarm(
                subject=subject,
                kind="k",
                severity=Severity.MINOR,
                message="m",
                start=seen.time,
                end=end,
            )
        )

    async with running(processor, broker) as sib:
        values = enumerate((1, -1, 1))
        await sib.publish(*(reading(subject, *each) for each in values), origin=Origin.IMPORT)
        alarms = await at_least(2, sib, Alarm, subject=subject)
    assert [(each.start.minute, each.origin) for each in alarms] == [(0, "import"), (2, "import")]
    assert "must not be after" in broker.processors()[subject]["failures"][0]["error"]


async def test_a_timer_set_on_samples_fires_after_a_restart(broker, subject):
    processor, stream = Processor(subject), Stream(subject=subject, observed_property=SIB.Ecg)

    @processor.on_samples(
        f"SELECT ?stream {{ ?stream a sib:Stream ; sib:subject subject:{subject} }}"
    )
    async def heard(kp, stream, chunk):
        kp.state["values"] = chunk.values
        kp.set_timer("silence", 1)

    @processor.on_timer
    async def silent(kp, name):
        message = str(kp.state["values"].tolist())
        kp.publish(
            Alarm(
                subject=kp.subject,
                kind=name,
                severity=Severity.MINOR,
                message=message,
                start=kp.now,
            )
        )

    async def handled():
        return not broker.processors()[subject]["waiting"]

    async with running(processor, broker) as sib:
        await sib.publish(stream, Chunk.regular(stream.iri, NOON, 250, [1, 2]))
        await until(handled)
    async with running(processor, broker) as sib:
        (alarm,) = await at_least(1, sib, Alarm, subject=subject)
    assert (alarm.kind, alarm.message, alarm.origin) == ("silence", "[1.0, 2.0]", "live")


@pytest.mark.parametrize(
    ("chosen", "cause"), [({"scal": 2}, "it has: scale"), ({"scale": "2"}, "like 1")]
)
def test_a_wrong_parameter_is_refused(chosen, cause):
    with pytest.raises(BadInput, match=cause):
        adder("p").parameters_with(chosen)


async def test_the_manuals_example_keeps_each_patients_records_and_timers_apart(serve):
    (program,) = blocks('python title="weight_watch.py"', ROOT / "docs" / "extending.md")
    exec(program, example := {"__name__": "weight_watch"})
    async with running(example["watch"], serve("--kp", "none"), overdue_s=0.2) as sib:
        await sib.publish(reading("light", 0, 50), reading("heavy", 1, 90))
        overdue = await at_least(2, sib, Alarm)
        assert sorted(each.subject for each in overdue) == ["heavy", "light"]
        await sib.publish(reading("light", 2, 52))
        await until(lambda: sib.records(Alarm, kind="weight-gain"))
        ended = [(each.subject, each.kind) for each in await sib.records(Alarm) if each.end]
    assert sorted(ended) == [("light", "not-weighed"), ("light", "weight-gain")]
