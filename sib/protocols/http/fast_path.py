"""Routes the busiest requests around FastAPI, whose overhead equals a small query's cost."""

from collections.abc import Awaitable, Callable, Iterable

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from sib.errors import SibError

_BUSIEST = ("/query", "/update", "/sparql", "/api/writes", "/api/blocks")


class FastPath:
    def __init__(
        self,
        app: ASGIApp,
        routes: Iterable[Route],
        report: Callable[[Request, Exception], Awaitable[Response]],
    ) -> None:
        self._app = app
        self._report = report
        self._endpoints = {
            (method, route.path): route.endpoint
            for route in routes
            for method in route.methods or ()
            if route.path in _BUSIEST
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        endpoint = self._endpoints.get((scope.get("method", ""), scope["path"]))
        if endpoint is None:
            return await self._app(scope, receive, send)
        request = Request(scope, receive, send)
        try:
            response = await endpoint(request)
            await response(scope, receive, send)
        except (SibError, HTTPException, ClientDisconnect) as error:
            await (await self._report(request, error))(scope, receive, send)
