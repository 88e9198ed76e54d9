"""Publishes each station's working stage, stage faults and discharge."""

from dataclasses import replace

import numpy as np

from kps.common.timing import SECOND, to_datetime, to_micros
from kps.rivers.common import scheduling
from kps.rivers.common.curves import CurvePeriod, curve_periods
from kps.rivers.common.readings import (
    SENSED,
    Readings,
    chunk_of,
    discharge_stream,
    fetch_readings,
    fetch_table,
    kept_since,
    working_stream,
)
from kps.rivers.science import stage_quality
from kps.rivers.science.rating.curve import Floats, Mask
from kps.rivers.science.stage_quality import CONTEXT, HOUR, Micros, Series
from ontology import SIB, Iri, Observation, Stream, subject_iri
from ontology.rivers import CurveStatus, Fault, Gauging, RatingCurve, StageFault, StageSensor
from sib import BadInput, Chunk, Context, Processor

processor = Processor(
    "discharge",
    description="Screens a river's stages, and converts them under the curve valid at each time.",
    parameters={"spike_m": 0.3, "flat_s": 86_400, "drift_m": 0.03, "refresh_s": 5},
    check=scheduling.check_positive,
)
_HEIGHTS = (*SENSED, SIB.ValidatedStage, SIB.StaffStage)
_OFFICIAL = (CurveStatus.IN_USE, CurveStatus.PUBLISHED)
_DAY = 24 * HOUR
_STAFF = """SELECT ?time ?stage ?sensor { GRAPH $station {
    ?g a sib:Gauging ; sib:gaugedAt ?time ; sib:gaugedStage ?stage .
    FILTER(?time >= $since && ?time < $until) FILTER NOT EXISTS { ?g sib:modelledPoint true }
    OPTIONAL { ?g sib:gaugedSensorStage ?sensor } } }"""


@processor.on_records(Observation, withdrawals=True, observed_property=_HEIGHTS)
async def spot_reading(kp: Context, reading: Observation) -> None:
    """Copy a spot reading to a stream, so that all stages are read the same way."""
    if not kp.subject:
        return
    stream = Stream(
        subject=kp.subject,
        observed_property=reading.observed_property,
        device=reading.device,
        derived_from=(subject_iri(kp.subject),),
    )
    value = np.nan if kp.withdrawn else reading.value
    kp.publish(Chunk(kp.publish(stream).iri, [reading.time], [value]))


@processor.on_samples(*_HEIGHTS)
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    if stream.channels:
        raise BadInput("a stage has one value a sample: give each sensor a stream of its own")
    if kp.subject:
        scheduling.mark_due(kp, int(chunk.micros[0]), int(chunk.micros[-1]))


@processor.on_records(Stream, history=False, withdrawals=True, observed_property=_HEIGHTS)
async def stream_changed(kp: Context, _: Stream) -> None:
    if kp.withdrawn:
        scheduling.invalidate(kp)


@processor.on_records(RatingCurve, history=False, withdrawals=True, status=_OFFICIAL)
async def curve_changed(kp: Context, _: RatingCurve) -> None:
    scheduling.invalidate(kp)


@processor.on_records(StageSensor, history=False, withdrawals=True)
async def sensor_changed(kp: Context, _: StageSensor) -> None:
    scheduling.invalidate(kp)


@processor.on_records(Gauging, withdrawals=True)
async def gauged(kp: Context, gauging: Gauging) -> None:
    if gauging.measured:
        scheduling.mark_due(kp, to_micros(gauging.measured), to_micros(gauging.measured))


@processor.on_timer
async def convert(kp: Context, _: str) -> None:
    first, last = scheduling.take_due(kp)
    flat = round(kp.parameters["flat_s"] * SECOND)
    # Whole days of UTC, at which flat lines are cut, so that each fault keeps its name.
    start = (first - 2 * CONTEXT) // _DAY * _DAY
    end = (last + flat + 2 * CONTEXT) // _DAY * _DAY + _DAY
    readings = await fetch_readings(
        kp.client, kp.subject, start - flat - 3 * CONTEXT, end + 2 * CONTEXT
    )
    staff, faults = await _staff_readings(kp, start, end)
    staff = Series.joined([staff, readings.staff])
    standing = await _faults_at_retention_edge(kp, start - flat, end, flat)
    readings = _without_spikes(readings, standing)
    screened = readings.screened(kp.parameters)
    for (device, _raw), sensor in zip(readings.sensors, screened, strict=True):
        errors = Series(staff.times, stage_quality.drift(sensor.kept, staff))
        drifted = errors[np.abs(errors.values) > kp.parameters["drift_m"] + 1e-9]
        faults += _faults(kp, Fault.DRIFT, device, drifted)
        faults += _faults(kp, Fault.SPIKE, device, sensor.spikes)
        faults += _flat_lines(kp, device, sensor.kept.times, sensor.is_flat)
    faults = [new for new in faults if not any(_is_within(new, old) for old in standing)]
    shown = [
        replace(fault, derived_from=readings.sources)
        for fault in (*faults, *standing)
        if start <= to_micros(fault.start) < end
    ]
    await kp.replace(StageFault, shown, to_datetime(start), to_datetime(end))
    best = stage_quality.best_of(screened)
    stage, validated = stage_quality.apply_validated(best, readings.validated, readings.decided)
    rows = (stage.times >= start) & (stage.times < end) & np.isfinite(stage.values)
    stage, terms = (
        stage[rows],
        curve_periods(await kp.client.records(RatingCurve, subject=kp.subject)),
    )
    working = replace(working_stream(kp.subject), derived_from=readings.sources)
    values = np.column_stack([stage.values, validated[rows]])
    await _rewrite(kp, working, stage.times, values, (start, end))
    origins = (working.iri, *(term.iri for term in terms))
    flows = replace(discharge_stream(kp.subject), derived_from=origins)
    await _rewrite(kp, flows, stage.times, discharges(terms, stage), (start, end))


