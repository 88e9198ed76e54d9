"""Answers each `QualificationRequest` from what the two stations have stored."""

from dataclasses import replace
from datetime import datetime
from functools import partial

from kps.common.timing import SECOND, to_datetime, to_micros
from kps.seismic.common.process_pool import run_in_process
from kps.seismic.common.store import read_instruments
from kps.seismic.common.traces import instrument_of
from kps.seismic.qualification.science import Reference, qualify
from ontology import Iri, Station, subject_iri
from ontology.seismic import (
    Accelerogram,
    Earthquake,
    QualificationRequest,
    SensorQualification,
    StrongMotion,
)
from sib import Context, Processor

_MAX_EVENTS = 20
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
    end = to_micros(request.end)
    start = max(to_micros(request.start), end - _LONGEST_NOISE)
    try:
        instruments = await read_instruments(kp.client, request.subject, start, end)
        if not instruments:
            raise ValueError(
                f"{request.subject} has no ground motion "
                f"from {to_datetime(start):%Y-%m-%d %H:%M} to "
                f"{to_datetime(end):%Y-%m-%d %H:%M} UTC: give --since and --until"
            )
        candidate = max(instruments.values(), key=len)
        references = await _references(kp, request.reference)
        found = await run_in_process(partial(qualify, candidate, references))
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
    """Fetch a station's accelerograms, and its records of the declared earthquakes."""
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
    for (start, instrument), (end, *known) in sorted(events.items())[-3 * _MAX_EVENTS :]:
        # Components that start a moment apart are one event.
        if start < reached.get(instrument, start):
            continue
        reached[instrument] = end
        found = await read_instruments(sib, station, to_micros(start), to_micros(end), instrument)
        if instrument in found:
            references.append(Reference(f"{start:%Y-%m-%d %H:%M}", found[instrument], *known))
    return references[-_MAX_EVENTS:]
