"""Reads one pack: a Turtle document that names an `owl:Ontology`."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pyoxigraph import NamedNode, Quad, RdfFormat, parse

from ontology.documents import with_stable_blank_nodes
from ontology.terms import PREFIXES, RDFS, Namespace
from sib.base.rdf import TYPE, normal_quad, text_of
from sib.core.query.documents import read_document
from sib.errors import BadInput, LimitExceeded

OWL = Namespace(PREFIXES["owl"])
MAX_PACK_BYTES = 2 << 20
_LAST_WORD = re.compile(r"([A-Za-z0-9][\w.-]{0,63}?)(?:\.ttl|\.owl)?[/#:]*$", re.ASCII)


@dataclass(frozen=True, eq=False)
class Pack:
    name: str
    """The last part of its IRI, by which commands refer to it."""
    iri: str
    label: str
    turtle: str
    lines: dict[Quad, int]
    """Its triples, each with the line on which it ends."""
    prefixes: dict[str, str]


class _LineReader:
    """A file that gives the parser one line at a time, so that each triple's line is known."""

    def __init__(self, text: str) -> None:
        self._lines = iter(text.encode().splitlines(keepends=True))
        self._rest = b""
        self.line = 0

    def read(self, size: int) -> bytes:
        if not self._rest:
            self._rest = next(self._lines, b"")
            self.line += bool(self._rest)
        piece, self._rest = self._rest[:size], self._rest[size:]
        return piece


def read_pack(turtle: str) -> Pack:
    """Parse a pack that a user sent. Raises `BadInput`, with the place of a syntax error."""
    if len(turtle.encode()) > MAX_PACK_BYTES:
        raise LimitExceeded(f"a pack may have {MAX_PACK_BYTES >> 20} MiB: divide it into several")
    read_document(turtle, RdfFormat.TURTLE, None, MAX_PACK_BYTES)
    return parse_pack(turtle)


@lru_cache(maxsize=64)
def parse_pack(turtle: str) -> Pack:
    """Parse a pack whose syntax is known to be good."""
    reader: Any = _LineReader(turtle)
    parser = parse(reader, RdfFormat.TURTLE)
    lines = {normal_quad(quad): reader.line for quad in with_stable_blank_nodes(parser, turtle)}
    heads = [q for q in lines if q.predicate == TYPE and q.object == NamedNode(OWL.Ontology)]
    if len(heads) > 1:
        raise BadInput(f"line {lines[heads[1]]}: a pack names one owl:Ontology: divide the file")
    iri = heads[0].subject if heads else None
    if not isinstance(iri, NamedNode) or not (name := _LAST_WORD.search(iri.value)):
        raise BadInput(
            "a pack must name itself with an IRI that ends in a word: add a line such as "
            "`<https://example.org/diabetes> a owl:Ontology .`"
        )
    labels = (q.object for q in lines if q.subject == iri and q.predicate.value == RDFS.label)
    label = next(map(text_of, labels), name[1])
    return Pack(name[1], iri.value, label, turtle, lines, dict(parser.prefixes))
