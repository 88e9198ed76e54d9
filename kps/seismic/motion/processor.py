"""Publishes each event's strong motion, and updates it when samples or calibration change.

An event is a provider's accelerogram, or else the shaking that follows a pick. A change only marks
a period as due; a timer then measures the events in it again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from kps.common.timers import mark_fired, schedule_within
from kps.common.timing import SECOND, to_datetime, to_micros
from kps.seismic.common.process_pool import run_in_process
from kps.seismic.common.scheduling import one_station_at_a_time
from kps.seismic.common.store import partly_expired, read_instruments
from kps.seismic.common.traces import Trace, instrument_of, rounded
from kps.seismic.motion.science import parameters
from kps.seismic.motion.science.conditioning import Filter
from kps.seismic.motion.science.parameters import HEADLINE_PERIODS, Component, Event, Method
from ontology import Iri, Stream
from ontology.seismic import (
    GROUND_MOTION,
    Accelerogram,
    ComponentMotion,
    Pick,
    SeismicChannel,
    StrongMotion,
)
from sib import BadInput, Chunk, Context, Processor

_BEFORE_ONSET = 15 * SECOND
_RUNNING = 300 * SECOND
_LONGEST = timedelta(hours=2)
_ALWAYS = (-5 * 10**15, 7 * 10**15)
_SPECTRA = ("sd", "sv", "sa", "psv", "psa")


@dataclass(frozen=True)
class _Window:
    instrument: str
    start: int
    end: int
    causes: tuple[Iri, ...]
    processed: bool = False
    running: bool = False


def method_of(chosen: Mapping[str, Any]) -> Method:
    """Build a `Method` from the processor's parameters, or from a result's."""
    try:
        band = Filter(chosen["low_hz"], chosen["high_hz"], chosen["order"])
        filter_ = None if chosen.get("processed") else band
        return Method(filter_, damping=chosen["damping"], threshold=chosen["threshold"])
    except (ValueError, TypeError) as error:
        raise BadInput(f"strong-motion: {error}") from None


processor = Processor(
    "strong-motion",
    description="Peaks, durations, intensities and response spectra of each event and station.",
    parameters={**vars(Filter()), "damping": 0.05, "threshold": None, "snr": 4.0, "settle_s": 2},
    check=method_of,
)


@processor.on_records(Pick, withdrawals=True)
async def picked(kp: Context, pick: Pick) -> None:
    start = to_micros(pick.start)
    if pick.end:
        _mark(kp, start, to_micros(pick.end), kp.parameters["settle_s"])
    elif pick.snr >= kp.parameters["snr"]:
        _mark(kp, start, start, 7 * kp.parameters["settle_s"])


@processor.on_records(Accelerogram, withdrawals=True)
async def cut(kp: Context, record: Accelerogram) -> None:
    _mark(kp, to_micros(record.start), to_micros(record.end), kp.parameters["settle_s"])


@processor.on_records(SeismicChannel, history=False, withdrawals=True)
async def calibrated(kp: Context, _: SeismicChannel) -> None:
    _mark(kp, *_ALWAYS, kp.parameters["settle_s"])


@processor.on_samples(*GROUND_MOTION, history=False)
async def sampled(kp: Context, _: Stream, chunk: Chunk) -> None:
    """Mark samples as due if they arrive late, or while the shaking continues."""
    if chunk.micros[0] < kp.state.get("until", _ALWAYS[0]):
        delay_s = kp.state.get("pause_s") or kp.parameters["settle_s"]
        _mark(kp, int(chunk.micros[0]), int(chunk.micros[-1]), delay_s)


@processor.on_timer
async def measure_due_events(kp: Context, timer: str) -> None:
    start, end = kp.state.pop("due")
    mark_fired(kp, timer)
    async with one_station_at_a_time(kp):
        await _measure_period(kp, start, end)


async def _measure_period(kp: Context, start: int, end: int) -> None:
    windows = [w for w in await _windows(kp, start, end) if w.start <= end and w.end >= start]
    since, until = to_datetime(start) - _LONGEST, to_datetime(end + 1)
    stale = {
        each.iri: each
        for each in await kp.records(StrongMotion, since, until, subject=kp.subject)
        if to_micros(each.end) >= start and each.processor == kp.processor
    }
    for window in windows:
        same = (window.instrument, to_datetime(window.start))
        known = next((iri for iri, m in stale.items() if (m.instrument, m.start) == same), None)
        if known and await partly_expired(kp.client, kp.subject, window.start, window.end):
            del stale[known]
        else:
            stale.pop(await _measure(kp, window), None)
    for motion in stale.values():
        kp.withdraw(motion.iri)
        await kp.replace(ComponentMotion, [], motion=motion.iri)
    running = [window.end for window in windows if window.running]
    finished = [window.end for window in windows if not window.running]
    kp.state["settled"] = max([kp.state.get("settled", _ALWAYS[0]), *finished])
    # An event that is still running is measured ever less often.
    pause_s = 2 * (kp.state.get("pause_s") or 5 * kp.parameters["settle_s"])
    kp.state.update(until=max([kp.state["settled"], *running]), pause_s=pause_s if running else 0)


def _mark(kp: Context, start: int, end: int, delay_s: float) -> None:
    first, last = kp.state.get("due", (start, end))
    kp.state["due"] = [min(first, start), max(last, end)]
    schedule_within(kp, delay_s)


async def _windows(kp: Context, start: int, end: int) -> list[_Window]:
    period = to_datetime(start) - _LONGEST, to_datetime(end + _RUNNING)
    cuts = _merged(
        [
            _Window(
                instrument_of(c.code), to_micros(c.start), to_micros(c.end), (c.iri,), c.processed
            )
            for c in await kp.records(Accelerogram, *period, subject=kp.subject)
        ]
    )
    shaking = [
        _Window(
            instrument_of(pick.code),
            to_micros(pick.start),
            to_micros(pick.end) if pick.end else to_micros(pick.start) + _RUNNING,
            (pick.iri,) if pick.snr >= kp.parameters["snr"] else (),
            running=pick.end is None,
        )
        for pick in await kp.records(Pick, *period, subject=kp.subject)
    ]
    return cuts + [
        replace(window, start=(window.start - _BEFORE_ONSET) // SECOND * SECOND)
        for window in _merged(shaking)
        if not any(_overlap(window, each) for each in cuts)
    ]


def _overlap(first: _Window, second: _Window) -> bool:
    same = first.instrument == second.instrument
    return same and first.start <= second.end and second.start <= first.end


def _merged(windows: list[_Window]) -> list[_Window]:
    merged: list[_Window] = []
    for window in sorted(windows, key=lambda each: (each.instrument, each.start)):
        if merged and _overlap(last := merged[-1], window):
            longer = max(last, window, key=lambda each: each.end)
            merged[-1] = replace(longer, start=last.start, causes=last.causes + window.causes)
        else:
            merged.append(window)
    return merged


async def _measure(kp: Context, window: _Window) -> Iri:
    """Measure and publish a window. Return the result's IRI, which is empty if there is none."""
    found = await read_instruments(
        kp.client, kp.subject, window.start, window.end, window.instrument
    )
    if not (traces := found.get(window.instrument)):
        return Iri("")
    # An emergent onset gives a weak pick, so check the SNR of the shaking itself.
    if not window.causes and not _exceeds_noise(traces, window, kp.parameters["snr"]):
        return Iri("")
    chosen = {**kp.parameters, "processed": window.processed}
    event = await run_in_process(partial(parameters.measure_event, traces, method_of(chosen)))
    measured = [each for each in event.components if each.motion]
    if not measured:
        return Iri("")
    shared: dict[str, Any] = {
        "subject": kp.subject,
        "start": to_datetime(window.start),
        "end": to_datetime(max(trace.end for trace in traces) if window.running else window.end),
        "parameters": chosen,
        "provisional": window.running or None,
    }
    sources = (*window.causes, *(Iri(trace.source) for trace in traces))
    motion = kp.publish(_motion(window, event, measured, derived_from=sources, **shared))
    components = [_component(each, motion=motion.iri, **shared) for each in measured]
    await kp.replace(ComponentMotion, components, motion=motion.iri)
    return motion.iri


