"""The page on which a person enters readings by hand, and removes mistaken ones."""

import hashlib
import math
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Form, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from ontology import SIB, Observation, Property, Subject, properties, time_zone
from ontology.conversion import Conversion, conversion_to
from ontology.documents import stated
from ontology.readings import charted_properties, parse_state, possible_range, spell_reading, states
from sib.client.client import Client
from sib.console.subjects import find_subject
from sib.errors import BadInput, ShapeViolation
from sib.protocols.http.rendering import page_response
from sib.protocols.http.requests import TheGrant, graph_of
from sib.web import Caller, Viewer

router = APIRouter(include_in_schema=False)
BY_HAND, _BY = "entered-by-hand", "entered by "
_MOST_LISTED = 20
_CLOCK_TOLERANCE = timedelta(minutes=5)
_NUMBER = re.compile(r"[-+]?(\d{1,12}([.,]\d{0,12})?|[.,]\d{1,12})", re.ASCII)


@router.get("/readings")
async def readings_form(
    request: Request, sib: Caller, grant: TheGrant, subject: str, saved: int = 0
) -> Response:
    found = await find_subject(sib, subject)
    return await _page(request, sib, found, {}, saved=saved, may_write=grant.may_write(found.graph))


@router.post("/readings")
async def save_readings(
    request: Request, sib: Caller, grant: TheGrant, viewer: Viewer, subject: str
) -> Response:
    grant.check_write(graph_of(subject))
    found = await find_subject(sib, subject)
    typed = {name: str(value).strip() for name, value in (await request.form()).items()}
    try:
        time = _time(typed.get("time", ""), found, await sib.now())
        readings = [
            Observation(
                subject=subject,
                observed_property=properties()[iri].iri,
                value=value,
                time=time,
                flags=(BY_HAND, _BY + viewer),
            )
            for iri, value in _values(typed).items()
        ]
        # The form has a nonce, so sending it twice writes once.
        once = hashlib.sha256(repr((subject, typed)).encode()).hexdigest()
        await sib.publish(*readings, id=once if typed.get("nonce") else None)
    except (BadInput, ShapeViolation) as error:
        refused = await _page(request, sib, found, typed, problem=str(error))
        refused.status_code = 400
        return refused
    asked = urlencode({"subject": subject, "saved": len(readings)})
    return RedirectResponse(f"/readings?{asked}", 303)


@router.post("/readings/remove")
async def remove_reading(
    request: Request, sib: Caller, grant: TheGrant, subject: str, reading: Annotated[str, Form()]
) -> Response:
    """Withdraw a reading, and fill the form with it, to be corrected or put back."""
    grant.check_write(graph_of(subject))
    found, held = await find_subject(sib, subject), await sib.get(Observation, reading)
    if held is None or held.subject != subject or BY_HAND not in held.flags:
        return RedirectResponse(f"/readings?{urlencode({'subject': subject})}", 303)
    await sib.withdraw(held.iri)
    state = states(held.observed_property).get(held.value)
    typed = {
        "time": _local(held.time, found).isoformat(timespec="minutes")[:16],
        f"value {held.observed_property}": state.label if state else f"{held.value:.10g}",
    }
    return await _page(request, sib, found, typed, removed=True)


def _values(typed: Mapping[str, str]) -> dict[str, float]:
    given = {name[6:]: text for name, text in typed.items() if name.startswith("value ") and text}
    if not given:
        raise BadInput("Enter at least one value")
    if given.keys() - properties().keys():
        raise BadInput("One of the properties has just been removed: check the others, and save")
    return {
        iri: _value(properties()[iri], text, typed.get(f"unit {iri}"))
        for iri, text in given.items()
    }


def _value(known: Property, text: str, unit: str | None) -> float:
    if states(known.iri):
        try:
            return parse_state(known.iri, text)
        except ValueError as error:
            raise BadInput(f"The {error}") from None
    unit = unit or known.symbol
    found = Conversion(1) if unit == known.symbol else conversion_to(known, unit)
    if found is None:
        raise BadInput(f"The {known.label} cannot be in {unit[:40]!r}")
    if not _NUMBER.fullmatch(text):
        raise BadInput(f"The {known.label} must be a number, not {text[:40]!r}")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise BadInput(f"The {known.label} {text} may be in thousands: use a point, or no comma")
    value = float(f"{float(text.replace(',', '.')) * found.scale + found.offset:.10g}")
    least, most = possible_range(known.iri)
    if not (math.isfinite(value) and least <= value <= most):
        raise BadInput(f"The {known.label} cannot be {text} {unit}: check the number and the unit")
    return value


def _time(text: str, subject: Subject, now: datetime) -> datetime:
    if not text:
        return now
    with suppress(ValueError):
        time = datetime.fromisoformat(text)
        time = time.replace(tzinfo=time.tzinfo or time_zone(subject.time_zone or "UTC"))
        if time.year >= 1900:
            if time > now + _CLOCK_TOLERANCE:
                there = f"{_local(now, subject):%d %b %H:%M}"
                raise BadInput(f"The time is in the future: it is now {there}")
            return time
    raise BadInput(f"The time must look like 2026-01-31 08:00, not {text[:40]!r}")


def _local(time: datetime, subject: Subject) -> datetime:
    return time.astimezone(time_zone(subject.time_zone or "UTC"))


async def _page(
    request: Request, sib: Client, subject: Subject, typed: Mapping[str, str], **notices: Any
) -> HTMLResponse:
    entered = await sib.records(Observation, subject=subject.id, flags=BY_HAND, last=_MOST_LISTED)
    fields = [
        {
            "iri": known.iri,
            "label": known.label[:1].upper() + known.label[1:],
            "states": [state.label for state in states(known.iri).values()],
            "units": [known.symbol, *stated(known.iri, SIB.otherUnit)],
        }
        for known in charted_properties()
    ]
    rows = [
        {
            "iri": each.iri,
            "time": f"{_local(each.time, subject):%d %b %Y %H:%M}",
            "label": properties()[each.observed_property].label,
            "value": spell_reading(each.observed_property, float(f"{each.value:.5g}")),
            "by": next((f.removeprefix(_BY) for f in each.flags if f.startswith(_BY)), ""),
        }
        for each in reversed(entered)
        if each.observed_property in properties()
    ]
    values = {"subject": subject, "fields": fields, "rows": rows, "typed": typed}
    values |= {"nonce": uuid.uuid4().hex, "may_write": True, **notices}
    return page_response(request, "sib.console/readings.html", values)
