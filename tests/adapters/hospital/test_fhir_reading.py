import uuid
from dataclasses import replace
from datetime import timedelta

import httpx
import pytest
from fhirpy import SyncFHIRClient
from hypothesis import given
from hypothesis import strategies as st

from adapters.hospital.fhir.search.criteria import PARAMETERS, criterion, escaped
from adapters.hospital.fhir.search.query import Query
from adapters.hospital.fhir_ids import fhir_id
from ontology import SIB, Device, Origin, Patient, Stream
from sib import BadInput, Chunk
from tests.support.credentials import new_token
from tests.support.fhir import LOINC, NAME, UCUM, all_pages, medplum_errors, valid
from tests.support.hospital import OBSERVATIONS, START, chart, reading
from tests.support.server import eventually


@pytest.fixture(scope="module")
def anna(broker):
    """The FHIR id of a patient whose own id could not be one."""
    subject = f"anna/è {uuid.uuid4().hex[:6]}"
    broker.sib.publish(*chart(subject), origin=Origin.IMPORT)
    return fhir_id(subject)


@pytest.fixture(scope="module")
def everything(http, anna):
    return all_pages(http, f"/fhir/Patient/{anna}/$everything", _count=1)


def search(http, type_, query):
    return all_pages(http, f"/fhir/{type_}?{query}")


def code_of(resource):
    return resource["code"]["coding"][0]["code"]


def test_everything_is_valid_and_can_be_read_by_its_id(http, everything):
    kinds = [resource["resourceType"] for resource in everything]
    assert kinds[:2] == ["Patient", "Device"]
    assert sorted(kinds[2:]) == ["DiagnosticReport", "Flag", *["Observation"] * OBSERVATIONS]
    for resource in everything:
        answer = http.get(f"/fhir/{resource['resourceType']}/{resource['id']}")
        assert answer.headers["content-type"].startswith("application/fhir+json")
        assert valid(answer.json()) == resource


def test_searches_by_id_and_identifier_find_what_a_full_listing_does(broker, http, anna):
    system, value = f"urn:test:{uuid.uuid4().hex}", uuid.uuid4().hex
    device = Device(id=f"cuff-{value}", mac_address=value[:12])
    broker.sib.publish(
        Patient(id=f"a{value}", identifiers=(f"{system}|{value}",)),
        Patient(id=f"b{value}", identifiers=(f"{system}|1{value}", f"urn:other|{value}")),
        device,
    )
    mac = device.mac_address.replace(":", "-")
    for type_, name, text, expected in [
        ("Patient", "_id", f"a{value},{anna},nobody,a{value}", 2),
        ("Patient", "identifier", f"{system}|{value}", 1),
        ("Patient", "identifier", value, 2),
        ("Patient", "identifier", f"|{value}", 0),
        ("Device", "_id", f"{device.id},none", 1),
        ("Device", "identifier", f"{mac},not an address", 1),
        ("Device", "identifier", device.iri, 1),
    ]:
        matches = Query.of(type_, [(name, text)]).matches
        found = all_pages(http, f"/fhir/{type_}", **{name: text})
        assert found == [*filter(matches, all_pages(http, f"/fhir/{type_}", _count=1000))]
        assert len(found) == expected


def test_medplum_finds_the_profiles_met(http, anna, everything):
    wrapped = [
        http.get(f"/fhir/{path}").json() for path in ("metadata", f"Flag?patient={anna}", "X")
    ]
    vital = next(each for each in everything if "code" in each and code_of(each) == "8867-4")
    broken = {name: value for name, value in vital.items() if name != "subject"}
    *errors, of_broken = medplum_errors([*everything, *map(valid, wrapped), broken])
    assert [error for each in errors for error in each] == []
    assert "vitalsigns" in of_broken[0]


def test_vital_signs_have_their_codes_units_and_profiles(http, anna):
    found = search(http, "Observation", f"patient={anna}&date=2026-03-01T09:00:00Z")
    quantities = {
        code_of(part): part["valueQuantity"]
        for each in found
        for part in each.get("component", [each])
    }
    assert {code: (q["value"], q["code"]) for code, q in quantities.items()} == {
        "8867-4": (71, "/min"),
        "9279-1": (16, "/min"),
        "2708-6": (97, "%"),
        "8480-6": (128, "mm[Hg]"),
        "8462-4": (79, "mm[Hg]"),
        "29463-7": (70.4, "kg"),
        "8310-5": (36.6, "Cel"),
        "39106-0": (33.1, "Cel"),
    }
    assert all(q["system"] == UCUM and q["unit"] for q in quantities.values())
    assert {code_of(each): each["meta"]["profile"][0].rpartition("/")[2] for each in found} == {
        "8867-4": "heartrate",
        "9279-1": "resprate",
        "2708-6": "oxygensat",
        "85354-9": "bp",
        "29463-7": "bodyweight",
        "8310-5": "bodytemp",
        "39106-0": "vitalsigns",
    }


