"""Answers each `QualificationRequest` from what the two stations have stored."""

from dataclasses import replace
from datetime import datetime
from functools import partial

from kps.common.timing import SECOND, micros_of, moment
from kps.seismic.aside import aside
from kps.seismic.qualification.method import Reference, qualify
from kps.seismic.stored import read_instruments
from kps.seismic.traces import instrument_of
from ontology import Iri, Station, subject_iri
from ontology.seismic import (
    Accelerogram,
    Earthquake,
    QualificationRequest,
    SensorQualification,
    StrongMotion,
)
from sib import Context, Processor

_MOST_EVENTS = 20
_LONGEST_NOISE = 7200 * SECOND

processor = Processor(
    "sensor-qualification",
    description="How a station's sensor would have recorded a reference station's earthquakes.",
)


@processor.on_records(QualificationRequest, withdrawals=True)
async def requested(kp: Context, request: QualificationRequest) -> None:
    answer = SensorQualification(
        subject=request.subject,
        processor=kp.processor,
        reference=request.reference,
        start=request.start,
        end=request.end,
    )
    if kp.withdrawn:
        kp.withdraw(answer.iri)
        return
    end = micros_of(request.end)
    start = max(micros_of(request.start), end - _LONGEST_NOISE)
    try:
        instruments = await read_instruments(kp.client, request.subject, start, end)
        if not instruments:
            raise ValueError(
                f"{request.subject} has no ground motion from {moment(start):%Y-%m-%d %H:%M} to "
                f"{moment(end):%Y-%m-%d %H:%M} UTC: give --since and --until"
            )
        candidate = max(instruments.values(), key=len)
        references = await _references(kp, request.reference)
        found = await aside(partial(qualify, candidate, references))
    except ValueError as error:
        kp.publish(replace(answer, problem=str(error)))
        return
    streams = {t.source for each in (candidate, *(r.traces for r in references)) for t in each}
    kp.publish(
        replace(
            answer,
            grade=found.grade,
            smallest_magnitude=found.smallest_magnitude,
            weakest_pga=found.weakest_pga,
            density_ug=found.density_ug,
            events=found.events,
            derived_from=(request.iri, *map(Iri, sorted(streams))),
        )
    )


async def _references(kp: Context, station: str) -> list[Reference]:
    """Its accelerograms, and its shaking in the earthquakes that the network has declared."""
    sib = kp.client
    events: dict[tuple[datetime, str], tuple[datetime, float | None, float | None]] = {}
    described = await sib.get(Station, subject_iri(station))
    place = described.position if described else None
    for motion in await sib.records(StrongMotion, subject=station, provisional=None, last=200):
        quakes = await sib.records(Earthquake, last=1, until=motion.end)
        for quake in (each for each in quakes if {*each.derived_from} & {*motion.derived_from}):
            distance_m = place.distance_m(quake.epicentre) if place else None
            events[motion.start, motion.instrument] = motion.end, quake.magnitude, distance_m
    for cut in await sib.records(Accelerogram, subject=station):
        events[cut.start, instrument_of(cut.code)] = cut.end, cut.magnitude, cut.distance_m
    references = []
    reached: dict[str, datetime] = {}
    for (start, instrument), (end, *known) in sorted(events.items())[-3 * _MOST_EVENTS :]:
        # Components that start a moment apart are one event.
        if start < reached.get(instrument, start):
            continue
        reached[instrument] = end
        found = await read_instruments(sib, station, micros_of(start), micros_of(end), instrument)
        if instrument in found:
            references.append(Reference(f"{start:%Y-%m-%d %H:%M}", found[instrument], *known))
    return references[-_MOST_EVENTS:]
