"""Sends messages to a FHIR server in batches, each entry conditional on its identifier."""

import re
from collections.abc import AsyncGenerator, Iterator, Sequence
from dataclasses import replace
from urllib.parse import quote

import aiohttp

from adapters.hospital.fhir.elements import Json, format_identifier, identifier
from adapters.hospital.fhir.people import patient_resource
from adapters.hospital.fhir.search.criteria import token
from adapters.hospital.patients import conflicting_systems
from adapters.hospital.push.fhir_session import Credential, Reply, Session
from adapters.hospital.push.links import Link
from adapters.hospital.push.transport import DeliveryResult, LinkDown
from ontology import Patient
from ontology.hospital import Outgoing

_MAX_ENTRIES = 25
_TRANSIENT_STATUSES = (401, 408, 429)


class _NoPatient(Exception):
    """The patient could not be matched or created on the hospital's server."""

    def __init__(self, message: str, *, transient: bool = False) -> None:
        super().__init__(message)
        self.transient = transient


class FhirTransport:
    """Delivers messages to a FHIR server."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._credential = Credential(link)
        self._ssl_context = link.ssl_context()

    async def send(
        self, patient: Patient, identifiers: Sequence[str], messages: Sequence[Outgoing]
    ) -> AsyncGenerator[list[DeliveryResult], None]:
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._ssl_context),
            timeout=aiohttp.ClientTimeout(total=self._link.timeout_s),
        ) as http:
            session = Session(self._link, self._credential, http)
            try:
                subject = await _find_or_create_patient(session, patient, identifiers)
            except _NoPatient as error:
                yield [DeliveryResult(message, str(error), error.transient) for message in messages]
                return
            for batch in _batches(messages):
                yield await _send_batch(session, subject, batch)


def _condition(value: Json) -> str:
    return f"identifier={quote(token(value), safe='')}"


async def _find_or_create_patient(
    session: Session, patient: Patient, identifiers: Sequence[str]
) -> str:
    """Find or create the patient on the hospital's server, and return the reference.

    The search comes first, since few clients may create patients. An existing record is never
    changed.
    """
    known = [identifier(each) for each in identifiers]
    if id_ := await _search_patient(session, known):
        return f"Patient/{id_}"
    resource = patient_resource(replace(patient, identifiers=tuple(identifiers)))
    del resource["id"]
    reply = await session.request("POST", "/Patient", resource, _condition(known[0]))
    if _is_unavailable(reply):
        raise reply.as_outage()
    if reply.status >= 300:
        problem = f"the hospital neither has nor accepts the patient: {_problem(reply)}"
        raise _NoPatient(problem, transient=reply.status >= 500)
    if reply.status == 200 and not any(
        known[0].items() <= other.items() for other in reply.body.get("identifier", known)
    ):
        raise _NoPatient("the hospital matched a patient who has another identifier")
    located = re.search(r"Patient/([^/]+)", reply.location)
    if not (id_ := located[1] if located else reply.body.get("id")):
        raise LinkDown("It accepted a patient, but returned no id")
    return f"Patient/{id_}"


async def _search_patient(session: Session, known: list[Json]) -> str | None:
    """Search by every identifier, since any one may be a placeholder or mistyped."""
    ours, matches = {format_identifier(each) for each in known}, dict[str, set[str]]()
    for each in known:
        reply = await session.request("GET", f"/Patient?{_condition(each)}")
        if reply.body.get("resourceType") != "Bundle":
            raise LinkDown(f"A search for a patient gave no Bundle (HTTP {reply.status})")
        for found in (entry.get("resource", {}) for entry in reply.body.get("entry", ())):
            theirs = {
                format_identifier(other)
                for other in found.get("identifier", ())
                if "value" in other
            }
            # A lenient server ignores a parameter that it does not know, and lists everyone.
            if found.get("resourceType") == "Patient" and ours & theirs:
                matches[found["id"]] = theirs
    advice = "correct the identifiers, or give the link an identifier_system"
    if len(matches) > 1:
        raise _NoPatient(f"the hospital has several patients with this one's identifiers: {advice}")
    for id_, theirs in matches.items():
        if conflicts := conflicting_systems(ours, theirs):
            raise _NoPatient(
                f"the hospital's patient has another number in {min(conflicts)}: {advice}"
            )
        return id_
    return None


def _batches(messages: Sequence[Outgoing]) -> Iterator[list[Outgoing]]:
    """Split into batches, each with at most one version of an item: entries are unordered."""
    batch: dict[str, Outgoing] = {}
    for message in messages:
        if len(batch) == _MAX_ENTRIES or message.item in batch:
            yield list(batch.values())
            batch = {}
        batch[message.item] = message
    yield list(batch.values())


def _entry(message: Outgoing, subject: str) -> Json:
    resource = {name: value for name, value in message.resource.items() if name != "id"}
    resource["subject"] = {"reference": subject}
    # An identifier with no system could match anyone's reading. Ours, the last, has one.
    unique = next(each for each in resource["identifier"] if "system" in each)
    type_, condition = resource["resourceType"], _condition(unique)
    if message.version == 1:
        request = {"method": "POST", "url": type_, "ifNoneExist": condition}
    else:
        request = {"method": "PUT", "url": f"{type_}?{condition}"}
    return {"resource": resource, "request": request}


async def _send_batch(
    session: Session, subject: str, batch: list[Outgoing]
) -> list[DeliveryResult]:
    """Send a batch. If it fails, send each message alone, since one can fail them all."""
    reply = await _post_batch(session, subject, batch)
    tries = [(batch, reply)]
    if reply.status >= 300 and len(batch) > 1:
        tries = [([message], await _post_batch(session, subject, [message])) for message in batch]
    if all(_is_unavailable(reply) for _, reply in tries):
        raise reply.as_outage()
    return [answer for sent, reply in tries for answer in _answers(sent, reply)]


def _is_unavailable(reply: Reply) -> bool:
    """Return whether the server is unavailable.

    It has just answered a search, so any other 5xx is blamed on the content.
    """
    return reply.status == 503


async def _post_batch(session: Session, subject: str, batch: list[Outgoing]) -> Reply:
    entries = [_entry(message, subject) for message in batch]
    bundle = {"resourceType": "Bundle", "type": "batch", "entry": entries}
    return await session.request("POST", "", bundle)


def _answers(batch: list[Outgoing], reply: Reply) -> list[DeliveryResult]:
    if reply.status >= 300:
        return [DeliveryResult(message, _problem(reply), reply.status >= 500) for message in batch]
    answered = reply.body.get("entry", ())
    if reply.body.get("type") != "batch-response" or len(answered) != len(batch):
        raise LinkDown("It did not answer each entry of a batch: check the url")
    return [_answer(m, entry.get("response", {})) for m, entry in zip(batch, answered, strict=True)]


def _answer(message: Outgoing, response: Json) -> DeliveryResult:
    code = re.match(r"\s*([0-9]{3})", str(response.get("status")))
    status = int(code[1]) if code else 500
    if 200 <= status < 300:
        return DeliveryResult(message)
    problem = _problem(Reply(status, response.get("outcome") or {}, "", 0))
    return DeliveryResult(
        message, problem, transient=status >= 500 or status in _TRANSIENT_STATUSES
    )


def _problem(reply: Reply) -> str:
    issues = reply.body.get("issue", ())
    texts = (each.get("diagnostics") or each.get("details", {}).get("text") for each in issues)
    return ": ".join((f"HTTP {reply.status}", *map(str, filter(None, texts))))
