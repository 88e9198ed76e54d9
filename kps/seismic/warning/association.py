"""Decides which picks belong to one earthquake."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

from kps.common.timing import SECOND, micros_of, moment
from kps.seismic.stored import is_seismic
from kps.seismic.warning import network
from kps.seismic.warning.network import Arrival, Source
from ontology import Point, Stream
from ontology.seismic import Pick
from sib import Context

Quake = dict[str, Any]
"""As it is kept in the processor's state."""
Stations = Mapping[str, Point]
Loose = Sequence[tuple[float, Arrival]]
"""Picks of no earthquake so far, with their signal-to-noise ratios."""

_SPAN = 60 * SECOND
_MOST_LOCATED_FROM = 30
_OUTGROWS = 1.5
"""A pick this many magnitudes above the earthquake that is passing may be another, larger one."""


def arrival_of(pick: Pick) -> Arrival:
    return Arrival(
        str(pick.iri),
        pick.subject,
        micros_of(pick.start),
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
    """A station's P wave is added to the earthquake, and improves its location."""
    epicentre, known = Point.from_wkt(quake["epicentre"]), arrivals_of(quake)
    phase = network.phase(arrival.time, stations[arrival.station], quake["origin"], epicentre)
    if phase is None:
        return False
    if phase == "P" and all(each.station != arrival.station for each in known):
        quake["arrivals"][arrival.id] = astuple(arrival)
        if len(known) < _MOST_LOCATED_FROM and known[0].station in stations:
            heard = {
                e.station: stations[e.station] for e in (*known, arrival) if e.station in stations
            }
            source = network.locate(known[0], [*known, arrival], heard)
            if len(source.arrivals) > len(known) or len(known) > 5:
                quake.update(origin=source.origin, epicentre=source.epicentre.wkt)
        return True
    size = network.magnitude([arrival], stations, epicentre)
    return size is None or quake["magnitude"] is None or size < quake["magnitude"] + _OUTGROWS


async def agreed(kp: Context, anchor: Arrival, loose: Loose, stations: Stations) -> Source | None:
    """A station that is silent because it is dead has no say."""
    near = [(snr, arrival) for snr, arrival in loose if abs(arrival.time - anchor.time) < _SPAN]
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


async def judged_again(
    kp: Context, quake: Quake, overdue: Arrival, loose: Loose, stations: Stations
) -> Quake | None:
    """What the picks give in their true order, if this one would have helped to declare it.

    The nearest station's line is the likeliest to lag, and far ones alone place a source badly.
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
        elif snr >= least_snr and (source := await agreed(kp, arrival, picks[:count], stations)):
            again = located(source) | {"magnitude": quake["magnitude"]}
    members = again.get("arrivals", {}).keys()
    is_the_same = len(members & quake["arrivals"].keys()) >= 2
    return again if is_the_same and overdue.id in members else None


async def _was_recording(kp: Context, station: str, time: int) -> bool:
    for stream in filter(is_seismic, await kp.client.records(Stream, subject=station)):
        if len(
            await kp.client.signal(stream.iri, moment(time + SECOND), moment(time + 2 * SECOND))
        ):
            return True
    return False
