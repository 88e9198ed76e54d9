"""Sends a reply's head and body in one packet. uvicorn sends two, and each wakes the client."""

import asyncio
from typing import cast

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_JOINED_BYTES = 64 << 10
"""A longer body is not worth copying."""


class CoalescingProtocol(HttpToolsProtocol):
    def on_headers_complete(self) -> None:
        earlier = self.cycle
        super().on_headers_complete()
        if self.cycle is not earlier and self.scope["method"] != "HEAD":
            self.cycle.transport = cast(asyncio.Transport, _Reply(self.transport))


class _Reply:
    """Buffers a response's head, but only if a body of known length is sure to follow."""

    __slots__ = ("_begun", "_head", "_transport")

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._head = b""
        self._begun = False

    def write(self, data: bytes) -> None:
        if not self._begun:
            self._begun = True
            if data.startswith(b"HTTP/1.1 200") and b"\r\ncontent-length:" in data:
                self._head = data
                return
        head, self._head = self._head, b""
        if len(data) <= _JOINED_BYTES:
            data = head + data
        elif head:
            self._transport.write(head)
        self._transport.write(data)

    def __getattr__(self, name: str) -> object:
        return getattr(self._transport, name)
