"""The console's pages for enrolment and devices."""

import json
from collections.abc import Awaitable, Callable, Mapping
from datetime import datetime
from functools import cache
from typing import Any
from urllib.parse import urlencode
from zoneinfo import available_timezones

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from adapters.enrolment import api, inventory, subjects
from adapters.enrolment.entries import AssignmentEntry, DeviceEntry, PatientEntry
from ontology import Assignment, Device, Patient, Subject, time_zone
from ontology.devices import holder
from sib import BadInput, Client, Finding, Link, NotFound, SibError, Table
from sib.web import Caller, Pages

pages = Pages(
    "adapters.enrolment",
    menu={"Enrol": "/enrol", "Devices": "/devices"},
    patient_links={"Details": "/enrol", "Devices": "/devices"},
)
_forms = APIRouter(include_in_schema=False)
Form = Mapping[str, Any]
_KINDS = {
    "ble": "Bluetooth LE",
    "zephyr": "Zephyr BioHarness",
    "nonin": "Nonin Onyx II 9560",
    "aandd": "A&D cuff or scale",
    "mqtt": "MQTT",
}


@_forms.get("/enrol")
async def patient_page(
    request: Request, sib: Caller, subject: str | None = None, saved: bool = False
) -> Response:
    form = subjects.as_dict(await subjects.find(sib, subject, Patient)) if subject else {}
    form["identifiers"] = "\n".join(form.get("identifiers", ()))
    return await _patient_page(request, sib, form, edit=bool(subject), saved=saved)


@_forms.post("/enrol")
async def save_patient(request: Request, sib: Caller, subject: str | None = None) -> Response:
    form = await _form_fields(request)
    fields: dict[str, Any] = form | ({"id": subject} if subject else {})
    fields["identifiers"] = [*filter(str.strip, (form.get("identifiers") or "").splitlines())]
    for name in ("latitude", "longitude"):
        fields[name] = (form.get(name) or "").replace(",", ".") or None
    try:
        patient = await subjects.enrol(sib, PatientEntry.of(**fields), edit=bool(subject))
    except SibError as error:
        return await _render_with_error(
            error, _patient_page, request, sib, form, edit=bool(subject)
        )
    return _redirect("/enrol", subject=patient.id, saved=1)


@_forms.get("/devices")
async def devices_page(request: Request, sib: Caller, subject: str | None = None) -> Response:
    return await _devices_page(request, sib, {"subject": subject})


@_forms.post("/devices")
async def add_device(request: Request, sib: Caller) -> Response:
    form = await _form_fields(request)
    try:
        entry = _device_entry(form)
        if subject := form.get("subject"):
            await subjects.find(sib, subject)
        device = await inventory.enrol(sib, entry)
    except SibError as error:
        return await _render_with_error(error, _devices_page, request, sib, form)
    if subject:
        await inventory.assign(sib, AssignmentEntry.of(device=device.id, subject=subject))
    return _redirect("/devices/one", id=device.id, saved=1)


@_forms.get("/devices/one")
async def device_page(
    request: Request, sib: Caller, id: str, saved: bool = False, unchanged: bool = False
) -> Response:
    return await _device_page(request, sib, {}, name=id, saved=saved, unchanged=unchanged)


@_forms.post("/devices/one")
async def change_device(request: Request, sib: Caller, id: str) -> Response:
    """Handle either of the device's forms: an assignment, or an edit."""
    form = await _form_fields(request)
    try:
        if "subject" in form:
            if not await _assign(sib, id, form):
                return _redirect("/devices/one", id=id, unchanged=1)
        else:
            edit = await inventory.find(sib, id) is not None
            await inventory.enrol(sib, _device_entry(form | {"id": id}), edit=edit)
    except SibError as error:
        return await _render_with_error(error, _device_page, request, sib, form, name=id)
    return _redirect("/devices/one", id=id, saved=1)


async def _assign(sib: Client, name: str, form: Form) -> bool:
    """Apply a hand-over or a removal, and return whether it changed anything."""
    fields = {key: value for key, value in form.items() if key != "removing"}
    entry = AssignmentEntry.of(**fields | {"device": name})
    before = await inventory.assignments_of(sib, name)
    # Sent twice, or from a stale page, a removal must not take the period from its next holder.
    shown = (form.get("removing"), entry.since, entry.until)
    if shown[0] and shown not in [(each.subject, each.start, each.end) for each in before]:
        return False
    return await inventory.assign(sib, entry) != before


