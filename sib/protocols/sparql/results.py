"""Sends a query's answer in the format the client prefers, as it is produced."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from pyoxigraph import QueryResultsFormat, QueryTriples, RdfFormat, serialize
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from sib.base.sparql import Query
from sib.core.broker import Broker
from sib.core.query.datasets import Answer, Dataset, check_syntax
from sib.errors import SibError
from sib.protocols.http.requests import HttpError, error_response, negotiate
from sib.protocols.sparql.row_limit import CountedTable, at_most

RESULT_FORMATS = {
    "application/sparql-results+json": QueryResultsFormat.JSON,
    "application/json": QueryResultsFormat.JSON,
    "application/sparql-results+xml": QueryResultsFormat.XML,
    "application/xml": QueryResultsFormat.XML,
    "text/csv": QueryResultsFormat.CSV,
    "text/tab-separated-values": QueryResultsFormat.TSV,
}
RDF_FORMATS = {
    "text/turtle": RdfFormat.TURTLE,
    "application/n-triples": RdfFormat.N_TRIPLES,
    "application/rdf+xml": RdfFormat.RDF_XML,
    "application/ld+json": RdfFormat.JSON_LD,
    "application/n-quads": RdfFormat.N_QUADS,
    "application/trig": RdfFormat.TRIG,
    "text/n3": RdfFormat.N3,
    "application/json": RdfFormat.JSON_LD,
    "application/xml": RdfFormat.RDF_XML,
    "text/plain": RdfFormat.N_TRIPLES,
}
_PIECE_BYTES = 256 << 10
_STALLED_S = 60


class Pipe:
    """A file object that a thread writes and the event loop sends. A slow client blocks only it."""

    def __init__(self, media_type: str, receive: Receive, send: Send) -> None:
        charset = "; charset=utf-8" if media_type.startswith("text/") else ""
        self._headers = [(b"content-type", (media_type + charset).encode()), (b"vary", b"Accept")]
        self._receive, self._send = receive, send
        self._loop = asyncio.get_running_loop()
        self._buffer = bytearray()
        self._sending: Future[None] | None = None
        self._gone: asyncio.Task[None] | None = None
        self._closed = False

    def write(self, data: bytes) -> int:
        self._buffer += data
        if len(self._buffer) >= _PIECE_BYTES:
            if self._sending:
                self._sending.result(_STALLED_S)
            piece, self._buffer = bytes(self._buffer), bytearray()
            self._sending = asyncio.run_coroutine_threadsafe(self._send_piece(piece), self._loop)
        return len(data)

    def flush(self) -> None:
        """Oxigraph calls this; the rest goes out with `finish`."""

    async def finish(self) -> None:
        if self._sending:
            await asyncio.wrap_future(self._sending)
        else:
            await self._start((b"content-length", b"%d" % len(self._buffer)))
        await self._send({"type": "http.response.body", "body": bytes(self._buffer)})

    @property
    def begun(self) -> bool:
        return self._sending is not None

    async def break_off(self, error: SibError) -> None:
        """Append the error to a response that has begun, since its status can no longer change."""
        assert self._sending
        with suppress(ConnectionResetError):
            await asyncio.wrap_future(self._sending)
        reason = b"\n\n%s\n" % bytes(error_response(error).body)
        await self._send({"type": "http.response.body", "body": reason, "more_body": True})

    def close(self) -> None:
        self._closed = True
        if self._gone is not None:
            self._gone.cancel()

    async def _send_piece(self, piece: bytes) -> None:
        if self._gone is None and not self._closed:
            await self._start()
            self._gone = asyncio.create_task(self._until_disconnect())
        if self._gone is None or self._gone.done():
            raise ConnectionResetError  # which also ends the query
        await self._send({"type": "http.response.body", "body": piece, "more_body": True})

    async def _start(self, *headers: tuple[bytes, bytes]) -> None:
        await self._send(
            {"type": "http.response.start", "status": 200, "headers": [*self._headers, *headers]}
        )

    async def _until_disconnect(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass


class PipedResponse(Response):
    """A streamed response.

    If `fill` fails, the connection is cut so that no client takes it as whole.
    """

    def __init__(self, media_type: str, fill: Callable[[Pipe], Any]) -> None:
        self._chosen, self._fill = media_type, fill
        self.background = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        pipe = Pipe(self._chosen, receive, send)
        try:
            await self._fill(pipe)
            await pipe.finish()
        except (ConnectionResetError, TimeoutError):
            return
        except SibError as error:
            if not pipe.begun:
                raise
            await pipe.break_off(error)
        finally:
            pipe.close()


def answer_response(broker: Broker, query: Query, dataset: Dataset, accept: str) -> Response:
    formats = RESULT_FORMATS if query.form in ("SELECT", "ASK") else RDF_FORMATS
    try:
        media_type = negotiate(accept, formats)
    except HttpError:
        check_syntax(query)  # a query that is wrong has no answer, in any format
        raise

    if (found := broker.look_up(query, dataset)) is not None:
        body = found.serialize(format=RESULT_FORMATS[media_type])
        return Response(body, headers={"vary": "Accept"}, media_type=media_type)

    def serialise(answer: Answer, pipe: Any) -> None:
        if isinstance(answer, QueryTriples):
            serialize(at_most(broker.limits.rows, answer), pipe, RDF_FORMATS[media_type])
        else:
            table: Any = CountedTable(pipe.write, RESULT_FORMATS[media_type], broker.limits.rows)
            answer.serialize(table, RESULT_FORMATS[media_type])

    return PipedResponse(
        media_type,
        lambda pipe: broker.answer(query, dataset, lambda answer: serialise(answer, pipe)),
    )
