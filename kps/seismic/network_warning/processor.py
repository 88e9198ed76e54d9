"""Declares an earthquake once stations agree, and raises a hazard alarm over its area."""

import math
from collections.abc import Mapping
from dataclasses import astuple, replace
from datetime import timedelta
from typing import Any

from kps.common.timing import to_datetime
from kps.seismic.network_warning import association, science
from kps.seismic.network_warning.association import Quake, Stations, Unassociated
from kps.seismic.network_warning.science import Arrival, Source
from kps.seismic.onsite_warning.science.p_wave import reach_km
from ontology import Alarm, Area, Iri, Origin, Point, Severity, Subject, subject_iri
from ontology.seismic import Earthquake, Pick
from sib import BadInput, Changes, Context, Processor

KIND = "earthquake"
_MAX_PICKS, _MAX_QUAKES = 200, 10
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
            loose = kp.state.get("loose", {})
            for id_ in [id_ for id_ in loose if Arrival(*loose[id_][-1]).station == kp.subject]:
                del loose[id_]


@processor.on_records(Pick)
async def picked(kp: Context, pick: Pick) -> None:
    stations = {
        name: Point(latitude=latitude, longitude=longitude)
        for name, (latitude, longitude) in kp.state.get("stations", {}).items()
    }
    if pick.subject not in stations:
        return
    arrival = association.arrival_of(pick)
    loose, quakes = kp.state.setdefault("loose", {}), kp.state.setdefault("quakes", [])
    first_known = loose.pop(arrival.id, [arrival.known])[0]
    if owner := next((quake for quake in quakes if arrival.id in quake["arrivals"]), None):
        if owner["arrivals"][arrival.id] != list(astuple(arrival)):
            owner["arrivals"][arrival.id] = astuple(arrival)
            _publish(kp, owner, stations, arrival)
        return
    if {"knock", "tilt"} & {*pick.flags}:
        return
    is_clear = pick.snr >= kp.parameters["snr"]
    if (is_clear and await _revises(kp, arrival, stations)) or _joins(kp, arrival, stations):
        return
    loose[arrival.id] = [first_known, kp.origin.value, pick.snr, astuple(arrival)]
    kp.state["loose"] = dict(list(loose.items())[-_MAX_PICKS:])
    if is_clear and (
        source := await association.find_source(kp, arrival, _unassociated(kp), stations)
    ):
        _declare(kp, source, stations, arrival)


@processor.on_timer
async def hold_ended(kp: Context, iri: str) -> None:
    for alarm in await kp.records(Alarm, subject=None, kind=KIND, derived_from=Iri(iri)):
        kp.publish(replace(alarm, end=alarm.start + timedelta(seconds=kp.parameters["hold_s"])))
    for quake in kp.state["quakes"]:
        quake["over"] = quake["over"] or quake["iri"] == iri


async def _revises(kp: Context, arrival: Arrival, stations: Stations) -> bool:
    quakes = _same_origin_quakes(kp)
    loose = _unassociated(kp) if quakes else []
    for quake in quakes:
        if again := await association.reassociate(kp, quake, arrival, loose, stations):
            quake.update(again)
            for member in again["arrivals"]:
                kp.state["loose"].pop(member, None)
            _publish(kp, quake, stations, arrival)
            return True
    return False


def _joins(kp: Context, arrival: Arrival, stations: Stations) -> bool:
    for quake in _same_origin_quakes(kp):
        if association.explains(quake, arrival, stations):
            if arrival.id in quake["arrivals"]:
                _publish(kp, quake, stations, arrival)
            return True
    return False


def _same_origin_quakes(kp: Context) -> list[Quake]:
    """Return the earthquakes of this origin, newest first. Replayed and live picks never mix."""
    return [quake for quake in reversed(kp.state["quakes"]) if quake["heard"] == kp.origin.value]


def _unassociated(kp: Context) -> Unassociated:
    kept = kp.state["loose"].values()
    return [(snr, Arrival(*fields)) for _, origin, snr, fields in kept if origin == kp.origin]


def _declare(kp: Context, source: Source, stations: Stations, deciding: Arrival) -> None:
    known = [kp.state["loose"].pop(arrival.id)[0] for arrival in source.arrivals]
    quake = {
        "start": source.arrivals[0].time,
        "declared": max(*known, deciding.known),
        **association.located(source),
        "heard": kp.origin.value,
        "alarm": None,
        "over": False,
    }
    kp.state["quakes"] = [*kp.state["quakes"][1 - _MAX_QUAKES :], quake]
    _publish(kp, quake, stations, deciding)


def _publish(kp: Context, quake: Quake, stations: Stations, newest: Arrival) -> None:
    arrivals = association.arrivals_of(quake)
    epicentre = Point.from_wkt(quake["epicentre"])
    size = science.magnitude(arrivals, stations, epicentre)
    # Each pick is measured again every second, which in a large network seldom changes anything.
    said = [size, quake["epicentre"], len(arrivals), all(each.in_counts for each in arrivals)]
    if said == quake.get("said"):
        return
    quake.update(magnitude=size, said=said)
    earthquake = kp.publish(
        Earthquake(
            start=to_datetime(quake["start"]),
            origin_time=to_datetime(quake["origin"]),
            epicentre=epicentre,
            declared=to_datetime(quake["declared"]),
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
    """Raise or update the alarm. It is never downgraded, or ended before its hold time."""
    hold = timedelta(seconds=kp.parameters["hold_s"])
    if quake["alarm"] is None:
        start = max(quake["declared"], newest.known)
        quake["alarm"] = {"start": to_datetime(start), "magnitude": size}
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
