"""Fetches a station's stages from the broker, from every kind of source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np

from kps.common.timing import to_datetime, to_micros
from kps.rivers.science.rating.curve import Floats
from kps.rivers.science.stage_quality import Micros, Screened, Series, is_possible
from ontology import SIB, Iri, Station, Stream, subject_iri, time_zone
from ontology.rivers import StageSensor
from sib import Chunk, Client

DISCHARGE_PROCESSOR = SIB["Processor:discharge"]
SENSED = (SIB.Stage, SIB.SensorDistance)
BY_HAND = "by a technician"
"""The name of the stream that validating a period writes to."""
_KEPT_SINCE = "SELECT ?since { GRAPH $station { ?stream sib:keptSince ?since } }"

Mounting = tuple[str | None, int, float | None]
"""A device, the time from which the mounting is valid, and its height."""


def chunk_of(stream: Stream, times: Micros, values: Floats) -> Chunk:
    return Chunk(stream.iri, times.view("datetime64[us]"), values)


def working_stream(subject: str) -> Stream:
    return Stream(
        subject=subject,
        observed_property=SIB.WorkingStage,
        processor=DISCHARGE_PROCESSOR,
        channels=["stage", "validated"],
    )


def discharge_stream(subject: str) -> Stream:
    return Stream(
        subject=subject,
        observed_property=SIB.Discharge,
        processor=DISCHARGE_PROCESSOR,
        channels=["discharge", "lower", "upper", "extrapolated"],
    )


async def fetch_table(sib: Client, stream: Stream, start: int, end: int) -> tuple[Micros, Floats]:
    """Fetch one of the discharge processor's streams. A missing stream gives empty arrays."""
    columns = len(stream.channels or ())
    if await sib.get(Stream, stream.iri) is None:
        return np.empty(0, np.int64), np.empty((0, columns))
    chunk = await sib.signal(stream.iri, to_datetime(start), to_datetime(end))
    return chunk.micros, chunk.values.reshape(-1, columns)


async def working_stage(sib: Client, subject: str, start: int, end: int) -> Series:
    times, values = await fetch_table(sib, working_stream(subject), start, end)
    return Series(times, values[:, 0]).present


async def kept_since(sib: Client, subject: str) -> datetime | None:
    """Return the time before which retention has dropped the station's samples, if it has."""
    rows = await sib.query(_KEPT_SINCE, station=subject_iri(subject))
    return max((row["since"] for row in rows), default=None)


async def zone_of(sib: Client, subject: str) -> tzinfo:
    station = await sib.get(Station, subject_iri(subject))
    return time_zone(station.time_zone) if station and station.time_zone else UTC


def mounting_of(sensor: StageSensor) -> Mounting:
    return sensor.device, to_micros(sensor.start), sensor.height_m


def heights(mountings: Sequence[Mounting], device: str | None, times: Micros) -> Floats:
    """Return a sensor's height at each time, or NaN where it is unknown."""
    found = np.full(len(times), np.nan)
    for whose in (None, device):
        own = [each for each in mountings if each[0] == whose]
        for _, start, height in sorted(own, key=lambda each: each[1]):
            if height is not None:
                found[times >= start] = height
    return found


@dataclass(frozen=True)
class Readings:
    sensors: list[tuple[Iri | None, Series]]
    """Each sensor's device and raw stages, in order of preference."""
    validated: Series
    decided: Series
    """The stages that a technician validated. NaN marks a rejected reading."""
    staff: Series
    sources: tuple[Iri, ...]

    def screened(self, parameters: Mapping[str, Any]) -> list[Screened]:
        limits = parameters["spike_m"], parameters["flat_s"]
        return [Screened.of(series, *limits) for _, series in self.sensors]


async def fetch_readings(sib: Client, subject: str, start: int, end: int) -> Readings:
    sensors = await sib.records(StageSensor, subject=subject)
    spare = {each.device: each.spare for each in sensors}
    parts: dict[tuple[bool, str, str], list[Series]] = {}
    others: dict[Iri, list[Series]] = {SIB.ValidatedStage: [], SIB.StaffStage: []}
    streams = [
        stream
        for stream in await sib.records(Stream, subject=subject)
        if stream.observed_property in (*SENSED, *others) and not stream.channels
    ]
    decided = []
    for stream in streams:
        chunk = await sib.signal(stream.iri, to_datetime(start), to_datetime(end))
        series = Series(chunk.micros, chunk.values)
        if stream.observed_property == SIB.SensorDistance:
            height = heights(list(map(mounting_of, sensors)), stream.device, series.times)
            series = Series(series.times, (height - series.values).round(6))
        if (stream.observed_property, stream.name) == (SIB.ValidatedStage, BY_HAND):
            decided.append(series)
        elif stream.observed_property in others:
            others[stream.observed_property].append(series)
        else:
            rank = spare.get(stream.device, False), stream.device or "", stream.name or ""
            parts.setdefault(rank, []).append(series[is_possible(series.values)])
    return Readings(
        [(Iri(rank[1]) or None, Series.joined(parts[rank])) for rank in sorted(parts)],
        Series.joined([each.present for each in others[SIB.ValidatedStage]]),
        Series.joined(decided),
        Series.joined(others[SIB.StaffStage]).present,
        tuple(each.iri for each in (*streams, *sensors)),
    )
