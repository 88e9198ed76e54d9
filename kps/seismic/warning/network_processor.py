"""Declares an earthquake once stations agree, and raises a hazard alarm over its area."""

import asyncio
import math
from collections.abc import Mapping
from dataclasses import astuple, replace
from datetime import timedelta
from typing import Any

from kps.seismic.stored import is_seismic
from kps.seismic.warning import network
from kps.seismic.warning.network import Arrival, Source
from kps.seismic.warning.p_wave import reach_km
from kps.timing import SECOND, micros_of, moment
from ontology import Alarm, Area, Iri, Origin, Point, Severity, Stream, Subject, subject_iri
from ontology.seismic import Earthquake, Pick
from sib import BadInput, Changes, Context, Processor

Quake = dict[str, Any]
KIND = "earthquake"
_SPAN = 60 * SECOND
_MOST_PICKS, _MOST_QUAKES, _MOST_LOCATED_FROM = 200, 10, 30
_OUTGROWS = 1.5
"""A pick this many magnitudes above the earthquake that is passing may be another, larger one."""
_RADIUS_KM = (10, 500)
_SEVERITIES = ((6.5, Severity.EXTREME), (5.0, Severity.SEVERE), (-math.inf, Severity.MODERATE))


def _check(parameters: Mapping[str, Any]) -> None:
    if parameters["stations"] < 2:
        raise BadInput("network-warning.stations must be 2 or more, or one knock would raise it")
    if not (parameters["area_pgv"] > 0 and 0 < parameters["hold_s"] < 1e8):
        raise BadInput("network-warning.area_pgv and hold_s must be above 0")


processor = Processor(
    "network-warning",
    description="An earthquake, and a hazard alarm over its area, once several stations agree.",
    parameters={"stations": 3, "snr": 3.0, "magnitude": 4.0, "area_pgv": 0.02, "hold_s": 1800},
    check=_check,
    per_subject=False,
)


@processor.on_rows(
    """SELECT ?subject ?position ?stream {
        ?stream sib:property ?measures ; sib:subject ?subject . ?subject sib:position ?position
        FILTER(?measures IN (sib:GroundAcceleration, sib:GroundVelocity, sib:GroundCounts)) }"""
)
async def station_placed(kp: Context, changes: Changes) -> None:
    stations = kp.state.setdefault("stations", {})
    if changes.added and isinstance(place := changes.added[-1]["position"], Point):
        stations[kp.subject] = [place.latitude, place.longitude]
    elif not changes.added and kp.subject in stations:
        # One of its streams may have gone, or its position.
        station = await kp.client.get(Subject, subject_iri(kp.subject))
        if station is None or station.position is None:
            del stations[kp.subject]


@processor.on_records(Pick)
async def picked(kp: Context, pick: Pick) -> None:
    stations = {
        name: Point(latitude=latitude, longitude=longitude)
        for name, (latitude, longitude) in kp.state.get("stations", {}).items()
    }
    if pick.subject not in stations:
        return
    arrival = Arrival(
        str(pick.iri),
        pick.subject,
        micros_of(pick.start),
        pick.window_s or 0,
        pick.pd,
        "uncalibrated" in pick.flags,
    )
    loose, quakes = kp.state.setdefault("loose", {}), kp.state.setdefault("quakes", [])
    first_known = loose.pop(arrival.id, [arrival.known])[0]
    if owner := next((quake for quake in quakes if arrival.id in quake["arrivals"]), None):
        if owner["arrivals"][arrival.id] != list(astuple(arrival)):
            owner["arrivals"][arrival.id] = astuple(arrival)
            _publish(kp, owner, stations, arrival)
    elif not {"knock", "tilt"} & {*pick.flags} and not _joins(kp, arrival, stations):
        loose[arrival.id] = [first_known, kp.origin.value, pick.snr, astuple(arrival)]
        kp.state["loose"] = dict(list(loose.items())[-_MOST_PICKS:])
        if pick.snr >= kp.parameters["snr"] and (source := await _agreed(kp, arrival, stations)):
            _declare(kp, source, stations, arrival)


@processor.on_timer
async def hold_ended(kp: Context, iri: str) -> None:
    for alarm in await kp.records(Alarm, subject=None, kind=KIND, derived_from=Iri(iri)):
        kp.publish(replace(alarm, end=alarm.start + timedelta(seconds=kp.parameters["hold_s"])))
    for quake in kp.state["quakes"]:
        quake["over"] = quake["over"] or quake["iri"] == iri


def _joins(kp: Context, arrival: Arrival, stations: Mapping[str, Point]) -> bool:
    """Whether a known earthquake explains it. Its P wave improves the location."""
    for quake in reversed(kp.state["quakes"]):
        epicentre = Point.from_wkt(quake["epicentre"])
        phase = network.phase(arrival.time, stations[arrival.station], quake["origin"], epicentre)
        known = [Arrival(*each) for each in quake["arrivals"].values()]
        if phase is None or quake["heard"] != kp.origin.value:
            continue
        if phase == "P" and all(each.station != arrival.station for each in known):
            quake["arrivals"][arrival.id] = astuple(arrival)
            if len(known) < _MOST_LOCATED_FROM and known[0].station in stations:
                heard = {
                    e.station: stations[e.station]
                    for e in (*known, arrival)
                    if e.station in stations
                }
                source = network.locate(known[0], [*known, arrival], heard)
                if len(source.arrivals) > len(known) or len(known) > 5:
                    quake.update(origin=source.origin, epicentre=source.epicentre.wkt)
            _publish(kp, quake, stations, arrival)
            return True
        size = network.magnitude([arrival], stations, epicentre)
        if size is None or quake["magnitude"] is None or size < quake["magnitude"] + _OUTGROWS:
            return True
    return False


