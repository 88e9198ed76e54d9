"""Merges what a file says of its subject with what the space knows, overwriting nothing."""

from collections.abc import Iterable
from dataclasses import fields, replace

from ontology import Patient, Record, Station, Subject, subject_iri
from sib.client.client import Client
from sib.errors import BadInput
from sib.files.recordings import Recording


async def check_owner(client: Client, recording: Recording, id_: str) -> None:
    """Refuse a station's file for a patient, whom it would turn into a station."""
    if recording.subject_kind is Station and await client.get(Patient, subject_iri(id_)):
        raise BadInput(f"it is a station's file, and {id_!r} is a patient: give a station's id")


async def merge_with_stored(
    client: Client, records: Iterable[Record], zone: str | None
) -> list[Record]:
    """Merge a file's subjects with the stored ones, which win. `zone` fills in a missing zone."""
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
