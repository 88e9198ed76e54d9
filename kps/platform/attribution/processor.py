"""Attributes readings to whoever had the device, as assignments change and late readings arrive.

It moves only unassigned readings, and those of subjects marked as sharing the device. It writes
through `kp.client`, since moves are idempotent and must choose their own origin.
"""

from datetime import datetime, timedelta
from typing import Any

from kps.common.corrections import PAGING_WINDOW
from kps.platform.attribution.moves import (
    DeviceAssignments,
    Moves,
    aliases,
    drop_missing,
    enrolled_as,
    withdraw_if_empty,
)
from ontology import (
    Assignment,
    Device,
    Iri,
    Observation,
    Origin,
    Stream,
    Subject,
    Summary,
    subject_iri,
)
from ontology.devices import DAWN, DUSK, SharedDevice
from sib import Chunk, Context, Processor, to_datetime

processor = Processor(
    "attribution",
    description="Credits each reading to whoever had the device at the time.",
    per_subject=False,
)

_FRESH = timedelta(minutes=10)
_MAX_AHEAD = timedelta(days=1)
"""The broker refuses readings dated further ahead, but an older release accepted them."""
_UNASSIGNED_STREAMS = """SELECT ?stream {
    GRAPH <urn:sibilla:graph:unassigned> { ?stream a sib:Stream ; sib:device ?device } }"""
_ANY_WAITING = "ASK { GRAPH <urn:sibilla:graph:unassigned> { ?reading ?link $device } }"
_SHARED_STREAMS = """SELECT ?stream {
    GRAPH ?g { ?shared sib:sharedDevice ?device . ?stream sib:device ?device ; a sib:Stream } }"""


@processor.on_records(Assignment, withdrawals=True)
async def assigned(kp: Context, assignment: Assignment) -> None:
    ledger = await DeviceAssignments.of(kp.client, assignment.device)
    if kp.withdrawn or assignment.end or len(ledger.assignments) > 1:
        # Marked before the sweep, so that no sample can slip in between the two.
        for subject in {each.subject for each in (assignment, *ledger.assignments)}:
            if await kp.client.get(Subject, subject_iri(subject)):  # and not erased
                await kp.client.publish(SharedDevice(subject=subject, device=ledger.device))
    sharing = await kp.client.records(SharedDevice, device=ledger.device)
    await _sweep(kp, ledger, [each.subject for each in sharing])


@processor.on_records(Device, history=False)
async def enrolled(kp: Context, device: Device) -> None:
    await _sweep(kp, await DeviceAssignments.of(kp.client, device.iri), [])


@processor.on_records(Observation, history=False, without=Summary)
async def observed(kp: Context, reading: Observation) -> None:
    sib, device = kp.client, reading.device
    if device is None or not _is_raw(reading):
        return
    if reading.subject is None:
        device = await enrolled_as(sib, device)
    elif not await sib.get(SharedDevice, SharedDevice(subject=reading.subject, device=device).iri):
        return
    if stored := await sib.get(Observation, reading.iri):
        moves = await _on_arrival(kp, device, stored.time)
        await moves.observation(stored)
        await moves.commit()


@processor.on_samples(_UNASSIGNED_STREAMS, history=False)
async def waiting(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if stream.device and _is_raw(stream) and len(chunk := drop_missing(chunk)):
        device = await enrolled_as(kp.client, stream.device)
        moves = await _on_arrival(kp, device, to_datetime(chunk.times[0]))
        left = await moves.samples(stream, chunk, restore=True)
        await moves.commit()
        if left:
            await withdraw_if_empty(kp.client, stream)


@processor.on_samples(_SHARED_STREAMS, history=False)
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if stream.device and _is_raw(stream) and len(chunk := drop_missing(chunk)):
        moves = await _on_arrival(kp, stream.device, to_datetime(chunk.times[0]))
        await moves.samples(stream, chunk)
        await moves.commit()


async def _sweep(kp: Context, ledger: DeviceAssignments, subjects: list[str]) -> None:
    """Move these subjects' misattributed readings and the unassigned ones, the latest day last."""
    sib, now = ledger.sib, await kp.client.now()
    places: list[dict[str, Any]] = [{"subject": s, "device": ledger.device} for s in subjects]
    for alias in await aliases(sib, ledger.device):
        # Asked first, since the sweep would go through all that the device ever measured.
        if (await sib.query(_ANY_WAITING, device=alias))[0]["boolean"]:
            places.append({"subject": None, "device": alias})
    readings, streams = list[Observation](), list[Stream]()
    for place in places:
        readings += await sib.records(Observation, derived_from=None, processor=None, **place)
        streams += filter(_is_raw, await sib.records(Stream, **place))
    readings.sort(key=lambda reading: reading.time)
    # Vital signs go last, so that they share a write even if the waveforms need several.
    streams.sort(key=lambda stream: -(stream.rate_hz or 0))
    recent, live = now - PAGING_WINDOW, kp.origin is Origin.LIVE
    just_taken = [r for r in readings if r.subject is None and now - r.time < _FRESH]
    stored = [r for r in readings if r.subject is not None or now - r.time >= _FRESH]
    for since, until, may_page in ((DAWN, recent, False), (recent, DUSK, live)):
        moves = Moves(ledger, Origin.IMPORT, may_page)
        for stream in streams:
            await moves.stream(stream, since, until)
        for reading in stored:
            if since <= reading.time < min(until, now + _MAX_AHEAD):
                await moves.observation(reading)
        await moves.commit()
    moves = Moves(ledger, kp.origin, live)
    for reading in just_taken:
        if reading.time < now + _MAX_AHEAD:
            await moves.observation(reading)
    await moves.commit()
    for stream in streams:
        if stream.subject is None:
            await withdraw_if_empty(sib, stream)


def _is_raw(measured: Observation | Stream) -> bool:
    """Return whether a reading is raw. Derived ones are corrected by their own processors."""
    return not measured.derived_from and measured.processor is None


async def _on_arrival(kp: Context, device: Iri, taken: datetime) -> Moves:
    """Prepare to move new readings.

    Fresh ones stay live; older ones page only if still abnormal.
    """
    ledger = await DeviceAssignments.of(kp.client, device)
    if kp.origin is not Origin.LIVE or await kp.client.now() - taken < _FRESH:
        return Moves(ledger, kp.origin)
    return Moves(ledger, Origin.IMPORT, may_page=True)