async def _agreed(kp: Context, anchor: Arrival, stations: Mapping[str, Point]) -> Source | None:
    """A station that is silent because it is dead has no say."""
    near = [
        (snr, arrival)
        for _, origin, snr, fields in kp.state["loose"].values()
        if abs((arrival := Arrival(*fields)).time - anchor.time) < _SPAN and origin == kp.origin
    ]
    clear = [arrival for snr, arrival in near if snr >= kp.parameters["snr"]]
    least = kp.parameters["stations"]
    if len({arrival.station for arrival in clear}) < least:
        return None
    # Nor has one that picked something too faint to count.
    faint = {arrival.station for _, arrival in near} - {arrival.station for arrival in clear}
    voters = {name: place for name, place in stations.items() if name not in faint}
    alive: set[str] = set()
    while True:
        source = network.locate(anchor, clear, voters)
        if source.convinces(least):
            return source
        unknown = [(name, due) for name, due in source.silent if name not in alive]
        if source.sites < least or not unknown:
            return None
        answers = await asyncio.gather(*(_was_recording(kp, *each) for each in unknown))
        for (name, _), recording in zip(unknown, answers, strict=True):
            if recording:
                alive.add(name)
            else:
                del voters[name]


async def _was_recording(kp: Context, station: str, time: int) -> bool:
    for stream in filter(is_seismic, await kp.client.records(Stream, subject=station)):
        if len(
            await kp.client.signal(stream.iri, moment(time + SECOND), moment(time + 2 * SECOND))
        ):
            return True
    return False


def _declare(kp: Context, source: Source, stations: Mapping[str, Point], deciding: Arrival) -> None:
    known = [kp.state["loose"].pop(arrival.id)[0] for arrival in source.arrivals]
    quake = {
        "start": source.arrivals[0].time,
        "declared": max(*known, deciding.known),
        "origin": source.origin,
        "epicentre": source.epicentre.wkt,
        "arrivals": {each.id: astuple(each) for each in source.arrivals},
        "heard": kp.origin.value,
        "alarm": None,
        "over": False,
    }
    kp.state["quakes"] = [*kp.state["quakes"][1 - _MOST_QUAKES :], quake]
    _publish(kp, quake, stations, deciding)


def _publish(kp: Context, quake: Quake, stations: Mapping[str, Point], newest: Arrival) -> None:
    arrivals = [Arrival(*each) for each in quake["arrivals"].values()]
    epicentre = Point.from_wkt(quake["epicentre"])
    size = network.magnitude(arrivals, stations, epicentre)
    # Each pick is measured again every second, which in a large network seldom changes anything.
    said = [size, quake["epicentre"], len(arrivals), all(each.in_counts for each in arrivals)]
    if said == quake.get("said"):
        return
    quake.update(magnitude=size, said=said)
    earthquake = kp.publish(
        Earthquake(
            start=moment(quake["start"]),
            origin_time=moment(quake["origin"]),
            epicentre=epicentre,
            declared=moment(quake["declared"]),
            stations=len(arrivals),
            magnitude=size,
            derived_from=tuple(Iri(each.id) for each in arrivals),
        )
    )
    quake["iri"] = str(earthquake.iri)
    if size is None:
        # With no calibrated station, all that can be said is that they agree.
        if quake["alarm"] is None and all(each.in_counts for each in arrivals):
            _alert(kp, quake, earthquake, newest, None)
    elif size >= kp.parameters["magnitude"]:
        _alert(kp, quake, earthquake, newest, size)


def _alert(
    kp: Context, quake: Quake, earthquake: Earthquake, newest: Arrival, size: float | None
) -> None:
    """A warning is raised and moved as more is known, and never taken down before its time."""
    hold = timedelta(seconds=kp.parameters["hold_s"])
    if quake["alarm"] is None:
        start = max(quake["declared"], newest.known)
        quake["alarm"] = {"start": moment(start), "magnitude": size}
        quake["over"] = kp.origin is Origin.IMPORT
        kp.set_timer(quake["iri"], hold.total_seconds())
    alarm, place = quake["alarm"], earthquake.epicentre
    where = f"near {place.latitude:.1f}, {place.longitude:.1f}"
    severity, area, radius_km = Severity.MINOR, None, None
    message = f"Earthquake {where}, of unknown size: its stations have no calibration."
    if size is not None:
        size = alarm["magnitude"] = max(size, alarm["magnitude"] or size)
        reach = reach_km(size, kp.parameters["area_pgv"])
        radius_km = round(min(max(reach, _RADIUS_KM[0]), _RADIUS_KM[1]))
        severity = next(level for least, level in _SEVERITIES if size >= least)
        area = Area.around(place, 1000 * radius_km)
        message = (
            f"Earthquake of about magnitude {size:.1f} {where}: shaking within {radius_km} km."
        )
    kp.publish(
        Alarm(
            subject=None,
            kind=KIND,
            severity=severity,
            message=message,
            start=alarm["start"],
            end=alarm["start"] + hold if quake["over"] else None,
            area=area,
            evidence={"magnitude": size, "radius_km": radius_km, "epicentre": place.wkt},
            origin=Origin(quake["heard"]),
            derived_from=(earthquake.iri,),
        )
    )
