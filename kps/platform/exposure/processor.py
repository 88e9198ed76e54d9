"""Raises an alarm for each patient who lives within the area of any hazard.

Its state is shared by all subjects, so it holds the open hazards and nothing about any patient.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from hashlib import sha256
from typing import Any

from kps.common.corrections import enter_in_error
from ontology import SIB, Alarm, Area, Iri, Origin, Patient, Point, Severity, subject_iri
from sib import Changes, Context, Processor

KIND = "hazard-exposure"
_HOMES = "SELECT ?id ?home { GRAPH ?g { ?g a sib:Patient ; sib:id ?id ; sib:position ?home } }"

processor = Processor(
    "exposure",
    description="An alarm for each patient who lives within the area of a hazard.",
    per_subject=False,
)


@processor.on_records(Alarm, withdrawals=True)
async def hazard_changed(kp: Context, hazard: Alarm) -> None:
    withdrawn = kp.withdrawn
    if isinstance(first := (hazard.evidence or {}).get("episode"), str):
        parts = await _parts(kp, Iri(first))
        standing = [each for each in parts if not each.entered_in_error]
        hazard, withdrawn = _combine(Iri(first), standing or parts or [hazard]), not parts
    else:
        hazard = _combine(hazard.iri, [hazard])
    was_open = kp.state.pop(hazard.iri, None)
    if hazard.entered_in_error:
        for exposure in await kp.records(Alarm, kind=KIND, derived_from=hazard.iri):
            if not exposure.entered_in_error:
                enter_in_error(kp, exposure)
        return
    if hazard.area is None and was_open is None:
        return
    origin = hazard.origin or (Origin(was_open["origin"]) if was_open else kp.origin)
    hazard = replace(hazard, origin=origin, area=None if withdrawn else hazard.area)
    if hazard.area and hazard.end is None:
        kp.state[str(hazard.iri)] = _packed(hazard, hazard.area)
    exposures: dict[str, list[Alarm]] = defaultdict(list)
    for exposure in await kp.records(Alarm, kind=KIND, derived_from=hazard.iri):
        exposures[exposure.subject or ""].append(exposure)
    homes = {
        row["id"]: row["home"]
        for row in await kp.client.query(_HOMES)
        if isinstance(row["home"], Point)
    }
    for patient in sorted({*homes, *exposures}):
        _update_exposure(
            kp, hazard, patient, homes.get(patient), exposures[patient], was_open is not None
        )


@processor.on_rows("SELECT ?subject ?home { ?subject a sib:Patient ; sib:position ?home }")
async def home_changed(kp: Context, _: Changes) -> None:
    if not kp.state or not kp.subject:
        return
    patient = await kp.client.get(Patient, subject_iri(kp.subject))
    if patient is None:
        return
    exposures = await kp.records(Alarm, subject=patient.id, kind=KIND)
    for iri, packed in kp.state.items():
        own = [each for each in exposures if iri in each.derived_from]
        _update_exposure(kp, _unpacked(iri, packed), patient.id, patient.position, own, True)


async def _parts(kp: Context, first: Iri) -> list[Alarm]:
    """Fetch the hazards of one episode: the first, and those that name it as their episode."""
    found = [await kp.client.get(Alarm, first), *await kp.records(Alarm, derived_from=first)]
    return [each for each in found if each and (each.evidence or {}).get("episode") == first]


def _combine(first: Iri, parts: Sequence[Alarm]) -> Alarm:
    """Combine an episode's hazards into one alarm, which lasts while any of them does.

    It takes its fields from the worst open part or, once all have ended, from the worst of all.
    """
    worst = max(parts, key=lambda each: (each.end is None, each.severity.rank, each.start))
    return replace(
        worst,
        iri=first,
        start=min(each.start for each in parts),
        end=worst.end and max(each.end for each in parts if each.end),
        derived_from=tuple(sorted({first, *(each.iri for each in parts)})),
    )


def _update_exposure(
    kp: Context,
    hazard: Alarm,
    patient: str,
    home: Point | None,
    exposures: Sequence[Alarm],
    was_open: bool,
) -> None:
    """Open, update or close a patient's exposure. Re-entering the area opens a new one."""
    last = max(exposures, key=lambda each: (each.end is None, each.start), default=None)
    if hazard.area is None or home is None or home not in hazard.area:
        if last and last.end is None:
            kp.publish(replace(last, end=max(last.start, hazard.end or kp.now)))
    elif last is None:
        if hazard.end is None or not was_open:
            kp.publish(_exposure(hazard, hazard.area, patient, home, 1, hazard.start))
    elif last.end is None and _worsens_again(hazard, last):
        start = max(last.start, kp.now)
        kp.publish(replace(last, end=start))
        kp.publish(_exposure(hazard, hazard.area, patient, home, len(exposures) + 1, start))
    elif last.end is None or (hazard.end and not was_open):
        start = hazard.start if len(exposures) == 1 else last.start
        exposure = _exposure(hazard, hazard.area, patient, home, len(exposures), start)
        # An open alarm's severity never falls, and a hazard's past peak does not raise a later one.
        eased = last.end is None and hazard.severity.rank < last.severity.rank
        if eased or (hazard.end and len(exposures) > 1):
            exposure = replace(exposure, severity=last.severity)
        kp.publish(exposure)
    elif hazard.end is None:
        start = max(last.end, kp.now)
        kp.publish(_exposure(hazard, hazard.area, patient, home, len(exposures) + 1, start))