def discharges(terms: list[CurvePeriod], stage: Series) -> Floats:
    """Return the columns of the discharge stream, with NaN before the first curve."""
    found = np.full((len(stage), 4), np.nan)
    for term in terms:
        bounds = to_micros(term.start), to_micros(term.end) if term.end else 2**62
        rows, curve = slice(*np.searchsorted(stage.times, bounds)), term.curve
        heights = stage.values[rows]
        found[rows] = np.column_stack(
            [curve.discharge(heights), *curve.interval(heights), curve.extrapolated(heights)]
        )
    return found


async def _rewrite(
    kp: Context, stream: Stream, times: Micros, values: Floats, period: tuple[int, int]
) -> None:
    """Publish only the samples that changed. A removed sample becomes NaN."""
    old_times, old_values = await fetch_table(kp.client, stream, *period)
    every = np.union1d(times, old_times)
    old, new = np.full((2, len(every), values.shape[1]), np.nan)
    old[np.searchsorted(every, old_times)], new[np.searchsorted(every, times)] = old_values, values
    changed = ((old != new) & ~(np.isnan(old) & np.isnan(new))).any(axis=1)
    if changed.any() or len(old_times):
        kp.publish(stream)
    if changed.any():
        kp.publish(chunk_of(stream, every[changed], new[changed]))


async def _faults_at_retention_edge(
    kp: Context, start: int, end: int, flat: int
) -> list[StageFault]:
    """Return the stored faults that cannot be recomputed, since earlier readings have expired."""
    kept = await kept_since(kp.client, kp.subject)
    if kept is None or not start - CONTEXT <= to_micros(kept) < end:
        return []
    reach = {Fault.SPIKE: CONTEXT, Fault.FLAT: flat + CONTEXT, Fault.DRIFT: HOUR}
    period = to_datetime(to_micros(kept) - _DAY), to_datetime(to_micros(kept) + flat + CONTEXT)
    found = await kp.records(StageFault, *period, subject=kp.subject, processor=kp.processor)
    return [each for each in found if to_micros(each.start) < to_micros(kept) + reach[each.fault]]


def _without_spikes(readings: Readings, faults: list[StageFault]) -> Readings:
    sensors = []
    for device, raw in readings.sensors:
        spikes = [
            to_micros(f.start) for f in faults if (f.fault, f.device) == (Fault.SPIKE, device)
        ]
        sensors.append((device, raw[~np.isin(raw.times, spikes)]))
    return replace(readings, sensors=sensors)


def _is_within(new: StageFault, old: StageFault) -> bool:
    alike = (new.fault, new.device) == (old.fault, old.device)
    return alike and old.start <= new.start <= (old.end or old.start)


async def _staff_readings(kp: Context, start: int, end: int) -> tuple[Series, list[StageFault]]:
    """Return the gaugings' staff readings, and the drift faults of those that noted the sensor."""
    rows = await kp.client.query(
        _STAFF, station=subject_iri(kp.subject), since=to_datetime(start), until=to_datetime(end)
    )
    times = np.array([to_micros(row["time"]) for row in rows], dtype=np.int64)
    staff, sensor = (np.array([row[key] for row in rows], float) for key in ("stage", "sensor"))
    drifted = Series(times, sensor - staff)[
        np.abs(sensor - staff) > kp.parameters["drift_m"] + 1e-9
    ]
    return Series(times, staff)[np.isnan(sensor)], _faults(kp, Fault.DRIFT, None, drifted)


def _faults(kp: Context, fault: Fault, device: Iri | None, sizes: Series) -> list[StageFault]:
    return [
        StageFault(
            subject=kp.subject,
            fault=fault,
            device=device,
            start=to_datetime(time),
            size_m=round(size, 3),
        )
        for time, size in zip(sizes.times.tolist(), sizes.values.tolist(), strict=True)
    ]


def _flat_lines(kp: Context, device: Iri | None, times: Micros, is_flat: Mask) -> list[StageFault]:
    rows = np.flatnonzero(is_flat)
    breaks = np.flatnonzero((np.diff(rows) > 1) | (np.diff(times[rows] // _DAY) > 0)) + 1
    return [
        StageFault(
            subject=kp.subject,
            fault=Fault.FLAT,
            device=device,
            start=to_datetime(times[run[0]]),
            end=to_datetime(times[run[-1]]),
        )
        for run in np.split(rows, breaks)
        if len(run)
    ]
