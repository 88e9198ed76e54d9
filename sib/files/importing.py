"""Writes a file into the space, whole or not at all."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ontology import Iri, Origin, Record, Stream, Subject, properties, subject_iri, time_zone
from sib.base.clock import to_micros
from sib.base.samples import MOST_AHEAD, Chunk
from sib.client.batch import Batch
from sib.client.client import Client
from sib.client.packs import load_packs
from sib.errors import BadInput, Unavailable
from sib.files.reading import read
from sib.files.recordings import ReadOptions, Recording
from sib.files.staging import OnProgress, commit_staged, needs_staging, parts_of
from sib.files.subjects import check_owner, merge_with_stored


async def import_file(
    client: Client,
    path: Path,
    options: ReadOptions,
    device: Iri | None = None,
    origin: Origin = Origin.IMPORT,
    *,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Recording:
    """Read a file and write it to the broker, whole or not at all. Return what was read.

    Args:
        client: The connection to the broker.
        path: The file.
        options: Its `subject` is enrolled if new. Times without a zone default to the subject's.
        device: The device that made the recording.
        origin: The write's origin. Imported data pages nobody.
        on_progress: Called now and then during a long import, with the fraction that is done.

    Raises:
        BadInput: The file cannot be read, has no dates, or is a station's file for a patient.
        Unavailable: The broker was lost midway. Importing the file again is safe.
    """
    try:
        iri = subject_iri(options.subject)
    except ValueError as error:
        raise BadInput(str(error)) from None
    await load_packs(client)
    subject = await client.get(Subject, iri)
    if options.zone is None and subject and subject.time_zone:
        options = replace(options, zone=time_zone(subject.time_zone))
    recording = await asyncio.to_thread(read, path, options)
    await check_owner(client, recording, options.subject)
    if not recording.dated:
        raise BadInput("it has no dates: give the time of its first sample with --start")
    zone = getattr(options.zone, "key", None)
    items: list[Record | Chunk] = [*await merge_with_stored(client, recording.records, zone)]
    for signal in recording.signals:
        items += signal.items(options.subject, device)
    _note_future(recording, items, to_micros(await client.now()))
    if items:
        batch = client.batch(origin=origin)
        if subject is None:
            batch.publish(
                recording.subject_kind(id=options.subject, time_zone=zone), only_if_new=True
            )
        try:
            await _commit(client, batch, iri, items, on_progress)
        except Unavailable as error:
            raise Unavailable(
                f"the import was interrupted, and may have been stored whole or not at all. "
                f"Repeating it is safe, and adds nothing twice. The cause: {error}"
            ) from None
    return recording


async def _commit(
    client: Client, batch: Batch, graph: str, items: list[Record | Chunk], on_progress: OnProgress
) -> None:
    chunks = [item for item in items if isinstance(item, Chunk)]
    vital = {
        item.iri
        for item in items
        if isinstance(item, Stream) and not item.channels
        if (known := properties().get(item.observed_property)) and known.vital
    }
    parts = parts_of(chunks, vital)
    if not needs_staging(chunks, parts):
        batch.publish(*items)
        await batch.commit()
        return
    # With each stream's first sample, the commit is refused if the later ones would be.
    batch.publish(*(item[:1] if isinstance(item, Chunk) else item for item in items))
    await commit_staged(client, batch, str(graph), parts, on_progress)


def _note_future(recording: Recording, items: list[Record | Chunk], now: int) -> None:
    """Says what the broker will quarantine, and refuses a file with no other samples."""
    chunks = [item for item in items if isinstance(item, Chunk)]
    ahead = sum(int((chunk.micros > now + MOST_AHEAD).sum()) for chunk in chunks)
    if ahead and ahead == sum(map(len, chunks)):
        raise BadInput("it is dated over a day in the future: correct its dates, or --start")
    if ahead:
        recording.notes.append(f"Samples dated over a day in the future were set aside: {ahead}.")
