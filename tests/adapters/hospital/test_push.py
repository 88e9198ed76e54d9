"""One sending broker with two links: to a second Sibilla, behind a front that can misbehave, and to
python-hl7's MLLP server."""

import json
import threading
import time
import uuid
from base64 import b64encode
from collections import Counter
from dataclasses import replace
from email.utils import formatdate
from types import SimpleNamespace
from urllib.parse import urlencode

import httpx
import pytest

from adapters.hospital.fhir.search.criteria import escaped
from adapters.hospital.push.fhir_session import parse_retry_after
from adapters.hospital.push.links import configured
from ontology import SIB, Alarm, Iri, Observation, Origin, Patient, Stream
from ontology.activity import DailyActivity
from sib import BadInput, Chunk
from tests.support.credentials import log_in, new_token
from tests.support.fhir import NAME, all_pages, valid, ward_reading
from tests.support.hospital import (
    MINUTE,
    OBSERVATIONS,
    START,
    HttpFront,
    MllpServer,
    chart,
    links_file,
    reading,
    strictly,
)
from tests.support.manual import ROOT
from tests.support.server import Server, eventually
from tests.support.shacl import assert_conforms

CHOSEN = ["chart", "killed", "troubled", "refused", "ward", "choked", "outage", "diabetic"]
SECRET = "s3cret+word"


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("push")
    world = SimpleNamespace(mllp=MllpServer(), meddle=None, tokens=[], bundles=[])

    def answer(method, path, headers, body):
        if path == "/token":
            assert headers["Authorization"] == f"Basic {b64encode(b'home:s3cret%2Bword').decode()}"
            world.tokens.append(uuid.uuid4().hex)
            return 200, {}, json.dumps({"access_token": world.tokens[-1]}).encode()
        if headers["Authorization"] != f"Bearer {world.tokens[-1]}":
            return 401, {}, b""

        def passed_on():
            kept = {n: headers[n] for n in ("Content-Type", "If-None-Exist") if n in headers}
            try:
                reply = world.there.request(method, path, headers=kept, content=body)
            except httpx.TransportError:
                return None
            return reply.status_code, {}, reply.content

        if path != "/fhir":
            return passed_on()
        world.bundles.append(json.loads(body))
        return world.meddle(world.bundles[-1], passed_on) if world.meddle else passed_on()

    front, both = HttpFront(answer), {"patients": CHOSEN, "retry_after_s": 0.01}
    client = {"token_url": f"{front.url}/token", "client_id": "home", "client_secret": SECRET}
    env = links_file(
        folder / "links.toml",
        {"name": "ehr", "url": f"{front.url}/fhir", **client, **both},
        {"name": "monitor", "url": world.mllp.url, "receiving_facility": "HOSP", **both},
    )
    env["SIB_FHIR_SYSTEM"] = "urn:example:home"
    with (
        Server(folder / "receiver", "--kp", "none") as world.receiver,
        Server(folder / "sender", "--kp", "hospital", env=env) as world.sender,
        world.receiver.http(new_token(world.receiver, "clinician")) as world.there,
        world.sender.http() as world.here,
    ):
        yield world
    front.close()
    world.mllp.close()


@pytest.fixture(autouse=True)
def _well_behaved(world):
    world.meddle, world.mllp.answer = None, lambda message: "AA"
    world.mllp.messages.clear()
    world.bundles.clear()


def links(world):
    return {link["name"]: link for link in world.here.get("/api/hospitals").json()["links"]}


def drain(world):
    world.sender.settle("hospital")
    eventually(lambda: not any(link["waiting"] for link in links(world).values()))


def enrol(world, subject):
    world.sender.sib.publish(Patient(id=subject, identifiers=(f"HOSP|{subject}",)))


def arrived(world, identifier, type_="Observation"):
    return all_pages(world.there, f"/fhir/{type_}?{urlencode({'patient.identifier': identifier})}")


def own_ids(resources):
    return sorted(each["identifier"][0]["value"] for each in resources)


