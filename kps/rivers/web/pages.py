"""The rivers' list, a station's settings, the gauging form and the curve workbench."""

from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse

from kps.common.subjects import zone_of
from kps.rivers.operations import network, official, stations
from kps.rivers.operations.workbench import Workbench
from kps.rivers.web import field_routes, panels, rating_routes
from ontology import Station
from ontology.rivers import (
    DailyFlow,
    GaugingCheck,
    GaugingPhoto,
    RiverGauge,
    StageSensor,
    StageValidation,
)
from sib.web import Caller, Pages

pages = Pages("kps.rivers.web", menu={"Rivers": "/rivers"})
pages.router.include_router(field_routes.router)
pages.router.include_router(rating_routes.router)
pages.panel("River", Station, order=20)(panels.river)
pages.panel("River record", Station, order=21)(panels.record)


@pages.router.get("/api/rivers", tags=["rivers"])
async def gauges(sib: Caller) -> list[dict[str, Any]]:
    """List every river gauge with its newest stage, discharge and state, the worst first."""
    return await network.gauges(sib)


@pages.router.get("/rivers", include_in_schema=False)
async def rivers(request: Request) -> HTMLResponse:
    return pages.render(request, "rivers.html")


@pages.router.get("/rivers/station", include_in_schema=False)
async def settings(request: Request, sib: Caller, station: str | None = None) -> HTMLResponse:
    if station is None:
        return pages.render(request, "station.html", station=None, gauge=RiverGauge(subject="new"))
    known = await stations.station_of(sib, station)
    return pages.render(
        request,
        "station.html",
        station=known,
        zone=zone_of(known),
        gauge=await stations.gauge_of(sib, station),
        sensors=await sib.records(StageSensor, subject=station),
        validations=await sib.records(StageValidation, subject=station, last=10),
        latest_days=await sib.records(DailyFlow, subject=station, last=1),
    )


@pages.router.get("/rivers/gauging", include_in_schema=False)
async def gauging_form(request: Request, sib: Caller, station: str) -> HTMLResponse:
    known = await stations.station_of(sib, station)
    now = (await sib.now()).astimezone(zone_of(known))
    return pages.render(request, "gauging.html", station=known, now=now)


@pages.router.get("/rivers/curve", include_in_schema=False)
async def workbench(
    request: Request, sib: Caller, station: str, curve: str | None = None
) -> HTMLResponse:
    known, bench = await stations.station_of(sib, station), await Workbench.of(sib, station)
    candidates = [*bench.drafts, *(term.record for term in reversed(bench.terms))]
    shown = (
        await official.curve_named(sib, station, curve) if curve else next(iter(candidates), None)
    )
    return pages.render(
        request,
        "workbench.html",
        station=known,
        zone=zone_of(known),
        bench=bench,
        curves=candidates,
        ends={term.iri: term.end for term in bench.terms},
        short_name=official.short_name,
        shown=shown,
        ticked=set(bench.behind(shown)),
        checks={each.gauging: each for each in await sib.records(GaugingCheck, subject=station)},
        photos=await sib.records(GaugingPhoto, subject=station),
    )
