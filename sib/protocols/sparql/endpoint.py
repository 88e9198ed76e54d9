"""The SPARQL 1.1 Protocol."""

import asyncio

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from sib.core.writes.draft import Write
from sib.errors import BadInput
from sib.protocols.http.disconnects import while_connected
from sib.protocols.http.headers import header
from sib.protocols.http.parameters import Parameters, form_fields
from sib.protocols.http.requests import (
    HttpError,
    authenticator_of,
    broker_of,
    media_type_of,
    read_body,
    utf8,
)
from sib.protocols.sparql import graph_store
from sib.protocols.sparql.results import answer_response
from sib.protocols.sparql.service_description import describe_service

_DIRECT = {"application/sparql-query": "query", "application/sparql-update": "update"}
_QUICK_UPDATE_LENGTH = 50_000


async def endpoint(request: Request) -> Response:
    body = await read_body(request)  # first, since a credential may be revoked while it comes
    grant = authenticator_of(request).admit(request)
    parameters = _parameters(request, body)
    queries, updates = parameters.get("query", []), parameters.get("update", [])
    served = request.scope["path"].rpartition("/")[2]
    if not parameters and request.method != "POST":
        return describe_service(request, queries=served != "update", updates=served != "query")
    if len(queries) + len(updates) != 1 or served == ("query" if updates else "update"):
        wanted = "`query` or one `update`" if served == "sparql" else f"`{served}`"
        raise BadInput(f"/{served} takes exactly one {wanted}, as a parameter or as the body")
    broker = broker_of(request)
    base = _base(request) if broker.bare else None
    if queries:
        default, named = _graphs(parameters, "default-graph-uri", "named-graph-uri")
        query, dataset = broker.prepare_query(queries[0], grant, default, named, base)
        return answer_response(broker, query, dataset, header(request, b"accept") or "")
    if request.method != "POST":
        raise HttpError(405, "an update must be sent with POST")
    default, named = _graphs(parameters, "using-graph-uri", "using-named-graph-uri")
    if len(updates[0]) < _QUICK_UPDATE_LENGTH:
        steps = broker.update_steps(updates[0], default, named, base)
    else:
        steps = await asyncio.to_thread(broker.update_steps, updates[0], default, named, base)
    done = broker.write(Write(steps, grant, header(request, b"idempotency-key")))
    if isinstance(done, asyncio.Task):  # it evaluates a WHERE, or fetches, before it is queued
        async with while_connected(request.receive):
            await done
    seq = await done
    # Not 204: sepy takes anything but 200 for a failure.
    return Response(b'{"seq":%d}' % seq, media_type="application/json")


def _base(request: Request) -> str:
    """Return the base IRI. Only a bare broker has one; in a space, relative IRIs are errors."""
    host, port = request.scope["server"]
    return f"{request.scope['scheme']}://{f'[{host}]' if ':' in host else host}:{port}/"


def _parameters(request: Request, body: bytes) -> Parameters:
    parameters = form_fields(request.scope["query_string"])
    if request.method != "POST":
        return parameters
    media_type = media_type_of(request)
    if media_type == "application/x-www-form-urlencoded":
        sent = form_fields(body)
    elif media_type in _DIRECT:
        sent = {_DIRECT[media_type]: [utf8(body)]}
    else:
        raise HttpError(
            415, f"set Content-Type to {', '.join(_DIRECT)} or application/x-www-form-urlencoded"
        )
    for name, values in sent.items():
        parameters.setdefault(name, []).extend(values)
    return parameters


def _graphs(parameters: Parameters, default: str, named: str) -> tuple[list[str], list[str]]:
    """Return the dataset parameters, without the blank ones that HTML forms send."""
    return [*filter(None, parameters.get(default, ()))], [*filter(None, parameters.get(named, ()))]


# Plain Starlette routes: FastAPI's dependency solving would cost more than a small query does.
routes = [
    *(Route(path, endpoint, methods=["GET", "POST"]) for path in ("/query", "/update", "/sparql")),
    *graph_store.routes,
]