def test_a_whole_chart_arrives_by_both_protocols_and_is_then_corrected(world):
    sib, records = world.sender.sib, chart("chart")
    sib.publish(*records, *chart("not chosen"), origin=Origin.IMPORT)
    drain(world)
    known = f"urn:oid:2.999.1|{escaped('A+chart, 7')}"
    (patient,) = all_pages(world.there, "/fhir/Patient", identifier="urn:oid:2.999.1|")
    assert (patient["name"][0]["family"], patient["identifier"][0]["value"]) == (NAME, "A+chart, 7")
    sent = all_pages(world.here, "/fhir/Patient/chart/$everything")[2:]
    got = all_pages(world.there, f"/fhir/Patient/{patient['id']}/$everything")[1:]
    assert len(sent) == OBSERVATIONS + 2
    compared = ("resourceType", "code", "valueQuantity", "component", "effectivePeriod", "period")

    def content(resources):
        return {own_ids([each])[0]: [each.get(name) for name in compared] for each in resources}

    assert content(map(valid, got)) == content(sent)
    assert all(map(valid, world.bundles))

    orus = {message["OBR.F3.R1.C1"]: message for message in world.mllp.messages}
    assert (sorted(orus), len(world.mllp.messages)) == (own_ids(sent), len(sent))
    assert world.mllp.messages[0]["OBR.F4.R1.C1"] == "fall"
    for message in orus.values():
        strictly(str(message))
        assert (message["PID.F5.R1.C1"], message["PID.F5.R1.C2"]) == (NAME, "Zoë & \\Co~")
        assert message["PID.F3.R1.C1"] == "A+chart, 7"
    measured = {
        (message[f"OBX{n}.F3.R1.C4"], message[f"OBX{n}.F5"], message[f"OBX{n}.F6.R1.C4"])
        for message in orus.values()
        for n, obx in enumerate(message.segments("OBX"), 1)
        if "^MDC^" in str(obx[3]) and str(obx[5])
    }
    assert {
        ("8480-6", "128", "mm[Hg]"),
        ("29463-7", "70.4", "kg"),
        ("8867-4", "89.5", "/min"),
    } < measured

    world.mllp.messages.clear()
    day, alarm, stream = (
        next(r for r in records if isinstance(r, kind)) for kind in (DailyActivity, Alarm, Stream)
    )
    late = Chunk(stream.iri, [START + 1.505 * MINUTE], [200.0])
    sib.publish(replace(day, active_s=120), replace(alarm, end=START + MINUTE), late)
    sib.withdraw(reading("chart", 0, observed=SIB.BodyWeight).iri)
    drain(world)
    statuses = Counter(each["status"] for each in arrived(world, known))
    assert statuses == {"final": OBSERVATIONS - 3, "amended": 2, "entered-in-error": 1}
    assert [each["status"] for each in arrived(world, known, "Flag")] == ["inactive"]
    assert sorted(message["OBX.F11"] for message in world.mllp.messages) == [*"CCCW"]
    for message in world.mllp.messages:
        strictly(str(message))
        assert message["MSH.F10"] != orus[message["OBR.F3.R1.C1"]]["MSH.F10"]


def test_each_observation_arrives_once_although_killed_in_mid_run(world):
    """Each kill comes at the worst moment: the receiver has stored, and has not yet answered."""
    in_flight, killed = threading.Semaphore(0), threading.Semaphore(0)

    def await_the_kill(due):
        if due:
            in_flight.release()
            killed.acquire(timeout=60)
        return due

    def meddle(bundle, passed_on):
        reply = passed_on()
        return None if await_the_kill(len(world.bundles) == 2) else reply

    enrol(world, "killed")
    world.meddle = meddle
    world.mllp.answer = lambda _: None if await_the_kill(len(world.mllp.messages) == 20) else "AA"
    world.sender.sib.publish(*(reading("killed", n, 40 + n) for n in range(60)))
    for victims in ([world.sender, world.receiver], [world.sender]):
        assert in_flight.acquire(timeout=60)
        for victim in victims:
            victim.kill()
        killed.release()
        for victim in victims:
            victim.start()
    drain(world)

    expected = own_ids(all_pages(world.here, "/fhir/Observation", patient="killed"))
    assert (len(expected), own_ids(arrived(world, "HOSP|killed"))) == (60, expected)
    # MLLP can only repeat the message that was in flight, and does so to the letter.
    distinct = {str(message): message for message in world.mllp.messages}.values()
    assert sorted(message["OBR.F3.R1.C1"] for message in distinct) == expected
    assert len(world.mllp.messages) == 61


