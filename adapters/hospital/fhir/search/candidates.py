"""Looks up the patients and devices that a search may match, by id or identifier if it has one."""

from collections.abc import Sequence
from contextlib import suppress

from adapters.hospital.fhir import people
from adapters.hospital.fhir.search.criteria import Criterion, Token
from adapters.hospital.fhir_ids import is_plain
from adapters.hospital.patients import holders
from ontology import Device, Patient
from ontology.mapping import predicates
from sib import BadInput, Client

_ENDING_WITH = f"""SELECT DISTINCT ?identifier {{
    ?s <{predicates(Patient)["identifiers"]}> ?identifier
    FILTER(STRENDS(?identifier, $value)) }}"""


async def patients(sib: Client, criteria: Sequence[Criterion]) -> list[Patient]:
    """Return at least the patients who meet the criteria."""
    if tokens := _required(criteria, "_id"):
        ids = sorted({str(token.code) for token in tokens})
        return [found for id_ in ids if (found := await people.find_patient(sib, id_))]
    if tokens := _required(criteria, "identifier"):
        return await holders(sib, [each for token in tokens for each in await _stored(sib, token)])
    return await sib.records(Patient)


async def devices(sib: Client, criteria: Sequence[Criterion]) -> list[Device] | None:
    """Return at least the devices that meet the criteria, or None if any device may."""
    ids = [str(token.code) for token in _required(criteria, "_id")]
    if ids and all(map(is_plain, ids)):
        found = [device for id_ in ids for device in await sib.records(Device, id=id_)]
    elif tokens := _required(criteria, "identifier"):
        found = [device for token in tokens for device in await _identified(sib, str(token.code))]
    else:
        return None
    return list({device.iri: device for device in found}.values())


def _required(criteria: Sequence[Criterion], name: str) -> Sequence[Token]:
    """Return the tokens of which every match must have one, if the criteria give any."""
    for each in criteria:
        if each.name == name and not each.negated and all(t.code for t in each.alternatives):
            return each.alternatives
    return ()


async def _stored(sib: Client, token: Token) -> list[str]:
    """Return the stored identifiers that a token may stand for."""
    if token.system and "%" not in token.system:
        return [f"{token.system}|{token.code}"]
    rows = await sib.query(_ENDING_WITH, value=token.code)
    found = (row["identifier"] for row in rows)
    return [each for each in found if token.code in (each, each.partition("|")[2])]


async def _identified(sib: Client, value: str) -> list[Device]:
    """Return the devices that have this MAC address or IRI."""
    with suppress(ValueError):
        address = Device(id="any", mac_address=value).mac_address
        return await sib.records(Device, mac_address=address)
    with suppress(ValueError, BadInput):
        return list(filter(None, [await sib.get(Device, value)]))
    return []
