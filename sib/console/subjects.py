"""The overview, and each subject's page."""

import asyncio
import logging
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse

from ontology import Patient, Station, Subject, time_zone
from ontology.readings import charted_properties, states
from sib.base.findings import Finding
from sib.client.client import Client
from sib.errors import BadInput, NotFound
from sib.protocols.http.rendering import page_response
from sib.protocols.http.requests import graph_of
from sib.web import Caller, Panel

router = APIRouter(include_in_schema=False)
logger = logging.getLogger(__name__)
_PERIODS = {"Hour": 1, "6 hours": 6, "Day": 24, "Week": 168, "Month": 720}


async def find_subject(sib: Client, id_: str) -> Subject:
    iri = graph_of(id_)
    subject = await sib.get(Patient, iri) or await sib.get(Station, iri)
    if subject is None:
        raise NotFound(f"there is no patient or station {id_!r}")
    return subject


@router.get("/")
async def overview(request: Request) -> HTMLResponse:
    return page_response(request, "sib.console/overview.html", {"vitals": _vitals()})


@router.get("/subject")
async def subject_page(
    request: Request,
    sib: Caller,
    id: str,
    hours: Annotated[float, Query(gt=0, le=1e6)] = 24,
    day: str = "",
) -> HTMLResponse:
    """Render a subject's page for a period that ends now, or with `day` in the subject's zone."""
    subject = await find_subject(sib, id)
    until = _end_of(day, subject) if day else await sib.now()
    since = until - timedelta(hours=hours)
    panels = [panel for panel in request.app.state.panels if isinstance(subject, panel.kind)]
    drawn = await asyncio.gather(*(_drawn(panel, sib, subject, since, until) for panel in panels))
    is_patient = isinstance(subject, Patient)
    values = {
        "subject": subject,
        "is_patient": is_patient,
        "links": request.app.state.patient_links if is_patient else {"Upload": "/upload"},
        "panels": [(panel.title, found) for panel, found in zip(panels, drawn, strict=True)],
        "periods": _PERIODS,
        "hours": hours,
        "day": day,
        "until": until.isoformat() if day else "",
        "vitals": _vitals(),
    }
    return page_response(request, "sib.console/subject.html", values)


def _end_of(day: str, subject: Subject) -> datetime:
    with suppress(ValueError):
        if 1901 <= (last := date.fromisoformat(day)).year < 2199:
            zone = time_zone(subject.time_zone or "UTC")
            return datetime.combine(last + timedelta(days=1), time(), zone)
    raise BadInput(f"the day {day[:40]!r} must look like 2024-03-01, and be from 1901 to 2198")


async def _drawn(
    panel: Panel, sib: Client, subject: Subject, since: datetime, until: datetime
) -> Finding | None:
    """Draw a panel, and contain its failure, which must not hide a patient's alarms."""
    try:
        return await panel.draw(sib, subject, since, until)
    except Exception as error:
        logger.error("the panel %r failed with %s", panel.title, type(error).__name__)
        return Finding(source=subject.id, notes=[f"This could not be drawn: {error}"])


def _vitals() -> list[dict[str, object]]:
    return [
        {
            "iri": known.iri,
            "label": known.label,
            "symbol": known.symbol,
            "states": {state.value: state.label for state in states(known.iri).values()},
        }
        for known in charted_properties()
    ]
