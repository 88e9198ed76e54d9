"""In a cluster, a request first waits for what the other brokers have acknowledged."""

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from sib.core.broker import Broker
from sib.errors import Unavailable
from sib.protocols.http.requests import error_response

_WRITES = ("/update", "/api/writes")


class ReadConsistency:
    def __init__(self, app: ASGIApp, broker: Broker) -> None:
        self._app = app
        self._broker = broker

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not self._checked_by_the_log(scope) and not await self._broker.writer.catch_up():
            wanted = Headers(scope=scope).get("sibilla-after", "")[:19]
            applied = self._broker.stores.views.applied_seq
            if wanted.isascii() and wanted.isdigit() and int(wanted) > applied:
                behind = Unavailable("this broker is cut off, and lacks your latest write")
                return await error_response(behind)(scope, receive, send)
        await self._app(scope, receive, send)

    def _checked_by_the_log(self, scope: Scope) -> bool:
        """Return whether the request is a write with a known token, which needs no catching up."""
        token = Headers(scope=scope).get("authorization", "").rpartition(" ")[2]
        return scope["path"] in _WRITES and (not token or self._broker.credentials.knows(token))
