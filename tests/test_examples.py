"""The tutorial and the example packs, on a real broker."""

import json
import re
import shlex
import subprocess
import zipfile

import pytest

from ontology import Alarm, Iri, Namespace, Observation, Patient, Stream
from tests.support.credentials import log_in, logged_in, new_token
from tests.support.manual import ROOT, blocks
from tests.support.mosquitto import Mosquitto
from tests.support.packs import pack
from tests.support.server import SIB, Server, eventually
from tests.support.webhook import Webhook

GLUCOSE = Iri("https://example.org/diabetes#BloodGlucose")
HOME = Namespace("https://example.org/ambient-living#")
UCUM = "http://unitsofmeasure.org"


@pytest.fixture(scope="module")
def hook():
    with Webhook() as hook:
        yield hook


@pytest.fixture(scope="module")
def server(tmp_path_factory, hook):
    flags = ("--kp", "vitals", "--kp", "alarm-rules", "--kp", "notifier", "--speed", "5")
    env = {"SIB_NOTIFY": hook.url("/nurse")}
    with Server(tmp_path_factory.mktemp("examples"), *flags, env=env) as server:
        server.settle("vitals", "notifier")
        assert "alarm-rules" not in server.processors()
        for path in (ROOT / "examples").glob("*.ttl"):
            add(server, path.read_text())
        yield server
        server.settle("vitals", "alarm-rules", "notifier")


@pytest.fixture
def patient(server, subject):
    server.sib.publish(Patient(id=subject, time_zone="Europe/Rome"))
    return subject


def add(server, turtle):
    with server.http() as http:
        answer = http.post("/api/packs", content=turtle)
        assert answer.status_code == 200, answer.text


def alarms(server, subject, **where):
    return server.sib.records(Alarm, subject=subject, **where)


def enter(page, server, subject, **values):
    page.goto(f"{server.url}/subject?id={subject}")
    page.click("text=Enter readings")
    for label, value in values.items():
        field = page.get_by_label(label.replace("_", " "), exact=True)
        field.fill(value) if value[0].isdigit() else field.select_option(value)
    page.click("text=Save readings")
    page.wait_for_selector("text=Saved")


def test_the_tutorial_leads_to_two_paged_alarms(server, hook, page, tmp_path):
    tutorial = ROOT / "docs" / "tutorial.md"
    pieces = blocks('turtle title="asthma.ttl"', tutorial)
    pages = re.findall(r"^    ([A-Z].*\.)$", tutorial.read_text(), re.M)
    log_in(page, server)
    steps = [("first", "Peak_flow", "240", "350"), ("second", "Medicine_box", "open", "closed")]
    for at, (title, field, bad, good) in enumerate(steps):
        (tmp_path / "asthma.ttl").write_text("".join(pieces[: at + 1]))
        for line in blocks(f'sh title="{title}"', tutorial)[0].splitlines():
            server.run(*shlex.split(line)[1:], cwd=tmp_path)
        enter(page, server, "ada", **{field: bad})
        eventually(lambda said=pages[at]: any(said in m["message"] for m in hook.received))
        enter(page, server, "ada", **{field: good})
        eventually(lambda: not alarms(server, "ada", end=None))
    assert [alarm.severity for alarm in alarms(server, "ada")] == ["severe", "moderate"]

    page.goto(f"{server.url}/subject?id=ada")
    page.wait_for_selector("#history[data-drawn]")
    assert {"Peak flow (L/min)", "Medicine box", "open", "closed"} <= set(
        page.locator("#history text").all_text_contents()
    )
    page.wait_for_selector("#values :text('closed')")
    with server.http() as http:
        shown = http.get("/provenance", params={"iri": alarms(server, "ada")[1].iri})
    assert "BoxLeftOpen" in shown.text


def test_a_mistaken_entry_is_refused_or_put_right(server, patient):
    form = {"nonce": "1", f"value {GLUCOSE}": "2,5", f"unit {GLUCOSE}": "mmol/L"}
    nurse, path = logged_in(server, "clinician", patient), f"/readings?subject={patient}"
    for change, reason in [
        ({f"value {GLUCOSE}": "250"}, "cannot be 250 mmol/L"),
        ({f"value {GLUCOSE}": "low"}, "must be a number"),
        ({f"value {GLUCOSE}": ""}, "at least one value"),
        ({f"value {HOME.Door}": "ajar"}, "use closed, open"),
        ({"time": "2199-01-01T08:00"}, "in the future"),
    ]:
        refused = nurse.post(path, data=form | change)
        assert (refused.status_code, reason in refused.text) == (400, True)
    assert [nurse.post(path, data=form).status_code for _ in range(2)] == [303, 303]
    (reading,) = server.sib.records(Observation, subject=patient)
    assert reading.value == 45.039
    (alarm,) = eventually(lambda: alarms(server, patient))
    assert (alarm.kind, alarm.severity) == ("hypoglycaemia", "extreme")

    removed = nurse.post(f"/readings/remove?subject={patient}", data={"reading": reading.iri})
    assert 'value="45.039"' in removed.text
    eventually(lambda: alarms(server, patient, entered_in_error=True))
    nurse.close()