def _worsens_again(hazard: Alarm, exposure: Alarm) -> bool:
    """Return whether the hazard rose back to a severity already notified, needing a new alarm."""
    before = Severity((exposure.evidence or {}).get("hazard_severity", exposure.severity))
    return hazard.end is None and before.rank < hazard.severity.rank <= exposure.severity.rank


def _exposure(
    hazard: Alarm, area: Area, patient: str, home: Point, episode: int, start: datetime
) -> Alarm:
    # An alarm's usual name would not tell apart two hazards that began at the same time.
    name = sha256(f"{patient}\n{hazard.iri}\n{episode}".encode()).hexdigest()[:24]
    return Alarm(
        iri=SIB[f"Alarm:{KIND}:{name}"],
        subject=patient,
        kind=KIND,
        severity=hazard.severity,
        message=f"Lives within the area of a hazard. {hazard.message}",
        start=start,
        end=hazard.end and max(start, hazard.end),
        evidence={
            "hazard": hazard.kind,
            "hazard_severity": str(hazard.severity),
            "distance_m": round(home.distance_m(_centre(area))),
        },
        origin=hazard.origin,
        derived_from=hazard.derived_from,
    )


def _centre(area: Area) -> Point:
    west = area.corners[0].longitude
    east = [(corner.longitude - west + 180) % 360 - 180 for corner in area.corners]
    return Point(
        latitude=sum(corner.latitude for corner in area.corners) / len(east),
        longitude=(west + sum(east) / len(east) + 180) % 360 - 180,
    )


def _packed(hazard: Alarm, area: Area) -> dict[str, Any]:
    texts = ("kind", "severity", "message", "origin")
    return {
        **{name: str(getattr(hazard, name)) for name in texts},
        "start": hazard.start,
        "area": area.wkt,
        "parts": list(map(str, hazard.derived_from)),
    }


def _unpacked(iri: str, packed: dict[str, Any]) -> Alarm:
    return Alarm(
        iri=Iri(iri),
        subject=None,
        kind=packed["kind"],
        severity=Severity(packed["severity"]),
        message=packed["message"],
        start=packed["start"],
        area=Area.from_wkt(packed["area"]),
        origin=Origin(packed["origin"]),
        derived_from=tuple(map(Iri, packed["parts"])),
    )
