import json
from datetime import UTC, date, datetime

import pytest

from adapters.enrolment.entries import AssignmentEntry, PatientEntry
from ontology import Assignment, Device, Patient, Point, Station, subject_iri
from sib import BadInput
from tests.support.credentials import new_token


def test_by_command_line(broker, subject, tmp_path):
    broker.run(
        *("enrol", "patient", subject, "--given-name", "Åda", "--family-name", "Rossi"),
        *("--position", "-33.4, -70.6", "--timezone", "America/Santiago"),
        *("--identifier", f"urn:mrn|{subject}", "--phone", "1"),
    )
    broker.run("enrol", "patient", subject, "--edit", "--family-name", "Neri", "--phone", "")
    patient = broker.sib.get(Patient, subject_iri(subject))
    assert (patient.name, patient.phone) == ("Åda Neri", None)
    assert patient.position == Point(latitude=-33.4, longitude=-70.6)
    mapping = {"topic": "t", "measures": [{"property": "BodyWeight", "unit": "kg"}]}
    (tmp_path / "mapping.json").write_text(json.dumps(mapping), encoding="utf-16")
    broker.run(
        *("enrol", "device", "--serial-number", subject, "--kind", "mqtt", "--subject", subject),
        *("--settings", tmp_path / "mapping.json", "--since", "2025-07-01 08:00"),
    )
    said = broker.run("devices", "release", subject, "--since", "2025-07-02").stdout
    assert (
        " ".join(said.split()[4:]) == f"{subject} 2025-07-01 12:00:00 UTC 2025-07-02 04:00:00 UTC"
    )
    listed = json.loads(broker.run("devices", "list", "--json").stdout)["devices"]
    assert [each["connection"] for each in listed if each["id"] == subject] == [mapping]


def test_by_rest(broker, subject):
    mac = "0a-" + "-".join(f"00{subject[2:]}"[at : at + 2] for at in range(0, 10, 2))
    with broker.http(new_token(broker, "clinician")) as http:
        assert http.post("/api/stations", json={"id": subject, "elevation_m": 9}).status_code == 201
        http.patch("/api/stations", json={"id": subject, "name": "Weir"}).raise_for_status()
        device = http.post("/api/devices", json={"kind": "ble", "mac_address": mac}).json()
        assert device["id"] == mac.upper().replace("-", ":")
        assert http.post("/api/devices", json={"id": "x", "mac_address": mac}).status_code == 409
        handed = {"device": mac, "subject": subject, "since": "2025-01-01T00:00:00Z"}
        assert len(http.post("/api/assignments", json=handed).json()) == 1
        assert {**device, "subject": subject}.items() <= next(
            each for each in http.get("/api/devices").json() if each["id"] == device["id"]
        ).items()
    assert broker.sib.records(Station, id=subject) == [
        Station(id=subject, name="Weir", elevation_m=9)
    ]
    since = datetime(2025, 1, 1, tzinfo=UTC)
    assert broker.sib.records(Assignment, subject=subject) == [
        Assignment(subject=subject, device=Device(id=device["id"]).iri, start=since)
    ]


@pytest.mark.parametrize(
    ("route", "body", "status", "said"),
    [
        ("patients", {"id": "taken"}, 409, "already enrolled"),
        ("patients", {"id": "p", "identifiers": ["urn:mrn | taken"]}, 409, "that of 'taken'"),
        ("patients", {"id": "p", "identifiers": ["123"]}, 422, "system|value"),
        ("patients", {"id": "p", "time_zone": "Rome"}, 400, "Europe/Rome"),
        ("patients", {"id": "p", "latitude": 43}, 400, "longitude"),
        ("patients", {"id": "p", "birth_date": "2999-01-01"}, 422, "today"),
        ("patients", {"id": "p\0"}, 422, "plain text"),
        ("devices", {}, 400, "needs an id"),
        ("devices", {"id": "d", "kind": "ble"}, 400, "MAC address"),
        ("devices", {"id": "d", "kind": "nonnin"}, 400, "use one of"),
        ("devices", {"id": "d", "kind": "nonin"}, 400, "/dev/rfcomm0"),
        ("devices", {"mac_address": "12"}, 400, "not a MAC address"),
        ("assignments", {"device": "nothing", "subject": "taken"}, 404, "enrol it first"),
        ("assignments", {"device": "taken", "subject": "nobody"}, 404, "enrol it first"),
        (
            "assignments",
            {"device": "taken", "subject": "taken", "until": "2001-01-01"},
            400,
            "ends",
        ),
        ("assignments", {"device": "taken", "subject": None, "since": "0001-01-01"}, 422, "1900"),
    ],
)
def test_bad_input_is_refused_with_its_cause(broker, route, body, status, said):
    broker.sib.publish(Patient(id="taken", identifiers=("urn:mrn|taken",)), Device(id="taken"))
    with broker.http() as http:
        answer = http.post(f"/api/{route}", json=body)
    assert (answer.status_code, said in answer.text) == (status, True), answer.text


def test_a_date_of_digits_is_not_taken_for_seconds_since_1970():
    entry = AssignmentEntry.of(device="d", subject="p", since="20260105")
    assert entry.since.isoformat() == "2026-01-05T00:00:00"
    assert PatientEntry.of(id="p", birth_date="19410327").birth_date == date(1941, 3, 27)
    for unclear in ("2026", "05012026", "5/1/2026", 1767571200):
        with pytest.raises(BadInput, match="since: write it like 2026-01-31"):
            AssignmentEntry.of(device="d", subject="p", since=unclear)


def test_a_reader_cannot_enrol(broker, subject):
    with broker.http(new_token(broker, "reader")) as http:
        assert http.post("/api/patients", json={"id": subject}).status_code == 403
        assert http.post("/enrol", data={"id": subject}).status_code == 403
