"""Judges a station's alarms again, on the readings that are left after some were withdrawn."""

import asyncio
from collections.abc import Sequence

import numpy as np

from kps.common.timing import SECOND, to_datetime, to_micros
from kps.rivers.common.readings import DISCHARGE_PROCESSOR, SENSED, Mounting, heights
from kps.rivers.flood.messages import kind_of
from kps.rivers.flood.science import FloodMonitor, Limits
from kps.rivers.science.rating.curve import Floats
from kps.rivers.science.stage_quality import HOUR, Micros, is_possible
from ontology import SIB, Alarm, Observation, Stream
from sib import Context

Reading = tuple[float, str, float]
"""A time in seconds, a sensor's name, and a stage."""


def sensor_name(source: Observation | Stream) -> str:
    """Return the name under which the monitor follows a reading's or a stream's sensor."""
    return (source.device or "") + ((source.name or "") if isinstance(source, Stream) else "")


def is_sensed(stream: Stream) -> bool:
    """Return whether a stream holds one sensor's own readings, and is no copy."""
    return stream.processor != DISCHARGE_PROCESSOR and not stream.channels


async def reassess(
    kp: Context, monitor: FloodMonitor, source: Observation | Stream, first: int, last: int
) -> list[Alarm]:
    """Rebuild the sensor that lost a period's readings. Return the alarms that only they raised."""
    name = sensor_name(source)
    period = to_datetime(first), to_datetime(last + SECOND // 100)
    raised = await kp.subject_records(Alarm, *period, processor=kp.processor, entered_in_error=None)
    doubted = [each for each in raised if source.iri in each.derived_from and _is_of_stage(each)]
    sensor = monitor.sensors.get(name)
    heard = round(sensor.newest[0] * SECOND) if sensor else None
    is_stale = heard is not None and first <= heard < last + 2 * HOUR
    starts = [to_micros(each.start) for each in doubted]
    starts += [heard] if heard and is_stale else []
    if not starts:
        return []
    # Later readings are still to come as events, and must then count as new.
    since = min(starts) - round(monitor.limits.silence_s * SECOND) - HOUR
    newest = round(monitor.time * SECOND) if monitor.sensors else last
    readings = await _stored_readings(kp, since, newest + 1)
    replayed, upheld = await asyncio.to_thread(_replay, readings, monitor.limits, doubted)
    if is_stale:
        del monitor.sensors[name]
        if name in replayed.sensors:
            monitor.sensors[name] = replayed.sensors[name]
    return [each for each in doubted if each.iri not in upheld]


def _is_of_stage(alarm: Alarm) -> bool:
    return not {"threshold_m", "rise_m", "reading_m"}.isdisjoint(alarm.evidence or ())


def _replay(
    readings: list[Reading], limits: Limits, alarms: Sequence[Alarm]
) -> tuple[FloodMonitor, set[str]]:
    """Return a monitor that has followed the readings, and the alarms that they uphold."""
    monitor, upheld = FloodMonitor({}, limits), set[str]()
    for time, name, stage in readings:
        monitor.read(name, time, stage)
        if kinds := {kind_of(warning) for warning in monitor.warnings(())}:
            moment = to_datetime(round(time * SECOND))
            upheld.update(
                each.iri
                for each in alarms
                if each.kind in kinds and each.start <= moment <= (each.end or moment)
            )
    return monitor, upheld


async def _stored_readings(kp: Context, start: int, end: int) -> list[Reading]:
    since, until = to_datetime(start), to_datetime(end)
    mountings: list[Mounting] = list(kp.state.get("mountings", {}).values())
    readings: list[Reading] = []

    def add(source: Observation | Stream, times: Micros, values: Floats) -> None:
        if source.observed_property == SIB.SensorDistance:
            values = (heights(mountings, source.device, times) - values).round(6)
        kept = is_possible(values)
        pairs = zip((times[kept] / SECOND).tolist(), values[kept].tolist(), strict=True)
        readings.extend((time, sensor_name(source), stage) for time, stage in pairs)

    for observed in SENSED:
        for spot in await kp.subject_records(Observation, since, until, observed_property=observed):
            add(spot, np.array([to_micros(spot.time)]), np.array([spot.value]))
        for stream in await kp.subject_records(Stream, observed_property=observed):
            if is_sensed(stream):
                async for chunk in kp.client.chunks(stream.iri, since, until):
                    add(stream, chunk.micros, chunk.values)
    return sorted(readings)
