"""Limits each request's size, and its origin on an open broker, before any route sees it."""

import ipaddress
from urllib.parse import urlsplit

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sib.core.limits import Limits
from sib.errors import Forbidden, LimitExceeded, SibError
from sib.protocols.http.authentication import Authenticator, is_own_site
from sib.protocols.http.requests import error_response, package_error_response
from sib.protocols.http.value_counting import ValueCounter

ANONYMOUS_BODY_BYTES = 64 << 10
"""The largest body without a credential. FastAPI reads a body before it authenticates."""


class Refused(HTTPException):
    """Carries an error through FastAPI's reading of a body, which would turn it into a 400."""

    def __init__(self, error: SibError) -> None:
        super().__init__(error.status)
        self.error = error


class RequestLimits:
    def __init__(self, inner: ASGIApp, app: Starlette, limits: Limits) -> None:
        self._inner = inner
        self._app = app
        self._authenticator: Authenticator = app.state.authenticator
        self._most = limits.body_bytes
        self._free = min(ANONYMOUS_BODY_BYTES, self._most)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["app"], scope["state"] = self._app, {"viewer": None, "role": None}
        connection = HTTPConnection(scope)
        headers = dict(scope["headers"])
        try:
            if self._authenticator.is_open:
                self._check_local(connection, headers)
            if b"transfer-encoding" in headers:
                receive = self._counting(connection, receive)
            elif (size := int(headers.get(b"content-length", 0))) > self._free:
                self._check_size(connection, size)
                receive = self._counting(connection, receive)
        except SibError as error:
            if scope["type"] == "websocket":
                await send({"type": "websocket.close", "code": 1008})
            else:
                await (package_error_response(connection, error) or error_response(error))(
                    scope, receive, send
                )
            return
        await self._inner(scope, receive, send)

    def _check_local(self, connection: HTTPConnection, headers: dict[bytes, bytes]) -> None:
        """Refuse other sites and host names: any site can make a browser call loopback."""
        if not _is_loopback(headers.get(b"host", b"localhost")):
            raise Forbidden("with --open, the broker answers only to localhost and its addresses")
        if b"origin" not in headers and (
            b"sec-fetch-site" not in headers or headers.get(b"sec-fetch-dest") == b"document"
        ):
            return  # a program, or a person who follows a link
        allowed = {"*", connection.headers.get("origin", "").lower()} & self._authenticator.origins
        if not (allowed or is_own_site(connection)):
            raise Forbidden("with --open, other sites' pages are refused: see --cors-origin")

    def _check_size(self, connection: HTTPConnection, size: int) -> None:
        if size > self._most:
            raise LimitExceeded(
                f"the request is larger than {self._most / (1 << 20):g} MiB: send it in parts"
            )
        self._authenticator.admit(connection)

    def _counting(self, connection: HTTPConnection, receive: Receive) -> Receive:
        content_type = connection.headers.get("content-type", "").encode("latin-1")
        is_document = connection.scope["path"].startswith("/store")
        size, tally = 0, ValueCounter(content_type, is_document=is_document)

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            try:
                if size > self._free:
                    self._check_size(connection, size)
                tally.add(message.get("body", b""))
            except SibError as error:
                raise Refused(error) from None
            return message

        return counted


def _is_loopback(host: bytes) -> bool:
    if host.partition(b":")[0] in (b"127.0.0.1", b"localhost"):
        return True
    try:
        name = urlsplit(f"//{host.decode()}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