def test_it_waits_as_asked_renews_its_token_and_repeats_nothing(world):
    times, seen = [], []

    def meddle(bundle, passed_on):
        times.append(time.monotonic())
        if len(times) == 1:
            world.tokens.append("the earlier one has expired")
            return 429, {"Retry-After": "1"}, b""
        if len(times) == 2:
            seen.append(links(world)["ehr"])
            passed_on()
            return None
        if len(times) == 3:
            failed = [{"response": {"status": "503"}} for _ in bundle["entry"]]
            return 200, {}, json.dumps({"type": "batch-response", "entry": failed}).encode()
        return (200, {}, b"<html>") if len(times) == 4 else passed_on()

    enrol(world, "troubled")
    world.meddle = meddle
    world.sender.sib.publish(*(reading("troubled", n) for n in range(3)))
    drain(world)
    assert (len(times), len(arrived(world, "HOSP|troubled"))) == (5, 3)
    assert times[1] - times[0] >= 0.95
    assert [seen[0][key] for key in ("state", "waiting")] == ["down", 3]
    assert "429" in seen[0]["reason"]
    eventually(lambda: links(world)["ehr"]["state"] == "up")


def test_a_message_that_fails_the_server_is_set_aside_and_the_rest_arrive(world):
    def meddle(bundle, passed_on):
        values = [entry["resource"]["valueQuantity"]["value"] for entry in bundle["entry"]]
        return (500, {}, b"Internal Server Error") if 66 in values else passed_on()

    enrol(world, "choked")
    world.meddle = meddle
    world.sender.sib.publish(*(reading("choked", n, 65 + n) for n in range(3)))
    drain(world)
    got = [each["valueQuantity"]["value"] for each in arrived(world, "HOSP|choked")]
    assert (sorted(got), links(world)["ehr"]["state"]) == ([65, 67], "up")
    (refused,) = json.loads(world.sender.run("hospital", "status", "--json").stdout)["refused"]
    assert (refused["patient"], refused["reason"]) == ("choked", "HTTP 500")
    world.meddle = None
    assert world.here.post("/api/hospitals/resend?link=ehr").json() == {"queued": 1}
    eventually(lambda: len(arrived(world, "HOSP|choked")) == 3)


def test_a_server_that_fails_on_every_write_is_shown_as_down_and_waited_for(world):
    enrol(world, "outage")
    drain(world)
    world.meddle, before = lambda bundle, passed_on: (500, {}, b""), len(world.bundles)
    world.sender.sib.publish(reading("outage", 0, 70))
    eventually(lambda: len(world.bundles) >= before + 8)
    world.meddle, shown = None, links(world)["ehr"]
    assert (shown["state"], shown["refused"]) == ("down", 0)
    eventually(lambda: len(arrived(world, "HOSP|outage")) == 1)
    eventually(lambda: links(world)["ehr"]["state"] == "up")


def test_a_wards_reading_goes_on_under_its_own_identifier(world):
    enrol(world, "ward")
    identifier = [{"system": "urn:example:ward", "value": "1+1"}]
    world.here.post("/fhir/Observation", json=ward_reading("ward", identifier=identifier))
    drain(world)
    assert own_ids(arrived(world, "HOSP|ward")) == ["1+1"]
    assert len(world.mllp.messages) == 1


