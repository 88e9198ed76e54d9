"""What a file says of its subject adds to what the space knows, and overwrites none of it."""

from collections.abc import Iterable
from dataclasses import fields, replace

from ontology import Patient, Record, Station, Subject, subject_iri
from sib.client.client import Client
from sib.errors import BadInput
from sib.recordings import Recording


async def check_owner(client: Client, recording: Recording, id_: str) -> None:
    """A station's file would make a station of a patient, and so end their care."""
    if recording.subject_kind is Station and await client.get(Patient, subject_iri(id_)):
        raise BadInput(f"it is a station's file, and {id_!r} is a patient: give a station's id")


async def keeping_what_is_known(
    client: Client, records: Iterable[Record], zone: str | None
) -> list[Record]:
    """`zone` is for a subject that has none."""
    kept = []
    for record in records:
        if isinstance(record, Subject):
            known = await client.get(type(record), record.iri) or await client.get(
                Subject, record.iri
            )
            said = {f.name: getattr(known, f.name) for f in fields(known)} if known else {}
            record = replace(record, time_zone=record.time_zone or zone)
            record = replace(record, **{k: v for k, v in said.items() if v not in (None, ())})
        kept.append(record)
    return kept
