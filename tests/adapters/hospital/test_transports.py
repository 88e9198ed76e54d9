"""What a link says to a hospital, and makes of its answer, with no broker."""

import asyncio
import json
from dataclasses import replace
from types import SimpleNamespace

import pytest

from adapters.hospital.fhir.findings import resource_of
from adapters.hospital.fhir.references import References
from adapters.hospital.hl7.messages import Message
from adapters.hospital.hl7.mllp import framed
from adapters.hospital.hl7.oru import Header, oru
from adapters.hospital.push.fhir_transport import FhirTransport
from adapters.hospital.push.links import Link
from adapters.hospital.push.oru_transport import OruTransport
from adapters.hospital.push.processor import queued
from adapters.hospital.push.transport import LinkDown
from ontology import Alarm, Origin, Patient, Severity
from ontology.hospital import Outgoing, OutgoingState
from tests.support.fhir import coded, quantity
from tests.support.hospital import MINUTE, START, HttpFront, reading, strictly

ANNA = Patient(id="anna", identifiers=("A|placeholder", "HOSP|1", "7", "|8"))


def outgoing(record=None, **elements):
    resource = resource_of([record or reading("anna", 0)], References(literal=False))
    return Outgoing(
        subject="anna",
        link="ehr",
        item=resource["id"],
        version=1,
        time=START,
        urgent=False,
        state=OutgoingState.WAITING,
        resource=resource | elements,
    )


async def sent(transport, url, message):
    link = Link(name="ehr", url=url, patients=("*",))
    sending = transport(link).send(ANNA, link.identifiers_of(ANNA), [message])
    (answer,) = [answer async for answers in sending for answer in answers]
    return answer


def worded(message):
    text = oru(Header("1", START, "", "", ""), ANNA, ["HOSP|1"], message.resource, amends=False)
    strictly(text)
    return text


@pytest.mark.parametrize(
    ("there", "filed_under"),
    [
        ({"her": ["HOSP|1"], "other": ["HOSP|7"]}, ["Patient/her"]),
        ({"other": ["A|placeholder", "HOSP|2"]}, []),
        ({"her": ["HOSP|1"], "other": ["A|placeholder"]}, []),
    ],
)
async def test_a_reading_is_never_filed_under_a_doubtful_patient(there, filed_under):
    entries = []

    def answer(method, path, headers, body):
        if method == "GET":
            found = [{"resource": patient(id_, held)} for id_, held in there.items()]
            return 200, {}, json.dumps({"resourceType": "Bundle", "entry": found}).encode()
        entries.extend(json.loads(body)["entry"])
        done = {"type": "batch-response", "entry": [{"response": {"status": "201"}}]}
        return 200, {}, json.dumps(done).encode()

    def patient(id_, held):
        said = [dict(zip(("system", "value"), each.split("|"), strict=True)) for each in held]
        return {"resourceType": "Patient", "id": id_, "identifier": said}

    front = HttpFront(answer)
    message = outgoing(identifier=[{"value": "1"}, {"system": "own", "value": "x"}])
    try:
        problem = (await sent(FhirTransport, front.url, message)).problem
    finally:
        front.close()
    assert [each["resource"]["subject"]["reference"] for each in entries] == filed_under
    if filed_under:
        assert (problem, entries[0]["request"]["ifNoneExist"]) == (None, "identifier=own%7Cx")
    else:
        assert "identifier_system" in problem


@pytest.mark.parametrize(
    ("status", "fails_on", "transient"),
    [
        (500, b"66.125", [False, True]),
        (503, b"66.125", [False, True]),
        (500, b"", [True, True]),
        (504, b"Bundle", [True, True]),
        (500, b'"resourceType": "Patient"', [True, True]),
        (503, b"", None),
        (503, b"Bundle", None),
    ],
)
async def test_a_failure_is_blamed_on_the_message_unless_the_server_is_down(
    status, fails_on, transient
):
    def answer(method, path, headers, body):
        if method == "GET":
            return 200, {}, b'{"resourceType": "Bundle"}'
        if fails_on in body:
            return status, {}, b""
        done = {"id": "1", "type": "batch-response", "entry": [{"response": {"status": "201"}}]}
        return 201, {}, json.dumps(done).encode()

    front = HttpFront(answer)
    link = Link(name="ehr", url=front.url, patients=("*",))
    messages = [outgoing(reading("anna", n, value)) for n, value in enumerate((65, 66.125))]
    try:
        sending = FhirTransport(link).send(ANNA, ["HOSP|1"], messages)
        found = [answer.transient async for answers in sending for answer in answers]
    except LinkDown:
        found = None
    finally:
        front.close()
    assert found == transient


@pytest.mark.parametrize(
    ("code", "rest", "transient"),
    [
        ("AR", "", True),
        ("CE", "", True),
        ("AR", "\rERR|||203^No|E", True),
        ("AE", "\rERR|||207^No|E", True),
        ("CR", "\rERR|||206^No|E", True),
        ("AE", "\rERR|||0^Noted|W\rERR|||207^No|E", True),
        ("AE", "\rERR|^^^207&No&HL70357", True),  # before v2.5
        ("AE", "\rERR|PID^1^8^103~^^^206&No", True),
        ("AE", "||||207^No", True),  # MSA-6
        ("AE", "", False),
        ("CR", "\rERR|||200^No|E", False),
        ("AE", "\rERR|OBX^207^206^102&No", False),
    ],
)
async def test_a_receivers_own_failure_is_tried_again(code, rest, transient):
    async def refuse(reader, writer):
        control_id = Message((await reader.readuntil(b"\x1c\r"))[1:-2]).get("MSH", 10)
        writer.write(framed(f"MSH|^~\\&|\rMSA|{code}|{control_id}{rest}\r".encode()))
        writer.close()

    async with await asyncio.start_server(refuse, "127.0.0.1", 0) as server:
        url = f"mllp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        answer = await sent(OruTransport, url, outgoing())
    assert (answer.problem[:6], answer.transient) == (f"ACK {code}", transient)
    assert ("No" in answer.problem) == bool(rest)


def test_a_component_keeps_its_own_unit():
    text = worded(outgoing(component=[{"code": coded("8310-5"), **quantity(98.6, "[degF]")}]))
    assert "|98.6|[degF]^" in text
    assert "DEGC" not in text


def test_an_imported_alarm_says_that_it_is_not_live():
    fall = {"kind": "fall", "severity": Severity.SEVERE, "message": "A fall", "start": START}
    text = worded(outgoing(Alarm(subject="anna", origin=Origin.IMPORT, **fall)))
    assert "|origin^origin^99SIB|1.0.0.4|import|" in text


@pytest.mark.parametrize(
    ("urgent", "attempts", "minutes"), [(True, 0, 0), (True, 1, 2), (False, 0, 2)]
)
async def test_only_a_new_alarm_cuts_a_pause_short(urgent, attempts, minutes):
    async def now():
        return START

    timers = {"ehr": START + 2 * MINUTE}
    kp = SimpleNamespace(
        now=START, state=dict(timers), client=SimpleNamespace(now=now), set_timer=timers.__setitem__
    )
    await queued(kp, replace(outgoing(), urgent=urgent, attempts=attempts))
    assert timers == kp.state == {"ehr": START + minutes * MINUTE}
