from urllib.parse import urlencode

import pytest

from ontology import SIB, Observation, Patient, Point, Station, subject_iri
from sib import Processor
from tests.support.credentials import new_token
from tests.support.fhir import NAME, all_pages, coded, quantity, valid, ward_reading
from tests.support.hospital import START, reading
from tests.support.running import running, until

WARD = "urn:example:ward"


def person(value, **more):
    identifier = [{"system": WARD, "value": value}]
    return {"resourceType": "Patient", "identifier": identifier, "name": [{"family": NAME}], **more}


def condition(value):
    return urlencode({"identifier": f"{WARD}|{value}"})


def values(broker, subject):
    return {o.observed_property: o.value for o in broker.sib.records(Observation, subject=subject)}


def entry(resource, method="POST", **request):
    request = {"method": method, "url": resource["resourceType"], **request}
    return {"resource": resource, "request": request}


def send(http, type_, *entries):
    return http.post("/fhir", json={"resourceType": "Bundle", "type": type_, "entry": entries})


def test_a_patient_is_created_once_and_updated(broker, http, subject):
    value = f"+39 {subject}"
    once = {"If-None-Exist": condition(value)}
    first, again = (http.post("/fhir/Patient", json=person(value), headers=once) for _ in range(2))
    assert (first.status_code, again.status_code) == (201, 200)
    assert http.post("/fhir/Patient", json=person(value)).status_code == 409
    stored = valid(http.get(first.headers["location"]).json())
    assert stored == again.json() == person(value, id=stored["id"])

    home = Point(latitude=43, longitude=13)
    broker.sib.publish(Patient(id=stored["id"], position=home, identifiers=(f"{WARD}|{value}",)))
    changed = stored | {"name": [{"family": "Neri", "given": ["Ada"]}], "birthDate": "1950-01-31"}
    assert http.put(first.headers["location"], json=changed).json() == changed
    patient = broker.sib.get(Patient, subject_iri(stored["id"]))
    assert (patient.name, patient.position) == ("Ada Neri", home)


def test_put_creates_a_patient_but_not_over_a_station(broker, http, subject):
    broker.sib.publish(Station(id=f"{subject}-s"))
    for id_, status in ((subject, 201), (f"{subject}-s", 409), ("no_id", 400)):
        assert http.put(f"/fhir/Patient/{id_}", json=person(id_, id=id_)).status_code == status


async def test_a_processor_sees_a_wards_reading_in_the_ontologys_unit(broker, http, patient):
    watcher, seen = Processor(patient), []

    @watcher.on_records(Observation, subject=patient)
    async def observed(kp, observation):
        seen.append((observation.value, observation.time, kp.origin))

    async def arrived():
        return seen

    async with running(watcher, broker):
        http.post("/fhir/Observation", json=ward_reading(patient, "8310-5", 98.6, "[degF]"))
        assert await until(arrived) == [(37, START, "live")]
    http.delete(f"/api/processors/{patient}")


def test_a_blood_pressure_is_corrected_and_then_voided(broker, http, patient):
    def pressure(systolic, **more):
        parts = {"8480-6": systolic, "8462-4": 80, "8478-0": 95}
        components = [{"code": coded(c), **quantity(v, "mm[Hg]")} for c, v in parts.items()]
        identifier = [{"system": WARD, "value": f"{patient}+1"}]
        return (
            ward_reading(patient, "85354-9", None, component=components, identifier=identifier)
            | more
        )

    created = http.post("/fhir/Observation", json=pressure(210))
    assert valid(created.json()) == http.get(created.headers["location"]).json()
    assert len(created.json()["component"]) == 3
    statuses = [http.post("/fhir/Observation", json=pressure(n)).status_code for n in (210, 120)]
    assert (created.status_code, statuses) == (201, [200, 409])

    conditional = f"/fhir/Observation?{condition(f'{patient}+1')}"
    amended = http.put(conditional, json=pressure(120, status="amended")).json()
    assert values(broker, patient) == {SIB.SystolicPressure: 120, SIB.DiastolicPressure: 80}
    moved = amended | {"effectiveDateTime": "2026-03-02T00:00:00Z"}
    assert http.put(created.headers["location"], json=moved).status_code == 422

    http.put(created.headers["location"], json=amended | {"status": "entered-in-error"})
    assert values(broker, patient) == {}
    (void,) = all_pages(http, conditional)
    assert (valid(void)["id"], void["status"]) == (amended["id"], "entered-in-error")


def test_readings_of_one_moment_do_not_replace_each_other(broker, http, patient):
    broker.sib.publish(reading(patient, 0, 60))
    (own,) = all_pages(http, "/fhir/Observation", patient=patient)
    assert http.put(f"/fhir/Observation/{own['id']}", json=own).status_code == 422
    for value in (61, 62, 62):
        http.post("/fhir/Observation", json=ward_reading(patient, value=value)).raise_for_status()
    stored = broker.sib.records(Observation, subject=patient)
    assert sorted(each.value for each in stored) == [60, 61, 62]


