"""The public port's TLS, and its limits on connections."""

import asyncio
import json
import ssl
import sys
from collections import defaultdict
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path

from sib.errors import BadInput, LimitExceeded
from sib.server.coalescing import CoalescingProtocol

HEAD_BYTES = 1 << 20
"""A request's line and headers."""
_CHECK_EVERY_S, _CHECKS = 5.0, 6
"""A client has 30 s to send a request's head, and again for each `_BODY_STEP_BYTES` of its body."""
_BODY_STEP_BYTES = 4 << 10


def tls_context(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if certificate is None:
        if key is not None:
            raise BadInput("--tls-key needs --tls-cert too")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")  # never wait at a prompt
    except OSError as error:
        raise BadInput(
            f"{certificate} and {key or 'the key in it'} are unfit for TLS ({error.strerror}): "
            "give a PEM certificate with --tls-cert, and its unencrypted key with --tls-key"
        ) from None
    return context


def limited_protocol(most: int) -> type[CoalescingProtocol]:
    """HTTP with at most that many connections from one address, WebSockets included."""
    most = min(most, _raise_file_limit() // 2)
    held: defaultdict[str, set[asyncio.Transport]] = defaultdict(set)

    def forget_closed() -> None:
        # Once it is a WebSocket, a connection no longer tells this protocol that it is lost.
        for address in list(held):
            held[address] = {each for each in held[address] if not each.is_closing()}
            if not held[address]:
                del held[address]

    class Limited(CoalescingProtocol):
        accepted = 0
        _head_bytes: int | None = 0
        """None while a body is read."""
        _body_bytes = _checks_waited = 0

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            self._address = self.client[0] if self.client else ""
            self._slow = self.loop.call_later(_CHECK_EVERY_S, self._check_progress)
            Limited.accepted += 1
            if len(held[self._address]) >= most or Limited.accepted % 1000 == 0:
                forget_closed()
            self._admitted = len(held[self._address]) < most
            if self._admitted:
                held[self._address].add(transport)
            else:
                self._slow.cancel()
                self._slow = self.loop.call_later(1, self._refuse_connection)

        def connection_lost(self, exc: Exception | None) -> None:
            self._slow.cancel()
            held[self._address].discard(self.transport)
            super().connection_lost(exc)

        def data_received(self, data: bytes) -> None:
            if not self._admitted:
                # Only now: closing with its request unread would reset, and lose the reason.
                return self._refuse_connection()
            if self._head_bytes is not None:
                if self._head_bytes > HEAD_BYTES:
                    return self._refuse(431, "the address and headers are over 1 MiB: use POST")
                self._head_bytes += len(data)
            return super().data_received(data)

        def on_headers_complete(self) -> None:
            self._head_bytes, self._body_bytes, self._checks_waited = None, 0, 0
            super().on_headers_complete()

        def on_body(self, body: bytes) -> None:
            self._body_bytes += len(body)
            if self._body_bytes >= _BODY_STEP_BYTES:
                self._body_bytes = self._checks_waited = 0
            super().on_body(body)

        def on_message_complete(self) -> None:
            self._head_bytes = self._checks_waited = 0
            super().on_message_complete()

        def handle_websocket_upgrade(self) -> None:
            self._slow.cancel()
            super().handle_websocket_upgrade()

        def _check_progress(self) -> None:
            self._checks_waited = self._checks_waited + 1 if self._awaits_client() else 0
            if self._checks_waited <= _CHECKS:
                self._slow = self.loop.call_later(_CHECK_EVERY_S, self._check_progress)
            elif self._head_bytes is None and self.cycle and not self.cycle.response_started:
                self._refuse(408, "the request's body stopped arriving: send it again")
            else:
                self.transport.close()

        def _awaits_client(self) -> bool:
            """Return whether the client owes the rest of a request, and is free to send it."""
            is_answered = self.cycle is None or self.cycle.response_complete
            if self._head_bytes is not None:
                return is_answered and self.timeout_keep_alive_task is None
            return is_answered or not (self.flow.read_paused or self.cycle.waiting_for_100_continue)

        def _refuse_connection(self) -> None:
            self._refuse(429, f"this address has {most} connections open: close some")

        def _refuse(self, status: int, reason: str) -> None:
            error = {
                "error": LimitExceeded.code,
                "error_description": reason,
                "status_code": status,
            }
            body = json.dumps(error)
            if not self.transport.is_closing():
                self.transport.write(
                    f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\nconnection: close\r\n"
                    f"content-type: application/json\r\ncontent-length: {len(body)}\r\n"
                    f"\r\n{body}".encode()
                )
                self.transport.close()

    return Limited


def _raise_file_limit() -> int:
    """Raise the limit on open files, so that one client's sockets cannot starve the store."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with suppress(ValueError, OSError):
        wanted = 1 << 16 if hard == resource.RLIM_INFINITY else min(hard, 1 << 16)
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
