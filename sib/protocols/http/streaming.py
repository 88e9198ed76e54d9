"""Sends a response as it is produced, at the pace of its client."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import Future

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from sib.errors import SibError
from sib.protocols.http.disconnects import while_connected
from sib.protocols.http.requests import error_response

SendPiece = Callable[[bytes], Awaitable[None]]

_PIECE_BYTES = 256 << 10
_STALLED_S = 60


class StreamedResponse(Response):
    """`produce` sends pieces and returns the last one. It is cancelled if the client leaves.

    If it fails midway, the error is appended and the connection is cut, so that no client takes a
    part for the whole.
    """

    def __init__(self, media_type: str, produce: Callable[[SendPiece], Awaitable[bytes]]) -> None:
        charset = "; charset=utf-8" if media_type.startswith("text/") else ""
        self.raw_headers = [
            (b"content-type", (media_type + charset).encode()),
            (b"vary", b"Accept"),
        ]
        self._produce = produce
        self._has_begun = False
        self.background = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def begin(*headers: tuple[bytes, bytes]) -> None:
            if not self._has_begun:
                self._has_begun = True
                head = {"status": 200, "headers": [*self.raw_headers, *headers]}
                await send({"type": "http.response.start", **head})

        async def send_piece(piece: bytes) -> None:
            await begin()
            async with asyncio.timeout(_STALLED_S):
                await send({"type": "http.response.body", "body": piece, "more_body": True})

        try:
            async with while_connected(receive):
                last = await self._produce(send_piece)
        except (ClientDisconnect, ConnectionResetError, TimeoutError):
            return
        except SibError as error:
            if not self._has_begun:
                raise
            await send_piece(b"\n\n%s\n" % bytes(error_response(error).body))
            return
        await begin((b"content-length", b"%d" % len(last)))
        await send({"type": "http.response.body", "body": last})


class Pipe:
    """A file object that a thread writes and the event loop sends. A slow client blocks only it."""

    def __init__(self, send: SendPiece) -> None:
        self._send = send
        self._loop = asyncio.get_running_loop()
        self._buffer = bytearray()
        self._sending: Future[None] | None = None
        self.closed = False

    def write(self, data: bytes) -> int:
        if self.closed:
            raise ConnectionResetError
        self._buffer += data
        if len(self._buffer) >= _PIECE_BYTES:
            if self._sending:
                self._sending.result(_STALLED_S)
            piece, self._buffer = bytes(self._buffer), bytearray()
            self._sending = asyncio.run_coroutine_threadsafe(self._send_piece(piece), self._loop)
        return len(data)

    def flush(self) -> None:
        """Do nothing: the rest goes out with `finish`."""

    async def finish(self) -> bytes:
        """Wait until all full pieces are sent, and return the rest."""
        if self._sending:
            await asyncio.wrap_future(self._sending)
        return bytes(self._buffer)

    async def _send_piece(self, piece: bytes) -> None:
        if not self.closed:
            await self._send(piece)


def piped_response(media_type: str, fill: Callable[[Pipe], Awaitable[None]]) -> Response:
    """Return a response whose body `fill` writes to a pipe, from a thread."""

    async def produce(send: SendPiece) -> bytes:
        pipe = Pipe(send)
        # A thread cannot be cancelled. It fails at its next write, and `fill` then cleans up.
        filling = asyncio.ensure_future(fill(pipe))
        filling.add_done_callback(lambda done: done.cancelled() or done.exception())
        try:
            await asyncio.shield(filling)
            return await pipe.finish()
        finally:
            pipe.closed = True

    return StreamedResponse(media_type, produce)
