"""Which messages a link tries, and when, while a hospital fails on some or all of them."""

import asyncio
import json
import threading
from dataclasses import replace

import pytest

from adapters.hospital.fhir.findings import resource_of
from adapters.hospital.fhir.references import References
from adapters.hospital.push import outbox
from adapters.hospital.push.links import Link
from adapters.hospital.push.outbox_sender import OutboxSender
from ontology import Patient
from ontology.hospital import LinkState, Outgoing, OutgoingState
from tests.support.hospital import MINUTE, START, HttpFront, MllpServer, reading

BAD = 66.125


class Hospital:
    """Takes readings by FHIR and by MLLP. On those for which `fails`, it does as `how` says."""

    def __init__(self):
        self.taken, self.tries, self.how = [], 0, None
        self.fails = lambda value: value == BAD
        self.closing = threading.Event()
        self.fhir, self.mllp = HttpFront(self._request), MllpServer()
        self.mllp.answer = lambda message: self._outcome([float(message["OBX.F5"])], "AA")

    def _outcome(self, values, success):
        self.tries += 1
        if not any(map(self.fails, values)):
            self.taken += values
            return success
        if self.how == "hangs":
            self.closing.wait(60)
        return None if self.how in ("hangs", "hangs up") else self.how

    def _request(self, method, path, headers, body):
        if method == "GET" and "unsearchable" in path:
            return 500, {}, b""
        if method == "GET":
            return 200, {}, b'{"resourceType": "Bundle"}'
        entries = json.loads(body).get("entry", [])
        status = self._outcome([e["resource"]["valueQuantity"]["value"] for e in entries], 200)
        done = [{"response": {"status": "201"}}] * len(entries)
        said = {"id": "1", "type": "batch-response", "entry": done}
        return status and (status, {}, json.dumps(said).encode())


@pytest.fixture
def hospital():
    hospital = Hospital()
    yield hospital
    hospital.closing.set()
    hospital.fhir.close()
    hospital.mllp.close()


@pytest.fixture
async def sib(broker):
    async with broker.client() as client:
        yield client


def sender_to(sib, server, name, **settings):
    return OutboxSender(sib, Link(name=name, url=server.url, patients=("*",), **settings))


async def queue(sib, link, subject, *values):
    resources = [
        resource_of([reading(subject, n, value)], References(literal=False))
        for n, value in enumerate(values)
    ]
    messages = [
        Outgoing(
            subject=subject,
            link=link,
            item=resource["id"],
            version=1,
            time=START + n * MINUTE,
            urgent=False,
            state=OutgoingState.WAITING,
            resource=resource,
        )
        for n, resource in enumerate(resources)
    ]
    await sib.publish(Patient(id=subject), *messages)
    return messages


@pytest.mark.parametrize(
    ("protocol", "how"),
    [
        *(("mllp", how) for how in ("AR", "hangs", "hangs up")),
        *(("fhir", how) for how in (500, 503, "hangs")),
    ],
)
async def test_one_failing_message_holds_up_no_other(sib, hospital, subject, protocol, how):
    hospital.how, other = how, f"{subject}-other"
    server = getattr(hospital, protocol)
    sender = sender_to(sib, server, subject, timeout_s=1, retry_after_s=300)
    await queue(sib, subject, subject, BAD)
    await sender.round(subject)
    await queue(sib, subject, other, 80)
    await sender.round(other)
    await queue(sib, subject, f"{subject}-both", BAD, 70)
    await sender.round(f"{subject}-both")
    assert hospital.taken == [80, 70]
    (waiting,) = await outbox.waiting(sib, subject, subject)
    assert waiting.attempts == 1


async def test_a_message_that_waits_to_be_tried_again_delays_only_its_later_version(
    sib, hospital, subject
):
    hospital.how = "AR"
    sender = sender_to(sib, hospital.mllp, subject, retry_after_s=300)
    (first,) = await queue(sib, subject, subject, BAD)
    await sender.round(subject)
    corrected = first.resource | {"valueQuantity": {**first.resource["valueQuantity"], "value": 67}}
    await sib.publish(
        replace(first, iri=None, version=2, resource=corrected),
        replace(first, iri=None, item="next", resource=corrected | {"id": "next"}),
    )
    again = await sender.round(subject)
    assert (hospital.taken, hospital.tries) == ([67], 2)
    assert again <= await sib.now() + MINUTE
    assert [each.version for each in await outbox.waiting(sib, subject, subject)] == [1, 2]


async def test_a_failing_search_for_one_patient_holds_up_no_other(sib, hospital, subject):
    sender = sender_to(sib, hospital.fhir, subject, retry_after_s=300)
    for patient, value in ((f"{subject}-unsearchable", 70), (subject, 80)):
        await queue(sib, subject, patient, value)
        await sender.round(patient)
    assert hospital.taken == [80]


async def test_another_patient_does_not_wait_for_a_timeout(sib, hospital, subject):
    hospital.how, other = "hangs", f"{subject}-other"
    sender = sender_to(sib, hospital.mllp, subject, timeout_s=600)
    await queue(sib, subject, subject, BAD)
    await queue(sib, subject, other, 80)
    hanging = asyncio.create_task(sender.round(subject))
    await asyncio.sleep(0)
    await asyncio.wait_for(sender.round(other), 30)
    assert (hospital.taken, hanging.done()) == ([80], False)
    hanging.cancel()


async def test_an_outage_is_shown_and_sets_nothing_aside_however_long(sib, hospital, subject):
    hospital.how, hospital.fails = "AR", lambda value: True
    sender = sender_to(sib, hospital.mllp, subject, retry_after_s=1e-12)
    await queue(sib, subject, subject, *range(60, 64))
    await sender.round(subject)
    assert hospital.tries == 3  # and not the whole backlog
    while hospital.tries < 4 * 34 and await sender.round(subject):
        pass
    assert (await sender.reporter.status()).state is LinkState.DOWN
    assert await outbox.refused(sib, subject) == []
    hospital.fails = lambda value: False
    while await sender.round(subject):
        pass
    assert sorted(hospital.taken) == [60, 61, 62, 63]
    assert (await sender.reporter.status()).state is LinkState.UP
