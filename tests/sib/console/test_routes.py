from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from ontology import SIB, Alarm, Observation, Origin, Patient, Severity, Stream
from sib import Chunk
from tests.support.credentials import new_token

THEN = datetime(2024, 3, 1, tzinfo=UTC)


def test_the_queue_keeps_an_alarm_until_it_is_both_resolved_and_acknowledged(broker, subject):
    def alarm(kind, severity, **more):
        return Alarm(subject=subject, kind=kind, severity=severity, message="!", start=THEN, **more)

    def queue(**more):
        answer = first.get("/api/alarms", params={"subject": subject, **more}).json()
        return [each["kind"] for each in answer["alarms"]]

    def acknowledge(http, taken):
        return http.post("/api/alarms/acknowledge", json={"alarm": taken.iri})

    worst, over = alarm("worst", Severity.EXTREME), alarm("over", Severity.SEVERE, end=THEN)
    imported = alarm("imported", Severity.EXTREME, origin=Origin.IMPORT)
    broker.sib.publish(worst, over, imported, least := alarm("least", Severity.MINOR))
    with (
        broker.http(new_token(broker, "clinician", subject, name=f"{subject}-1")) as first,
        broker.http(new_token(broker, "clinician", subject)) as second,
        broker.http(new_token(broker, "reader", subject)) as reader,
        broker.http(new_token(broker, "clinician", "someone-else")) as stranger,
    ):
        assert queue() == ["worst", "least", "over"]
        assert [acknowledge(each, worst).status_code for each in (reader, stranger)] == [403, 404]
        assert subject not in stranger.get("/api/alarms?show=all").text
        assert stranger.get("/provenance", params={"iri": worst.iri}).status_code == 404
        assert {acknowledge(each, worst).json()["by"] for each in (first, second)} == {
            f"{subject}-1"
        }
        acknowledge(first, over)
        assert queue() == ["least", "worst"]
        broker.sib.publish(replace(worst, end=THEN))
        assert queue() == ["least"]
        assert len(queue(show="all")) == 4
        ending = {"url": "/api/alarms/resolve", "json": {"alarm": least.iri}}
        assert reader.post(**ending).status_code == 403
        assert first.post(**ending).json()["end"] == second.post(**ending).json()["end"]
        assert queue() == []
    asked = broker.sib.query("SELECT ?by { $alarm sib:resolvedBy ?by }", alarm=least.iri)
    assert asked == [{"by": f"{subject}-1"}]


def test_an_acknowledged_alarm_that_worsens_waits_again_even_once_it_has_ended(broker, subject):
    alarm = Alarm(subject=subject, kind="fall", severity=Severity.SEVERE, message="!", start=THEN)

    def acknowledge(**more):
        return http.post("/api/alarms/acknowledge", json={"alarm": alarm.iri, **more}).json()

    def queue():
        answer = http.get("/api/alarms", params={"subject": subject}).json()
        return [(each["acknowledgement"], each["outgrown"]) for each in answer["alarms"]]

    broker.sib.publish(alarm)
    with broker.http() as http:
        first = acknowledge(severity="extreme", note="On my way")
        assert (first["severity"], queue()) == ("severe", [(first, [])])
        broker.sib.publish(replace(alarm, severity=Severity.EXTREME, end=THEN))
        assert acknowledge(severity="severe") == first  # from a page that is out of date
        assert queue() == [(None, [first])]
        assert (acknowledge()["severity"], queue()) == ("extreme", [])
        broker.sib.publish(replace(alarm, severity=Severity.MINOR, end=THEN))
        assert queue() == []


def test_an_alarm_is_not_resolved_by_someone_who_has_not_seen_how_bad_it_is(broker, subject):
    alarm = Alarm(subject=subject, kind="fall", severity=Severity.EXTREME, message="!", start=THEN)
    broker.sib.publish(alarm)
    with broker.http() as http:
        for seen, status in (("severe", 409), ("extreme", 200)):
            assert broker.sib.get(Alarm, alarm.iri).end is None
            answer = http.post("/api/alarms/resolve", json={"alarm": alarm.iri, "severity": seen})
            assert answer.status_code == status
    assert broker.sib.get(Alarm, alarm.iri).end is not None


def test_history_keeps_every_extreme_and_shows_gaps(broker, subject):
    stream = Stream(subject=subject, observed_property=SIB.HeartRate)
    values = np.full(3600, 70.0)
    values[[1000, 2000, 2001]] = 180, 31, np.nan
    chunks = [Chunk.regular(stream.iri, THEN + timedelta(days=day), 1, values) for day in (0, 9)]
    cuff = Observation(subject=subject, observed_property=SIB.HeartRate, value=66, time=THEN)
    broker.sib.publish(Patient(id=subject, time_zone="Europe/Rome"), stream, *chunks, cuff)
    asked = {"subject": subject, "since": "2024-02-25 00:00", "until": "2024-03-25 00:00"}
    with broker.http() as http:
        (line,) = http.get("/console/history", params=asked).json()["streams"]
        spots = http.get("/console/spots", params=asked).json()
    assert line["times"][0] == "2024-03-01 01:00:00.000"
    assert (line["high"].count(180), line["low"].count(31), line["mean"].count(None)) == (2, 2, 1)
    assert spots == {SIB.HeartRate: {"times": [line["times"][0]], "values": [66]}}
    with broker.http(new_token(broker, "clinician", "someone-else")) as http:
        assert http.get("/console/history", params=asked).status_code == 404
        assert http.get("/console/spots", params=asked).status_code == 404


def test_a_chain_that_loops_or_fans_out_is_still_drawn(broker, subject):
    first = Observation(subject=subject, observed_property=SIB.HeartRate, value=1, time=THEN)
    inputs = (first.iri, *(SIB[f"gone-{n}"] for n in range(100)))
    broker.sib.publish(replace(first, derived_from=inputs))
    with broker.http() as http:
        assert "89 more of its inputs" in http.get("/provenance", params={"iri": first.iri}).text


def test_an_uploads_name_cannot_leave_its_folder(broker, subject):
    pulse = b"time,heart rate (/min)\n2024-03-01 08:00:00,61\n2024-03-01 08:00:01,63\n"
    with broker.http() as http:
        asked = {"url": "/api/imports", "params": {"subject": subject}}
        answer = http.post(
            **asked, files={"files": ("../../a.csv", pulse)}, data={"timezone": "Europe/Rome"}
        )
        assert [(each["file"], each["imported"]) for each in answer.json()] == [("a.csv", True)]
        assert http.post(**asked, files=[("files", ("a.csv", pulse))] * 2).status_code == 400
        assert http.post(**asked).status_code == 400
    assert broker.sib.records(Observation, subject=subject)[0].time.hour == 7


@pytest.mark.parametrize(
    "path",
    [
        "/subject?id=%20",
        "/subject?id=a&hours=nan",
        "/subject?id={}&day=9999-12-31",
        "/provenance?iri=a%20b",
        "/api/alarms?subject=%00",
        "/limits?subject=",
        "/assess?subject=nobody",
        "/calibration?subject={}&start=0001-01-01T00:00",
        "/console/history?subject={}&since=2030-01-01&until=2020-01-01",
        "/console/history?subject={}&until=0001-01-01",
    ],
)
def test_bad_input_is_refused_with_a_reason(broker, subject, path):
    broker.sib.publish(Patient(id=subject))
    with broker.http() as http:
        answer = http.get(path.format(subject))
    assert 400 <= answer.status_code < 500
    assert answer.json()["error_description"]