def test_a_packs_readings_go_in_and_out_over_fhir_and_are_exported(server, patient, tmp_path):
    common = {
        "resourceType": "Observation",
        "status": "final",
        "subject": {"reference": f"Patient/{patient}"},
        "effectiveDateTime": server.sib.now().isoformat(),
    }
    glucose = {
        "code": {"coding": [{"system": "http://loinc.org", "code": "2339-0"}]},
        "valueQuantity": {"value": 20, "system": UCUM, "code": "mmol/L"},
    }
    door = {
        "code": {"coding": [{"system": "urn:sibilla:terms", "code": HOME.Door}]},
        "valueCodeableConcept": {"coding": [{"system": HOME.Door, "code": "open"}], "text": "open"},
    }
    with server.http() as http:
        for each in (glucose, door):
            assert http.post("/fhir/Observation", json=common | each).status_code == 201
        ajar = common | door | {"valueCodeableConcept": {"text": "ajar"}}
        assert http.post("/fhir/Observation", json=ajar).status_code == 422

        def served(category):
            found = http.get("/fhir/Observation", params={"patient": patient, "category": category})
            (entry,) = found.json()["entry"]
            return entry["resource"]

        in_mg = {"value": 360.312, "unit": "mg/dL", "system": UCUM, "code": "mg/dL"}
        assert served("laboratory")["valueQuantity"] == in_mg
        assert served("activity")["valueCodeableConcept"] == door["valueCodeableConcept"]
    assert eventually(lambda: alarms(server, patient))[0].kind == "hyperglycaemia"
    server.run("export", tmp_path / "all.zip", "--subject", patient)
    with zipfile.ZipFile(tmp_path / "all.zip") as saved:
        assert any(GLUCOSE.encode() in saved.read(name) for name in saved.namelist())


def test_the_stove_rule_follows_the_sensors_and_a_correction(serve):
    server = serve("--kp", "vitals", "--kp", "alarm-rules", "--speed", "600")
    add(server, (ROOT / "examples" / "ambient-living.ttl").read_text())
    server.settle("vitals", "alarm-rules")
    now = server.sib.now()
    readings = [
        Observation(subject="a", observed_property=HOME[name], value=value, time=now)
        for name, value in (("Stove", 1), ("Door", 0), ("Motion", 0))
    ]
    server.sib.publish(Patient(id="a"), *readings)
    (alarm,) = eventually(lambda: alarms(server, "a", kind="stove-unattended"))
    assert set(alarm.derived_from) == {HOME.StoveOnAndNobodyHome, *(each.iri for each in readings)}
    server.sib.withdraw(readings[0].iri)
    eventually(lambda: alarms(server, "a", kind=alarm.kind, entered_in_error=True))


def test_a_file_of_a_packs_property_is_imported_and_judged(server, patient, tmp_path):
    (tmp_path / "meter.csv").write_text("date;Glucose (mmol/L)\n2024-03-01 08:00;3,5\n")
    server.run("import", tmp_path / "meter.csv", "--subject", patient)
    (stream,) = server.sib.records(Stream, subject=patient, observed_property=GLUCOSE)
    assert server.sib.signal(stream.iri).values == pytest.approx([63.05], abs=0.01)
    (alarm,) = eventually(lambda: alarms(server, patient))
    assert (alarm.kind, alarm.origin) == ("hypoglycaemia", "import")


def test_a_gateway_maps_a_state_even_if_it_starts_without_the_broker(server, patient, tmp_path):
    mapping = json.dumps({"topic": "door", "measures": [{"field": "state", "property": "Door"}]})
    whose = ("--subject", patient, "--since", "2020-01-01T00:00")
    server.run("enrol", "device", "door", "--kind", "mqtt", "--settings", mapping, *whose)
    token, log = new_token(server, "device", patient), tmp_path / "log"

    def door():
        return [each.value for each in server.sib.records(Observation, subject=patient)]

    def run(token, until):
        flags = ["--url", server.url, "--token", token, "--data", tmp_path / "spool"]
        with log.open("w") as errors:
            gateway = subprocess.Popen([*SIB, "gateway", "--mqtt", mqtt.url, *flags], stderr=errors)
        try:
            until()
        finally:
            gateway.terminate()
            gateway.wait()

    def opened():
        eventually(lambda: mqtt.subscribed("door"))
        mqtt.publish("door", '{"state": "ON"}')
        assert eventually(door) == [1]

    with Mosquitto(tmp_path / "mqtt") as mqtt:
        run(token, opened)
        run("refused", lambda: eventually(lambda: "listening for door" in log.read_text()))


def test_a_rules_alarm_ends_when_its_pack_is_removed(server, patient):
    rule = """ex:Frail a sib:AlarmRule ;
        sib:condition "$this ex:frailty ?score FILTER(?score > 6)" ;
        sib:raises "frail" ; sib:withSeverity "minor" ; sib:withMessage "Frailty is {?score}." ."""
    add(server, pack(rule))
    graph = Patient(id=patient).iri
    server.sib.update("INSERT DATA { $who <https://example.org/care#frailty> 7 }", who=graph)
    assert eventually(lambda: alarms(server, patient))[0].message == "Frailty is 7."
    with server.http() as http:
        http.delete("/api/packs/care").raise_for_status()
    eventually(lambda: not alarms(server, patient, end=None))


def test_a_rule_that_is_too_slow_is_reported_and_stalls_no_write(serve):
    server = serve("--kp", "alarm-rules", env={"SIB_LIMITS_QUERY_SECONDS": "1"})
    server.sib.publish(Patient(id="a"))
    endless = "GRAPH <urn:sibilla:graph:ontology> { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }"
    rule = f"""ex:Slow a sib:AlarmRule ; sib:raises "slow" ; sib:withSeverity "minor" ;
        sib:withMessage "Slow." ; sib:condition '{endless} FILTER(CONCAT(?c, ?f, ?i) = "x")' ."""
    add(server, pack(rule))

    def reported():
        server.sib.publish(Patient(id="a", name=str(server.sib.now())))
        return server.sib.records(Alarm, kind="alarm-rule-failed")

    assert "The alarm rule slow is not being applied" in eventually(reported)[0].message
