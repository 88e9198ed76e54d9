"""Helpers for RDF terms and quads."""

import re
from collections.abc import Iterable

from pyoxigraph import (
    BlankNode,
    DefaultGraph,
    Literal,
    NamedNode,
    Quad,
    RdfFormat,
    Store,
    Triple,
    parse,
    serialize,
)

from ontology.terms import RDF, XSD
from sib.errors import BadInput

Node = NamedNode | BlankNode | Triple
Term = NamedNode | BlankNode | Literal | Triple
GraphName = NamedNode | BlankNode | DefaultGraph

DEFAULT = DefaultGraph()
TYPE = NamedNode(RDF.type)

_XSD = str(XSD)
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DATE_TIME = re.compile(
    r"[12]\d{3}-\d\d-\d\dT([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{0,8}[1-9])?Z", re.ASCII
)
_ANY = NamedNode("urn:sibilla:any")


def graph_key(graph: GraphName) -> str:
    """Return a graph's name as text. The default graph's is empty."""
    if isinstance(graph, NamedNode):
        return graph.value
    return str(graph) if isinstance(graph, BlankNode) else ""


def graph_named(key: str) -> GraphName:
    if key.startswith("_:"):
        return BlankNode(key[2:])
    return named_node(key) if key else DEFAULT


def named_node(iri: str) -> NamedNode:
    try:
        return NamedNode(iri)
    except (ValueError, TypeError) as error:
        raise BadInput(f"{iri!r} is not an absolute IRI: {error}") from None


def text_of(term: Term | GraphName | None) -> str:
    """Return a literal's lexical form or a node's name."""
    return getattr(term, "value", "")


def normal(literal: Literal) -> Literal:
    """Return the literal in the store's canonical form: `"01"^^xsd:int` becomes `1`."""
    datatype = literal.datatype.value
    if not datatype.startswith(_XSD) or _is_canonical(datatype[len(_XSD) :], literal.value):
        return literal
    scratch = Store()
    scratch.add(Quad(_ANY, _ANY, literal))
    stored = next(iter(scratch)).object
    assert isinstance(stored, Literal)
    return stored


def _is_canonical(datatype: str, text: str) -> bool:
    """Recognise the commonest canonical forms without a round trip through a store."""
    if datatype == "string":
        return True
    if datatype == "dateTime":
        return _DATE_TIME.fullmatch(text) is not None
    if datatype == "double":
        try:
            return (
                len(text) < 16
                and "e" not in text
                and "n" not in text
                and (repr(float(text)).removesuffix(".0") == text)
            )
        except ValueError:
            return False
    return datatype == "integer" and _INTEGER.fullmatch(text) is not None


def normal_quad(quad: Quad) -> Quad:
    value = quad.object
    if isinstance(value, Literal):
        stored = normal(value)
        if stored is not value:
            return Quad(quad.subject, quad.predicate, stored, quad.graph_name)
    elif isinstance(value, Triple):
        raise BadInput("triple terms (RDF 1.2) are not supported: reify the statement instead")
    return quad


def moved(quad: Quad, graph: GraphName) -> Quad:
    return Quad(quad.subject, quad.predicate, quad.object, graph)


def dump_quads(quads: Iterable[Quad]) -> bytes:
    return serialize(quads, format=RdfFormat.N_QUADS) or b""


def load_quads(data: bytes) -> list[Quad]:
    """Reads what `dump_quads` wrote."""
    return list(parse(data, RdfFormat.N_QUADS, lenient=True)) if data else []
