"""Logging in and out, and what a browser is shown when it is refused."""

import re
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import parse_qsl, urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from sib.core.auth.audit import Action
from sib.core.limits import TooMany
from sib.errors import BadInput, SibError, Unauthenticated
from sib.protocols.http.authentication import address_of, check_own_site, cookie_name
from sib.protocols.http.rendering import page_response
from sib.protocols.http.requests import authenticator_of, broker_of, error_json, read_body

router = APIRouter(include_in_schema=False)
_SESSION_S = 12 * 3600
_FOR_PROGRAMS = re.compile(r"/(api|fhir|oauth|secure|query|update|sparql|store|metrics)(/|$)")


@router.get("/login")
async def login_page(request: Request, next: str = "/") -> Response:
    if authenticator_of(request).is_open:
        return RedirectResponse(_own_path(next), 303)
    return _form(request, next, "", None)


@router.post("/login")
async def log_in(request: Request) -> Response:
    check_own_site(request)
    form = dict(parse_qsl((await read_body(request)).decode(errors="replace")))
    name, target = form.get("name", ""), form.get("next", "/")
    credentials = broker_of(request).credentials
    try:
        grant = await credentials.log_in(name, form.get("password", ""), address_of(request))
        session = await credentials.open_session(grant, _SESSION_S)
    except (Unauthenticated, TooMany, BadInput) as error:
        # People type their password in the wrong box, so only a known name is recorded.
        who = name.strip() if credentials.exists(name.strip()) else None
        broker_of(request).audit.note_refusal(who, error)
        return _form(request, target, name, error)
    broker_of(request).audit.note(grant.name, Action.LOGGED_IN, "")
    response = RedirectResponse(_own_path(target), 303)
    # Lax, not Strict: the link in an alarm's message must open the console.
    response.set_cookie(
        cookie_name(request),
        session,
        secure=request.headers.get("origin", request.scope["scheme"]).startswith("https"),
        httponly=True,
        samesite="lax",
    )
    return response


@router.post("/logout")
async def log_out(request: Request) -> Response:
    check_own_site(request)
    await broker_of(request).credentials.close_session(
        request.cookies.get(cookie_name(request), "")
    )
    response = RedirectResponse("/login", 303)
    response.delete_cookie(cookie_name(request))
    return response


def wants_page(request: Request) -> bool:
    """Return whether to answer with a page. Java's client accepts HTML even on API routes."""
    return "text/html" in request.headers.get("accept", "") and (
        request.headers.get("sec-fetch-mode") == "navigate"
        or not _FOR_PROGRAMS.match(request.scope["path"])
    )


def error_page(request: Request, error: SibError) -> Response:
    if isinstance(error, Unauthenticated):
        query = request.scope["query_string"].decode(errors="replace")
        asked = request.scope["path"] + (f"?{query}" if query else "")
        comes_back = request.method == "GET" and asked != "/"
        return RedirectResponse(
            f"/login?{urlencode({'next': asked})}" if comes_back else "/login", 303
        )
    with suppress(SibError):
        authenticator_of(request).admit(request)  # for the name in the page's header
    status = HTTPStatus(int(error_json(error)["status_code"]))
    values = {"heading": status.phrase.capitalize(), "reason": _sentence(error)}
    return page_response(request, "sib.console/error.html", values, status)


def _form(request: Request, target: str, name: str, error: SibError | None) -> Response:
    values = {"next": _own_path(target), "name": name, "problem": error and _sentence(error)}
    response = page_response(
        request, "sib.console/login.html", values, error.status if error else 200
    )
    if isinstance(error, TooMany):
        response.headers["Retry-After"] = str(error.retry_after_s)
    return response


def _own_path(target: str) -> str:
    """Return the target if it is a path on this site, and otherwise `/`."""
    return target if re.fullmatch(r"/(?!/)[^\\\x00-\x1f]*", target) else "/"


def _sentence(error: SibError) -> str:
    text = str(error).encode(errors="replace").decode()
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."
