"""Patient registration, shared by FHIR and ADT."""

import uuid
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

from adapters.hospital.fhir_ids import digest
from ontology import Patient, Subject, subject_iri
from sib import Client


def full_name(patient: Patient) -> str | None:
    return " ".join(filter(None, (patient.given_name, patient.family_name))) or None


def edited(patient: Patient, **fields: Any) -> Patient:
    """Return an updated patient. Unless given, `name` follows the given and family names."""
    changed = replace(patient, **fields)
    if not fields.get("name") and (full_name(changed) != full_name(patient) or not changed.name):
        return replace(changed, name=full_name(changed))
    return changed


def system_of(identifier: str) -> str:
    """Return an identifier's system, or "" if it has none."""
    system, bar, _ = identifier.partition("|")
    return system if bar else ""


def conflicting_systems(ours: Collection[str], theirs: Collection[str]) -> set[str]:
    """Return the systems in which both have identifiers but share none.

    Such a conflict suggests two different people.
    """
    agreed = set(map(system_of, set(ours) & set(theirs)))
    return (set(map(system_of, ours)) & set(map(system_of, theirs))) - agreed - {""}


async def holders(sib: Client, identifiers: Iterable[str]) -> list[Patient]:
    """Return the patients who have any of these identifiers."""
    found = [p for each in identifiers for p in await sib.records(Patient, identifiers=each)]
    return list({patient.id: patient for patient in found}.values())


async def new_id(sib: Client, identifiers: Iterable[str]) -> str:
    """Derive an id from an identifier, so that concurrent registrations create one patient."""
    if (first := min(identifiers, default=None)) is not None:
        id_ = f"p-{digest(first, length=12)}"
        taken = await sib.get(Subject, subject_iri(id_))
        if not taken or id_ in [patient.id for patient in await holders(sib, [first])]:
            return id_
    return f"p-{uuid.uuid4().hex[:12]}"