def test_a_summary_has_its_minute_extremes_and_device(http, anna):
    (minute,) = search(http, "Observation", f"patient={anna}&date=2026-03-01T09:02Z")
    low, high, count, period = minute["component"]
    assert period["valuePeriod"]["end"] == "2026-03-01T09:03:00Z"
    values = [each["valueQuantity"]["value"] for each in (minute, low, high)]
    assert (values, count["valueInteger"]) == ([89.5, 60, 119], 60)
    device = http.get(f"/fhir/{minute['device']['reference']}").json()
    assert device["patient"] == {"reference": f"Patient/{anna}"}
    assert search(http, "Device", f"patient={anna}&model=simul") == [device]
    assert len(search(http, "Observation", f"patient={anna}&device={device['id']}")) == 3


def test_results_lead_to_what_they_came_from(http, anna):
    (score,) = search(http, "Observation", f"patient={anna}&category=survey")
    sources = [http.get(f"/fhir/{each['reference']}").json() for each in score["derivedFrom"]]
    assert sorted(map(code_of, sources)) == ["2708-6", "85354-9"]
    assert "dataAbsentReason" in score
    (day,) = search(http, "Observation", f"patient={anna}&code=DailyActivity")
    assert (day["valueQuantity"]["value"], day["valueQuantity"]["code"]) == (100, "s")
    assert day["derivedFrom"][0]["identifier"]["value"].startswith("urn:sibilla:Stream:")
    (report,) = search(http, "DiagnosticReport", f"patient={anna}")
    event = http.get(f"/fhir/{report['result'][0]['reference']}").json()
    assert event["valueQuantity"]["value"] == 0.2
    assert "left multifidus" in [part.get("valueString") for part in event["component"]]


@pytest.mark.parametrize(
    ("query", "count"),
    [
        ("category=vital-signs", 11),
        (f"code={LOINC}|8867-4", 4),
        ("code=8867-4,59408-5", 5),
        ("code=8867-4&code=9279-1", 0),
        ("code=http://snomed.info/sct|8867-4", 0),
        (f"code={LOINC}|", 12),
        ("code:not=8867-4&category=vital-signs", 7),
        ("component-code=8462-4", 2),
        ("status=amended", 0),
        ("date=2026", OBSERVATIONS),
        ("date=2026-02", 0),
        ("code=8867-4&date=ge2026-03-01T09:02:00Z", 2),
        ("date=ge2026-03-01T09:12:30Z&_sort=date&_count=1", 3),
        ("code=8867-4&date=gt2026-03-01T10:01+01:00", 2),
        ("code=8867-4&date=sa2026-03-01T09:00:30Z&date=lt2026-03-01T09:03:00Z", 2),
        ("code=8867-4&date=le2026-03-01T09:01:00Z", 2),
        ("code=8867-4&date=ne2026-03-01T09:00Z", 3),
        ("date=ge2026-03-01T09:14:00Z", 3),
        ("date=ge0001&date=le9999", OBSERVATIONS),
    ],
)
def test_search(http, anna, query, count):
    assert len(search(http, "Observation", f"subject=Patient/{anna}&{query}")) == count


def test_an_open_alarm_reaches_into_every_later_period(http, anna):
    (flag,) = search(http, "Flag", f"patient={anna}&status=active&date=ge2026-11")
    assert (code_of(flag), flag["code"]["text"]) == ("fall", "A fall | hard")


def test_lastn_gives_the_newest_of_each_code(http, anna):
    found = search(http, "Observation/$lastn", f"patient={anna}&category=vital-signs&max=2")
    assert sorted(map(code_of, found)).count("85354-9") == 2
    rates = [each["effectiveDateTime"] for each in found if code_of(each) == "8867-4"]
    assert (len(found), rates) == (9, ["2026-03-01T09:03:00Z", "2026-03-01T09:02:00Z"])