def test_an_identifier_that_was_given_up_can_be_used_again(broker, http, patient):
    first, second = ([{"system": WARD, "value": f"{patient}-{n}"}] for n in (1, 2))
    created = http.post("/fhir/Observation", json=ward_reading(patient, identifier=first))
    http.put(created.headers["location"], json=created.json() | {"identifier": second})
    again = ward_reading(patient, value=90, identifier=first)
    assert http.post("/fhir/Observation", json=again).status_code == 409
    later = again | {"effectiveDateTime": "2026-03-02T00:00:00Z"}
    assert http.post("/fhir/Observation", json=later).status_code == 201
    assert [each.value for each in broker.sib.records(Observation, subject=patient)] == [72, 90]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (quantity(72, "Hz"), "/min"),
        (quantity(0, "/min"), "cannot be a heart rate"),
        (quantity("72", "/min"), "valueQuantity.value"),
        ({"valueQuantity": {"value": 30, "comparator": "<"}}, "comparator"),
        ({"dataAbsentReason": coded("x")}, "only one"),
        ({"code": coded("2345-7")}, "8867-4"),
        ({"effectiveDateTime": "2026-03-01T10:00:00"}, "zone"),
        ({"effectiveDateTime": "2026-02-30T10:00:00Z"}, "day"),
        ({"effectiveDateTime": "2190-03-01T10:00:00Z"}, "clock"),
        ({"subject": {"reference": "Patient/nobody"}}, "no patient"),
        ({"subject": {}}, "no patient"),
        ({"status": "done"}, "status"),
        ({"note": [{"text": "\x00"}]}, "control"),
    ],
)
def test_a_doubtful_reading_is_refused_with_its_reason(broker, http, patient, change, said):
    answer = http.post("/fhir/Observation", json=ward_reading(patient) | change)
    assert answer.status_code == 422
    assert said in valid(answer.json())["issue"][0]["diagnostics"]
    assert values(broker, patient) == {}


@pytest.mark.parametrize(
    "body", [b"{", b"[]", b"\xff", b'{"id": "\\ud800"}', b"[" * 50_000], ids=len
)
def test_what_is_no_resource_is_refused(http, body):
    answer = http.post("/fhir/Patient", content=body, headers={"Content-Type": "application/json"})
    assert (answer.status_code, valid(answer.json())["resourceType"]) == (400, "OperationOutcome")


def test_a_transaction_is_all_or_nothing(broker, http, subject):
    url = "urn:uuid:6f1c1f0e-8a55-4b7e-9d3a-2f0a3c1d5e77"
    admitted = entry(person(subject), ifNoneExist=condition(subject)) | {"fullUrl": url}
    pulse = ward_reading("", subject={"reference": url})
    weight = ward_reading(
        "", "29463-7", 70_400, "g", subject={"identifier": person(subject)["identifier"][0]}
    )

    refused = send(http, "transaction", entry(pulse), admitted, entry(pulse | quantity(1, "kg")))
    assert refused.status_code == 422
    assert "entry 2" in refused.json()["issue"][0]["diagnostics"]
    assert all_pages(http, f"/fhir/Patient?{condition(subject)}") == []

    for status in ("201 Created", "200 OK"):
        done = valid(send(http, "transaction", entry(pulse), admitted, entry(weight)).json())
        assert [each["response"]["status"] for each in done["entry"]] == [status] * 3
    patient = done["entry"][1]["resource"]["id"]
    assert values(broker, patient) == {SIB.HeartRate: 72, SIB.BodyWeight: 70.4}


def test_a_missing_or_contradicting_identifier_chooses_nobody(broker, http, subject):
    system = f"urn:example:{subject}"
    broker.sib.publish(Patient(id=subject, identifiers=(f"{system}|1",)))
    other = {"reference": f"Patient/{subject}", "identifier": {"system": system, "value": "2"}}
    for said, status in (({"reference": f"Patient?identifier={system}|"}, 400), (other, 422)):
        answer = http.post("/fhir/Observation", json=ward_reading("", subject=said))
        assert answer.status_code == status
    assert values(broker, subject) == {}
    assert http.put(f"/fhir/Patient?identifier={system}|", json=person("x")).status_code == 400
    assert http.get("/fhir/Observation?patient=&code=8867-4").status_code == 400
    assert http.get(f"/fhir/Observation?patient={subject}&code=").status_code == 200


def test_past_data_does_not_become_live_in_a_transaction(broker, http, patient):
    tag = {"system": "urn:sibilla:origins", "code": "import"}
    past = entry(ward_reading(patient, value=180, meta={"tag": [tag]}))
    assert send(http, "transaction", past, entry(ward_reading(patient))).status_code == 422
    assert values(broker, patient) == {}
    assert send(http, "transaction", past).status_code == 200


def test_each_entry_of_a_batch_stands_alone(http, patient):
    good = ward_reading(patient)
    several = entry(ward_reading(patient, value=3), ifNoneExist=f"patient={patient}")
    entries = [
        entry(good),
        7,
        entry(good, "DELETE"),
        entry(ward_reading(patient, value=2)),
        several,
    ]
    done = valid(send(http, "batch", *entries).json())["entry"]
    assert [each["response"]["status"][:3] for each in done] == ["201", "422", "405", "201", "412"]


def test_only_a_granted_writer_writes(broker, http, patient):
    for role, granted, status in (
        ("reader", patient, 403),
        ("device", patient, 403),
        ("clinician", "another", 422),
    ):
        with broker.http(new_token(broker, role, granted)) as limited:
            answer = limited.post("/fhir/Observation", json=ward_reading(patient))
            assert answer.status_code == status
            put = limited.put(f"/fhir/Patient/{patient}", json=person(patient, id=patient))
            assert (put.status_code, put.json()["issue"][0]["code"]) == (403, "forbidden")
    with broker.http(new_token(broker, "clinician", patient)) as clinician:
        assert clinician.post("/fhir/Observation", json=ward_reading(patient)).status_code == 201
