"""Writes to one client, in the way that the Smart-M3 libraries' listeners need."""

import asyncio
import math
import socket
import time
from contextlib import suppress

_KEEP_ALIVE_S = 10.0
_READ_BYTES = 4096
_END = b"</SSAP_message>"


def in_whole_reads(message: bytes) -> bytes:
    """Fills a message with white space, before its end tag, to a multiple of 4,096 bytes.

    The Java and Python listeners read that much at a time, and mishandle a read that holds more
    than one message: Java leaves the second until more bytes come, and a Python 3 fork fails.
    This keeps the messages apart even when they pile up behind a slow handler.
    """
    return message.removesuffix(_END) + b" " * (-len(message) % _READ_BYTES) + _END


class Connection:
    """Writes to one client.

    A failed write only closes it, since clients may leave without reading.
    """

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer = writer
        self._closed = asyncio.Event()
        self._sent_at = time.monotonic()
        self.takes_spaces = True
        """Whether a space may be sent between messages, as a keep-alive."""

    @property
    def is_closed(self) -> bool:
        return self._writer.is_closing()

    async def send(self, data: bytes) -> None:
        if not self.is_closed:
            self._sent_at = time.monotonic()
            self._writer.write(data)
            try:
                await self._writer.drain()
            except OSError:
                self.close()

    async def indicate(self, message: bytes) -> None:
        """Sends a message to a subscription's listener."""
        await self.send(in_whole_reads(message))

    async def keep_alive(self) -> None:
        """Returns once the client has gone, which after a half-close only a probe can show."""
        peer = self._writer.get_extra_info("socket")
        with suppress(OSError):
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name in ("TCP_KEEPIDLE", "TCP_KEEPALIVE", "TCP_KEEPINTVL"):  # vary by platform
                if option := getattr(socket, name, None):
                    peer.setsockopt(socket.IPPROTO_TCP, option, math.ceil(_KEEP_ALIVE_S))
            while not self.is_closed and not peer.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                if self.takes_spaces and time.monotonic() - self._sent_at >= _KEEP_ALIVE_S:
                    await self.send(b" ")
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._closed.wait(), _KEEP_ALIVE_S)
        self.close()

    def last_word(self, message: bytes) -> None:
        """Sends a listener its last message, and does not wait for it to be read."""
        if not self.is_closed:
            self._writer.write(in_whole_reads(message))

    def close(self) -> None:
        self._writer.close()
        self._closed.set()