def _exceeds_noise(traces: list[Trace], window: _Window, snr: float) -> bool:
    calm = [trace.between(window.start, window.start + _BEFORE_ONSET // 2) for trace in traces]
    return any(
        len(before) > 1 and np.ptp(trace.values) > snr * np.ptp(before.values)
        for trace, before in zip(traces, calm, strict=True)
    )


def _motion(window: _Window, event: Event, measured: list[Component], **said: Any) -> StrongMotion:
    rotd50 = event.rotd50 and {
        name: rounded(value) if np.ndim(value) else value for name, value in event.rotd50.items()
    }
    return StrongMotion(
        instrument=window.instrument,
        onset=None if event.onset is None else to_datetime(event.onset),
        pga=max(each.scalars["pga"] for each in measured),
        pgv=max(each.scalars["pgv"] for each in measured),
        rotd50=rotd50,
        flags=tuple(sorted({flag for each in event.components for flag in each.flags})),
        **said,
    )


def _component(component: Component, **said: Any) -> ComponentMotion:
    assert component.spectra is not None
    spectra = {name: rounded(getattr(component.spectra, name)) for name in _SPECTRA}
    periods = rounded(component.spectra.periods)
    headline = {
        f"psa_{period:g}".replace(".", "_"): spectra["psa"][periods.index(period)]
        for period in HEADLINE_PERIODS
    }
    said |= headline | component.scalars
    return ComponentMotion(
        code=component.trace.code,
        spectra={"periods_s": periods, **spectra},
        flags=tuple(component.flags),
        derived_from=(Iri(component.trace.source),),
        **said,
    )
