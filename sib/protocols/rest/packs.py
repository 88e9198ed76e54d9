"""The routes behind `sib ontology`."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response

from sib.core.pack_service import PackService, Report
from sib.core.reasoning.explanations import Explanation
from sib.protocols.http.requests import TheGrant, read_body, utf8

router = APIRouter(prefix="/api")
_TURTLE_BODY = {"requestBody": {"content": {"text/turtle": {"schema": {"type": "string"}}}}}


async def _packs(request: Request, _: TheGrant) -> PackService:
    service: PackService = request.app.state.packs
    return service


ThePacks = Annotated[PackService, Depends(_packs)]


@router.get("/ontology")
async def pack_documents(packs: ThePacks, unless: str = "") -> dict[str, Any]:
    """Return the packs' revision and Turtle. The Turtle is null if the revision is `unless`."""
    held = packs.current
    documents = None if unless == held.revision else [pack.turtle for pack in held.packs.values()]
    return {"revision": held.revision, "turtle": documents}


@router.get("/packs")
async def list_packs(packs: ThePacks) -> list[dict[str, Any]]:
    """List the added packs."""
    return [
        {"name": pack.name, "iri": pack.iri, "label": pack.label, "triples": len(pack.lines)}
        for pack in packs.current.packs.values()
    ]


@router.post("/packs", openapi_extra=_TURTLE_BODY)
async def add_pack(
    request: Request, packs: ThePacks, grant: TheGrant, dry_run: bool = False, force: bool = False
) -> Report:
    """Add or replace a pack. `dry_run` only reports; `force` adds it though data breaks it."""
    grant.require()
    return await packs.add(utf8(await read_body(request)), grant, dry_run=dry_run, force=force)


@router.get("/packs/{name}", response_class=Response)
async def show_pack(packs: ThePacks, name: str) -> Response:
    """Return a pack's Turtle, as it was added."""
    return Response(packs.named(name).turtle, media_type="text/turtle")


@router.delete("/packs/{name}")
async def remove_pack(packs: ThePacks, grant: TheGrant, name: str) -> dict[str, str]:
    """Remove a pack and its conclusions. Stated data stays."""
    await packs.remove(name, grant)
    return {"removed": name}


@router.get("/warnings")
async def list_warnings(packs: ThePacks, grant: TheGrant) -> dict[str, Any]:
    """List what the packs' shapes say of the stored data: counts, and the first hundred."""
    violations, warnings, findings = await packs.findings(grant)
    counts = {"violations": violations, "warnings": warnings}
    return {**counts, "findings": findings, "settled": packs.is_settled}


@router.get("/explanations")
async def explain(
    packs: ThePacks,
    grant: TheGrant,
    resource: str,
    predicate: str | None = None,
    grounds: bool = True,
) -> list[Explanation]:
    """Explain the conclusions about a resource; or, with a predicate, each of its values."""
    return await packs.explain(resource, predicate, grant, grounds=grounds)
