"""The SPARQL 1.1 Graph Store HTTP Protocol. With no graph named, it acts on the whole dataset."""

import asyncio
import uuid
from collections.abc import AsyncGenerator
from email.message import Message
from pathlib import PurePath

from pyoxigraph import DefaultGraph, Quad, RdfFormat
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from ontology.terms import ONTOLOGY_GRAPH
from sib.base.rdf import graph_named, moved, named_node
from sib.core.grants import Grant
from sib.core.query import jobs
from sib.core.query.datasets import Dataset
from sib.core.query.documents import decoded, read_document
from sib.core.storage.latest import LATEST_PREFIX
from sib.core.writes.draft import Step, Write
from sib.core.writes.graphs import AddQuads, DropGraph, OpenGraph
from sib.errors import BadInput, Forbidden, NotFound
from sib.protocols.http.parameters import form_fields, requested_iri
from sib.protocols.http.requests import (
    HttpError,
    authenticator_of,
    broker_of,
    media_type_of,
    negotiate,
    read_body,
)
from sib.protocols.http.streaming import StreamedResponse
from sib.protocols.sparql.results import RDF_FORMATS

_DATASET_TYPES = ["application/trig", "application/n-quads", "application/ld+json"]
_UPLOAD_FORMATS = {
    **RDF_FORMATS,
    "text/n3": RdfFormat.TURTLE,  # the part of N3 that is RDF
    "application/x-turtle": RdfFormat.TURTLE,
    "application/x-trig": RdfFormat.TRIG,
    "text/x-nquads": RdfFormat.N_QUADS,
    "text/xml": RdfFormat.RDF_XML,
}
_EVERYTHING = (
    "SELECT ?s ?p ?o ?g { { ?s ?p ?o } UNION { GRAPH ?g {} LATERAL { GRAPH ?g { ?s ?p ?o } } } }"
)
"""The dump's query. A single one sees one snapshot, and LATERAL groups each graph's triples."""

Document = tuple[bytes, RdfFormat, str | None]
"""With its charset."""


async def endpoint(request: Request) -> Response:
    grant, key = authenticator_of(request).admit(request), _graph_key(request)
    if request.method in ("GET", "HEAD"):
        return _download(request, grant, key)
    if key is None and request.method != "POST":
        raise BadInput(f"{request.method} needs a graph: add ?graph=IRI or ?default")
    if key or (key == "" and request.method != "POST"):
        grant.check_write(key)  # before a large body is read
    if request.method == "DELETE":
        return JSONResponse({"seq": await _write(request, [DropGraph(key or "")])})
    return await _upload(request, key)


def _graph_key(request: Request) -> str | None:
    fields = form_fields(request.scope["query_string"])
    keys = [named_node(iri).value for iri in fields.get("graph", ())]
    keys += ["" for _ in fields.get("default", ())]
    if request.path_params.get("path"):
        keys.append(requested_iri(request))
    if len(keys) > 1:
        raise BadInput("name one graph: by ?graph=IRI, by ?default or by the path")
    if unknown := set(fields) - {"graph", "default", "base"}:
        raise BadInput(f"there is no parameter {min(unknown)!r}: use ?graph=IRI or ?default")
    return keys[0] if keys else None


def _download(request: Request, grant: Grant, key: str | None) -> Response:
    broker = broker_of(request)
    query, _ = broker.prepare_query(_EVERYTHING, grant, named_graphs=[key] if key else [])
    if key is None:
        dataset = Dataset.resolve(grant, [], [], union=False)
    elif not grant.may_read(key):
        raise Forbidden(f"{grant.name!r} may not read this graph: ask an admin to grant it")
    elif not broker.stores.graph.has_graph(key):
        raise NotFound(f"there is no graph <{key}>")
    else:
        dataset = Dataset(frozenset([key]), frozenset())
    offered = _DATASET_TYPES if key is None else list(RDF_FORMATS)
    media_type = negotiate(request.headers.get("accept", ""), offered)

    if request.method == "HEAD":
        return Response(media_type=media_type, headers={"vary": "Accept"})
    # What the broker writes by itself could not be loaded again.
    omitted = None if broker.bare else (str(LATEST_PREFIX), str(ONTOLOGY_GRAPH))
    job = jobs.Dump(jobs.Request.of(query, dataset), RDF_FORMATS[media_type].media_type, omitted)
    return StreamedResponse(media_type, lambda send: broker.stream(query, job, send))


