"""Helpers for every HTTP route: the broker, the caller, the body and the form of errors."""

from collections.abc import Collection
from typing import Annotated

from fastapi import Depends
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import JSONResponse, Response

from ontology import subject_iri
from sib.core.broker import Broker
from sib.core.grants import Grant
from sib.core.limits import TooMany
from sib.errors import BadInput, Forbidden, SibError
from sib.protocols.http.authentication import Authenticator
from sib.protocols.http.headers import header


def broker_of(connection: HTTPConnection) -> Broker:
    broker: Broker = connection.app.state.broker
    return broker


def authenticator_of(connection: HTTPConnection) -> Authenticator:
    gate: Authenticator = connection.app.state.authenticator
    return gate


async def _broker(request: Request) -> Broker:
    return broker_of(request)


async def _grant(request: Request) -> Grant:
    return authenticator_of(request).admit(request)


TheBroker = Annotated[Broker, Depends(_broker)]
TheGrant = Annotated[Grant, Depends(_grant)]


class HttpError(SibError):
    """An error with an HTTP status that no `SibError` has."""

    code = "invalid_request"

    def __init__(self, http_status: int, message: str) -> None:
        super().__init__(message)
        self.http_status = http_status


async def read_body(request: Request) -> bytes:
    """Read the whole body. `RequestLimits` has already limited its size."""
    pieces: list[bytes] = []
    while (message := await request.receive())["type"] == "http.request":
        pieces.append(message.get("body", b""))
        if not message.get("more_body"):
            return b"".join(pieces)
    raise ClientDisconnect


def utf8(body: bytes) -> str:
    try:
        return body.decode("utf-8-sig" if body.startswith(b"\xef") else "utf-8")
    except UnicodeDecodeError as error:
        raise BadInput(
            f"byte {error.start} of the request is not UTF-8: encode it as UTF-8"
        ) from None


def graph_of(subject: str) -> str:
    try:
        return subject_iri(subject)
    except ValueError as error:
        raise BadInput(str(error)) from None


def media_type_of(request: Request) -> str:
    return (header(request, b"content-type") or "").partition(";")[0].strip().lower()


def negotiate(accept: str, offered: Collection[str]) -> str:
    """Return the offered media type that the Accept header prefers; on a tie, the earlier one."""
    if accept in offered:
        return accept
    if accept in ("", "*/*"):
        return next(iter(offered))
    ranges = {}
    for item in (accept.strip() or "*/*").lower().split(","):
        name, *parameters = (part.strip() for part in item.split(";"))
        try:
            ranges[name] = next((float(p[2:]) for p in parameters if p.startswith("q=")), 1.0)
        except ValueError:
            continue

    def liking(offer: str) -> tuple[float, int]:
        candidates = enumerate((offer, offer.partition("/")[0] + "/*", "*/*"))
        return next(((ranges[name], -rank) for rank, name in candidates if name in ranges), (0, 0))

    best = max(offered, key=liking)
    if not liking(best)[0] > 0:
        raise HttpError(
            406, f"this answer can be given as {', '.join(offered)}: accept one of those"
        )
    return best


def error_json(error: SibError) -> dict[str, str | int]:
    """Format an error as SEPA clients expect it, over HTTP and WebSocket alike."""
    status = error.http_status if isinstance(error, HttpError) else error.status
    reason = str(error).encode(errors="replace").decode()  # it may quote a lone surrogate
    return {"error": error.code, "error_description": reason, "status_code": status}


def error_response(error: SibError) -> JSONResponse:
    body = error_json(error)
    headers = {"WWW-Authenticate": "Bearer"} if body["status_code"] == 401 else {}
    if isinstance(error, TooMany):
        headers["Retry-After"] = str(error.retry_after_s)
    return JSONResponse(body, int(body["status_code"]), headers)


def note_refusal(connection: HTTPConnection, error: SibError) -> None:
    """Put the error in the audit trail if it is a refusal of the caller's role or grant."""
    if isinstance(error, Forbidden):
        broker_of(connection).audit.note_refusal(connection.scope["state"]["viewer"], error)


def package_error_response(connection: HTTPConnection, error: SibError) -> Response | None:
    """Return the error in a package's own format, such as FHIR's, if the path is that package's."""
    for path, form in connection.app.state.error_forms.items():
        if f"{connection.scope['path']}/".startswith(f"{path}/"):
            usual = error_response(error)
            response: Response = form(
                usual.status_code, str(error_json(error)["error_description"])
            )
            for name, value in usual.headers.items():
                response.headers.setdefault(name, value)
            return response
    return None
