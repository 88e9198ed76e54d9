"""Looks up a patient by id, and formats times in a subject's time zone."""

from datetime import datetime
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from ontology import Iri, Patient, Subject, subject_iri, time_zone
from sib import BadInput, NotFound

if TYPE_CHECKING:
    from sib import Client


def graph_of(subject: str) -> Iri:
    """Return the graph of a subject id that a user typed. Raise `BadInput` if it is invalid."""
    try:
        return subject_iri(subject)
    except ValueError as error:
        raise BadInput(str(error)) from None


async def patient_of(sib: "Client", subject: str) -> Patient:
    patient = await sib.get(Patient, graph_of(subject))
    if patient is None:
        raise NotFound(f"there is no patient {subject!r}: check the id, or enrol them first")
    return patient


def zone_of(subject: Subject | None) -> ZoneInfo:
    return time_zone((subject and subject.time_zone) or "UTC")


def format_local(time: datetime, subject: Subject | None, form: str = "%Y-%m-%d %H:%M %Z") -> str:
    return time.astimezone(zone_of(subject)).strftime(form)
