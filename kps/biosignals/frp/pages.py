"""The list of tests with its upload form, the clinic's range, and the patient's panel."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Form, Request, UploadFile
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from kps.biosignals.common.options import options_of
from kps.biosignals.frp.analysis import frp
from kps.biosignals.frp.science.rules import ReferenceRange, estimate_range
from kps.biosignals.frp.visits import pages as visit_pages
from kps.biosignals.frp.visits import uploads
from kps.biosignals.frp.visits.history import trend_finding, visit_url, visits_of
from kps.common.subjects import format_local, graph_of, zone_of
from ontology import Origin, Patient
from ontology.frp import FrpAssessment, FrpEvent, FrpReassessment, FrpReferenceRange
from sib import BadInput, Client, Finding, LimitExceeded, Link, Table
from sib.web import Caller, Pages

pages = Pages(
    "kps.biosignals.frp", menu={"Back tests": "/frp"}, patient_links={"Back tests": "/frp"}
)
visit_pages.add_to(pages)

Field = Annotated[str, Form()]
_MAX_BYTES, _MAX_FILES, _MAX_LISTED = 64 << 20, 12, 200


@pages.panel("Flexion-relaxation", Patient, order=60)
async def panel(sib: Client, patient: Patient, since: datetime, until: datetime) -> Finding | None:
    visits = await visits_of(sib, patient.id)
    return trend_finding(visits, patient) if visits else None


@pages.router.get("/frp", include_in_schema=False)
async def listing(request: Request, sib: Caller, subject: str = "") -> HTMLResponse:
    return await _tests_page(request, sib, {"subject": subject, "start": "", "offset_s": ""})


@pages.router.post("/frp", include_in_schema=False)
async def upload(
    request: Request,
    sib: Caller,
    files: list[UploadFile],
    subject: Field = "",
    start: Field = "",
    offset_s: Field = "",
) -> Response:
    try:
        added = await add_test(sib, files, subject, start, offset_s)
    except (BadInput, LimitExceeded) as error:
        given = {"subject": subject, "start": start, "offset_s": offset_s}
        page = await _tests_page(request, sib, given, str(error))
        page.status_code = error.status
        return page
    return RedirectResponse(added["page"], 303)


@pages.router.post("/api/frp/tests", status_code=201)
async def add_test(
    sib: Caller,
    files: list[UploadFile],
    subject: Field = "",
    start: Field = "",
    offset_s: Field = "",
) -> dict[str, str]:
    """Store a flexion-relaxation test, for the processor to assess.

    `start` is ISO 8601, by default in the patient's time zone. A new patient is enrolled.
    """
    if len(files) > _MAX_FILES or sum(each.size or 0 for each in files) > _MAX_BYTES:
        raise LimitExceeded(f"a test has at most {_MAX_FILES} files, and {_MAX_BYTES >> 20} MiB")
    patient = await sib.get(Patient, graph_of(subject.strip())) or Patient(id=subject.strip())
    contents = {each.filename or "": await each.read() for each in files}
    if len(contents) < len(files):
        raise BadInput("two of the files have the same name: give each once")
    offset = options_of(frp)["offset_s"].parse(offset_s.strip())
    began = await uploads.store(sib, patient, contents, _moment(start, patient), offset)
    return {"start": began.isoformat(), "page": visit_url("/frp/visit", patient.id, began)}


def _moment(text: str, patient: Patient) -> datetime | None:
    if not text.strip():
        return None
    try:
        moment = datetime.fromisoformat(text.strip()).replace(microsecond=0)
    except ValueError:
        raise BadInput(f"the start {text[:40]!r} must look like 2024-03-01T08:30") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=zone_of(patient))


async def _listed(sib: Client, subject: str = "") -> list[tuple[FrpAssessment, str, str]]:
    """Return the latest tests, each with its patient's name and its local time."""
    patients = {each.id: each for each in await sib.records(Patient)}
    where: dict[str, Any] = {"subject": subject} if subject in patients else {}
    return [
        (each, (patient and patient.name) or each.subject, format_local(each.start, patient))
        for each in reversed(await sib.records(FrpAssessment, last=_MAX_LISTED, **where))
        for patient in [patients.get(each.subject)]
    ]


async def _tests_page(
    request: Request, sib: Client, given: dict[str, str], problem: str | None = None
) -> HTMLResponse:
    rows = [
        (
            Link(when, visit_url("/frp/visit", each.subject, each.start)),
            name,
            f"{each.events_present} of {each.events}",
            f"{each.mean_ratio:.2f}",
        )
        for each, name, when in await _listed(sib, given["subject"])
    ]
    table = Table("", ("Visit", "Patient", "Relaxation present", "Mean ratio"), rows)
    patients = await sib.records(Patient)
    return pages.render(
        request, "tests.html", given=given, problem=problem, tests=table, patients=patients
    )


@pages.router.get("/frp/range", include_in_schema=False)
async def reference_range(request: Request, sib: Caller, reference: str = "") -> HTMLResponse:
    return pages.render(
        request,
        "range.html",
        current=next(iter(await sib.records(FrpReferenceRange)), None),
        tests=await _listed(sib),
        reference=reference,
        grown=await _grown(sib, reference) if reference else None,
    )


@pages.router.post("/frp/range", include_in_schema=False)
async def adopt_range(sib: Caller, reference: Field = "") -> Response:
    batch, now = sib.batch(origin=Origin.IMPORT), await sib.now()
    if reference:
        grown = await _grown(sib, reference)
        low, high = round(grown.low_uv, 2), round(grown.high_uv, 2)
        batch.publish(FrpReferenceRange(low_uv=low, high_uv=high))
    else:
        batch.withdraw(*(each.iri for each in await sib.records(FrpReferenceRange)))
    tested = {each.subject for each in await sib.records(FrpAssessment)}
    batch.publish(*(FrpReassessment(subject=subject, time=now) for subject in sorted(tested)))
    if batch.steps:
        await batch.commit()
    return RedirectResponse("/frp/range", 303)


async def _grown(sib: Client, reference: str) -> ReferenceRange:
    levels = [(e.assessment, e.rms_uv) for e in await sib.records(FrpEvent) if e.rms_uv is not None]
    try:
        return estimate_range(
            [rms for of, rms in levels if of == reference], [rms for _, rms in levels]
        )
    except ValueError as error:
        raise BadInput(str(error)) from None
