"""The SPARQL 1.1 Service Description. It names no graph, so it is the same for every client."""

from pyoxigraph import NamedNode, Triple, serialize
from starlette.requests import Request
from starlette.responses import Response

from ontology.terms import Namespace
from sib.base.rdf import TYPE
from sib.protocols.http.parameters import requested_iri
from sib.protocols.http.requests import broker_of, negotiate
from sib.protocols.sparql.results import RDF_FORMATS, RESULT_FORMATS

_SD = Namespace("http://www.w3.org/ns/sparql-service-description#")


def describe_service(request: Request, *, queries: bool, updates: bool) -> Response:
    media_type = negotiate(request.headers.get("accept", ""), list(RDF_FORMATS))
    address = requested_iri(request)
    said: list[tuple[str, str]] = [("endpoint", address), ("feature", _SD.EmptyGraphs)]
    if not broker_of(request).bare:
        said.append(("feature", _SD.UnionDefaultGraph))
    if queries:
        formats = {each.iri for each in RESULT_FORMATS.values()}
        formats |= {each.iri for each in RDF_FORMATS.values()}
        said += [("supportedLanguage", _SD.SPARQL10Query), ("supportedLanguage", _SD.SPARQL11Query)]
        said += [("resultFormat", iri) for iri in sorted(formats)]
        said.append(("defaultEntailmentRegime", "http://www.w3.org/ns/entailment/Simple"))
    if updates:
        said.append(("supportedLanguage", _SD.SPARQL11Update))
    service = NamedNode(address + "#service")
    triples = [
        Triple(service, TYPE, NamedNode(_SD.Service)),
        *(Triple(service, NamedNode(_SD[name]), NamedNode(iri)) for name, iri in said),
    ]
    body = serialize(triples, format=RDF_FORMATS[media_type], prefixes={"sd": str(_SD)})
    return Response(body, media_type=media_type, headers={"Vary": "Accept"})
