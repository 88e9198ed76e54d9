"""Breathing from sound on a patient's page."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from kps.care.breathing import figures
from kps.common.samples import fetch_samples
from kps.common.subjects import zone_of
from kps.common.timing import to_datetime
from ontology import SIB, Iri, Patient, Stream
from sib import Chunk, Client, Finding
from sib.web import Pages

pages = Pages("kps.care.breathing")
_LONGEST_SHOWN = timedelta(days=2)
_MAX_POINTS = 3000


@pages.panel("Breathing sound", Patient, order=25)
async def breathing(
    sib: Client, patient: Patient, since: datetime, until: datetime
) -> Finding | None:
    zone, since = zone_of(patient), max(since, until - _LONGEST_SHOWN)
    axis_title, drawn, notes = f"Time ({zone.key})", [], []

    def local(chunk: Chunk) -> list[str]:
        return [
            f"{to_datetime(t).astimezone(zone):%Y-%m-%d %H:%M:%S}" for t in chunk.micros.tolist()
        ]

    async def beside(stream: Stream, observed: Iri) -> Chunk:
        sibling = replace(stream, observed_property=observed, iri=Iri(""))
        chunk = await fetch_samples(sib, sibling.iri, since, until)
        return chunk[np.isfinite(chunk.values)]

    for stream in await sib.records(
        Stream, subject=patient.id, observed_property=SIB.BreathingQuality
    ):
        quality, rate = [await beside(stream, p) for p in (SIB.BreathingQuality, SIB.BreathingRate)]
        rated = dict(zip(rate.micros.tolist(), rate.values.tolist(), strict=True))
        rates = [rated.get(time) for time in quality.micros.tolist()]
        drawn += figures.rate(local(quality), rates, quality.values.tolist(), axis_title)
        if len(level := await beside(stream, SIB.SoundPressureLevel)):
            firsts = np.arange(0, len(level), 1 + len(level) // _MAX_POINTS)
            loudest = np.maximum.reduceat(level.values, firsts)
            drawn.append(figures.level(local(level[firsts]), loudest, "dB SPL", axis_title))
        if rates and rates[-1] is None:
            notes.append("The latest sound gives no reliable rate.")
        if clipped := len(await beside(stream, SIB.Clipping)):
            notes.append(f"The microphone clipped in {clipped} of these seconds: lower its gain.")
    return Finding(source=patient.id, figures=lambda: drawn, notes=notes) if drawn else None
