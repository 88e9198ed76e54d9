"""The routes of the ontology's pages, and the panel of a subject's conclusions."""

import json
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from starlette.datastructures import UploadFile

from ontology import Subject
from sib.base.findings import Finding, Link, Table
from sib.base.rdf import named_node
from sib.base.text_files import read_text
from sib.client.client import Client
from sib.console.ontology.terms import described, found_terms
from sib.core.grants import Grant, Role
from sib.core.pack_service import PackService
from sib.errors import BadInput, Conflict, LimitExceeded, NotFound, ShapeViolation
from sib.protocols.http.requests import TheGrant
from sib.protocols.rest.packs import ThePacks
from sib.web import Pages

pages = Pages("sib.console.ontology", menu={"Ontology": "/ontology"})
_MOST_TERMS = 100


@pages.router.get("/ontology", include_in_schema=False)
async def ontology_page(
    request: Request, packs: ThePacks, grant: TheGrant, find: str = ""
) -> HTMLResponse:
    return await _page(request, packs, grant, find=find)


@pages.router.post("/ontology", include_in_schema=False)
async def change_packs(request: Request, packs: ThePacks, grant: TheGrant) -> HTMLResponse:
    grant.require(Role.ADMIN)
    async with request.form(max_part_size=8 << 20) as form:
        turtle = str(form.get("turtle", "")).replace("\r\n", "\n")
        try:
            if name := str(form.get("remove", "")):
                turtle = packs.named(name).turtle
                await packs.remove(name, grant)
                said = f"Removed {name}. Its text is in the form, should you want it back."
                return await _page(request, packs, grant, turtle=turtle, done=said)
            if isinstance(file := form.get("file"), UploadFile) and file.filename:
                turtle = _text_of(await file.read())
            if not turtle.strip():
                raise BadInput("choose a file, or type the pack's Turtle")
            options = {"dry_run": "add" not in form, "force": "force" in form}
            report = await packs.add(turtle, grant, **options)
        except (BadInput, Conflict, LimitExceeded, NotFound, ShapeViolation) as error:
            page = await _page(request, packs, grant, turtle=turtle, problem=str(error))
            page.status_code = error.status
            return page
    if not report.added:
        return await _page(request, packs, grant, turtle=turtle, report=report)
    said = f"{'Replaced' if report.replaces else 'Added'} {report.name}."
    return await _page(request, packs, grant, done=said)


@pages.router.get("/ontology/term", include_in_schema=False)
async def term_page(request: Request, packs: ThePacks, iri: str) -> HTMLResponse:
    return pages.render(request, "term.html", **described(packs.current, named_node(iri)))


@pages.router.get("/ontology/explain", include_in_schema=False)
async def explain_page(
    request: Request, packs: ThePacks, grant: TheGrant, resource: str
) -> HTMLResponse:
    explanations = await packs.explain(resource, None, grant)
    return pages.render(request, "explain.html", resource=resource, explanations=explanations)


@pages.panel("Conclusions", Subject, order=5)
async def conclusions(sib: Client, subject: Subject, _: datetime, __: datetime) -> Finding | None:
    asked = {"resource": str(subject.iri), "grounds": "false"}
    found = json.loads(await sib._connection.request("GET", "/api/explanations", params=asked))
    why = Link("Why?", f"/ontology/explain?{urlencode({'resource': subject.iri})}")
    rows = [[each["triple"].partition(" ")[2], why] for each in found]
    table = Table("", ["By the added packs", "Reason"], rows)
    return Finding(source=subject.id, tables=[table]) if rows else None


async def _page(request: Request, packs: PackService, grant: Grant, **values: Any) -> HTMLResponse:
    violations, warnings, findings = await packs.findings(grant)
    values = {"find": "", "turtle": "", "done": "", "problem": "", "report": None} | values
    terms = found_terms(packs.current, values["find"])
    return pages.render(
        request,
        "ontology.html",
        packs=packs.current.packs.values(),
        is_settled=packs.is_settled,
        is_admin=grant.role is Role.ADMIN,
        stored={"violations": violations, "warnings": warnings, "findings": findings},
        terms=terms[:_MOST_TERMS],
        term_count=len(terms),
        **values,
    )


def _text_of(content: bytes) -> str:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "the file")).write_bytes(content)
        try:
            return read_text(path)
        except BadInput as error:
            raise BadInput(str(error).replace(str(path), path.name)) from None
