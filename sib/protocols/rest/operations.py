"""The operator's routes: health, backup, export and erasure."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from fastapi import APIRouter, Request, Response

from sib.core.auth.audit import Action
from sib.core.maintenance.export import export
from sib.core.maintenance.snapshot import pack
from sib.errors import NotFound
from sib.protocols.http.requests import TheBroker, TheGrant, graph_of
from sib.protocols.http.streaming import piped_response

router = APIRouter()
_ZIP = "application/zip"
_senders = ThreadPoolExecutor(8, "download")
"""Threads for downloads. They wait for slow clients, so writes must not share them."""


@router.get("/health")
async def health(request: Request, response: Response) -> dict[str, str]:
    """Report the broker's health, with 503 while writes are refused. It needs no credential."""
    report: dict[str, str] = request.app.state.health.report()
    if report["status"] != "ok":
        response.status_code = 503
    return report


@router.get("/api/backup", response_class=Response)
async def backup(broker: TheBroker, grant: TheGrant) -> Response:
    """Download a snapshot of the whole data folder, for `sib restore`."""
    grant.require()
    broker.audit.note(grant.name, Action.BACKED_UP, None)

    async def fill(pipe: Any) -> None:
        async with broker.maintenance.snapshot() as copy:
            await asyncio.wrap_future(_senders.submit(pack, copy, pipe))

    return piped_response(_ZIP, fill)


@router.get("/api/export", response_class=Response)
async def export_subject(broker: TheBroker, grant: TheGrant, subject: str) -> Response:
    """Download a subject's graph, samples and files."""
    grant.require_reader()
    graph = graph_of(subject)
    if not (broker.audit.note_read(grant, graph) and broker.stores.graph.has_graph(graph)):
        raise NotFound(f"there is no patient or station {subject!r}")

    async def fill(pipe: Any) -> None:
        await asyncio.wrap_future(_senders.submit(export, broker.stores, graph, pipe))

    return piped_response(_ZIP, fill)


@router.post("/api/erasures")
async def erase(broker: TheBroker, grant: TheGrant, subject: str) -> dict[str, str]:
    """Removes a subject from the graph, the signals and the log, for good."""
    await broker.erase(graph_of(subject), grant)
    return {"erased": subject}
