"""Plays recordings into the space as if their devices were live."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ontology import Iri, Origin, Record, Stream, Subject, subject_iri, time_zone
from sib.base.clock import SECOND, to_micros
from sib.base.samples import MOST_AHEAD, Chunk
from sib.client.client import Client
from sib.client.packs import load_packs
from sib.errors import BadInput
from sib.files.reading import read
from sib.files.recordings import ReadOptions, Recording
from sib.files.subjects import check_owner, merge_with_stored

_NOBODY = ReadOptions().subject
_TICK_S = 0.25
_UNPACED_PACKET_S = 5


@dataclass
class Programme:
    """What is to be played: first the descriptions, and then the rest as its time comes."""

    newcomers: list[Subject]
    descriptions: list[Record]
    timed: list[tuple[int, Record]]
    chunks: list[Chunk]

    @property
    def span(self) -> tuple[int, int]:
        times = [at for at, _ in self.timed]
        times += [int(chunk.micros[at]) for chunk in self.chunks for at in (0, -1)]
        if not times:
            raise BadInput("the files hold nothing that happens in time: use `sib import`")
        return min(times), max(times)

    def shifted(self, micros: int) -> "Programme":
        shift = timedelta(microseconds=micros)
        return Programme(
            self.newcomers,
            [_shifted(record, shift) for record in self.descriptions],
            [(at + micros, _shifted(record, shift)) for at, record in self.timed],
            [Chunk(c.stream, c.times + np.timedelta64(shift), c.values) for c in self.chunks],
        )


async def load(
    client: Client, paths: Sequence[Path], options: ReadOptions, device: Iri | None
) -> tuple[Programme, list[Recording]]:
    """Read the files into a programme. Without a subject in `options`, each must name its own."""
    await load_packs(client)
    if options.subject != _NOBODY:
        try:
            known = await client.get(Subject, subject_iri(options.subject))
        except ValueError as error:
            raise BadInput(str(error)) from None
        if options.zone is None and known and known.time_zone:
            options = replace(options, zone=time_zone(known.time_zone))
    programme, recordings = Programme([], [], [], []), []
    zone = getattr(options.zone, "key", None)
    for path in paths:
        try:
            recording = await asyncio.to_thread(read, path, options)
            items = _items(recording, options.subject, device)
            owners = {owner for item in items if (owner := getattr(item, "subject", None))}
            for owner in owners:
                await check_owner(client, recording, owner)
        except BadInput as error:
            raise BadInput(f"{path}: {error}") from None
        recordings.append(recording)
        programme.newcomers += [recording.subject_kind(id=id_, time_zone=zone) for id_ in owners]
        for item in items:
            if isinstance(item, Chunk):
                programme.chunks += [item] * bool(len(item))
            elif (known_at := _known_at(item)) is None:
                programme.descriptions.append(item)
            else:
                programme.timed.append((known_at, item))
    if len({recording.dated for recording in recordings if recording.signals}) > 1:
        raise BadInput("only some of the files have dates: give the others' with --start")
    # Of several files' descriptions of one station, the one that places it wins.
    programme.descriptions.sort(key=lambda record: bool(getattr(record, "position", None)))
    unique = {record.iri: record for record in programme.descriptions}
    programme.descriptions = await merge_with_stored(client, unique.values(), zone)
    return programme, recordings


async def play(
    client: Client,
    programme: Programme,
    speed: float,
    origin: Origin,
    packet_s: float | None = None,
) -> None:
    """Send each packet when its last sample is due; at infinite speed, without waiting."""
    first, last = programme.span
    ends = to_micros(await client.now()) + (last - first) / speed
    if origin is not Origin.REPLAY and last > ends + MOST_AHEAD:
        raise BadInput("it would get over a day ahead of the clock: lower --speed, or omit --page")
    batch = client.batch(origin=origin)
    batch.publish(*programme.newcomers, only_if_new=True)
    batch.publish(*programme.descriptions)
    await batch.commit()
    usual_s = _UNPACED_PACKET_S if math.isinf(speed) else _TICK_S * speed
    packet = round(SECOND * (packet_s or usual_s))
    timed = deque(sorted(programme.timed, key=lambda pair: pair[0]))
    chunks, began = programme.chunks, time.monotonic()
    while chunks or timed:
        following = min([*(int(c.micros[0]) for c in chunks), *([timed[0][0]] if timed else [])])
        until = min(first + ((following - first) // packet + 1) * packet, last + 1)
        await asyncio.sleep(began + (until - first) / SECOND / speed - time.monotonic())
        cuts = [int(np.searchsorted(chunk.micros, until)) for chunk in chunks]
        items: list[Record | Chunk] = [c[:cut] for c, cut in zip(chunks, cuts, strict=True) if cut]
        chunks = [_rest(c, cut) for c, cut in zip(chunks, cuts, strict=True) if cut < len(c)]
        while timed and timed[0][0] < until:
            items.append(timed.popleft()[1])
        await client.publish(*items, origin=origin)


def _rest(chunk: Chunk, cut: int) -> Chunk:
    """Return the chunk's tail, without validating all of its times again."""
    rest = chunk[:0]
    rest.times, rest.values = chunk.times[cut:], chunk.values[cut:]
    return rest


def _items(recording: Recording, subject: str, device: Iri | None) -> list[Record | Chunk]:
    """Return a recording's items.

    In a file of several subjects, `Stream` records say whose each is.
    """
    named = [record.id for record in recording.records if isinstance(record, Subject)]
    owners = {r.name: r.subject for r in recording.records if isinstance(r, Stream)}
    if subject == _NOBODY and not named and (recording.signals or recording.records):
        raise BadInput("it does not say whose it is: give --subject")
    items: list[Record | Chunk] = [r for r in recording.records if not isinstance(r, Stream)]
    for signal in recording.signals:
        owner = owners.get(signal.name) or (named[0] if subject == _NOBODY else subject)
        items += signal.items(owner, device)
    return items


def _known_at(record: Record) -> int | None:
    moments = (getattr(record, name, None) for name in ("end", "time", "start"))
    return next((to_micros(each) for each in moments if isinstance(each, datetime)), None)


def _shifted(record: Record, shift: timedelta) -> Record:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    moved = {name: value + shift for name, value in values.items() if isinstance(value, datetime)}
    return replace(record, iri=Iri(""), **moved) if moved else record
