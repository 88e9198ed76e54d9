"""Sends messages to a FHIR server in batches, each entry conditional on its identifier."""

import re
from collections.abc import AsyncGenerator, Iterator, Sequence
from dataclasses import replace
from urllib.parse import quote

import aiohttp

from adapters.hospital.fhir.criteria import token
from adapters.hospital.fhir.elements import Json, identifier, spelt
from adapters.hospital.fhir.people import patient_resource
from adapters.hospital.patients import systems_at_odds
from adapters.hospital.push.fhir_session import Credential, Reply, Session
from adapters.hospital.push.links import Link
from adapters.hospital.push.transport import Answer, LinkDown
from ontology import Patient
from ontology.hospital import Outgoing

_MOST_ENTRIES = 25
_PASSING = (401, 408, 429)


class _NoPatient(Exception):
    """The server neither has the patient nor takes them."""

    def __init__(self, message: str, *, passing: bool = False) -> None:
        super().__init__(message)
        self.passing = passing


class FhirTransport:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._credential = Credential(link)
        self._trust = link.trust()

    async def send(
        self, patient: Patient, identifiers: Sequence[str], messages: Sequence[Outgoing]
    ) -> AsyncGenerator[list[Answer], None]:
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._trust),
            timeout=aiohttp.ClientTimeout(total=self._link.timeout_s),
        ) as http:
            session = Session(self._link, self._credential, http)
            try:
                subject = await _patient_there(session, patient, identifiers)
            except _NoPatient as error:
                yield [Answer(message, str(error), error.passing) for message in messages]
                return
            for batch in _batches(messages):
                yield await _sent(session, subject, batch)


def _condition(said: Json) -> str:
    return f"identifier={quote(token(said), safe='')}"


async def _patient_there(session: Session, patient: Patient, identifiers: Sequence[str]) -> str:
    """The hospital's own record is never changed. It is asked for one first, as few may create."""
    known = [identifier(each) for each in identifiers]
    if id_ := await _found(session, known):
        return f"Patient/{id_}"
    resource = patient_resource(replace(patient, identifiers=tuple(identifiers)))
    del resource["id"]
    reply = await session.request("POST", "/Patient", resource, _condition(known[0]))
    if _is_away(reply):
        raise reply.as_outage()
    if reply.status >= 300:
        problem = f"the hospital does not have or take the patient: {_problem(reply)}"
        raise _NoPatient(problem, passing=reply.status >= 500)
    if reply.status == 200 and not any(
        known[0].items() <= held.items() for held in reply.body.get("identifier", known)
    ):
        raise _NoPatient("the hospital matched a patient who has another identifier")
    located = re.search(r"Patient/([^/]+)", reply.location)
    if not (id_ := located[1] if located else reply.body.get("id")):
        raise LinkDown("It took a patient, and did not say under which id")
    return f"Patient/{id_}"


async def _found(session: Session, known: list[Json]) -> str | None:
    """Every identifier is asked for, since any one can be a placeholder or mistyped."""
    ours, matches = {spelt(each) for each in known}, dict[str, set[str]]()
    for each in known:
        reply = await session.request("GET", f"/Patient?{_condition(each)}")
        if reply.body.get("resourceType") != "Bundle":
            raise LinkDown(f"A search for a patient gave no Bundle (HTTP {reply.status})")
        for found in (entry.get("resource", {}) for entry in reply.body.get("entry", ())):
            theirs = {spelt(held) for held in found.get("identifier", ()) if "value" in held}
            # A lenient server ignores a parameter that it does not know, and lists everyone.
            if found.get("resourceType") == "Patient" and ours & theirs:
                matches[found["id"]] = theirs
    advice = "correct the identifiers, or give the link an identifier_system"
    if len(matches) > 1:
        raise _NoPatient(f"the hospital has several patients with this one's identifiers: {advice}")
    for id_, theirs in matches.items():
        if odd := systems_at_odds(ours, theirs):
            raise _NoPatient(f"the hospital's patient has another number in {min(odd)}: {advice}")
        return id_
    return None


def _batches(messages: Sequence[Outgoing]) -> Iterator[list[Outgoing]]:
    """A batch's entries have no order, so two versions of an item may not share one."""
    batch: dict[str, Outgoing] = {}
    for message in messages:
        if len(batch) == _MOST_ENTRIES or message.item in batch:
            yield list(batch.values())
            batch = {}
        batch[message.item] = message
    yield list(batch.values())


def _entry(message: Outgoing, subject: str) -> Json:
    resource = {name: value for name, value in message.resource.items() if name != "id"}
    resource["subject"] = {"reference": subject}
    # One of no system could match anybody's reading there. Our own, the last, always has one.
    unique = next(each for each in resource["identifier"] if "system" in each)
    type_, condition = resource["resourceType"], _condition(unique)
    if message.version == 1:
        request = {"method": "POST", "url": type_, "ifNoneExist": condition}
    else:
        request = {"method": "PUT", "url": f"{type_}?{condition}"}
    return {"resource": resource, "request": request}


async def _sent(session: Session, subject: str, batch: list[Outgoing]) -> list[Answer]:
    """One message can fail a whole batch, so each is then sent alone."""
    reply = await _posted(session, subject, batch)
    tries = [(batch, reply)]
    if reply.status >= 300 and len(batch) > 1:
        tries = [([message], await _posted(session, subject, [message])) for message in batch]
    if all(_is_away(reply) for _, reply in tries):
        raise reply.as_outage()
    return [answer for sent, reply in tries for answer in _answers(sent, reply)]


def _is_away(reply: Reply) -> bool:
    """A server that has just answered a search gives any other 5xx for what it chokes on."""
    return reply.status == 503


async def _posted(session: Session, subject: str, batch: list[Outgoing]) -> Reply:
    entries = [_entry(message, subject) for message in batch]
    bundle = {"resourceType": "Bundle", "type": "batch", "entry": entries}
    return await session.request("POST", "", bundle)


def _answers(batch: list[Outgoing], reply: Reply) -> list[Answer]:
    if reply.status >= 300:
        return [Answer(message, _problem(reply), reply.status >= 500) for message in batch]
    answered = reply.body.get("entry", ())
    if reply.body.get("type") != "batch-response" or len(answered) != len(batch):
        raise LinkDown("It did not answer each entry of a batch: check the url")
    return [_answer(m, entry.get("response", {})) for m, entry in zip(batch, answered, strict=True)]


def _answer(message: Outgoing, response: Json) -> Answer:
    said = re.match(r"\s*([0-9]{3})", str(response.get("status")))
    status = int(said[1]) if said else 500
    if 200 <= status < 300:
        return Answer(message)
    problem = _problem(Reply(status, response.get("outcome") or {}, "", 0))
    return Answer(message, problem, passing=status >= 500 or status in _PASSING)


def _problem(reply: Reply) -> str:
    issues = reply.body.get("issue", ())
    said = (each.get("diagnostics") or each.get("details", {}).get("text") for each in issues)
    return ": ".join((f"HTTP {reply.status}", *map(str, filter(None, said))))
