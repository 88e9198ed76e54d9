"""Converts patients and devices to FHIR resources."""

from collections import defaultdict
from collections.abc import Sequence

from adapters.hospital.fhir.elements import Json, identifier, pruned
from adapters.hospital.fhir_ids import fhir_id, is_plain, subject_hash
from adapters.hospital.patients import full_name
from ontology import Assignment, Device, Patient, subject_id, subject_iri
from ontology.devices import holder
from sib import Client

_MAC_ADDRESSES = "http://hl7.org/fhir/sid/eui-48"
_READABLE = "SELECT ?p { GRAPH $graph { ?s ?p ?o } } LIMIT 1"
_PATIENTS_AMONG = "SELECT ?iri { VALUES ?iri { $held } FILTER EXISTS { ?iri a sib:Patient } }"
_by_hash: dict[str, set[str]] = {}


def patient_resource(patient: Patient) -> Json:
    name = {
        "text": None if patient.name == full_name(patient) else patient.name,
        "family": patient.family_name,
        "given": [patient.given_name],
    }
    resource = {
        "resourceType": "Patient",
        "id": fhir_id(patient.id),
        "identifier": [identifier(each) for each in sorted(patient.identifiers)],
        "name": [name],
        "telecom": patient.phone and [{"system": "phone", "value": patient.phone}],
        "gender": patient.gender,
        "birthDate": patient.birth_date and patient.birth_date.isoformat(),
    }
    return dict(pruned(resource))


def patient_reference(subject: str) -> Json:
    return {"reference": f"Patient/{fhir_id(subject)}"}


def device_resource(device: Device, patient: str | None) -> Json:
    mac = device.mac_address and {
        "system": _MAC_ADDRESSES,
        "value": device.mac_address.replace(":", "-"),
    }
    resource = {
        "resourceType": "Device",
        "id": fhir_id(device.id),
        "identifier": [{"system": "urn:ietf:rfc:3986", "value": device.iri}, mac],
        "manufacturer": device.manufacturer,
        "serialNumber": device.serial_number,
        "deviceName": [
            {"name": name, "type": kind}
            for name, kind in ((device.id, "user-friendly-name"), (device.model, "model-name"))
            if pruned(name)
        ],
        "type": {"text": device.kind},
        "patient": patient and patient_reference(patient),
    }
    return dict(pruned(resource))


async def subjects_hashed(sib: Client, hash_: str) -> set[str]:
    """Return the ids of the subjects that have this hashed FHIR id, or this hash in a finding's.

    A hash cannot be reversed, so all subjects are listed the first time that it is asked for.
    """
    if hash_ not in _by_hash:
        graphs = await sib.query("SELECT ?graph { GRAPH ?graph {} }")
        for subject in filter(None, (subject_id(row["graph"]) for row in graphs)):
            _by_hash.setdefault(subject_hash(subject), set()).add(subject)
            if not is_plain(subject):
                _by_hash[fhir_id(subject)] = {subject}
    known = list(_by_hash.get(hash_, ()))
    readable = {each for each in known if await sib.query(_READABLE, graph=subject_iri(each))}
    if not readable:
        _by_hash.pop(hash_, None)
    return readable


async def subject_of(sib: Client, id_: str) -> str | None:
    """Return the subject id that corresponds to a FHIR id."""
    if is_plain(id_):
        return id_
    return next((each for each in await subjects_hashed(sib, id_) if fhir_id(each) == id_), None)


async def find_patient(sib: Client, id_: str) -> Patient | None:
    subject = await subject_of(sib, id_)
    return await sib.get(Patient, subject_iri(subject)) if subject else None


async def devices(sib: Client, among: Sequence[Device] | None = None) -> list[Json]:
    """Return Device resources, each with its current patient if the client may see them."""
    if among is None:
        among, assignments = await sib.records(Device), await sib.records(Assignment)
    else:
        assignments = [a for each in among for a in await sib.records(Assignment, device=each.iri)]
    now, periods = await sib.now(), defaultdict(list)
    for each in assignments:
        periods[each.device].append(each)
    holders = {iri: who for iri, assigned in periods.items() if (who := holder(assigned, now))}
    held = set(map(subject_iri, holders.values()))
    patients = {subject_id(row["iri"]) for row in await sib.query(_PATIENTS_AMONG, held=held)}
    return [
        device_resource(device, who if (who := holders.get(device.iri)) in patients else None)
        for device in among
    ]


async def devices_ever_of(sib: Client, subject: str) -> list[Json]:
    iris = sorted({each.device for each in await sib.records(Assignment, subject=subject)})
    return await devices(sib, [found for iri in iris if (found := await sib.get(Device, iri))])
