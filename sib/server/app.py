"""Assembles the HTTP protocols and the console into one application."""

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp

from sib import __version__
from sib.console import login
from sib.console.site import add_console
from sib.core.broker import Broker
from sib.core.health import Health
from sib.core.pack_service import PackService
from sib.errors import BadInput, SibError
from sib.protocols import sepa
from sib.protocols.http.authentication import Authenticator
from sib.protocols.http.fast_path import FastPath
from sib.protocols.http.read_consistency import ReadConsistency
from sib.protocols.http.request_limits import Refused, RequestLimits
from sib.protocols.http.requests import (
    HttpError,
    broker_of,
    error_response,
    note_refusal,
    package_error_response,
)
from sib.protocols.rest import audit, data, oauth, operations, packs, tokens
from sib.protocols.sdk import routes as sdk
from sib.protocols.sparql import endpoint as sparql
from sib.server import metrics
from sib.server.settings import Settings

_MOST_PROBLEMS = 20
_REPORTED = (SibError, HTTPException, RequestValidationError, ClientDisconnect, UnicodeEncodeError)


def create_app(broker: Broker, settings: Settings, private_url: str) -> FastAPI:
    """Create the application. Its pages reach the broker, as clients, at `private_url`."""
    app = FastAPI(
        title="Sibilla",
        version=__version__,
        openapi_url="/api/openapi.json",
        docs_url=None,  # its page would come from a CDN
        redoc_url=None,
        routes=[*sparql.routes, *sdk.routes, *sepa.routes],
    )
    # Where SEPA's clients look by default, once they use TLS.
    for path in ("/secure/query", "/secure/update"):
        app.router.add_route(path, sparql.endpoint, ["GET", "POST"], include_in_schema=False)
    app.router.add_websocket_route("/secure/subscribe", sepa.endpoint)
    app.state.broker = broker
    app.state.health = Health(broker, settings.disk_warning_mb)
    app.state.authenticator = Authenticator(
        broker.credentials, broker.audit, settings.cors_origins, is_open=settings.open
    )
    app.state.error_forms = {}
    app.state.private_url = private_url
    app.include_router(data.router)
    app.include_router(tokens.router)
    app.include_router(audit.router)
    app.include_router(oauth.router)
    app.include_router(operations.router)
    app.include_router(metrics.router)
    if not broker.bare:
        app.include_router(packs.router)
        app.include_router(login.router)
        add_console(app)
    for kind in _REPORTED:
        app.add_exception_handler(kind, _report)
    return app


def with_middleware(app: FastAPI, settings: Settings) -> ASGIApp:
    """Wrap the application in the middleware that every request passes, the fast path's too."""
    broker = app.state.broker
    if not broker.bare:  # it starts work on the broker, which merely creating the routes must not
        app.state.packs = PackService(broker)
    served: ASGIApp = FastPath(app, [*sparql.routes, *sdk.routes], _report)
    if broker.log.is_shared:
        served = ReadConsistency(served, broker)
    served = RequestLimits(served, app, broker.limits)
    if settings.cors_origins:
        served = CORSMiddleware(
            served, allow_origins=settings.cors_origins, allow_methods=["*"], allow_headers=["*"]
        )
    return served


async def _report(request: Request, raised: Exception) -> Response:
    error = _as_ours(raised, request.scope["path"])
    note_refusal(request, error)
    as_page = login.wants_page(request) and not broker_of(request).bare
    response = package_error_response(request, error) or (
        login.error_page(request, error) if as_page else error_response(error)
    )
    if isinstance(raised, HTTPException):
        response.headers.update(raised.headers or {})
    return response


def _as_ours(error: Exception, path: str) -> SibError:
    match error:
        case SibError():
            return error
        case Refused():
            return error.error
        case HTTPException(status_code=404):
            return HttpError(404, f"there is nothing at {path[:200]!r}: check the address")
        case HTTPException():
            return HttpError(error.status_code, error.detail)
        case RequestValidationError():
            problems = (
                f"{'.'.join(map(str, each['loc'][1:]))}: {each['msg']}"
                for each in error.errors()[:_MOST_PROBLEMS]
            )
            return HttpError(422, "; ".join(problems))
        case UnicodeEncodeError():  # JSON can spell one
            return BadInput("a text holds half of a surrogate pair, which is no character")
    return HttpError(400, "the request was cut short")
