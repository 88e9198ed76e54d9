"""Authenticates requests, by token or session cookie."""

from collections.abc import Collection

from starlette.requests import HTTPConnection

from sib.core.auth.audit import Audit
from sib.core.auth.credentials import Credentials
from sib.core.grants import ANYONE, Grant
from sib.errors import Forbidden, Unauthenticated
from sib.protocols.http.headers import header

_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")


class Authenticator:
    """Authenticates requests. `origins` are the other sites whose pages may call the broker."""

    def __init__(
        self, credentials: Credentials, audit: Audit, origins: Collection[str], *, is_open: bool
    ) -> None:
        self._credentials = credentials
        self._audit = audit
        self.origins = {origin.rstrip("/").lower() for origin in origins}
        self.is_open = is_open

    def admit(self, connection: HTTPConnection, authorization: str | None = None) -> Grant:
        """Return the caller's grant.

        `authorization` is for a WebSocket message that carries its own.
        """
        said = (authorization or header(connection, b"authorization") or "").split()
        try:
            if said:
                grant = self._credentials.authenticate(said[-1])
            else:
                grant = ANYONE if self.is_open else self._logged_in(connection)
        except Unauthenticated as error:
            if not self.is_open:
                if said:  # a browser that has yet to log in is no event
                    self._audit.note_refusal(None, error)
                raise
            grant = ANYONE
        state = connection.scope["state"]
        state["viewer"], state["role"] = None if grant is ANYONE else grant.name, grant.role.value
        return grant

    def _logged_in(self, connection: HTTPConnection) -> Grant:
        grant = self._credentials.authenticate(connection.cookies.get(cookie_name(connection)))
        if connection.scope.get("method") not in _SAFE_METHODS:
            check_own_site(connection)
        return grant


def cookie_name(connection: HTTPConnection) -> str:
    """Return the session cookie's name.

    It includes the port, since browsers share cookies across ports.
    """
    return f"sibilla-{connection.scope['server'][1]}"


def is_own_site(connection: HTTPConnection) -> bool:
    """Return False if a browser sent the request from another site's page."""
    headers = connection.headers
    if "origin" in headers:
        # The scheme may differ, behind a proxy that ends TLS.
        return headers["origin"].partition("://")[2].lower() == headers.get("host", "?").lower()
    return headers.get("sec-fetch-site", "none") in ("none", "same-origin")


def check_own_site(connection: HTTPConnection) -> None:
    if not is_own_site(connection):
        raise Forbidden(
            "a login holds only on the console's own pages: other sites must send a token, "
            "and a proxy must pass on the Host header"
        )


def address_of(connection: HTTPConnection) -> str:
    return connection.client.host if connection.client else ""