@pages.panel("Devices", Subject, order=90)
async def devices_panel(
    sib: Client, subject: Subject, since: datetime, until: datetime
) -> Finding | None:
    rows: list[list[Any]] = []
    for held in await sib.records(Assignment, subject=subject.id):
        if (held.end or until) > since and (device := await sib.get(Device, held.device)):
            link = Link(device.id, f"/devices/one?{urlencode({'id': device.id})}")
            rows.append([link, device.model, *(_local(t, subject) for t in (held.start, held.end))])
    table = Table("", ("Device", "Model", "From", "Until"), rows)
    return Finding(source=subject.id, tables=[table]) if rows else None


async def _patient_page(request: Request, sib: Client, form: Form, **state: Any) -> Response:
    patients = [] if state["edit"] else await sib.records(Patient)
    return pages.render(
        request, "patient.html", form=form, patients=patients, zones=_zones(), **state
    )


async def _devices_page(request: Request, sib: Client, form: Form, **state: Any) -> Response:
    return pages.render(
        request,
        "devices.html",
        form=form,
        devices=await inventory.listed(sib),
        waiting=await inventory.waiting(sib),
        **await _choices(sib),
        **state,
    )


async def _device_page(
    request: Request, sib: Client, form: Form, name: str, **state: Any
) -> Response:
    found = await inventory.find(sib, name)
    device = found or Device(id=name)
    waiting = next((w for w in await inventory.waiting(sib) if w.device == device.id), None)
    if not (found or waiting):
        raise NotFound(f"there is no device {name!r}: check the id, or enrol it first")
    elsewhere = device.iri in await sib.devices_in_use_elsewhere()
    settings = {} if elsewhere else dict(device.connection or {})
    shown = inventory.as_dict(device) | {"port": settings.pop("port", None)}
    shown["settings"] = json.dumps(settings, indent=2, ensure_ascii=False) if settings else None
    assignments = await sib.records(Assignment, device=device.iri)
    now = await sib.now()
    shown["subject"] = holder(assignments, now)
    return pages.render(
        request,
        "device.html",
        device=device,
        form=shown | dict(form),
        waiting=waiting,
        assignments=assignments,
        elsewhere=elsewhere,
        now=now,
        local=_local,
        **await _choices(sib),
        **state,
    )


async def _choices(sib: Client) -> dict[str, Any]:
    return {"subjects": {each.id: each for each in await sib.records(Subject)}, "kinds": _KINDS}


async def _form_fields(request: Request) -> dict[str, Any]:
    """Return the submitted form's fields, with None for an empty one."""
    async with request.form(max_files=0, max_fields=50) as form:
        return {name: str(value).strip() or None for name, value in form.items()}


def _device_entry(form: Form) -> DeviceEntry:
    fields = {name: value for name, value in form.items() if name != "subject"}
    try:
        connection = {**json.loads(fields.pop("settings", None) or "{}")}
    except (ValueError, TypeError, RecursionError) as error:
        raise BadInput(f"the further settings must be a JSON object ({error})") from None
    if port := fields.pop("port", None):
        connection["port"] = port
    return DeviceEntry.of(**fields | {"connection": connection or None})


async def _render_with_error(
    error: SibError, page: Callable[..., Awaitable[Response]], *given: object, **state: object
) -> Response:
    """Render the form again with what was typed, and the error."""
    response = await page(*given, problem=str(error), **state)
    response.status_code = error.status
    return response


def _redirect(path: str, **parameters: object) -> Response:
    return RedirectResponse(f"{path}?{urlencode(parameters)}", 303)


def _local(moment: datetime | None, subject: Subject | None) -> str:
    zone = time_zone((subject and subject.time_zone) or "UTC")
    return f"{moment.astimezone(zone):%Y-%m-%d %H:%M %Z}" if moment else ""


@cache
def _zones() -> list[str]:
    return sorted(available_timezones())


pages.router.include_router(api.router)
pages.router.include_router(_forms)
