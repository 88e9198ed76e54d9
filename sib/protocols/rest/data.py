"""The JSON API, for programs that use neither the SDK nor SPARQL."""

import asyncio
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response

from sib.base.clock import to_micros
from sib.base.samples import EARLIEST, LATEST, Chunk
from sib.core.writes.records import FILE
from sib.errors import NotFound
from sib.protocols.http.parameters import Moment
from sib.protocols.http.requests import TheBroker, TheGrant, graph_of

router = APIRouter(prefix="/api")


@router.get("/signals")
async def read_signal(
    broker: TheBroker,
    grant: TheGrant,
    stream: str,
    since: Moment | None = None,
    until: Moment | None = None,
    last_s: Annotated[float | None, Query(gt=0, le=1e9)] = None,
    points: Annotated[int, Query(ge=2, le=1_000_000)] = 100_000,
) -> dict[str, Any]:
    """A stream's samples, with times in milliseconds since 1970.

    If there are more than `points`, each stretch keeps only its lowest and highest, and `thinned`
    is true. `last_s` keeps only so many seconds up to the stream's newest sample.
    """
    await broker.check_stream(stream, grant)
    start = EARLIEST if since is None else to_micros(since)
    end = LATEST if until is None else to_micros(until)
    if last_s is not None and (stored := broker.stores.signals.streams.get(stream)):
        start = max(start, stored.head - round(last_s * 1e6))

    def read() -> dict[str, Any]:
        whole = broker.stores.signals.read(stream, start, end)
        chunk = _extremes(whole, points)
        return {
            "times_ms": (chunk.micros / 1000).tolist(),
            "values": np.where(np.isfinite(chunk.values), chunk.values, np.array(None)).tolist(),
            "thinned": len(chunk) < len(whole),
        }

    return await asyncio.to_thread(read)


def _extremes(chunk: Chunk, points: int) -> Chunk:
    if len(chunk) <= points:
        return chunk
    level = chunk.values if chunk.values.ndim == 1 else np.linalg.norm(chunk.values, axis=1)
    width = -(-len(chunk) // (points // 2))
    rows = np.pad(level, (0, -len(level) % width), mode="edge").reshape(-1, width)
    lowest = np.where(np.isnan(rows), np.inf, rows).argmin(axis=1)
    highest = np.where(np.isnan(rows), -np.inf, rows).argmax(axis=1)
    starts = np.arange(len(rows)) * width
    return chunk[np.union1d(starts + lowest, starts + highest)]


@router.get("/files", response_class=Response)
async def read_file(broker: TheBroker, grant: TheGrant, subject: str, name: str) -> Response:
    """A file that was attached to a subject."""
    grant.require_reader()
    graph = graph_of(subject)
    allowed = broker.audit.note_read(grant, graph)
    content = broker.stores.state.get(FILE + name, graph) if allowed else None
    if content is None:
        raise NotFound(f"{subject!r} has no file {name!r}")
    return Response(content, media_type="application/octet-stream")


@router.get("/processors")
async def processors(broker: TheBroker, grant: TheGrant) -> list[dict[str, Any]]:
    """Each processor's state (running, failing or stopped), backlog and latest failures."""
    return await broker.processors.health(grant)


@router.post("/processors/{name}/retry")
async def retry(broker: TheBroker, grant: TheGrant, name: str) -> dict[str, int]:
    """Gives a processor again the events on which it failed."""
    return {"retried": await broker.processors.retry(name, grant)}


@router.delete("/processors/{name}")
async def remove(broker: TheBroker, grant: TheGrant, name: str) -> dict[str, str]:
    """Forgets a processor's inbox and state. Its results stay."""
    await broker.processors.remove(name, grant)
    return {"removed": name}
