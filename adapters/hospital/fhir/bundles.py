"""Processes transaction and batch Bundles, and builds search result Bundles."""

import re
from http import HTTPStatus
from urllib.parse import urlencode

from adapters.hospital.fhir import input_models
from adapters.hospital.fhir.elements import Json
from adapters.hospital.fhir.outcome import FhirError, outcome, status_of
from adapters.hospital.fhir.search.operations import Page
from adapters.hospital.fhir.search.query import Pairs
from adapters.hospital.fhir.writes import Transaction, Written
from sib import BadInput, Client, LimitExceeded, SibError

MAX_ENTRIES = 1000
NO_VERSIONS = "resources have no versions here: send the update without If-Match"


def searchset(page: Page, base: str, path: str, pairs: Pairs) -> Json:
    links = {"self": pairs}
    if page.following:
        others = [pair for pair in pairs if pair[0] != "_cursor"]
        links["next"] = [*others, ("_cursor", str(page.following))]
    bundle: Json = {"resourceType": "Bundle", "type": "searchset"}
    if page.total is not None:
        bundle["total"] = page.total
    bundle["link"] = [
        {"relation": relation, "url": f"{base}/{path}?{urlencode(parameters)}".rstrip("?")}
        for relation, parameters in links.items()
    ]
    entries = [
        {
            "fullUrl": f"{base}/{resource['resourceType']}/{resource['id']}",
            "resource": resource,
            "search": {"mode": "match"},
        }
        for resource in page.resources
    ]
    return bundle | ({"entry": entries} if entries else {})


async def process(sib: Client, body: object) -> Json:
    """Apply a Bundle: a transaction atomically, or a batch entry by entry."""
    bundle = input_models.Bundle.of(body)
    if len(bundle.entry) > MAX_ENTRIES:
        raise LimitExceeded(f"a Bundle may have {MAX_ENTRIES} entries: send it in parts")
    responses = await (_batch if bundle.type == "batch" else _transaction)(sib, bundle.entry)
    answer = {"resourceType": "Bundle", "type": f"{bundle.type}-response"}
    return answer | ({"entry": responses} if responses else {})


async def _batch(sib: Client, entries: list[object]) -> list[Json]:
    responses = []
    for entry in entries:
        transaction = Transaction(sib)
        try:
            written = await _plan(transaction, entry)
            await transaction.commit()
            responses.append(_response(written))
        except SibError as error:
            status = status_of(error)
            failure = {"status": _status_line(status), "outcome": outcome(status, str(error))}
            responses.append({"response": failure})
    return responses


async def _transaction(sib: Client, entries: list[object]) -> list[Json]:
    transaction, responses = Transaction(sib), {}
    for at, entry in sorted(enumerate(entries), key=lambda pair: not _holds_patient(pair[1])):
        try:
            responses[at] = _response(await _plan(transaction, entry))
        except SibError as error:
            raise FhirError(status_of(error), f"entry {at}: {error}. Nothing was stored") from None
    await transaction.commit()
    return [responses[at] for at in sorted(responses)]


def _holds_patient(entry: object) -> bool:
    match entry:
        case {"resource": {"resourceType": "Patient"}}:
            return True
    return False


async def _plan(transaction: Transaction, body: object) -> Written:
    entry = input_models.Entry.of(body)
    request = entry.request
    if not (url := re.fullmatch(r"/?(\w+)(?:/([^/?]+))?(?:\?(.*))?", request.url)):
        raise BadInput(f"{request.url!r} is not an address like Observation or Patient/ID")
    type_, id_, condition = url.groups()
    if request.if_match:
        raise BadInput(NO_VERSIONS)
    if request.method == "POST" and not (id_ or condition):
        written = await transaction.create(type_, entry.resource, request.if_none_exist)
    elif request.method == "PUT":
        written = await transaction.update(type_, entry.resource, id_, condition or "")
    else:
        raise FhirError(405, "an entry must POST to a type, or PUT to an id or a condition")
    if entry.full_url:
        transaction.register_url(entry.full_url, written)
    return written


def _response(written: Written) -> Json:
    response = {"status": _status_line(written.status), "location": written.location}
    return {"resource": written.resource, "response": response}


def _status_line(status: int) -> str:
    return f"{status} {HTTPStatus(status).phrase}"
