"""Writes a file into the space, whole or not at all."""

import asyncio
from dataclasses import replace
from pathlib import Path

from ontology import Iri, Origin, Record, Subject, subject_iri, time_zone
from sib.client.client import Client
from sib.enrolling import check_owner, keeping_what_is_known
from sib.errors import BadInput
from sib.reading import read
from sib.recordings import ReadOptions, Recording
from sib.samples import Chunk


async def import_file(
    client: Client,
    path: Path,
    options: ReadOptions,
    device: Iri | None = None,
    origin: Origin = Origin.IMPORT,
) -> Recording:
    """Enrols `options.subject` if it is new. A zoneless clock is read in its zone, by default."""
    try:
        iri = subject_iri(options.subject)
    except ValueError as error:
        raise BadInput(str(error)) from None
    subject = await client.get(Subject, iri)
    if options.zone is None and subject and subject.time_zone:
        options = replace(options, zone=time_zone(subject.time_zone))
    recording = await asyncio.to_thread(read, path, options)
    await check_owner(client, recording, options.subject)
    if not recording.dated:
        raise BadInput("it has no dates: give the time of its first sample with --start")
    zone = getattr(options.zone, "key", None)
    items: list[Record | Chunk] = [*await keeping_what_is_known(client, recording.records, zone)]
    for signal in recording.signals:
        items += signal.items(options.subject, device)
    if items:
        batch = client.batch(origin=origin)
        if subject is None:
            batch.publish(
                recording.subject_kind(id=options.subject, time_zone=zone), only_if_new=True
            )
        batch.publish(*items)
        await batch.commit()
    return recording
