import numpy as np
import pytest

from kps.care.vitals.limits import effective_limits, with_changes
from kps.care.vitals.processor import processor
from ontology import SIB, Alarm, Iri, Observation, Origin, Patient, Stream
from ontology.care import Limits
from ontology.documents import use_packs
from sib import BadInput, Chunk
from sib.testing import FakeSpace
from tests.support.manual import ROOT

DIABETES = (ROOT / "examples" / "diabetes.ttl").read_text()
GLUCOSE = Iri("https://example.org/diabetes#BloodGlucose")


@pytest.fixture
def space():
    with FakeSpace(processor, packs=[DIABETES]) as space:
        space.publish(Patient(id="a"))
        yield space


def measure(space, observed, value):
    space.advance(600)
    space.publish(Observation(subject="a", observed_property=observed, value=value, time=space.now))
    return [alarm for alarm in space.records(Alarm, end=None) if alarm.kind != "news2"]


@pytest.mark.parametrize(
    ("observed", "grades"),
    [
        (
            SIB.BodyTemperature,
            {38: None, 38.5: "moderate", 39.1: "severe", 41.2: "extreme", 37: None},
        ),
        (SIB.BodyTemperature, {35: "severe", 31.9: "extreme"}),
        (SIB.SystolicPressure, {181: "severe", 220: "extreme"}),
        (SIB.DiastolicPressure, {111: "severe", 131: "extreme"}),
        (SIB.BodyWeight, {70: None, 72.5: "moderate", 74.5: "severe"}),
        (GLUCOSE, {70: None, 69: "severe", 53: "extreme", 72: "extreme", 90: None}),
        (GLUCOSE, {251: "moderate", 401: "severe"}),
    ],
)
def test_one_alarm_rises_through_the_grades(space, observed, grades):
    for value, severity in grades.items():
        assert [a.severity for a in measure(space, observed, value)] == [severity][: bool(severity)]
    assert len([alarm for alarm in space.records(Alarm) if alarm.kind != "news2"]) == 1


def test_a_limit_that_could_be_set_before_the_grades_still_can():
    own = {"temperature_high": 43, "temperature_low": 30, "systolic_high": 280, "weight_gain": 20}
    held = effective_limits(with_changes(Limits(subject="a"), own))
    moved = (
        "temperature_very_high",
        "temperature_ceiling",
        "temperature_floor",
        "systolic_ceiling",
    )
    assert [held[name] for name in moved] == [43.5, 44, 29, 290]


def test_a_patient_has_their_own_value_of_a_packs_limit(space):
    limits = with_changes(Limits(subject="a"), {"glucose_low": "90", "spo2_low": 90})
    space.publish(limits)
    (alarm,) = measure(space, GLUCOSE, 85)
    assert alarm.message == "Blood glucose 85 mg/dL, below the limit of 90."
    with pytest.raises(BadInput, match="glucose_floor"):
        with_changes(limits, {"glucose_floor": 95})
    assert with_changes(limits, {"glucose_low": None}) == Limits(subject="a", spo2_low=90)


def test_an_imported_stream_of_a_packs_property_is_judged_as_history(space):
    stream, start = Stream(subject="a", observed_property=GLUCOSE), space.now
    space.advance(3600)
    chunk = Chunk.regular(stream.iri, start, 1 / 300, np.array([100.0, 60, 100]))
    space.publish(stream, chunk, origin=Origin.IMPORT)
    (alarm,) = space.records(Alarm)
    assert (alarm.kind, alarm.origin, bool(alarm.end)) == ("hypoglycaemia", "import", True)


def test_the_alarm_of_a_renamed_limit_does_not_mask_the_next(space):
    (first,) = measure(space, GLUCOSE, 60)
    use_packs([DIABETES.replace("glucose_low", "sugar_low")])
    (second,) = measure(space, GLUCOSE, 60)
    assert second.start > first.start
    assert measure(space, GLUCOSE, 100) == []
