"""The FHIR server. Each route acts through its caller's own client, so grants and audit apply."""

import json
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute

from adapters.hospital.fhir import bundles, capability
from adapters.hospital.fhir.outcome import FhirError, FhirResponse, error_response
from adapters.hospital.fhir.search import operations
from adapters.hospital.fhir.search.criteria import PARAMETERS
from adapters.hospital.fhir.search.query import Pairs, Query, parse_query_string
from adapters.hospital.fhir.writes import Transaction, Written
from sib import BadInput, LimitExceeded, NotFound
from sib.web import Caller, Pages

_MAX_BYTES = 8 << 20


class _Route(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            try:
                response = await handle(request)
            except FhirError as refusal:
                return error_response(refusal.http_status, str(refusal))
            response.headers["Cache-Control"] = "no-store"
            return response

        return answer


pages = Pages("adapters.hospital", errors={"/fhir": error_response})
_router = APIRouter(prefix="/fhir", route_class=_Route, include_in_schema=False)


@_router.get("/metadata")
async def metadata(request: Request, sib: Caller) -> Response:
    _check_format(request)
    return FhirResponse(capability.statement(_base(request), (await sib.now()).date()))


@_router.post("")
@_router.post("/")
async def bundle(request: Request, sib: Caller) -> Response:
    return FhirResponse(await bundles.process(sib, await _resource(request)))


@_router.api_route("/Observation/$lastn", methods=["GET", "POST"])
async def last_n(request: Request, sib: Caller) -> Response:
    pairs = await _parameters(request)
    page = await operations.last_n(sib, pairs, lenient=_is_lenient(request))
    return FhirResponse(bundles.searchset(page, _base(request), "Observation/$lastn", pairs))


@_router.api_route("/Patient/{id_}/$everything", methods=["GET", "POST"])
async def everything(request: Request, sib: Caller, id_: str) -> Response:
    pairs = await _parameters(request)
    page = await operations.everything(sib, id_, pairs, lenient=_is_lenient(request))
    return FhirResponse(
        bundles.searchset(page, _base(request), f"Patient/{id_}/$everything", pairs)
    )


@_router.get("/{type_}")
@_router.post("/{type_}/_search")
async def search_type(request: Request, sib: Caller, type_: str) -> Response:
    query = Query.of(_served(type_), await _parameters(request), lenient=_is_lenient(request))
    page = await operations.search(sib, query)
    return FhirResponse(bundles.searchset(page, _base(request), type_, query.used))


@_router.get("/{type_}/{id_}")
async def read(request: Request, sib: Caller, type_: str, id_: str) -> Response:
    _check_format(request)
    return FhirResponse(await operations.read(sib, _served(type_), id_))


@_router.post("/{type_}")
async def create(request: Request, sib: Caller, type_: str) -> Response:
    transaction, resource = Transaction(sib), await _resource(request)
    planning = transaction.create(_served(type_), resource, request.headers.get("if-none-exist"))
    return await _written(request, transaction, planning)


@_router.put("/{type_}")
@_router.put("/{type_}/{id_}")
async def update(request: Request, sib: Caller, type_: str) -> Response:
    if "if-match" in request.headers:
        raise BadInput(bundles.NO_VERSIONS)
    transaction, resource = Transaction(sib), await _resource(request)
    id_, condition = request.path_params.get("id_"), request.scope["query_string"].decode("latin-1")
    planning = transaction.update(_served(type_), resource, id_, condition)
    return await _written(request, transaction, planning)


async def _written(request: Request, plan: Transaction, planning: Awaitable[Written]) -> Response:
    written = await planning
    await plan.commit()
    headers = {"Location": f"{_base(request)}/{written.location}"}
    if "return=minimal" in request.headers.get("prefer", ""):
        return Response(status_code=written.status, headers=headers)
    return FhirResponse(written.resource, written.status, headers)


def _served(type_: str) -> str:
    if type_ not in PARAMETERS:
        raise NotFound(f"there is no {type_!r} here; there is {', '.join(PARAMETERS)}")
    return type_


def _base(request: Request) -> str:
    return f"{str(request.base_url).rstrip('/')}/fhir"


def _is_lenient(request: Request) -> bool:
    return "handling=lenient" in request.headers.get("prefer", "")


def _check_format(request: Request) -> None:
    wanted = request.query_params.get("_format") or request.headers.get("accept") or "*"
    if "json" not in wanted and "*" not in wanted:
        raise FhirError(406, "this server supports only JSON: accept application/fhir+json")


async def _body(request: Request) -> bytes:
    _check_format(request)
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > _MAX_BYTES:
            raise LimitExceeded(f"the request is over {_MAX_BYTES >> 20} MiB: send it in parts")
    return bytes(body)


async def _resource(request: Request) -> object:
    if "json" not in request.headers.get("content-type", "").lower():
        raise FhirError(415, "send JSON, with the Content-Type application/fhir+json")
    try:
        resource = json.loads(await _body(request))
        json.dumps(resource, ensure_ascii=False).encode()  # refuses half a surrogate pair
    except (ValueError, RecursionError) as error:
        raise BadInput(f"the body is not JSON in UTF-8: {error}") from None
    return resource


async def _parameters(request: Request) -> Pairs:
    """Return the parameters from the URL, and from a form or Parameters resource in the body."""
    pairs = parse_query_string(request.scope["query_string"])
    if request.method == "GET" or "json" not in request.headers.get("content-type", ""):
        return pairs + parse_query_string(await _body(request))
    if request.headers.get("content-length") == "0":
        return pairs
    body: Any = await _resource(request)
    try:
        return pairs + [
            (str(each["name"]), str(value))
            for each in (body or {}).get("parameter", ())
            for name, value in each.items()
            if name.startswith("value")
        ]
    except (AttributeError, KeyError, TypeError):
        raise BadInput("the body must be a Parameters resource") from None


pages.router.include_router(_router)
