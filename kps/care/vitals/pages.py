"""Limits and assessments, as forms and as JSON, and NEWS2 on a patient's page."""

from datetime import datetime
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import Body, Form, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from kps.care.vitals import limits
from kps.care.vitals.science import news2
from kps.common.subjects import format_local, patient_of
from ontology import Patient
from ontology.care import Assessment, Consciousness, EarlyWarningScore
from sib import BadInput, Client, Finding, Link, Table
from sib.web import Caller, Pages, Viewer

pages = Pages("kps.care.vitals", patient_links={"Limits": "/limits", "Assess": "/assess"})
_INPUT_NAMES = {
    "breathing_rate": "Breathing rate (/min)",
    "spo2": "SpO2 (%)",
    "oxygen": "On oxygen",
    "systolic": "Systolic pressure (mmHg)",
    "pulse": "Pulse (/min)",
    "consciousness": "Consciousness",
    "temperature": "Temperature (°C)",
}


@pages.router.get("/api/limits")
async def read_limits(sib: Caller, subject: str) -> dict[str, Any]:
    """Return a patient's effective limits, and which of them are their own."""
    return limits.to_json((await limits.fetch(sib, subject))[1])


@pages.router.patch("/api/limits")
async def change_limits(
    sib: Caller, viewer: Viewer, subject: str, changes: Annotated[dict[str, Any], Body()]
) -> dict[str, Any]:
    """Set the named limits. Null restores a default."""
    return limits.to_json(await limits.update(sib, subject, changes, viewer))


@pages.router.post("/api/assessments")
async def add_assessment(
    sib: Caller,
    viewer: Viewer,
    subject: str,
    consciousness: Annotated[Consciousness, Body()],
    on_oxygen: Annotated[bool, Body()],
) -> dict[str, str]:
    """Record the two inputs of NEWS2 that no device measures."""
    await patient_of(sib, subject)
    seen = Assessment(
        subject=subject,
        time=await sib.now(),
        consciousness=consciousness,
        on_oxygen=on_oxygen,
        by=viewer,
    )
    await sib.publish(seen)
    return {"iri": seen.iri}


@pages.router.get("/limits", include_in_schema=False)
async def limits_form(
    request: Request, sib: Caller, subject: str, saved: bool = False
) -> HTMLResponse:
    return await _form(request, sib, subject, saved=saved)


@pages.router.post("/limits", include_in_schema=False)
async def save_limits(request: Request, sib: Caller, viewer: Viewer, subject: str) -> Response:
    form = await request.form()
    typed: dict[str, Any] = {name: form[name] for name in limits.settings() if name in form}
    typed["off"] = form.getlist("off")
    try:
        await limits.update(sib, subject, typed, viewer)
    except BadInput as error:
        refused = await _form(request, sib, subject, typed=typed, problem=str(error))
        refused.status_code = 400
        return refused
    return RedirectResponse(f"/limits?{urlencode({'subject': subject, 'saved': 1})}", 303)


@pages.router.get("/assess", include_in_schema=False)
async def assessment_form(request: Request, sib: Caller, subject: str) -> HTMLResponse:
    return pages.render(request, "assess.html", patient=await patient_of(sib, subject))


@pages.router.post("/assess", include_in_schema=False)
async def save_assessment(
    sib: Caller,
    viewer: Viewer,
    subject: str,
    consciousness: Annotated[Consciousness, Form()],
    on_oxygen: Annotated[bool, Form()],
) -> Response:
    await add_assessment(sib, viewer, subject, consciousness, on_oxygen)
    return RedirectResponse(f"/subject?{urlencode({'id': subject})}", 303)


@pages.panel("Early warning score", Patient, order=30)
async def score(sib: Client, patient: Patient, since: datetime, until: datetime) -> Finding | None:
    running = await sib.records(EarlyWarningScore, subject=patient.id, provisional=True)
    if not running:
        return None
    now = running[-1]
    rows: list[tuple[object, ...]] = []
    for name in news2.INPUTS:
        if known := now.inputs.get(name):
            measured = format_local(
                datetime.fromisoformat(known["time"]), patient, "%d %b %H:%M %Z"
            )
            points = "stale" if name in now.stale else known["points"]
            rows.append((_INPUT_NAMES[name], known["value"], points, measured))
        else:
            rows.append((_INPUT_NAMES[name], None, "missing", None))
    total = now.total if now.total is not None else f"at least {now.at_least}"
    chain = Link("How it was derived", f"/provenance?{urlencode({'iri': now.iri})}")
    rows.append(("NEWS2", now.response or "incomplete", total, chain))
    table = Table("", ("Input", "Value", "Points", "Measured"), rows)
    return Finding(source=patient.id, tables=[table])


async def _form(
    request: Request,
    sib: Client,
    subject: str,
    *,
    typed: dict[str, Any] | None = None,
    problem: str | None = None,
    saved: bool = False,
) -> HTMLResponse:
    patient, held = await limits.fetch(sib, subject)
    groups: dict[str, dict[str, limits.Setting]] = {}
    for name, setting in limits.settings().items():
        groups.setdefault(setting.group, {})[name] = setting
    own = {name: f"{value:g}" for name, value in limits.own_values(held).items()}
    return pages.render(
        request,
        "limits.html",
        patient=patient,
        changed=held.time and format_local(held.time, patient),
        by=held.by,
        groups=groups,
        defaults=limits.defaults_for(held),
        kinds=limits.alarm_kinds(),
        typed=typed or {**own, "off": held.off},
        problem=problem,
        saved=saved,
    )
