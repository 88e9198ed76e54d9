"""Sends a query's answer in the format the client prefers, as it is produced."""

from pyoxigraph import QueryResultsFormat, RdfFormat
from starlette.responses import Response

from sib.base.sparql import Query
from sib.core.broker import Broker
from sib.core.query.datasets import Dataset, check_syntax
from sib.core.query.jobs import Request, Serialize
from sib.protocols.http.requests import HttpError, negotiate
from sib.protocols.http.streaming import StreamedResponse

RESULT_FORMATS = {
    "application/sparql-results+json": QueryResultsFormat.JSON,
    "application/json": QueryResultsFormat.JSON,
    "application/sparql-results+xml": QueryResultsFormat.XML,
    "application/xml": QueryResultsFormat.XML,
    "text/csv": QueryResultsFormat.CSV,
    "text/tab-separated-values": QueryResultsFormat.TSV,
}
RDF_FORMATS = {
    "text/turtle": RdfFormat.TURTLE,
    "application/n-triples": RdfFormat.N_TRIPLES,
    "application/rdf+xml": RdfFormat.RDF_XML,
    "application/ld+json": RdfFormat.JSON_LD,
    "application/n-quads": RdfFormat.N_QUADS,
    "application/trig": RdfFormat.TRIG,
    "text/n3": RdfFormat.N3,
    "application/json": RdfFormat.JSON_LD,
    "application/xml": RdfFormat.RDF_XML,
    "text/plain": RdfFormat.N_TRIPLES,
}


def answer_response(broker: Broker, query: Query, dataset: Dataset, accept: str) -> Response:
    formats = RESULT_FORMATS if query.form in ("SELECT", "ASK") else RDF_FORMATS
    try:
        media_type = negotiate(accept, formats)
    except HttpError:
        check_syntax(query)  # a query that is wrong has no answer, in any format
        raise

    if (found := broker.look_up(query, dataset)) is not None:
        body = found.serialize(format=RESULT_FORMATS[media_type])
        return Response(body, headers={"vary": "Accept"}, media_type=media_type)

    job = Serialize(Request.of(query, dataset), formats[media_type].media_type, broker.limits.rows)
    return StreamedResponse(media_type, lambda send: broker.stream(query, job, send))
