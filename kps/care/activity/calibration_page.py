"""Guides the nine-minute trial, and sets a patient's activity threshold from it."""

from datetime import datetime, timedelta
from typing import Annotated, Any
from urllib.parse import urlencode

import numpy as np
from fastapi import Form, Request
from fastapi.responses import HTMLResponse, RedirectResponse

from kps.care.activity import figures
from kps.care.activity.science.calibration import METHODS, PHASE_S, Trial, threshold
from kps.care.activity.science.intensity import Method, smooth
from kps.common.subjects import patient_of, zone_of
from ontology import SIB, Patient, Stream
from sib import BadInput, Client
from sib.web import Caller, Pages

pages = Pages("kps.care.activity", patient_links={"Calibrate": "/calibration"})
_TRIAL = timedelta(seconds=3 * PHASE_S)
_HELD = "GRAPH $patient { $patient sib:activityThreshold ?threshold }"


@pages.router.get("/calibration", include_in_schema=False)
async def calibration(
    request: Request, sib: Caller, subject: str, start: datetime | None = None, saved: bool = False
) -> HTMLResponse:
    patient = await patient_of(sib, subject)
    zone = zone_of(patient)
    held = await sib.query(f"SELECT ?threshold {{ {_HELD} }}", patient=patient.iri)
    shown: dict[str, Any] = {"thresholds": None, "problem": None}
    if start is None:
        start = await sib.now() - _TRIAL
    elif not 1900 <= start.year < 2200:
        raise BadInput("the trial must start between the years 1900 and 2200")
    else:
        start = start.replace(tzinfo=start.tzinfo or zone)
        try:
            shown |= await _trial(sib, patient, start)
        except ValueError as error:
            shown["problem"] = str(error)
    return pages.render(
        request,
        "calibration.html",
        patient=patient,
        own=float(held[0]["threshold"]) if held else None,
        start=f"{start.astimezone(zone):%Y-%m-%dT%H:%M:%S}",
        zone=zone.key,
        phase_s=PHASE_S,
        saved=saved,
        **shown,
    )


@pages.router.post("/calibration", include_in_schema=False)
async def save(
    sib: Caller, subject: str, chosen: Annotated[float | None, Form(gt=0, lt=16)] = None
) -> RedirectResponse:
    """Store the patient's threshold. Without `chosen`, restore the processor's default."""
    patient, batch = await patient_of(sib, subject), sib.batch()
    batch.update(f"DELETE WHERE {{ {_HELD} }}", patient=patient.iri)
    if chosen is not None:
        batch.update(f"INSERT DATA {{ {_HELD} }}", patient=patient.iri, threshold=chosen)
    await batch.commit()
    return RedirectResponse(f"/calibration?{urlencode({'subject': subject, 'saved': 1})}", 303)


async def _trial(sib: Client, patient: Patient, start: datetime) -> dict[str, Any]:
    streams = await sib.records(Stream, subject=patient.id, observed_property=SIB.ActivityLevel)
    chunks = [await sib.signal(s.iri, start, start + _TRIAL) for s in streams if not s.channels]
    levels = max((chunk[np.isfinite(chunk.values)] for chunk in chunks), key=len, default=None)
    if not levels:
        raise ValueError("no activity level was recorded then: check the time, and the strap")
    trial = Trial.of(levels.micros, levels.values, Method())
    # Pooling is for groups; of one person it is the same as `gaussian`.
    found = {name: round(threshold([trial], name), 4) for name in METHODS if name != "pooled"}
    filtered = smooth(levels.micros, levels.values, Method())
    figure = figures.level(levels.seconds, levels.values, filtered, found["means"])
    return {"thresholds": found, "figure": figure}
