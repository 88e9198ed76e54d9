"""The example's rules on a fake clock. The test arms them, as their subscriptions would."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kps.platform.alarm_rules.arming import ArmedRule
from kps.platform.alarm_rules.processor import processor
from kps.platform.alarm_rules.science import next_allowed
from ontology import Alarm, Namespace, Observation, Origin, Patient, subject_id
from ontology.alarm_rules import alarm_rules
from ontology.care import LatestReading, Limits
from ontology.readings import states
from sib.testing import FakeSpace
from tests.support.manual import ROOT

HOME, ROME = Namespace("https://example.org/ambient-living#"), ZoneInfo("Europe/Rome")
EVENING = datetime(2026, 1, 10, 22, 30, tzinfo=ROME)


@pytest.fixture
def space():
    packs = [(ROOT / "examples" / "ambient-living.ttl").read_text()]
    with FakeSpace(processor, start=EVENING, packs=packs) as space:
        space.publish(Patient(id="a", time_zone="Europe/Rome"), Patient(id="no-sensors"))
        yield space


def arm(space):
    armed = [
        ArmedRule(subject=subject_id(row["this"]), rule=rule.iri, digest=rule.digest)
        for rule in alarm_rules().values()
        for row in space.query(rule.armed_subjects())
    ]
    space.withdraw(*(each.iri for each in space.records(ArmedRule) if each not in armed))
    space.publish(*armed)


def sense(space, origin=Origin.LIVE, **values):
    for name, value in values.items():
        whose = {"subject": "a", "observed_property": HOME[name]}
        reading = Observation(**whose, value=value, time=space.now)
        state = states(HOME[name])[value].label
        latest = LatestReading(**whose, reading=reading.iri, state=state, since=space.now)
        space.publish(reading, latest, origin=origin)
    arm(space)
    return reading


def until(space, hour, minute=0):
    space.advance((EVENING.replace(day=11, hour=hour, minute=minute) - space.now).total_seconds())


def test_no_movement_by_ten_is_raised_at_ten_and_resolved_by_movement(space):
    last = sense(space, Motion=1)
    until(space, 9, 59)
    assert space.records(Alarm) == []
    until(space, 10, 30)
    (alarm,) = space.records(Alarm)
    assert (alarm.subject, alarm.start.astimezone(ROME).time()) == ("a", time(10))
    assert set(alarm.derived_from) == {HOME.NoMovementByTen, last.iri}
    sense(space, Motion=1)
    assert [each.end for each in space.records(Alarm)] == [space.now]


def test_movement_in_the_morning_raises_nothing_unless_it_is_withdrawn(space):
    sense(space, Motion=1)
    until(space, 8)
    mistaken = sense(space, Motion=1)
    until(space, 11)
    assert space.records(Alarm) == []
    space.withdraw(mistaken.iri)
    assert [alarm.kind for alarm in space.records(Alarm)] == ["no-movement"]


def test_the_stove_must_be_unattended_without_a_break(space):
    sense(space, Stove=1, Door=0, Motion=0)
    space.advance(500)
    sense(space, Door=1)
    space.advance(500)
    sense(space, Door=0)
    space.advance(599)
    assert space.records(Alarm) == []
    space.advance(60)
    sense(space, Stove=0)
    (alarm,) = space.records(Alarm)
    assert (alarm.end - alarm.start, alarm.entered_in_error) == (timedelta(seconds=59), None)


def test_an_alarm_whose_reading_is_withdrawn_was_in_error(space):
    mistaken = sense(space, Door=0, Motion=0, Stove=1)
    space.advance(700)
    space.withdraw(mistaken.iri, space.records(LatestReading, reading=mistaken.iri)[0].iri)
    arm(space)
    assert [alarm.entered_in_error for alarm in space.records(Alarm)] == [True]


def test_imported_readings_page_nobody_until_a_live_one_agrees(space):
    sense(space, Origin.IMPORT, Stove=1, Door=0, Motion=0)
    space.advance(700)
    assert space.records(Alarm) == []
    sense(space, Stove=1)
    assert [alarm.origin for alarm in space.records(Alarm)] == ["live"]


def test_a_rule_can_be_switched_off_for_a_patient(space):
    space.publish(Limits(subject="a", off=("stove-unattended",)))
    sense(space, Stove=1, Door=0, Motion=0)
    space.advance(700)
    assert space.records(Alarm) == []
    space.publish(Limits(subject="a"))
    assert [alarm.kind for alarm in space.records(Alarm)] == ["stove-unattended"]


@given(st.sampled_from([(3, 28), (10, 24)]), st.integers(0, 48), *[st.integers(0, 23)] * 2)
def test_the_next_allowed_moment_is_the_first_within_the_hours(day, hours, start, length):
    """On the days when the clocks change. Hour 2 is skipped in March, so it then starts at 3."""
    moment = datetime(2026, *day, tzinfo=UTC) + timedelta(hours=hours)
    allowed = {(start + n) % 24 for n in range(2 + length % 22)}
    end = time((start + len(allowed)) % 24)
    moments = (moment + timedelta(hours=n) for n in range(50))
    first = next(each for each in moments if each.astimezone(ROME).hour in allowed)
    assert next_allowed(moment, time(start), end, ROME) == first
