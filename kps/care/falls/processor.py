"""Publishes each patient's fall predictions and confirmed falls, and alarms for the latter.

A chunk marks its period as due, and a timer judges that from the signal store, together with the
seconds around it. So the two halves of a sensor may arrive apart, late or out of order. Each origin
has a timer of its own, so that a live fall is never taken for an imported one.
"""

import asyncio
from typing import Any

import numpy as np

from kps.care.activity.gait import seconds_of
from kps.care.activity.sensors import has_three_axes, patients_streams, site_of
from kps.care.falls import episodes
from kps.care.falls.confirmation import DELAY, LONGEST_DROPOUT, confirm
from kps.care.falls.methods import Sensor, check_method, predict, serves
from kps.care.falls.predictor import STIR_DEG_S, STIR_G
from kps.common.timing import (
    SECOND,
    merged,
    micros_of,
    moment,
    periods_of,
    slices,
    stored,
    wake_within,
    woken,
)
from kps.corrections import note_received
from kps.dsp.frames import LONGEST_STEP, STEP, Floats, Micros, frames_of, lengths
from ontology import SIB, Iri, Origin, Stream
from ontology.devices import Reattribution
from ontology.falls import Fall, FallPrediction
from ontology.units import STANDARD_GRAVITY
from sib import Chunk, Context, Processor

_CONTEXT = 15 * SECOND
_VERDICT = (DELAY + LONGEST_DROPOUT) * STEP + 2 * SECOND
"""Samples this far from an impact, on either side, may be those that confirm it."""
_HALVES = {SIB.Acceleration: "acceleration", SIB.AngularRate: "angular_rate"}
_SLICE = 1200 * SECOND

processor = Processor(
    "falls",
    description="Fall predictions, confirmed falls and their alarms, from a trunk or waist sensor.",
    parameters={"method": "default", "long_lie_s": 60, "refresh_s": 1},
    check=lambda parameters: check_method(parameters["method"]),
)


@processor.on_samples(patients_streams(SIB.Acceleration, SIB.AngularRate))
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    site = site_of(stream.name)
    if not has_three_axes(stream) or not serves(kp.parameters["method"], site):
        return
    key, (first, last) = f"{stream.device} {stream.name}", chunk.micros[[0, -1]].tolist()
    sensor = kp.state.setdefault("sensors", {}).setdefault(key, {"site": site, "due": {}})
    half = _HALVES[stream.observed_property]
    late = first <= sensor.get(f"{half}_until", first - 1)
    sensor[half], sensor[f"{half}_until"] = (
        str(stream.iri),
        max(last, sensor.get(f"{half}_until", last)),
    )
    if _stirs(stream, chunk):
        sensor["watched_until"] = max(last + _VERDICT, sensor.get("watched_until", last))
    if late or first <= sensor.get("watched_until", first - 1) or episodes.awaits_long_lie(kp):
        due = [*sensor["due"].get(kp.origin.value, ()), *periods_of(chunk, _CONTEXT)]
        sensor["due"][kp.origin.value] = merged(due, _CONTEXT)
        live = kp.origin is Origin.LIVE
        wake_within(kp, kp.parameters["refresh_s"] if live else 0, kp.origin.value)


@processor.on_records(Stream, history=False, withdrawals=True, observed_property=tuple(_HALVES))
async def stream_changed(kp: Context, stream: Stream) -> None:
    sensor = kp.state.get("sensors", {}).get(f"{stream.device} {stream.name}", {})
    if kp.withdrawn and sensor.get(half := _HALVES[stream.observed_property]) == stream.iri:
        del sensor[half], sensor[f"{half}_until"]
        await kp.replace(FallPrediction, [], derived_from=stream.iri)
        for fall in await kp.records(Fall, subject=kp.subject, derived_from=stream.iri):
            await episodes.retract(kp, fall)


@processor.on_records(Reattribution, history=False)
async def received(kp: Context, moved: Reattribution) -> None:
    note_received(kp, moved)


@processor.on_timer
async def judge(kp: Context, origin: str) -> None:
    woken(kp, origin)
    for sensor in kp.state["sensors"].values():
        for first, last in sensor["due"].pop(origin, ()):
            if "acceleration" in sensor:
                for start, end in slices(first - SECOND, last + 1, _SLICE):
                    await _judge(kp, sensor, start, end)
    await episodes.page_for_received(kp)


def _stirs(stream: Stream, chunk: Chunk) -> bool:
    """Most of a day is rest, which need not be read again."""
    sizes = lengths(chunk.values)
    if stream.observed_property == SIB.AngularRate:
        return bool((sizes > STIR_DEG_S).any())
    return bool((np.abs(sizes / STANDARD_GRAVITY - 1) > STIR_G).any())


async def _judge(kp: Context, sensor: dict[str, Any], start: int, end: int) -> None:
    async def read(half: str) -> tuple[Micros, Floats]:
        # Samples beyond the newest that it was told of have their own events to come.
        until = min(end + _VERDICT, sensor[f"{half}_until"] + 1)
        chunk = await stored(kp.client, sensor[half], moment(start - _CONTEXT), moment(until))
        return chunk.micros, chunk.values.reshape(-1, 3)

    stream, acceleration = Iri(sensor["acceleration"]), await read("acceleration")
    if "angular_rate" in sensor:
        worn = Sensor(sensor["site"], acceleration, await read("angular_rate"))
        predictions = [
            FallPrediction(
                subject=kp.subject,
                stream=stream,
                start=moment(time),
                derived_from=(stream, Iri(sensor["angular_rate"])),
                parameters={"method": kp.parameters["method"]},
            )
            for time in await asyncio.to_thread(predict, [worn], kp.parameters["method"])
            if start <= time < end
        ]
        await kp.replace(FallPrediction, predictions, moment(start), moment(end), stream=stream)
    if sensor["site"] == "trunk":
        await _retract_blanked(kp, stream, *acceleration, since=start)
        for fall in confirm(frames_of(*acceleration)):
            if fall.impact >= start - _VERDICT:
                await episodes.begin(kp, stream, fall)
        if kp.state.get("down"):
            await episodes.follow(kp, stream, seconds_of(*acceleration))


async def _retract_blanked(
    kp: Context, stream: Iri, times: Micros, values: Floats, since: int
) -> None:
    """Samples that move to another patient leave missing values behind."""
    missing = np.isnan(lengths(values))
    if missing[times >= since].any():
        period = moment(since), moment(int(times[-1]) + STEP)
        for fall in await kp.records(Fall, *period, subject=kp.subject, derived_from=stream):
            if missing[np.abs(times - micros_of(fall.start)) <= LONGEST_STEP].all():
                await episodes.retract(kp, fall)
