"""Publishes a breathing rate, its quality and the sound level for each patient's microphone."""

import asyncio
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kps.care.breathing.science import levels
from kps.care.breathing.science.timeline import STEP, WINDOW, windows
from kps.common.samples import fetch_samples, periods_of, replace_samples
from kps.common.timers import mark_fired, schedule_within
from kps.common.timing import SECOND, merge_periods, slices, to_datetime
from kps.dsp.frames import Micros
from ontology import SIB, Iri, Stream
from ontology.sound import CHANNELS, CLIPPED, PROFILE_HZ
from sib import BadInput, Changes, Chunk, Context, Processor

_FRAME = SECOND // PROFILE_HZ
_SLICE = 1800 * SECOND
_PUBLISHED = (SIB.BreathingRate, SIB.BreathingQuality, SIB.SoundPressureLevel, SIB.Clipping)

processor = Processor(
    "breathing", description="The breathing rate, from a nasal microphone or a stethoscope."
)


@processor.on_rows("SELECT ?subject ?level { ?subject sib:fullScaleLevel ?level }")
async def calibrated(kp: Context, changes: Changes) -> None:
    """Store the calibration. It applies only to later sound, since the gain may have changed."""
    kp.state["full_scale_db"] = float(changes.added[0]["level"]) if changes.added else None


@processor.on_records(Stream, history=False, withdrawals=True, observed_property=SIB.SoundProfile)
async def stream_changed(kp: Context, stream: Stream) -> None:
    if kp.withdrawn and (microphone := kp.state.get("microphones", {}).pop(stream.iri, None)):
        kp.withdraw(*(_stream(kp, microphone, each).iri for each in _PUBLISHED))


@processor.on_samples(SIB.SoundProfile)
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if stream.channels != CHANNELS:
        raise BadInput("a sound profile must have the channels of ontology.sound.CHANNELS")
    new: dict[str, Any] = {
        "iri": str(stream.iri),
        "device": stream.device,
        "name": stream.name,
        "due": {},
    }
    microphone = kp.state.setdefault("microphones", {}).setdefault(str(stream.iri), new)
    newest, due = microphone.get("newest", 0), microphone["due"].get(kp.origin.value, [])
    for first, last in periods_of(chunk, WINDOW):
        # Sound that comes late changes the windows of the minute after it.
        until = max(last, min(last + WINDOW, newest)) + _FRAME
        if until // STEP > (first - _FRAME) // STEP:
            due.append([first - _FRAME, until])
            schedule_within(kp, 0, kp.origin.value)
    microphone["due"][kp.origin.value] = merge_periods(due, STEP)
    microphone["newest"] = max(newest, int(chunk.micros[-1]))


@processor.on_timer
async def judge(kp: Context, origin: str) -> None:
    mark_fired(kp, origin)
    for microphone in kp.state["microphones"].values():
        for first, last in microphone["due"].pop(origin, ()):
            for after, until in slices(first // STEP * STEP, last // STEP * STEP, _SLICE):
                await _evaluate(kp, microphone, after, until)


async def _evaluate(kp: Context, microphone: dict[str, Any], after: int, until: int) -> None:
    async def publish(observed: Iri, times: Micros, values: ArrayLike, shift: int = 0) -> None:
        stream = _stream(kp, microphone, observed)
        await replace_samples(kp, stream, times, values, after + shift, until + shift)

    since = to_datetime(after + STEP - WINDOW - SECOND)
    chunk = await fetch_samples(kp.client, microphone["iri"], since, to_datetime(until + _FRAME))
    if not len(chunk):
        return
    found = await asyncio.to_thread(windows, chunk.micros, chunk.values, after)
    ends = np.array([each.end for each in found], np.int64)
    rates = np.array([each.estimate.rate for each in found], np.float64)
    # A window is dated by its end, and a second by its start.
    await publish(SIB.BreathingRate, ends[np.isfinite(rates)], rates[np.isfinite(rates)], shift=1)
    await publish(SIB.BreathingQuality, ends, [each.estimate.quality for each in found], shift=1)
    heard = np.isfinite(chunk.values).all(axis=1)
    fresh = chunk[heard & (chunk.micros >= after) & (chunk.micros < until)]
    clipped = np.unique(fresh.micros[fresh.values[:, CLIPPED] > 0] // SECOND) * SECOND
    await publish(SIB.Clipping, clipped, np.ones(len(clipped)))
    if not len(fresh):
        await publish(SIB.SoundPressureLevel, fresh.micros, [])
    elif (full_scale_db := kp.state.get("full_scale_db")) is not None:
        seconds, decibels = levels.each_second(fresh.micros, fresh.values)
        await publish(SIB.SoundPressureLevel, seconds, np.round(decibels + full_scale_db, 1))


def _stream(kp: Context, microphone: dict[str, Any], observed: Iri) -> Stream:
    parameters = {"window_s": WINDOW // SECOND, "step_s": STEP // SECOND}
    if observed == SIB.SoundPressureLevel:
        parameters = {"full_scale_db": kp.state.get("full_scale_db", 0)}
    return Stream(
        subject=kp.subject,
        observed_property=observed,
        device=microphone["device"] and Iri(microphone["device"]),
        processor=kp.processor,
        name=microphone["name"],
        derived_from=(Iri(microphone["iri"]),),
        parameters=parameters,
    )
