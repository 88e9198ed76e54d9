"""Mistaken hand-overs, and what a nurse with some of the patients sees of the other devices."""

from contextlib import closing
from datetime import UTC, datetime

import pytest

from ontology import Assignment, Device, Patient
from tests.support.credentials import logged_in

THEN = datetime(2025, 1, 1, tzinfo=UTC)


def scale(name, topic, **fields):
    mapping = {"topic": topic, "measures": [{"property": "BodyWeight", "unit": "kg"}]}
    return {"id": name, "kind": "mqtt", "connection": mapping, **fields}


@pytest.fixture
def other(broker, subject):
    """Another patient, who has the scale of the same id."""
    other = f"other-{subject}"
    device = Device(**scale(other, f"{subject}/theirs/weight", serial_number=f"sn-{other}"))
    broker.sib.publish(
        Patient(id=subject),
        Patient(id=other, identifiers=(f"urn:mrn|{other}",)),
        *(device, Assignment(subject=other, device=device.iri, start=THEN)),
    )
    return other


@pytest.fixture
def nurse(broker, subject):
    with closing(logged_in(broker, "clinician", subject)) as http:
        yield http


def test_a_hand_over_is_postponed_and_cancelled_on_the_page(broker, subject, other):
    def send(**form):
        page = http.post(f"/devices/one?id={other}", data=form, follow_redirects=True)
        held = broker.sib.records(Assignment, device=Device(id=other).iri)
        return "Saved." in page.text, [(a.subject, a.end and a.end.year) for a in held]

    with closing(logged_in(broker, "admin")) as http:
        send(subject=subject, since="2101-01-01T00:00")
        postponed = [(other, 2102), (subject, None)]
        assert send(subject=subject, since="2102-01-01T00:00") == (True, postponed)
        assert send(subject=subject, since="2102-01-01T00:00") == (False, postponed)
        removal = {"subject": "", "since": "2102-01-01T00:00:00+00:00", "removing": subject}
        assert send(**removal) == (True, [(other, None)])
        assert send(**removal) == (False, [(other, None)])
        assert send(subject=other) == (False, [(other, None)])


def test_another_patients_device_shows_as_in_use_and_without_settings(nurse, subject, other):
    (listed,) = [each for each in nurse.get("/api/devices").json() if each["id"] == other]
    assert (listed["in_use"], listed["subject"], listed["connection"]) == (True, None, None)
    page = nurse.get(f"/devices/one?id={other}").text
    assert "in use by someone" in page
    assert "theirs/weight" not in page


@pytest.mark.parametrize(
    "topic",
    ["@/theirs/weight", "@/+/weight", "@/#", "#", "+/x", "@/{device}/weight", "$share/g/@/#"],
)
def test_no_new_device_may_listen_to_another_patients_topic(nurse, subject, other, topic):
    copy = scale(f"copy-{subject}", topic.replace("@", subject), serial_number="theirs")
    assert nurse.post("/api/devices", json=copy).status_code == 403


def test_a_topic_of_its_own_is_accepted(nurse, subject, other):
    nurse.post("/api/devices", json=scale(subject, f"{subject}/{{device}}/#")).raise_for_status()
    nurse.post("/api/assignments", json={"device": subject, "subject": subject}).raise_for_status()


def test_a_spare_device_on_another_patients_topic_cannot_be_taken(broker, nurse, subject, other):
    broker.sib.publish(Device(**scale(subject, f"{subject}/#")))
    taking = nurse.post("/api/assignments", json={"device": subject, "subject": subject})
    assert (taking.status_code, "MQTT topic" in taking.text) == (403, True)


def test_a_hospital_number_out_of_sight_is_refused_without_naming_its_holder(nurse, subject, other):
    answer = nurse.patch("/api/patients", json={"id": subject, "identifiers": [f"urn:mrn|{other}"]})
    assert answer.status_code == 409
    assert "already that of another patient" in answer.text
