import random
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from ontology import SIB, Alarm, Observation, Patient, Severity, subject_iri
from sib import BlockingClient, Forbidden
from tests.support.credentials import new_token

START = datetime(2026, 3, 1, tzinfo=UTC)
TOPICS = (SIB.HeartRate, SIB.BodyWeight, SIB.Alarm)


def reading(subject, minute, observed=SIB.HeartRate):
    time = START + timedelta(minutes=minute)
    return Observation(subject=subject, observed_property=observed, value=70, time=time)


def walk(sib, subjects, *, most=4, newest_first=True):
    """Each stretch's times and IRIs, in the order asked for."""
    found, period = [], {}
    while True:
        stretch = sib.timeline(
            (Observation, Alarm),
            TOPICS,
            subjects=subjects,
            most=most,
            newest_first=newest_first,
            **period,
        )
        found += sorted(map(place, stretch.records), reverse=newest_first)
        if not stretch.left:
            return found
        period = {"since": stretch.since, "until": stretch.until}


def place(record):
    return getattr(record, "time", None) or record.start, record.iri


def test_it_follows_every_kind_of_change(broker, subject):
    sib, chance = broker.sib, random.Random(1)
    for _ in range(80):
        minute = chance.randrange(12)
        one = reading(subject, minute, chance.choice([*TOPICS[:2], SIB.BatteryLevel]))
        moved = one.time + timedelta(minutes=chance.randrange(3))
        alarm = Alarm(subject=subject, kind="k", severity=Severity.MINOR, message="m", start=moved)
        other = reading(subject, minute, chance.choice(TOPICS[:2]))
        match chance.randrange(5):
            case 0:
                sib.withdraw(one.iri, alarm.iri)
            case 1:
                sib.publish(replace(other, iri=one.iri))
            case 2:
                sib.publish(alarm)
            case _:
                sib.publish(replace(one, time=moved))
    stored = [o for o in sib.records(Observation, subject=subject) if o.observed_property in TOPICS]
    expected = sorted(map(place, [*stored, *sib.records(Alarm, subject=subject)]))
    assert len(expected) > 15
    assert walk(sib, [subject], newest_first=False) == expected
    assert walk(sib, [subject]) == expected[::-1]


def test_a_client_sees_only_its_subjects(broker, subject):
    own, other = reading(subject, 0), reading(f"{subject}-other", 0)
    broker.sib.publish(own, other)
    with BlockingClient(broker.url, token=new_token(broker, "reader", subject)) as reader:
        assert walk(reader, None) == walk(reader, [subject, other.subject]) == [place(own)]
    with (
        BlockingClient(broker.url, token=new_token(broker, "device", subject)) as device,
        pytest.raises(Forbidden),
    ):
        walk(device, [subject])


def test_it_outlives_a_kill_and_not_an_erasure(serve):
    server = serve("--kp", "none")
    readings = [reading("erased-person", minute) for minute in range(9)]
    server.sib.publish(Patient(id="erased-person"), *readings)
    server.kill()
    server.start()
    assert walk(server.sib, None, newest_first=False) == [place(each) for each in readings]
    server.run("erase", "--subject", "erased-person", "--yes")
    (views,) = server.data.glob("views*.sqlite")
    with closing(sqlite3.connect(views)) as database:
        assert database.execute("SELECT * FROM timeline").fetchall() == []
    assert subject_iri("erased-person").encode() not in views.read_bytes()