def test_a_refused_message_blocks_nothing_and_is_sent_again_from_the_console(world, page):
    def meddle(bundle, passed_on):
        if any(entry["resource"]["valueQuantity"]["value"] == 41 for entry in bundle["entry"]):
            return 400, {}, json.dumps({"issue": [{"diagnostics": "<b>too odd</b>"}]}).encode()
        return passed_on()

    enrol(world, "refused")
    world.meddle = meddle
    world.mllp.answer = lambda message: "AE" if message["OBX.F5"] == "42" else "AA"
    # The receiver itself refuses the entry with a pulse of zero.
    world.sender.sib.publish(*(reading("refused", n, v) for n, v in enumerate((41, 42, 0, 43))))
    drain(world)
    assert {name: link["refused"] for name, link in links(world).items()} == {
        "ehr": 2,
        "monitor": 1,
    }
    assert len(arrived(world, "HOSP|refused")) == 2
    assert "cannot be a heart rate" in world.sender.run("hospital", "status").stdout
    assert_conforms(world.sender)
    for role, granted, status in (("reader", "refused", 403), ("clinician", "chart", 200)):
        with world.sender.http(new_token(world.sender, role, granted)) as limited:
            assert limited.post("/api/hospitals/resend").status_code == status
    assert links(world)["ehr"]["refused"] == 2

    world.meddle, world.mllp.answer = None, lambda message: "AA"
    log_in(page, world.sender, "clinician")
    page.click("nav >> text=Hospitals")
    page.locator("tr", has_text="<b>too odd</b>").get_by_text("Send again").click()
    eventually(lambda: len(arrived(world, "HOSP|refused")) == 3)
    page.on("dialog", lambda dialog: dialog.accept())
    page.locator("tr", has_text="cannot be a heart rate").get_by_text("Discard").click()
    assert world.sender.run("hospital", "resend", "monitor").stdout == "Queued again: 1\n"
    page.get_by_text("Refused messages").wait_for(state="detached")
    drain(world)
    assert [message["OBX.F5"] for message in world.mllp.messages] == ["41", "42", "0", "43", "42"]
    assert SECRET not in page.content() + world.sender.log.read_text()


def test_a_links_file_may_be_typed_loosely(tmp_path, monkeypatch):
    text = '[Link]\nName = "ehr"\nURL = "https://host.example"\npatients = ["*"]\ntimeout-s = 5\n'
    (tmp_path / "links.toml").write_text(f"{text}since = 20260301", "utf-16", newline="\r\n")
    monkeypatch.setenv("SIB_HOSPITAL_FILE", str(tmp_path / "links.toml"))
    (link,) = configured()
    assert (link.name, link.timeout_s, str(link.since)) == ("ehr", 5, "2026-03-01 00:00:00+00:00")


def test_an_empty_links_file_does_not_pass_for_no_links(tmp_path, monkeypatch):
    (tmp_path / "links.toml").touch()
    monkeypatch.setenv("SIB_HOSPITAL_FILE", str(tmp_path / "links.toml"))
    with pytest.raises(BadInput, match="must hold"):
        configured()


def test_retry_after_may_be_a_date():
    assert 50 < parse_retry_after(formatdate(time.time() + 60, usegmt=True)) <= 60
    assert [parse_retry_after(text) for text in ("7", "soon", "")] == [7, 0, 0]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"url": f"https://user:{SECRET}@host.example/fhir"}, "no password"),
        ({"url": "mllp://host.example"}, "needs a port"),
        ({"patients": []}, "patients"),
        ({"tokn": SECRET}, "tokn"),
        ({"token": f"Bearer {SECRET}"}, "without the word Bearer"),
        ({"client_secret": SECRET}, "all of token_url"),
        ({"ca_file": "missing.pem"}, "ca_file"),
    ],
)
def test_a_wrong_link_is_explained_without_its_secret(tmp_path, monkeypatch, change, said):
    link = {"name": "ehr", "url": "https://host.example/fhir", "patients": ["*"]} | change
    monkeypatch.setenv(*links_file(tmp_path / "links.toml", link).popitem())
    with pytest.raises(BadInput, match=said) as raised:
        configured()
    assert SECRET not in str(raised.value)


def test_a_property_of_a_pack_added_later_is_forwarded(world):
    drain(world)
    for http in (world.here, world.receiver.http()):
        turtle = (ROOT / "examples" / "diabetes.ttl").read_text()
        http.post("/api/packs", content=turtle).raise_for_status()
    enrol(world, "diabetic")
    world.sender.sib.publish(
        Observation(
            subject="diabetic",
            observed_property=Iri("https://example.org/diabetes#BloodGlucose"),
            value=99,
            time=START,
        )
    )
    (glucose,) = eventually(lambda: arrived(world, "HOSP|diabetic"))
    assert (glucose["code"]["text"], glucose["valueQuantity"]["value"]) == ("blood glucose", 99)
    eventually(lambda: any("2339-0" in str(message) for message in world.mllp.messages))