def test_fhirpy_searches_and_pages_while_data_arrives(broker, anna, everything, patient):
    client = SyncFHIRClient(f"{broker.url}/fhir", authorization=f"Bearer {broker.token}")
    known = everything[0]["identifier"][0]
    token = f"{known['system']}|{escaped(known['value'])}"
    found = client.resources("Patient").search(identifier=token, family="d'angelo^niccolo").get()
    assert (found.id, found.name[0].family) == (anna, NAME)
    assert client.resources("Observation").search(patient__identifier=token).count() == OBSERVATIONS

    kinds = (SIB.HeartRate, SIB.BreathingRate, SIB.BodyWeight)
    broker.sib.publish(*(reading(patient, n // 3, n + 1, kinds[n % 3]) for n in range(45)))
    asked = client.resources("Observation").search(patient=patient).limit(7)
    assert asked.fetch_raw().total == 45
    seen = []
    for observation in asked.sort("-date"):
        if len(seen) == 3:
            broker.sib.publish(reading(patient, 99, 46))
        seen.append(observation)
    assert sorted(each.valueQuantity.value for each in seen) == list(range(1, 46))
    assert [each.id for each in asked.sort("date").fetch_all()][-2::-1] == [o.id for o in seen]
    times = [each.effectiveDateTime for each in seen]
    assert times == sorted(times, reverse=True)


def test_patients_are_sorted_and_paged(broker, http, subject):
    families = ["Èrcoli", "Zeta", "bianchi", "Alba", "Alba"]
    broker.sib.publish(
        *(
            Patient(id=f"{subject}-{n}", family_name=f, given_name=subject)
            for n, f in enumerate(families)
        )
    )
    found = search(http, "Patient", f"given={subject}&_sort=-family&_count=2")
    assert [each["id"][-1] for each in found] == list("10243")


def test_a_long_history_is_counted_only_on_request(broker, http, patient):
    asked = f"/fhir/Observation?patient={patient}&_count=5"
    halves = (SIB.SystolicPressure, SIB.DiastolicPressure)
    broker.sib.publish(*(reading(patient, n, observed=half) for n in range(3) for half in halves))
    broker.sib.publish(*(reading(patient, minute) for minute in range(300)))
    assert http.get(asked).json()["total"] == 303
    broker.sib.publish(*(reading(patient, minute) for minute in range(300, 1017)))
    assert "total" not in http.get(asked).json()
    assert http.get(f"{asked}&_total=accurate").json()["total"] == 1020


def test_a_latest_observation_is_no_history_and_a_correction_is_amended(broker, http, patient):
    stream = Stream(subject=patient, observed_property=SIB.HeartRate)
    broker.sib.publish(stream, Chunk(stream.iri, [START + timedelta(seconds=5)], [70.0]))
    latest = "ASK { ?o a sib:LatestObservation ; prov:wasDerivedFrom $stream }"
    eventually(lambda: broker.sib.query(latest, stream=stream.iri)[0]["boolean"])
    derived = reading(patient, 9, processor=SIB["Processor:x"], parameters={}, revision=1)
    broker.sib.publish(derived)
    broker.sib.publish(replace(derived, value=75))
    found = search(http, "Observation", f"patient={patient}")
    assert [each["status"] for each in found if "component" not in each] == ["amended"]


def test_grants_and_the_audit_trail_apply(broker, anna, everything, patient):
    broker.sib.publish(reading(patient, 0))
    name = f"reader-{patient}"
    with broker.http(new_token(broker, "reader", patient, name=name)) as reader:
        assert [each["id"] for each in search(reader, "Patient", "")] == [patient]
        (own,) = search(reader, "Observation", "")
        assert own["subject"] == {"reference": f"Patient/{patient}"}
        assert search(reader, "Observation", f"patient={anna}") == []
        assert search(reader, "Device", f"patient={anna}") == []
        for path in (f"Patient/{anna}/$everything", f"Observation/{everything[-1]['id']}"):
            assert reader.get(f"/fhir/{path}").status_code == 404
    assert name in broker.run("audit", "--subject", patient).stdout


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "Encounter", 404),
        ("GET", "Observation/99999999999999999999-00000000-00000000000000000000", 404),
        ("GET", "Patient/a%20b/c/d", 404),
        ("GET", "Patient/%00", 404),
        ("DELETE", "Patient/x", 405),
        ("GET", "Observation?patinet=x", 400),
        ("GET", "Observation?date=2026-13", 400),
        ("GET", "Observation?code=%ff", 400),
        ("GET", "Observation?_count=-1", 400),
        ("GET", "Observation?_sort=value", 400),
        ("GET", "Observation?_cursor=W1siYSJdLDFd", 400),
        ("GET", "Observation/$lastn", 400),
        ("GET", "Patient?_format=xml", 406),
        ("POST", "Patient", 415),
    ],
)
def test_an_error_is_an_operation_outcome(http, method, path, status):
    answer = http.request(method, f"/fhir/{path}")
    assert (answer.status_code, valid(answer.json())["resourceType"]) == (
        status,
        "OperationOutcome",
    )


@pytest.mark.parametrize("body", [b"", b" " * 100_000])
def test_so_is_a_strangers_even_in_a_browser(broker, body):
    answer = httpx.post(
        f"{broker.url}/fhir", content=body, headers={"Accept": "text/html"}, trust_env=False
    )
    assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")
    assert valid(answer.json())["issue"][0]["code"] == "login"


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_identifier_can_be_searched_for(system, value):
    parameter, text = PARAMETERS["Patient"]["identifier"], f"{escaped(system)}|{escaped(value)}"
    asked = criterion("identifier", "", parameter, text)
    assert asked.admits([(system, value)])
    assert not asked.admits([(system, value + "x")])


@given(
    st.sampled_from([*PARAMETERS["Observation"], "_cursor", "_count", "patient.birthdate"]),
    st.text() | st.from_regex(r"\A(ge)?[09]{3}[19](-[01][12](-[03]1(T23:59[+-]14:00)?)?)?\Z"),
)
def test_a_parameter_is_taken_or_refused(name, text):
    try:
        query = Query.of("Observation", [(name, text)])
    except BadInput:
        return
    assert query.used == [(name, text)]
