"""Stores and deletes an uploaded flexion-relaxation test."""

import asyncio
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from kps.biosignals.common.sessions import BREAK
from kps.biosignals.frp.assessment import assess
from kps.biosignals.frp.inputs import Series
from kps.biosignals.frp.science.rules import Rules
from kps.biosignals.frp.trial import Trial, assemble, group
from ontology import SIB, Iri, Origin, Patient, Stream
from ontology.frp import BackHistory, BackillScore, BackPainRating, FrpVisualVerdict
from sib import BadInput, Chunk, Client, ReadOptions, read

_NAME = "flexion-relaxation test"
_EARLIEST_YEAR = 1970


async def store(
    client: Client,
    patient: Patient,
    files: Mapping[str, bytes],
    start: datetime | None,
    offset_s: float | None,
) -> datetime:
    """Store a test, and return the visit's start. One that cannot be assessed is refused whole."""
    named = {_safe(name): content for name, content in files.items()}
    if len(named) < len(files):
        raise BadInput("two of the files have the same name: rename one")
    trial = await asyncio.to_thread(_trial, named, offset_s)
    first, last = (
        end(each.seconds[at] for each in trial.muscles.values())
        for end, at in ((min, 0), (max, -1))
    )
    length, now = timedelta(seconds=last - first), await client.now()
    start = start or (now - length).replace(microsecond=0)
    if start.year < _EARLIEST_YEAR or start > now + timedelta(days=1):
        raise BadInput(f"the test cannot have been in {start:%B %Y}: correct its date")
    start = start.astimezone(UTC)
    await _require_free(client, patient.id, start, start + length)
    kept = {f"frp/{start:%Y%m%dT%H%M%S}/{name}": content for name, content in named.items()}
    about = {"offset_s": trial.offset_s, "notes": trial.notes, "files": [*kept]}
    shared = (trial.bend.seconds >= first) & (trial.bend.seconds <= last)
    bend = Series(trial.bend.seconds[shared], trial.bend.values[shared])
    batch = client.batch(origin=Origin.IMPORT)
    batch.publish(patient, only_if_new=True)
    held = [(SIB.Emg, m.value, each) for m, each in trial.muscles.items()]
    for observed, name, series in [*held, (SIB.TrunkInclination, _NAME, bend)]:
        stream = Stream(
            subject=patient.id, observed_property=observed, name=name, rate_hz=series.rate_hz
        )
        stream = replace(
            stream,
            iri=_visit_stream_iri(stream, start),
            parameters=about if series is bend else None,
        )
        offsets = np.rint((series.seconds - first) * 1e6).astype("timedelta64[us]")
        times = np.datetime64(start.replace(tzinfo=None), "us") + offsets
        batch.publish(stream, Chunk(stream.iri, times, series.values))
    for name, content in kept.items():
        batch.attach(patient.id, name, content)
    await batch.commit()
    return start


async def uploaded_streams(client: Client, subject: str, start: datetime) -> list[Stream]:
    """Return an uploaded test's streams. A test that arrived another way has none of its own."""
    streams = await client.records(Stream, subject=subject)
    return [each for each in streams if each.iri == _visit_stream_iri(each, start)]


async def delete(client: Client, subject: str, start: datetime) -> None:
    """Delete a test with its files and forms. The processor then withdraws the results."""
    streams = await uploaded_streams(client, subject, start)
    if not streams:
        raise BadInput("no test was uploaded at that time")
    batch = client.batch(origin=Origin.IMPORT)
    batch.withdraw(*(stream.iri for stream in streams))
    for kind in (FrpVisualVerdict, BackHistory, BackPainRating, BackillScore):
        batch.withdraw(
            *(each.iri for each in await client.records(kind, subject=subject, start=start))
        )
    for name in (name for each in streams for name in (each.parameters or {}).get("files", ())):
        batch.attach(subject, name, None)
    await batch.commit()


def _visit_stream_iri(stream: Stream, start: datetime) -> Iri:
    """Return a stream IRI unique to the visit, since samples are withdrawn with their stream."""
    usual = replace(stream, iri=Iri("")).iri
    return Iri(f"{usual}:{start.astimezone(UTC):%Y%m%dT%H%M%SZ}")


def _safe(name: str) -> str:
    return re.sub(r"[^\w .()-]", "_", re.split(r"[/\\]", name)[-1])[-60:].lstrip(". ") or "file"


def _trial(files: Mapping[str, bytes], offset_s: float | None) -> Trial:
    with tempfile.TemporaryDirectory(prefix="sibilla-frp-") as folder:
        paths = tuple(Path(folder, name) for name in files)
        for path in paths:
            path.write_bytes(files[path.name])
        recordings = []
        for path in paths:
            try:
                recordings.append(replace(read(path, ReadOptions(others=paths)), source=path.name))
            except BadInput as error:
                raise BadInput(f"{path.name}: {error}") from None
    tests = group(recordings)
    if len(tests) > 1:
        raise BadInput(f"these files hold {len(tests)} tests: upload one at a time")
    trial = assemble(tests[0], offset_s)
    assess(trial, Rules())
    return trial


async def _require_free(client: Client, subject: str, start: datetime, end: datetime) -> None:
    margin = timedelta(microseconds=BREAK)
    for stream in await client.records(
        Stream, subject=subject, observed_property=SIB.TrunkInclination
    ):
        if len(await client.signal(stream.iri, start - 2 * margin, end + 2 * margin)):
            raise BadInput(
                "this patient already has a test within a minute of that time: "
                "give this one's own time, or delete the other first"
            )
