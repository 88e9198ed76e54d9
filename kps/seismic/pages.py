"""The seismic pages, and the panels of a station's page."""

from datetime import datetime

from fastapi import Request
from fastapi.responses import HTMLResponse

from kps.seismic import findings
from kps.seismic.common.store import code_of, is_seismic
from kps.seismic.qualification import figures as qualification_figures
from ontology import SIB, Station, Stream
from ontology.seismic import (
    Earthquake,
    NoiseSpectrum,
    Pick,
    SeismicChannel,
    SensorQualification,
    StrongMotion,
)
from sib import Client, Finding, NotFound, Table
from sib.web import Caller, Pages

pages = Pages("kps.seismic", menu={"Seismic": "/seismic"})
_SHOWN = 30
_STATIONS = """SELECT DISTINCT ?id ?name {
    VALUES ?measures { sib:GroundAcceleration sib:GroundVelocity sib:GroundCounts }
    ?stream sib:property ?measures ; sib:subject ?station . ?station sib:id ?id .
    OPTIONAL { ?station rdfs:label ?name } } ORDER BY ?id"""


@pages.router.get("/seismic", include_in_schema=False)
async def overview(request: Request, sib: Caller) -> HTMLResponse:
    tables = [
        findings.earthquakes_table(await sib.records(Earthquake, last=_SHOWN)),
        findings.motions_table(await sib.records(StrongMotion, last=_SHOWN)),
    ]
    return pages.render(request, "overview.html", tables=tables)


@pages.router.get("/seismic/earthquake", include_in_schema=False)
async def earthquake_page(request: Request, sib: Caller, id: str) -> HTMLResponse:
    if (earthquake := await sib.get(Earthquake, id)) is None:
        raise NotFound("there is no such earthquake")
    found = await findings.earthquake_finding(sib, earthquake)
    title = f"Earthquake of {findings.format_time(earthquake.origin_time)}"
    return pages.render(request, "finding.html", title=title, found=found)


@pages.router.get("/seismic/event", include_in_schema=False)
async def event_page(request: Request, sib: Caller, id: str) -> HTMLResponse:
    if (motion := await sib.get(StrongMotion, id)) is None:
        raise NotFound("there is no such event: it may have been measured again from other picks")
    found = await findings.event_finding(sib, motion)
    onset = findings.format_time(motion.onset or motion.start)
    title = f"{motion.instrument or motion.subject}, {onset}"
    return pages.render(request, "finding.html", title=title, found=found)


@pages.router.get("/seismic/noise", include_in_schema=False)
async def noise_page(request: Request, sib: Caller, id: str | None = None) -> HTMLResponse:
    stations = await sib.query(_STATIONS)
    if id is not None and all(row["id"] != id for row in stations):
        raise NotFound(f"there is no seismic station {id!r}")
    chosen = id or next((row["id"] for row in stations), None)
    found = await findings.noise_finding(sib, chosen) if chosen else None
    return pages.render(request, "noise.html", stations=stations, chosen=chosen, found=found)


@pages.panel("Ground motion", Station, order=30)
async def ground_motion(sib: Client, station: Station, *_: datetime) -> Finding | None:
    """Show the latest events whatever the period, since earthquakes are rare."""
    streams = [each for each in await sib.records(Stream, subject=station.id) if is_seismic(each)]
    epochs = await sib.records(SeismicChannel, subject=station.id)
    if not streams and not epochs:
        return None
    calibrated = {epoch.code for epoch in epochs if epoch.sensitivity}
    in_counts = {code_of(each) for each in streams if each.observed_property == SIB.GroundCounts}
    notes = [
        f"{', '.join(sorted(in_counts - calibrated))}: counts with no calibration give picks, and "
        "no amplitudes. Import the StationXML, or use `sib seismic station --sensitivity`."
    ] * bool(in_counts - calibrated)
    if station.position is None:
        notes.append("It has no position, and so takes no part in network alerts.")
    picks = [
        [findings.format_time(p.start), p.code, p.snr, p.pd and 100 * p.pd, p.tau_c, _flags(p)]
        for p in reversed(await sib.records(Pick, subject=station.id, last=10))
    ]
    noise = [
        [findings.link("Noise spectra and H/V", "/seismic/noise", station.id), each.end]
        for each in await sib.records(NoiseSpectrum, subject=station.id, last=1)
    ]
    channels = [[e.code, e.sensor, _sensitivity(e), e.valid_from, e.valid_until] for e in epochs]
    tables = [
        findings.motions_table(await sib.records(StrongMotion, subject=station.id, last=_SHOWN)),
        Table("Picks", ("onset", "channel", "SNR", "Pd (cm)", "τc (s)", "flags"), picks),
        Table("Noise", ("page", "measured until"), noise),
        Table("Channels", ("channel", "sensor", "sensitivity", "from", "until"), channels),
    ]
    return Finding(source=station.id, tables=[t for t in tables if t.rows], notes=notes)


@pages.panel("Sensor qualification", Station, order=35)
async def qualification(sib: Client, station: Station, *_: datetime) -> Finding | None:
    for found in await sib.records(SensorQualification, subject=station.id, last=1):
        if not (found.grade and found.weakest_pga and found.density_ug and found.events):
            return Finding(source=station.id, notes=[f"It could not be graded: {found.problem}."])
        verdict = found.grade.value, found.smallest_magnitude, found.weakest_pga, found.density_ug
        return Finding(
            source=station.id, tables=qualification_figures.tables(*verdict, found.events)
        )
    return None


def _flags(pick: Pick) -> str | None:
    return ", ".join(pick.flags) or None


def _sensitivity(epoch: SeismicChannel) -> str | None:
    per = "m/s" if epoch.measures == SIB.GroundVelocity else "m/s²"
    return None if epoch.sensitivity is None else f"{epoch.sensitivity:.6g} counts per {per}"
