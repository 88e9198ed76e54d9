"""Writes each channel's PSD and each instrument's H/V, for every hour from each half hour."""

import zlib
from contextlib import suppress
from functools import partial

import numpy as np

from kps.common.timers import mark_fired, schedule_within
from kps.common.timing import SECOND, to_datetime, to_micros
from kps.seismic.common.process_pool import run_in_process
from kps.seismic.common.scheduling import one_station_at_a_time
from kps.seismic.common.store import code_of, is_seismic, partly_expired, read_instruments
from kps.seismic.common.traces import Kind, Trace, instrument_of, rounded
from kps.seismic.noise.science.hvsr import hv_ratio
from kps.seismic.noise.science.psd import HOUR, contiguous_runs, psd
from ontology import Iri, Origin, Stream
from ontology.seismic import GROUND_MOTION, HvRatio, NoiseSpectrum, SeismicChannel
from sib import Chunk, Context, Processor

_HALF = HOUR // 2
_HOURS_AT_ONCE = 4
_RECALIBRATED_HOURS = 30 * 48

processor = Processor(
    "seismic-noise",
    description="Hourly power spectral densities of seismic noise, and the H/V ratio.",
    parameters={"spread_s": 900},
)


@processor.on_samples(*GROUND_MOTION)
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if not is_seismic(stream):
        return
    code, first, last = code_of(stream), int(chunk.micros[0]), int(chunk.micros[-1])
    oldest, newest = kp.state.setdefault("spans", {}).get(code, (first, last))
    kp.state["spans"][code] = [min(oldest, first), max(newest, last)]
    if first > newest and (last + SECOND) // _HALF == (newest + SECOND) // _HALF:
        return
    halves = {*np.unique(chunk.micros // _HALF).tolist(), *([newest // _HALF] * (first > newest))}
    # Live stations all finish their hour together, and must not all be measured at once.
    spread_s = zlib.crc32(kp.subject.encode()) / 2**32 * kp.parameters["spread_s"]
    hours = {hour for half in halves for hour in (half - 1, half)}
    _mark(kp, code, hours, 1 + spread_s * (kp.origin is Origin.LIVE))


@processor.on_records(SeismicChannel, history=False, withdrawals=True)
async def calibrated(kp: Context, channel: SeismicChannel) -> None:
    if channel.code in kp.state.get("spans", {}):
        newest = kp.state["spans"][channel.code][1] // _HALF
        known = await kp.records(NoiseSpectrum, subject=kp.subject, code=channel.code)
        hours = {to_micros(each.start) // _HALF for each in known}
        _mark(kp, channel.code, hours | {*range(newest - _RECALIBRATED_HOURS, newest)}, 1)


@processor.on_timer
async def measure_due_hours(kp: Context, timer: str) -> None:
    mark_fired(kp, timer)
    due = kp.state["due"]
    for instrument, half in due[-_HOURS_AT_ONCE:]:
        async with one_station_at_a_time(kp):
            await _measure(kp, instrument, half * _HALF)
    del due[-_HOURS_AT_ONCE:]
    if due:
        schedule_within(kp, 0.1)


def _mark(kp: Context, code: str, halves: set[int], delay_s: float) -> None:
    """Mark as due the hours that start at these half hours and are fully covered."""
    oldest, newest = kp.state["spans"][code]
    whole = [h for h in halves if oldest - SECOND <= h * _HALF <= newest + SECOND - HOUR]
    if whole:
        known = {tuple(each) for each in kp.state.get("due", ())}
        kp.state["due"] = sorted(known | {(instrument_of(code), half) for half in whole})
        schedule_within(kp, delay_s)


async def _measure(kp: Context, instrument: str, start: int) -> None:
    period = to_datetime(start), to_datetime(start + 1)
    stored = await kp.records(NoiseSpectrum, *period, subject=kp.subject)
    if stored and await partly_expired(kp.client, kp.subject, start, start + HOUR):
        return
    found = await read_instruments(kp.client, kp.subject, start, start + HOUR, instrument)
    spectra, ratios = await run_in_process(
        partial(_results, kp.subject, start, found.get(instrument, []))
    )
    for known in stored:
        if instrument_of(known.code) == instrument and all(known.code != s.code for s in spectra):
            kp.withdraw(known.iri)
    for spectrum in spectra:
        kp.publish(spectrum)
    await kp.replace(HvRatio, ratios, *period, instrument=instrument)


def _results(
    station: str, start: int, traces: list[Trace]
) -> tuple[list[NoiseSpectrum], list[HvRatio]]:
    whole = [
        run for t in traces for run in contiguous_runs(t) if run.end - run.start > HOUR - 2 * SECOND
    ]
    spectra = [
        NoiseSpectrum(
            subject=station,
            start=to_datetime(start),
            end=to_datetime(start + HOUR),
            code=trace.code,
            psd={"periods_s": rounded(found.periods, 4), "db": found.db.round(1).tolist()},
            rms=found.rms,
            density_ug=found.density_ug,
            derived_from=(Iri(trace.source),),
        )
        for trace in whole
        if trace.kind is not Kind.COUNTS
        for found in [psd(trace)]
    ]
    with suppress(ValueError):  # not every instrument has three components
        curve = hv_ratio(whole)
        columns = {
            "frequencies_hz": curve.frequencies,
            "ratio": curve.ratio,
            "lower": curve.ratio / curve.spread,
            "upper": curve.ratio * curve.spread,
        }
        ratio = HvRatio(
            subject=station,
            start=to_datetime(start),
            end=to_datetime(start + HOUR),
            instrument=instrument_of(whole[0].code),
            curve={name: rounded(values[::3], 3) for name, values in columns.items()},
            peak_hz=curve.peak_hz,
            peak_ratio=curve.peak_ratio,
            flags=tuple(curve.flags),
            derived_from=tuple(Iri(trace.source) for trace in whole),
        )
        return spectra, [ratio]
    return spectra, []
