"""OAuth 2.0 client credentials (RFC 6749, 4.4), also in SEPA's form.

A client's id is its credential's name, and its secret is the token that `sib token create` gave.
"""

import base64
from typing import Any
from urllib.parse import parse_qsl, unquote_plus

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from sib.errors import Unauthenticated
from sib.protocols.http.requests import TheBroker, media_type_of, read_body

router = APIRouter(prefix="/oauth")
_LIFETIME_S = 3600
_UNCACHED = {"Cache-Control": "no-store", "Pragma": "no-cache"}


class Identity(BaseModel):
    client_identity: str


class Registration(BaseModel):
    identity: Identity = Field(alias="register")


@router.post("/token")
async def issue_token(request: Request, broker: TheBroker) -> JSONResponse:
    """Issue an access token for an hour. A request that is not a form is SEPA's, and gets 201."""
    standard = media_type_of(request) == "application/x-www-form-urlencoded"
    form = dict(parse_qsl((await read_body(request)).decode(errors="replace"))) if standard else {}
    if standard and form.get("grant_type") != "client_credentials":
        code = "unsupported_grant_type" if "grant_type" in form else "invalid_request"
        return _refusal(400, code, "send grant_type=client_credentials")
    name, secret = _basic(request) or (form.get("client_id", ""), form.get("client_secret", ""))
    try:
        grant = broker.credentials.authenticate_client(secret)
        if grant.name not in (name, unquote_plus(name)):
            raise Unauthenticated
        token = await broker.credentials.open_session(grant, _LIFETIME_S)
    except Unauthenticated as error:
        broker.audit.note_refusal(name if broker.credentials.exists(name) else None, error)
        status, code = (401, "invalid_client") if standard else (400, "unauthorized_client")
        return _refusal(status, code, "give a credential's name as the id, and its token as secret")
    issued: dict[str, Any] = {
        "access_token": token,
        "token_type": "bearer",
        "expires_in": _LIFETIME_S,
    }
    if standard:
        return JSONResponse(issued, 200, _UNCACHED)
    # SEPA's Java client reads the fields at the top, and the others under `token`.
    return JSONResponse({**issued, "token": issued}, 201, _UNCACHED)


@router.post("/register", status_code=201)
async def register_client(broker: TheBroker, registration: Registration) -> JSONResponse:
    """SEPA's registration. The approved identity is a token, since a name could be guessed."""
    secret = registration.identity.client_identity
    try:
        grant = broker.credentials.authenticate_client(secret)
    except Unauthenticated as error:
        broker.audit.note_refusal(None, error)
        return _refusal(
            401, "not_authorized_identity", "give a token from `sib token create` as the identity"
        )
    credentials = {"client_id": grant.name, "client_secret": secret, "signature": {}}
    return JSONResponse({"credentials": credentials}, 201, _UNCACHED)


def _basic(request: Request) -> tuple[str, str] | None:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    try:
        name, _, secret = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        return None
    return (name, secret) if scheme.lower() == "basic" else None


def _refusal(status: int, code: str, reason: str) -> JSONResponse:
    challenge = {"WWW-Authenticate": 'Basic realm="Sibilla"'} if code == "invalid_client" else {}
    body = {"error": code, "error_description": reason, "status_code": status}
    return JSONResponse(body, status, _UNCACHED | challenge)