async def _upload(request: Request, key: str | None) -> Response:
    documents, headers = await _documents(request), {}
    if key is None and not all(format_.supports_datasets for _, format_, _ in documents):
        key = headers["Location"] = f"{requested_iri(request).rstrip('/')}/{uuid.uuid4().hex}"
    base = key if key and key.startswith(("http://", "https://")) else None
    base = request.query_params.get("base", base)
    quads = await asyncio.to_thread(_read, documents, base, key, broker_of(request).limits.rows)
    opening = OpenGraph(key, replace=request.method == "PUT") if key is not None else None
    seq = await _write(request, [opening, AddQuads(quads)] if opening else [AddQuads(quads)])
    status = 201 if opening and opening.created else 200
    return JSONResponse({"seq": seq, "triples": len(quads)}, status, headers)


def _read(documents: list[Document], base: str | None, key: str | None, most: int) -> list[Quad]:
    quads: list[Quad] = []
    for data, format_, charset in documents:
        quads += read_document(decoded(data, charset), format_, base, most - len(quads))
    if key is None:
        return quads
    graph = graph_named(key)
    for quad in quads:
        if not isinstance(quad.graph_name, DefaultGraph) and quad.graph_name != graph:
            raise BadInput(
                f"the document holds the graph {quad.graph_name}: send it with no graph named"
            )
    return [moved(quad, graph) for quad in quads] if key else quads


async def _documents(request: Request) -> list[Document]:
    content_type = request.headers.get("content-type", "")
    if media_type_of(request) != "multipart/form-data":
        format_, charset = _declared(content_type)
        return [(await read_body(request), format_, charset)]

    async def body() -> AsyncGenerator[bytes, None]:
        yield whole

    whole = await read_body(request)
    boundary = _header(content_type).get_boundary("")
    if not whole.rstrip().endswith(f"\n--{boundary}--".encode()):
        raise BadInput("the form ends before its last boundary: send it again, whole")
    parser = MultiPartParser(request.headers, body())
    parser.spool_max_size = len(whole)  # no copy of a patient's data in a temporary file
    try:
        form = await parser.parse()
    except (MultiPartException, ValueError) as error:
        raise BadInput(f"the form cannot be read: {error}") from None
    documents = []
    for name, part in form.multi_items():
        if not isinstance(part, UploadFile):
            raise BadInput(f"the form's field {name!r} is no file: give each part a filename")
        documents.append((await part.read(), *_declared(part.content_type or "", part.filename)))
    await form.close()
    return documents


def _declared(content_type: str, filename: str | None = None) -> tuple[RdfFormat, str | None]:
    format_ = _UPLOAD_FORMATS.get(content_type.partition(";")[0].strip().lower())
    format_ = format_ or RdfFormat.from_extension(PurePath(filename or "").suffix[1:])
    if format_ is None or format_ == RdfFormat.N3:
        raise HttpError(415, f"set Content-Type to one of {', '.join(RDF_FORMATS)}")
    # N-Triples is also Turtle, which is what people send as text/plain.
    if content_type.startswith("text/plain"):
        format_ = RdfFormat.TURTLE
    return format_, _header(content_type).get_content_charset()


def _header(content_type: str) -> Message:
    header = Message()
    header["content-type"] = content_type
    return header


async def _write(request: Request, steps: list[Step]) -> int:
    grant = authenticator_of(request).admit(request)  # again: it may be revoked while a body comes
    write = Write(steps, grant, request.headers.get("idempotency-key"))
    return await broker_of(request).write(write)


routes = [
    Route(path, endpoint, methods=["GET", "PUT", "POST", "DELETE"])
    for path in ("/store", "/store/{path:path}")
]
