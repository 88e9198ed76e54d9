"""Describes a station and its sensors, and validates its stages."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from kps.common.subjects import graph_of
from kps.common.timing import SECOND, to_micros
from kps.rivers.common.readings import BY_HAND, chunk_of, fetch_readings, working_stream
from kps.rivers.science.stage_quality import CONTEXT, best_of
from ontology import SIB, Area, Device, Patient, Point, Station, Stream, subject_iri, time_zone
from ontology.rivers import RiverGauge, StageSensor, StageValidation
from sib import BadInput, Client, NotFound

_ALWAYS = datetime(1801, 1, 1, tzinfo=UTC)


async def station_of(sib: Client, id_: str) -> Station:
    station = await sib.get(Station, graph_of(id_))
    if station is None:
        raise NotFound(f"there is no station {id_!r}: add it with `sib river station`")
    return station


async def gauge_of(sib: Client, id_: str) -> RiverGauge:
    blank = RiverGauge(subject=id_)
    return await sib.get(RiverGauge, blank.iri) or blank


def parse_time(station: Station, text: str) -> datetime:
    """Parse ISO 8601.

    A time with no offset is the station's local time, and must be unambiguous.
    """
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise BadInput(f"{text[:40]!r} is not a time like 2024-03-01T08:30") from None
    if not 1801 <= moment.year <= 2198:
        raise BadInput(f"{text!r} is not between the years 1801 and 2198")
    if moment.tzinfo is None:
        fix = "write it with its offset, as 2024-10-27T02:30+02:00"
        if station.time_zone is None:
            raise BadInput(f"the station has no time zone to read {text!r} in: set one, or {fix}")
        moment = moment.replace(tzinfo=time_zone(station.time_zone))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise BadInput(f"{text!r} is skipped or repeated as the clocks change: {fix}")
    return moment.astimezone(UTC)


async def save_station(
    sib: Client, id_: str, changes: Mapping[str, Any]
) -> tuple[Station, RiverGauge]:
    """Add a station, or change the given fields of it and of its `RiverGauge`."""
    changes = dict(changes)
    try:
        known = await sib.get(Station, subject_iri(id_))
        if await sib.get(Patient, subject_iri(id_)):
            raise ValueError(f"{id_!r} is a patient's id: choose another")
        own: dict[str, Any] = {k: changes.pop(k) for k in ("name", "time_zone") if k in changes}
        if changes.keys() & {"latitude", "longitude"}:
            own["position"] = _position(
                changes.pop("latitude", None), changes.pop("longitude", None)
            )
        if changes.get("flood_area"):
            changes["flood_area"] = Area.from_wkt(changes["flood_area"])
        station = replace(known or Station(id=id_), **own)
        gauge = replace(await gauge_of(sib, id_), **changes)
    except ValueError as error:
        raise BadInput(str(error)) from None
    await sib.publish(station, gauge)
    return station, gauge


def _position(latitude: float | None, longitude: float | None) -> Point | None:
    if latitude is None or longitude is None:
        if latitude is not longitude:
            raise ValueError("give both the latitude and the longitude")
        return None
    return Point(latitude=latitude, longitude=longitude)


async def mount(
    sib: Client,
    id_: str,
    device: str | None,
    height_m: float | None,
    spare: bool,
    since: str | None,
) -> StageSensor:
    """Store a sensor's mounting. Without `since`, the first one applies to all its readings."""
    station, sensor = await station_of(sib, id_), Device(id=device).iri if device else None
    earlier = await sib.records(StageSensor, subject=id_, device=sensor)
    if since is None and any(each.start != _ALWAYS for each in earlier):
        raise BadInput("this sensor has been moved before: say since when the new mounting holds")
    start = _ALWAYS if since is None else parse_time(station, since)
    if height_m is None:  # to make a sensor a spare must not leave its distances unreadable
        height_m = next((each.height_m for each in earlier if each.start == start), None)
    mounting = StageSensor(subject=id_, device=sensor, start=start, height_m=height_m, spare=spare)
    await sib.publish(mounting)
    return mounting


async def validate(
    sib: Client,
    id_: str,
    period: tuple[str, str],
    by: str,
    corrections_m: tuple[float, float] = (0, 0),
    *,
    reject: bool = False,
) -> int:
    """Store the despiked raw stages as validated, and return the number of readings.

    The correction that is added changes linearly from the first of `corrections_m` to the second.
    """
    station = await station_of(sib, id_)
    since, until = (parse_time(station, each) for each in period)
    if not all(abs(each) <= 100 for each in corrections_m):
        raise BadInput("a correction must be in metres, and at most 100")
    start, end = to_micros(since), to_micros(until)
    working = await sib.get(Stream, working_stream(id_).iri)
    if working is None or working.parameters is None or start >= end:
        raise BadInput("there are no stages in that period: check its start and its end")
    reach = round(working.parameters["flat_s"] * SECOND) + 3 * CONTEXT
    readings = await fetch_readings(sib, id_, start - reach, end + 2 * CONTEXT)
    raw = best_of(readings.screened(working.parameters)).between(start, end)
    if not len(raw):
        raise BadInput("there are no stages in that period: check its start and its end")
    added = np.interp(raw.times - start, (0, end - start), corrections_m)
    stream = Stream(subject=id_, observed_property=SIB.ValidatedStage, name=BY_HAND)
    note = "Accepted, with a correction from {:+.3f} m to {:+.3f} m.".format(*corrections_m)
    await sib.publish(
        stream,
        chunk_of(stream, raw.times, (raw.values + (np.nan if reject else added)).round(6)),
        StageValidation(
            subject=id_, start=since, end=until, by=by, note="Rejected." if reject else note
        ),
    )
    return len(raw)
