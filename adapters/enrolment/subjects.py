"""Enrols and edits patients and stations."""

from dataclasses import asdict
from typing import Any

from adapters.enrolment.entries import PatientEntry, SubjectEntry
from ontology import Patient, Point, Station, Subject, subject_iri
from sib import BadInput, Client, Conflict, NotFound


async def find(sib: Client, id_: str, kind: type[Subject] = Subject) -> Subject:
    try:
        found = await sib.get(kind, subject_iri(id_))
    except ValueError as error:
        raise BadInput(str(error)) from None
    if found is None:
        what = "patient or station" if kind is Subject else kind.__name__.lower()
        raise NotFound(f"there is no {what} {id_!r}: check the id, or enrol it first")
    return found


async def enrol(sib: Client, entry: SubjectEntry, *, edit: bool = False) -> Subject:
    """Enrol a patient or station, or with `edit` change one.

    Editing must be explicit, so that a mistyped id cannot overwrite another person.
    """
    kind = Patient if isinstance(entry, PatientEntry) else Station
    before = as_dict(await find(sib, entry.id, kind)) if edit else {}
    fields = before | entry.model_dump(exclude_unset=True)
    latitude, longitude = fields.pop("latitude", None), fields.pop("longitude", None)
    if (latitude is None) != (longitude is None):
        raise BadInput("a position needs both its latitude and its longitude")
    if fields.get("name") in (None, _full_name(before)):
        fields["name"] = _full_name(fields)
    try:
        position = None if latitude is None else Point(latitude=latitude, longitude=longitude)
        subject = kind(**fields, position=position)
    except ValueError as error:
        raise BadInput(str(error)) from None
    if not edit and await sib.get(Subject, subject.iri):
        raise Conflict(f"{entry.id!r} is already enrolled: choose another id, or edit that one")
    batch = sib.batch()
    batch.publish(subject, only_if_new=not edit)
    await batch.commit()
    return subject


def as_dict(subject: Subject) -> dict[str, Any]:
    """Return a subject's fields under the names that its entry model uses."""
    fields = asdict(subject)
    del fields["iri"]
    position = fields.pop("position") or {"latitude": None, "longitude": None}
    return fields | position


def _full_name(fields: dict[str, Any]) -> str | None:
    return " ".join(filter(None, map(fields.get, ("given_name", "family_name")))) or None
