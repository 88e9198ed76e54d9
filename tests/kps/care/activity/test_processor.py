import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adapters.simulators.body import Body
from ontology import SIB, Gap, Origin, Patient, Stream, Summary
from ontology.activity import ActivityInterval, DailyActivity
from sib import Chunk
from tests.support.server import Server, eventually, run_sib
from tests.support.shacl import assert_conforms

CAPTURE = "health/zephyr/{}/120-second-bt-stream.dat"
MORNING = datetime(2024, 3, 1, 9, tzinfo=UTC)
QUICK = ("--parameter", "activity.refresh_s=0.05", "--parameter", "activity.silence_s=0.5")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("activity"), "--kp", "activity", *QUICK) as server:
        yield server
        assert_conforms(server)


def judged(server, subject, seconds):
    """The intervals, once that many seconds are finally judged."""

    def done():
        days = server.sib.records(DailyActivity, subject=subject, provisional=None)
        return round(sum(day.monitored_s for day in days)) == seconds

    eventually(done)
    return server.sib.records(ActivityInterval, subject=subject)


def test_a_real_capture_becomes_knowledge(server, data, subject):
    sib, path = server.sib, data / CAPTURE.format("2012-09")
    rates = f"""SELECT ?bpm {{ ?o a sib:Summary ; sosa:hasFeatureOfInterest subject:{subject} ;
        sosa:observedProperty sib:HeartRate ; sosa:hasSimpleResult ?bpm }}"""
    changes = sib.subscribe(rates)
    assert next(changes).added == []
    server.run("import", path, "--subject", subject)
    told = sorted(row["bpm"] for row in next(changes).added)
    assert told == sorted(row["bpm"] for row in sib.query(rates))
    assert np.median(told) == pytest.approx(72, abs=1)
    (pulse,) = sib.records(Stream, subject=subject, observed_property=SIB.HeartRate)
    assert np.median(sib.signal(pulse.iri).values) == 72

    intervals = judged(server, subject, 150)
    (level,) = sib.records(Stream, subject=subject, observed_property=SIB.ActivityLevel)
    provenance = {(i.derived_from, i.processor, i.parameters["threshold"]) for i in intervals}
    assert provenance == {((level.iri,), SIB["Processor:activity"], 0.06)}
    (offline,) = json.loads(run_sib("analyze", "activity", path, "--json").stdout)["results"]
    assert [(i.intensity, (i.end - i.start).total_seconds()) for i in intervals] == [
        (i["intensity"], pytest.approx(i["end_s"] - i["start_s"])) for i in offline["intervals"]
    ]

    logged = sib.publish()
    server.run("import", path, "--subject", subject)
    assert sib.publish() == logged

    sib.update(f"INSERT DATA {{ subject:{subject} sib:activityThreshold 2 }}")
    eventually(lambda: len(sib.records(ActivityInterval, subject=subject)) == 1)
    (only,) = sib.records(ActivityInterval, subject=subject)
    assert (only.iri, only.intensity, only.revision) == (intervals[0].iri, "low", 2)
    assert (only.end, only.parameters["threshold"]) == (intervals[-1].end, 2)


def test_a_damaged_capture_imports_with_its_gaps(server, data, subject):
    done = server.run("import", data / CAPTURE.format("2012-04"), "--subject", subject)
    assert "2 gaps in the ECG packets: 2.0 s lost." in done.stdout
    (ecg,) = server.sib.records(Stream, subject=subject, observed_property=SIB.Ecg)
    assert len(server.sib.records(Gap, subject=subject, stream=ecg.iri)) == 2


def test_days_are_the_patients_own_and_follow_the_data(server, subject):
    sib, stream = server.sib, Stream(subject=subject, observed_property=SIB.ActivityLevel)
    late = MORNING.replace(hour=22, minute=50)
    samples = Chunk.regular(stream.iri, late, 1, [0.2] * 300 + [0] * 900)
    sib.publish(Patient(id=subject, time_zone="Europe/Rome"), stream, samples, origin=Origin.IMPORT)

    def days():
        return [(d.day.day, d.index) for d in sib.records(DailyActivity, subject=subject)]

    eventually(lambda: days() == [(1, 0.5), (2, 0)])
    sib.publish(Patient(id=subject, time_zone="UTC"))
    eventually(lambda: days() == [(1, 0.25)])
    sib.publish(Chunk.regular(stream.iri, late - timedelta(hours=1), 1, [0.2] * 600))
    eventually(lambda: days() == [(1, 0.5)])
    sib.withdraw(stream.iri)
    eventually(lambda: days() == sib.records(ActivityInterval, subject=subject) == [])


def test_killing_the_broker_and_the_worker_changes_no_result(server, serve):
    vitals = Body(3, liveliness=0.5).vitals(np.arange(3600) + int(MORNING.timestamp()))
    level = Stream(subject="p", observed_property=SIB.ActivityLevel)
    pulse = Stream(subject="p", observed_property=SIB.HeartRate)

    def outcome(server, accidents):
        server.sib.publish(Patient(id="p"), level, pulse)
        server.settle("activity")
        for at in range(0, 3600, 30):
            start, part = MORNING + timedelta(seconds=at), slice(at, at + 30)
            server.sib.publish(
                Chunk.regular(level.iri, start, 1, vitals.activity[part]),
                Chunk.regular(pulse.iri, start, 1, vitals.heart_rate[part]),
            )
            accidents.get(at, lambda: None)()
        intervals = [(i.iri, i.end, i.intensity) for i in judged(server, "p", 3600)]
        (day,) = server.sib.records(DailyActivity, subject="p")
        return intervals, day.index, server.sib.records(Summary, subject="p")[:59]

    def kill_broker():
        disturbed.kill()
        disturbed.start()
        disturbed.settle("activity")

    def kill_worker():
        (worker,) = [
            each for each in disturbed.children() if "sib.runtime.worker_process" in each.cmdline()
        ]
        worker.kill()

    disturbed = serve("--kp", "activity", *QUICK)
    expected = outcome(server, {})
    assert len(expected[0]) > 3
    assert outcome(disturbed, {1200: kill_broker, 2400: kill_worker}) == expected
