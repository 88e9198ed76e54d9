"""Publishes each patient's fall predictions, confirmed falls and fall alarms.

A chunk marks its period as due, and a timer evaluates it from the signal store with the seconds
around it. So acceleration and angular rate may arrive apart, late or out of order. Each origin has
its own timer, so that a live fall is never taken for an imported one.
"""

import asyncio
from typing import Any

import numpy as np

from kps.care.common.sensors import has_three_axes, patient_streams_query, site_of
from kps.care.falls import episodes
from kps.care.falls.options import check_method
from kps.care.falls.science.confirmation import CONFIRMATION_FRAMES, LONGEST_DROPOUT, confirm
from kps.care.falls.science.methods import Sensor, predict, supports_site
from kps.care.falls.science.predictor import REST_DEG_S, REST_G
from kps.care.movement.science.gait import extract_features
from kps.common.corrections import record_reattribution
from kps.common.samples import fetch_samples, periods_of
from kps.common.timers import mark_fired, schedule_within
from kps.common.timing import SECOND, merge_periods, slices, to_datetime, to_micros
from kps.dsp.frames import LONGEST_STEP, STEP, Floats, Micros, frames_of, lengths
from ontology import SIB, Iri, Origin, Stream
from ontology.devices import Reattribution
from ontology.falls import Fall, FallPrediction
from ontology.units import STANDARD_GRAVITY
from sib import Chunk, Context, Processor

_CONTEXT = 15 * SECOND
_CONFIRMATION_CONTEXT = (CONFIRMATION_FRAMES + LONGEST_DROPOUT) * STEP + 2 * SECOND
"""Samples this far from an impact, on either side, may be those that confirm it."""
_SIGNAL_KEYS = {SIB.Acceleration: "acceleration", SIB.AngularRate: "angular_rate"}
_SLICE = 1200 * SECOND

processor = Processor(
    "falls",
    description="Fall predictions, confirmed falls and their alarms, from a trunk or waist sensor.",
    parameters={"method": "default", "long_lie_s": 60, "refresh_s": 1},
    check=lambda parameters: check_method(parameters["method"]),
)


@processor.on_samples(patient_streams_query(SIB.Acceleration, SIB.AngularRate))
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    site = site_of(stream.name)
    if not has_three_axes(stream) or not supports_site(kp.parameters["method"], site):
        return
    key, (first, last) = f"{stream.device} {stream.name}", chunk.micros[[0, -1]].tolist()
    sensor = kp.state.setdefault("sensors", {}).setdefault(key, {"site": site, "due": {}})
    signal_key = _SIGNAL_KEYS[stream.observed_property]
    late = first <= sensor.get(f"{signal_key}_until", first - 1)
    sensor[signal_key], sensor[f"{signal_key}_until"] = (
        str(stream.iri),
        max(last, sensor.get(f"{signal_key}_until", last)),
    )
    if _has_motion(stream, chunk):
        sensor["watched_until"] = max(
            last + _CONFIRMATION_CONTEXT, sensor.get("watched_until", last)
        )
    if late or first <= sensor.get("watched_until", first - 1) or episodes.awaits_long_lie(kp):
        due = [*sensor["due"].get(kp.origin.value, ()), *periods_of(chunk, _CONTEXT)]
        sensor["due"][kp.origin.value] = merge_periods(due, _CONTEXT)
        live = kp.origin is Origin.LIVE
        schedule_within(kp, kp.parameters["refresh_s"] if live else 0, kp.origin.value)


@processor.on_records(
    Stream, history=False, withdrawals=True, observed_property=tuple(_SIGNAL_KEYS)
)
async def stream_changed(kp: Context, stream: Stream) -> None:
    sensor = kp.state.get("sensors", {}).get(f"{stream.device} {stream.name}", {})
    if (
        kp.withdrawn
        and sensor.get(signal_key := _SIGNAL_KEYS[stream.observed_property]) == stream.iri
    ):
        del sensor[signal_key], sensor[f"{signal_key}_until"]
        await kp.replace(FallPrediction, [], derived_from=stream.iri)
        for fall in await kp.records(Fall, subject=kp.subject, derived_from=stream.iri):
            await episodes.retract(kp, fall)


@processor.on_records(Reattribution, history=False)
async def received(kp: Context, moved: Reattribution) -> None:
    record_reattribution(kp, moved)


@processor.on_timer
async def judge(kp: Context, origin: str) -> None:
    mark_fired(kp, origin)
    for sensor in kp.state["sensors"].values():
        for first, last in sensor["due"].pop(origin, ()):
            if "acceleration" in sensor:
                for start, end in slices(first - SECOND, last + 1, _SLICE):
                    await _evaluate(kp, sensor, start, end)
    await episodes.page_for_reattributed(kp)


def _has_motion(stream: Stream, chunk: Chunk) -> bool:
    """Return whether the chunk has motion. Most of a day is rest, which needs no evaluation."""
    sizes = lengths(chunk.values)
    if stream.observed_property == SIB.AngularRate:
        return bool((sizes > REST_DEG_S).any())
    return bool((np.abs(sizes / STANDARD_GRAVITY - 1) > REST_G).any())


async def _evaluate(kp: Context, sensor: dict[str, Any], start: int, end: int) -> None:
    async def read(signal_key: str) -> tuple[Micros, Floats]:
        # Read no further than the newest sample delivered: later ones will have their own events.
        until = min(end + _CONFIRMATION_CONTEXT, sensor[f"{signal_key}_until"] + 1)
        chunk = await fetch_samples(
            kp.client, sensor[signal_key], to_datetime(start - _CONTEXT), to_datetime(until)
        )
        return chunk.micros, chunk.values.reshape(-1, 3)

    stream, acceleration = Iri(sensor["acceleration"]), await read("acceleration")
    if "angular_rate" in sensor:
        worn = Sensor(sensor["site"], acceleration, await read("angular_rate"))
        predictions = [
            FallPrediction(
                subject=kp.subject,
                stream=stream,
                start=to_datetime(time),
                derived_from=(stream, Iri(sensor["angular_rate"])),
                parameters={"method": kp.parameters["method"]},
            )
            for time in await asyncio.to_thread(predict, [worn], kp.parameters["method"])
            if start <= time < end
        ]
        await kp.replace(
            FallPrediction, predictions, to_datetime(start), to_datetime(end), stream=stream
        )
    if sensor["site"] == "trunk":
        await _retract_blanked(kp, stream, *acceleration, since=start)
        for fall in confirm(frames_of(*acceleration)):
            if fall.impact >= start - _CONFIRMATION_CONTEXT:
                await episodes.begin(kp, stream, fall)
        if kp.state.get("down"):
            await episodes.update(kp, stream, extract_features(*acceleration))


async def _retract_blanked(
    kp: Context, stream: Iri, times: Micros, values: Floats, since: int
) -> None:
    """Retract falls whose samples are now missing values, as after a move to another patient."""
    missing = np.isnan(lengths(values))
    if missing[times >= since].any():
        period = to_datetime(since), to_datetime(int(times[-1]) + STEP)
        for fall in await kp.records(Fall, *period, subject=kp.subject, derived_from=stream):
            if missing[np.abs(times - to_micros(fall.start)) <= LONGEST_STEP].all():
                await episodes.retract(kp, fall)
