"""Converts patients and devices to FHIR resources."""

from collections import defaultdict

from adapters.hospital.fhir.elements import Json, identifier, pruned
from adapters.hospital.fhir_ids import fhir_id, is_plain
from adapters.hospital.patients import full_name
from ontology import Assignment, Device, Patient, subject_id, subject_iri
from ontology.devices import holder
from sib import Client

_MAC_ADDRESSES = "http://hl7.org/fhir/sid/eui-48"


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


async def subjects(sib: Client) -> list[str]:
    """Return the ids of all subjects that the client may read."""
    graphs = await sib.query("SELECT ?graph { GRAPH ?graph {} }")
    return [subject for row in graphs if (subject := subject_id(row["graph"]))]


async def subject_of(sib: Client, id_: str) -> str | None:
    """Return the subject id that corresponds to a FHIR id."""
    if is_plain(id_):
        return id_
    return next((subject for subject in await subjects(sib) if fhir_id(subject) == id_), None)


async def find_patient(sib: Client, id_: str) -> Patient | None:
    subject = await subject_of(sib, id_)
    return await sib.get(Patient, subject_iri(subject)) if subject else None


async def devices(sib: Client, *, ever_of: str | None = None) -> list[Json]:
    """Return Device resources, each with its current patient if the client may see them."""
    now, assignments = await sib.now(), await sib.records(Assignment)
    patients = {row["id"] for row in await sib.query("SELECT ?id { [] a sib:Patient; sib:id ?id }")}
    periods = defaultdict(list)
    for each in assignments:
        periods[each.device].append(each)
    holders = {
        iri: who for iri, assigned in periods.items() if (who := holder(assigned, now)) in patients
    }
    ever_assigned = {each.device for each in assignments if each.subject == ever_of}
    return [
        device_resource(device, holders.get(device.iri))
        for device in await sib.records(Device)
        if ever_of is None or device.iri in ever_assigned
    ]
