"""Decides which picks belong to one earthquake."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

from kps.common.timing import SECOND, to_datetime, to_micros
from kps.seismic.common.store import is_seismic
from kps.seismic.network_warning import science
from kps.seismic.network_warning.science import Arrival, Source
from ontology import Point, Stream
from ontology.seismic import Pick
from sib import Context

Quake = dict[str, Any]
"""An earthquake, as it is stored in the processor's state."""
Stations = Mapping[str, Point]
Unassociated = Sequence[tuple[float, Arrival]]
"""Picks that belong to no earthquake yet, with their signal-to-noise ratios."""

_SPAN = 60 * SECOND
_MAX_LOCATED_FROM = 30
_OUTGROWS = 1.5
"""A pick this many magnitudes above the earthquake that is passing may be another, larger one."""


def arrival_of(pick: Pick) -> Arrival:
    return Arrival(
        str(pick.iri),
        pick.subject,
        to_micros(pick.start),
        pick.window_s or 0,
        pick.pd,
        "uncalibrated" in pick.flags,
    )


def arrivals_of(quake: Quake) -> list[Arrival]:
    return [Arrival(*each) for each in quake["arrivals"].values()]


def located(source: Source) -> Quake:
    return {
        "origin": source.origin,
        "epicentre": source.epicentre.wkt,
        "arrivals": {each.id: astuple(each) for each in source.arrivals},
    }


def explains(quake: Quake, arrival: Arrival, stations: Stations) -> bool:
    """Return whether an earthquake explains an arrival. A new P wave joins it and relocates it."""
    epicentre, known = Point.from_wkt(quake["epicentre"]), arrivals_of(quake)
    phase = science.phase(arrival.time, stations[arrival.station], quake["origin"], epicentre)
    if phase is None:
        return False
    if phase == "P" and all(each.station != arrival.station for each in known):
        quake["arrivals"][arrival.id] = astuple(arrival)
        if len(known) < _MAX_LOCATED_FROM and known[0].station in stations:
            heard = {
                e.station: stations[e.station] for e in (*known, arrival) if e.station in stations
            }
            source = science.locate(known[0], [*known, arrival], heard)
            if len(source.arrivals) > len(known) or len(known) > 5:
                quake.update(origin=source.origin, epicentre=source.epicentre.wkt)
        return True
    size = science.magnitude([arrival], stations, epicentre)
    return size is None or quake["magnitude"] is None or size < quake["magnitude"] + _OUTGROWS


async def find_source(
    kp: Context, anchor: Arrival, loose: Unassociated, stations: Stations
) -> Source | None:
    """Return a source that enough stations agree on. Those that were not recording are ignored."""
    near = [(snr, arrival) for snr, arrival in loose if abs(arrival.time - anchor.time) < _SPAN]
    clear = [arrival for snr, arrival in near if snr >= kp.parameters["snr"]]
    least = kp.parameters["stations"]
    if len({arrival.station for arrival in clear}) < least:
        return None
    # Also ignore stations whose pick is too weak to count.
    faint = {arrival.station for _, arrival in near} - {arrival.station for arrival in clear}
    voters = {name: place for name, place in stations.items() if name not in faint}
    alive: set[str] = set()
    while True:
        source = science.locate(anchor, clear, voters)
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


async def reassociate(
    kp: Context, quake: Quake, overdue: Arrival, loose: Unassociated, stations: Stations
) -> Quake | None:
    """Associate the picks again in time order, if a late one would have helped to declare the
    quake.

    The nearest station's link is the likeliest to lag, and distant stations alone locate badly.
    """
    onsets = sorted(each.time for each in arrivals_of(quake))
    if not onsets[0] - _SPAN < overdue.time < onsets[: int(kp.parameters["stations"])][-1]:
        return None
    least_snr = kp.parameters["snr"]
    picks = [(snr, each) for snr, each in loose if 0 < each.time - overdue.time < _SPAN]
    picks += [(least_snr, e) for e in (overdue, *arrivals_of(quake)) if e.station in stations]
    picks.sort(key=lambda pick: (pick[1].time, pick[1].id))
    again: Quake = {}
    for count, (snr, arrival) in enumerate(picks, 1):
        if again:
            explains(again, arrival, stations)
        elif snr >= least_snr and (
            source := await find_source(kp, arrival, picks[:count], stations)
        ):
            again = located(source) | {"magnitude": quake["magnitude"]}
    members = again.get("arrivals", {}).keys()
    is_the_same = len(members & quake["arrivals"].keys()) >= 2
    return again if is_the_same and overdue.id in members else None


async def _was_recording(kp: Context, station: str, time: int) -> bool:
    for stream in filter(is_seismic, await kp.client.records(Stream, subject=station)):
        if len(
            await kp.client.signal(
                stream.iri, to_datetime(time + SECOND), to_datetime(time + 2 * SECOND)
            )
        ):
            return True
    return False
