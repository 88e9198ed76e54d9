"""The packs of one space, indexed together with the bundled ontology."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from typing import Self

from pyoxigraph import BlankNode, Literal, NamedNode, Quad

from ontology.documents import triples
from ontology.terms import PREFIXES, RDF, RDFS, XSD
from sib.base import wire
from sib.base.rdf import TYPE, Term, normal_quad, text_of
from sib.core.packs.pack import Pack, parse_pack
from sib.errors import BadInput

PACKS, REVISION = "packs/turtle", "packs/revision"
"""The keys in the state store of the packs' documents, and of their digest."""


class PackError(BadInput):
    """A fault in a pack. Its message starts with the place."""


@cache
def bundled() -> dict[Quad, None]:
    """Return the triples of the bundled vocabulary and shapes."""
    return dict.fromkeys(map(normal_quad, (*triples("vocabulary"), *triples("shapes"))))


class PackSet:
    def __init__(self, packs: Iterable[Pack] = ()) -> None:
        self.packs = {pack.name: pack for pack in sorted(packs, key=lambda pack: pack.name)}
        self.triples = {quad: pack for pack in self.packs.values() for quad in pack.lines}
        """The packs' own triples, each with a pack that states it."""
        self.encoded = wire.pack([pack.turtle for pack in self.packs.values()])
        self.revision = hashlib.sha256(self.encoded).hexdigest()[:16]

    @classmethod
    def decode(cls, data: bytes | None) -> Self:
        return cls(map(parse_pack, wire.unpack(data)) if data else ())

    def with_pack(self, pack: Pack) -> "PackSet":
        return PackSet({**self.packs, pack.name: pack}.values())

    def without(self, name: str) -> "PackSet":
        return PackSet(pack for pack in self.packs.values() if pack.name != name)

    @cached_property
    def _by_subject(self) -> dict[Term, list[Quad]]:
        index: dict[Term, list[Quad]] = {}
        for quad in {**bundled(), **self.triples}:
            index.setdefault(quad.subject, []).append(quad)
        return index

    @cached_property
    def _by_predicate(self) -> dict[str, list[Quad]]:
        index: dict[str, list[Quad]] = {}
        for quad in self.triples:
            index.setdefault(quad.predicate.value, []).append(quad)
        return index

    def about(self, node: Term) -> list[Quad]:
        """Return what the packs and the bundled ontology say of a term."""
        return self._by_subject.get(node, [])

    def values(self, node: Term, predicate: str) -> list[Term]:
        return [quad.object for quad in self.about(node) if quad.predicate.value == predicate]

    def value(self, node: Term, predicate: str) -> Term | None:
        """Return a predicate's only value, or None. Raises `PackError` if it has several."""
        found = self.values(node, predicate)
        if len(found) > 1:
            raise self.error(node, f"{self.shown(NamedNode(predicate))} may have only one value")
        return found[0] if found else None

    def using(self, predicate: str) -> list[Quad]:
        """Return the packs' own triples that have this predicate."""
        return self._by_predicate.get(predicate, [])

    def instances(self, kind: str) -> list[Term]:
        """Return the terms that a pack gives this class."""
        return [quad.subject for quad in self.using(RDF.type) if text_of(quad.object) == kind]

    def members(self, statement: Quad) -> list[Term]:
        """Return the members of the list that is a triple's object. Raises `PackError`."""
        cells: dict[Term, Term] = {}
        node: Term | None = statement.object
        while node != NamedNode(RDF.nil):
            if node is None or node in cells or (first := self.value(node, RDF.first)) is None:
                raise self.error(statement, f"{self.shown(statement.predicate)} needs a ( list )")
            cells[node], node = first, self.value(node, RDF.rest)
        return list(cells.values())

    @cached_property
    def subclass_axioms(self) -> list[Quad]:
        """The `rdfs:subClassOf` triples of the packs and the bundled vocabulary."""
        return [q for q in {**bundled(), **self.triples} if q.predicate.value == RDFS.subClassOf]

    def subclasses(self, root: Term) -> list[Term]:
        """Return a class and all the named classes below it."""
        found = [root]
        for kind in found:
            found += {q.subject for q in self.subclass_axioms if q.object == kind} - {*found}
        return [kind for kind in found if isinstance(kind, NamedNode)]

    def reachable(self, node: Term) -> Iterator[Quad]:
        """Yield a term's triples, and those of the blank nodes that they lead to."""
        nodes = [node]
        for each in nodes:
            for quad in self.about(each):
                yield quad
                if isinstance(quad.object, BlankNode) and quad.object not in nodes:
                    nodes.append(quad.object)

    def place(self, at: Quad | Term) -> str:
        """Return where a triple, or a term's first triple, is written: `diabetes, line 12`."""
        for quad in [at] if isinstance(at, Quad) else self.about(at):
            if pack := self.triples.get(quad):
                return f"{pack.name}, line {pack.lines[quad]}"
        return "the bundled ontology"

    def error(self, at: Quad | Term, message: str) -> PackError:
        return PackError(f"{self.place(at)}: {message}")

    @cached_property
    def prefixes(self) -> dict[str, str]:
        declared = (pair for pack in self.packs.values() for pair in pack.prefixes.items())
        return dict(declared) | PREFIXES

    def shown(self, term: Term) -> str:
        """Write a term as in Turtle, with the packs' prefixes, for messages."""
        if term == TYPE:
            return "a"
        if isinstance(term, Literal) and not term.language and term.datatype.value != XSD.string:
            is_bare = term.datatype.value in (XSD.integer, XSD.decimal, XSD.double, XSD.boolean)
            return term.value if is_bare else f'"{term.value}"^^{self.shown(term.datatype)}'
        if isinstance(term, NamedNode):
            for prefix, base in sorted(self.prefixes.items(), key=lambda item: -len(item[1])):
                rest = term.value.removeprefix(base)
                if rest and rest != term.value and not {*rest} & {*":/#"}:
                    return f"{prefix}:{rest}"
        return str(term)
