from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from kps.care.falls.science.predictor import Predictor
from ontology import Alarm, Origin, Patient
from ontology.falls import Fall, FallPrediction
from tests.support.server import Server, eventually
from tests.support.shacl import assert_conforms
from tests.support.worn import chunk, streams, worn

MORNING = datetime(2024, 3, 1, 9, tzinfo=UTC)
TIMES, FORCE, TURNING = worn([("walk", 20), ("fall", 80), ("stand", 12), ("walk", 18)])


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    flags = "--kp", "falls", "--parameter", "falls.refresh_s=0"
    with Server(tmp_path_factory.mktemp("falls"), *flags) as server:
        server.settle("falls")
        yield server
        assert_conforms(server)


def send(server, subject, first_s, last_s, step_s=None, halves=(0, 1), origin=Origin.LIVE):
    for at in range(first_s, last_s, step_s or last_s):
        part = slice(at * 50, min(last_s, at + (step_s or last_s)) * 50)
        for half in halves:
            stream, values = streams(subject)[half], (FORCE, TURNING)[half]
            server.sib.publish(
                stream, chunk(stream, MORNING, TIMES[part], values[part]), origin=origin
            )


def alarm_saying(server, subject, words):
    eventually(lambda: any(words in a.message for a in server.sib.records(Alarm, subject=subject)))
    (alarm,) = server.sib.records(Alarm, subject=subject)
    return alarm


def predictions(server, subject):
    found = server.sib.records(FallPrediction, subject=subject)
    return [(each.start - MORNING) // timedelta(microseconds=1) for each in found]


def test_from_the_fall_to_getting_up_across_a_crash(server, subject):
    server.sib.publish(Patient(id=subject))
    send(server, subject, 0, 24, 2)
    alarm = alarm_saying(server, subject, "Has not got up.")
    assert (alarm.kind, alarm.severity, alarm.origin, alarm.end) == ("fall", "severe", "live", None)
    assert predictions(server, subject) == Predictor().feed((TIMES, FORCE), (TIMES, TURNING))
    server.kill()
    server.start()
    send(server, subject, 24, 100, 10)
    assert alarm_saying(server, subject, "not got up after 60 s").severity == "extreme"
    send(server, subject, 100, 112, 2)
    assert alarm_saying(server, subject, "has not walked").end is None
    send(server, subject, 112, 130, 2)
    alarm = alarm_saying(server, subject, "Got up and walked")
    (fall,) = server.sib.records(Fall, subject=subject)
    assert (fall.outcome, fall.start, fall.end) == ("got up", alarm.start, alarm.end)
    assert (fall.end - MORNING).total_seconds() == pytest.approx(112, abs=1)


def test_an_alarm_that_a_person_has_resolved_is_not_opened_again(server, subject):
    send(server, subject, 0, 30)
    with server.http() as http:
        http.post("/api/alarms/resolve", json={"alarm": alarm_saying(server, subject, "Fall").iri})
    (resolved,) = server.sib.records(Alarm, subject=subject)
    send(server, subject, 30, 112)
    eventually(lambda: server.sib.records(Fall, subject=subject, outcome="upright"))
    assert resolved.end is not None
    assert server.sib.records(Alarm, subject=subject) == [resolved]
    server.sib.withdraw(streams(subject)[0].iri)
    alarm_saying(server, subject, "withdrawn")
    send(server, subject, 0, 112)
    again = alarm_saying(server, subject, "Fall,")
    assert (again.severity, again.end) == (resolved.severity, resolved.end)


def test_a_fall_whose_samples_come_late_still_alarms(server, subject):
    send(server, subject, 0, 19, halves=[0])
    send(server, subject, 22, 40, halves=[0])
    server.settle("falls")
    assert server.sib.records(Alarm, subject=subject) == []
    send(server, subject, 19, 22, halves=[0])
    assert alarm_saying(server, subject, "Fall").origin == "live"
    send(server, subject, 0, 40, halves=[1])
    eventually(lambda: predictions(server, subject))
    assert len(server.sib.records(Fall, subject=subject)) == 1


def test_an_import_pages_nobody_and_can_be_withdrawn(server, subject):
    send(server, subject, 0, 40, origin=Origin.IMPORT)
    assert alarm_saying(server, subject, "Fall").origin == "import"
    server.sib.withdraw(streams(subject)[0].iri)
    assert alarm_saying(server, subject, "withdrawn").end is not None
    assert server.sib.records(Fall, subject=subject) == predictions(server, subject) == []


def test_a_fall_alarms_once_the_seconds_before_it_have_come(server, subject):
    stream = streams(subject)[0]
    for part in (slice(1020, 2000), slice(0, 975)):
        server.settle("falls")
        assert server.sib.records(Alarm, subject=subject) == []
        server.sib.publish(stream, chunk(stream, MORNING, TIMES[part], FORCE[part]))
    assert alarm_saying(server, subject, "Fall").origin == "live"


def test_a_fall_alarms_though_the_gyroscope_stopped_and_the_link_dropped(server, subject):
    send(server, subject, 0, 1)
    server.settle("falls")
    send(server, subject, 18, 22, halves=[0])
    send(server, subject, 26, 30, 1, halves=[0])
    alarm = alarm_saying(server, subject, "Fall")
    assert (alarm.start - MORNING).total_seconds() == pytest.approx(20.7, abs=0.1)
    send(server, subject, 22, 26, halves=[0])
    server.settle("falls")
    assert server.sib.records(Alarm, subject=subject) == [alarm]


@pytest.mark.parametrize("seconds", [40, 130], ids=["down", "got up"])
def test_a_fall_leaves_with_its_samples_and_returns_with_them(server, subject, seconds):
    def blank(part):
        for stream in streams(subject):
            server.sib.publish(chunk(stream, MORNING, TIMES[part], FORCE[part] * np.nan))

    send(server, subject, 0, seconds)
    alarm = alarm_saying(server, subject, "Fall,")
    blank(slice(1030, 1040))
    server.settle("falls")
    assert alarm_saying(server, subject, "Fall,").start == alarm.start
    blank(slice(0, seconds * 50))
    assert alarm_saying(server, subject, "withdrawn").end is not None
    eventually(lambda: not predictions(server, subject))
    assert server.sib.records(Fall, subject=subject) == []
    send(server, subject, 0, seconds)
    assert alarm_saying(server, subject, "Fall,").end == alarm.end
    assert len(server.sib.records(Fall, subject=subject)) == 1


def test_predictions_leave_with_the_gyroscope_and_the_fall_stays(server, subject):
    send(server, subject, 0, 40)
    eventually(lambda: predictions(server, subject))
    server.sib.withdraw(streams(subject)[1].iri)
    eventually(lambda: not predictions(server, subject))
    assert alarm_saying(server, subject, "Fall,").end is None
