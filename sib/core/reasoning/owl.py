"""Compiles the packs' RDFS and OWL 2 RL axioms to Datalog rules."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count, pairwise, product

from pyoxigraph import BlankNode, NamedNode, Quad, Variable

from ontology.terms import RDF, RDFS, XSD
from sib.base.rdf import TYPE, Term, text_of
from sib.core.packs.pack import OWL
from sib.core.packs.pack_set import PackError, PackSet
from sib.core.reasoning.joins import Atom, Rule

Body = tuple[Atom, ...]
Clause = tuple[Atom, Body]

_X, _Y, _Z = map(Variable, "xyz")
_THING = NamedNode(OWL.Thing)
_MOST_ALTERNATIVES = 256
_CONSTRUCTORS = ("intersectionOf", "unionOf", "someValuesFrom", "allValuesFrom", "hasValue")
_CONSTRUCTOR_IRIS = {OWL[name] for name in _CONSTRUCTORS}
_EXPRESSIVE = {*_CONSTRUCTOR_IRIS, OWL.onProperty, OWL.inverseOf}
_KNOWN = {
    OWL: {
        *_CONSTRUCTORS,
        *("Ontology", "Class", "Thing", "NamedIndividual", "Restriction", "onProperty"),
        *("ObjectProperty", "DatatypeProperty", "AnnotationProperty"),
        *("SymmetricProperty", "TransitiveProperty", "inverseOf", "propertyChainAxiom"),
        *("equivalentClass", "equivalentProperty", "imports", "deprecated"),
        *("versionInfo", "versionIRI", "priorVersion", "backwardCompatibleWith"),
    },
    RDFS: {
        *("subClassOf", "subPropertyOf", "domain", "range", "label", "comment", "seeAlso"),
        *("isDefinedBy", "member", "Class", "Resource", "Literal", "Datatype"),
    },
}


def unsupported_axioms(packs: PackSet) -> Iterator[PackError]:
    for quad, (namespace, known) in product(packs.triples, _KNOWN.items()):
        for term in (quad.predicate, quad.object):
            name = text_of(term).removeprefix(str(namespace))
            if isinstance(term, NamedNode) and name not in (term.value, "", *known):
                yield packs.error(
                    quad,
                    f"{packs.shown(term)} is not supported: check its spelling, "
                    "or say it with a SHACL shape or rule",
                )


def axiom_rules(packs: PackSet) -> list[Rule]:
    """Return the rules of the packs' own axioms. Raises `PackError`."""
    compiler = _Compiler(packs)
    return [rule for axiom in packs.triples for rule in compiler.rules(axiom)]


def bundled_rules(packs: PackSet, read: set[Term], concluded: set[Term]) -> list[Rule]:
    """Return the bundled subclass axioms below the classes `read` and above those `concluded`.

    The others cannot affect a pack, so they would only cost.
    """
    below = {kind for root in read for kind in packs.subclasses(root)}
    compiler = _Compiler(packs)
    above = {kind for root in concluded for kind in compiler.above(root)}
    return [
        rule
        for axiom in packs.subclass_axioms
        if axiom not in packs.triples and (axiom.object in below or axiom.subject in above)
        for rule in compiler.rules(axiom)
    ]


class _Compiler:
    def __init__(self, packs: PackSet) -> None:
        self._packs = packs
        self._fresh = (Variable(f"v{number}") for number in count())

    def rules(self, axiom: Quad) -> Iterator[Rule]:
        try:
            clauses = list(self._clauses(axiom))
        except RecursionError:
            raise self._packs.error(axiom, "a class expression contains itself") from None
        for head, body in clauses:
            if not any(head[0] in atom for atom in body):
                raise self._packs.error(axiom, "owl:Thing cannot be the only condition")
            if head not in body:
                text = " ".join(map(self._written, axiom.triple))
                yield Rule(head, body, text, self._packs.place(axiom))

    def _clauses(self, axiom: Quad) -> Iterator[Clause]:
        left, right, predicate = axiom.subject, axiom.object, axiom.predicate.value
        if predicate == RDFS.subClassOf:
            yield from self._subclass(left, right, axiom, is_half=False)
        elif predicate == OWL.equivalentClass:
            yield from self._subclass(left, right, axiom, is_half=True)
            yield from self._subclass(right, left, axiom, is_half=True)
        elif isinstance(left, NamedNode) and predicate in _CONSTRUCTOR_IRIS:
            for body in self._defined(left, _X, axiom):
                yield (_X, TYPE, left), body
            yield from self._implied(left, _X, ((_X, TYPE, left),), axiom, is_half=True)
        elif predicate in (RDFS.domain, RDFS.range):
            if not text_of(right).startswith((str(XSD), str(RDF), str(RDFS))):
                node = _X if predicate == RDFS.domain else _Y
                body = (self._link(_X, left, _Y, axiom),)
                yield from self._heads(right, node, body, axiom, is_half=False)
        elif predicate in (RDFS.subPropertyOf, OWL.equivalentProperty):
            sub, sup = self._link(_X, left, _Y, axiom), self._link(_X, right, _Y, axiom)
            yield sup, (sub,)
            if predicate == OWL.equivalentProperty:
                yield sub, (sup,)
        elif predicate == OWL.inverseOf and isinstance(left, NamedNode):
            there, back = self._link(_X, left, _Y, axiom), self._link(_Y, right, _X, axiom)
            yield from ((there, (back,)), (back, (there,)))
        elif predicate == OWL.propertyChainAxiom:
            steps = self._packs.members(axiom)
            nodes = [next(self._fresh) for _ in range(len(steps) + 1)]
            links = zip(pairwise(nodes), steps, strict=True)
            body = tuple(self._link(start, step, end, axiom) for (start, end), step in links)
            yield self._link(nodes[0], left, nodes[-1], axiom), body
        elif predicate == RDF.type and text_of(right) == OWL.SymmetricProperty:
            yield self._link(_Y, left, _X, axiom), (self._link(_X, left, _Y, axiom),)
        elif predicate == RDF.type and text_of(right) == OWL.TransitiveProperty:
            body = (self._link(_X, left, _Y, axiom), self._link(_Y, left, _Z, axiom))
            yield self._link(_X, left, _Z, axiom), body

    def _subclass(self, sub: Term, sup: Term, axiom: Quad, *, is_half: bool) -> Iterator[Clause]:
        """`is_half` marks one direction of an equivalence, of which RL may use only the other."""
        for body in self._bodies(sub, _X, axiom):
            yield from self._heads(sup, _X, body, axiom, is_half=is_half)

    def _link(self, start: object, property_: Term | None, end: object, axiom: Quad) -> Atom:
        if isinstance(property_, NamedNode):
            return start, property_, end
        if isinstance(property_, BlankNode):
            inverse = self._packs.value(property_, OWL.inverseOf)
            return self._link(end, inverse, start, axiom)
        raise self._packs.error(axiom, "a property's IRI is missing here")

    def _constructor(self, kind: Term, axiom: Quad) -> tuple[str, Quad]:
        about = self._packs.about(kind)
        found = [
            (name, q) for name in _CONSTRUCTORS for q in about if q.predicate.value == OWL[name]
        ]
        if len(found) != 1:
            wanted = ", ".join(f"owl:{name}" for name in _CONSTRUCTORS)
            raise self._packs.error(axiom, f"a class here needs an IRI, or one of {wanted}")
        return found[0]

    def _bodies(self, kind: Term, node: Variable, axiom: Quad) -> list[Body]:
        """Return the alternative conditions under which `node` is of a class."""
        if isinstance(kind, NamedNode):
            return [()] if kind == _THING else [((node, TYPE, kind),)]
        bodies = self._defined(kind, node, axiom)
        if self._constructor(kind, axiom)[0] in ("someValuesFrom", "unionOf"):
            # Membership of these is never concluded, so the classes below them stand in.
            named = (each for each in self._parents if isinstance(each, NamedNode))
            bodies += [((node, TYPE, each),) for each in named if kind in self.above(each)]
        if len(bodies) > _MOST_ALTERNATIVES:
            raise self._packs.error(axiom, "a class has too many alternatives: name its parts")
        return bodies

    def _defined(self, kind: Term, node: Variable, axiom: Quad) -> list[Body]:
        name, quad = self._constructor(kind, axiom)
        if name in ("intersectionOf", "unionOf"):
            parts = [self._bodies(member, node, axiom) for member in self._packs.members(quad)]
            if name == "unionOf":
                return [body for part in parts for body in part]
            bodies: list[Body] = [()]
            for part in parts:
                bodies = [a + b for a, b in product(bodies, part)][: _MOST_ALTERNATIVES + 1]
            return bodies
        on = self._packs.value(kind, OWL.onProperty)
        if name == "hasValue":
            return [(self._link(node, on, quad.object, axiom),)]
        if name == "allValuesFrom" or text_of(quad.object).startswith(str(XSD)):
            raise self._packs.error(quad, f"this owl:{name} cannot be a condition: use a rule")
        link = self._link(node, on, value := next(self._fresh), axiom)
        return [(link, *body) for body in self._bodies(quad.object, value, axiom)]

    def _heads(
        self, kind: Term, node: Variable, body: Body, axiom: Quad, *, is_half: bool
    ) -> Iterator[Clause]:
        """Yield what follows when `body` makes `node` a member of a class."""
        if not isinstance(kind, NamedNode):
            yield from self._implied(kind, node, body, axiom, is_half=is_half)
        elif kind != _THING:
            yield (node, TYPE, kind), body

    def _implied(
        self, kind: Term, node: Variable, body: Body, axiom: Quad, *, is_half: bool
    ) -> Iterator[Clause]:
        name, quad = self._constructor(kind, axiom)
        on = self._packs.value(kind, OWL.onProperty)
        if name == "intersectionOf":
            for member in self._packs.members(quad):
                yield from self._heads(member, node, body, axiom, is_half=is_half)
        elif name == "hasValue":
            yield self._link(node, on, quad.object, axiom), body
        elif name == "allValuesFrom":
            link = self._link(node, on, value := next(self._fresh), axiom)
            yield from self._heads(quad.object, value, (*body, link), axiom, is_half=is_half)
        elif not is_half:
            raise self._packs.error(
                quad,
                f"OWL 2 RL concludes nothing from owl:{name} as a superclass: to require it, use "
                "a shape; to recognise it, turn the axiom round or use owl:equivalentClass",
            )

    def above(self, kind: Term) -> list[Term]:
        """Return a class and all the classes and expressions that it is known to be under."""
        return _closure(kind, self._parents)

    @cached_property
    def _parents(self) -> dict[Term, set[Term]]:
        packs = self._packs
        parents = _edges(packs.subclass_axioms, packs.using(OWL.equivalentClass))
        for quad in packs.using(OWL.intersectionOf):
            parents.setdefault(quad.subject, set()).update(packs.members(quad))
        for quad in packs.using(OWL.unionOf):
            for member in packs.members(quad):
                parents.setdefault(member, set()).add(quad.subject)
        wider = _edges(packs.using(RDFS.subPropertyOf), packs.using(OWL.equivalentProperty))
        restrictions = [
            (quad.subject, on, quad.object)
            for quad in packs.using(OWL.someValuesFrom)
            for on in packs.values(quad.subject, OWL.onProperty)
        ]
        has_grown = True
        while has_grown:  # OWL 2 RL's scm-svf1 and scm-svf2
            has_grown = False
            for (sub, on, filler), (sup, on_wider, wider_filler) in product(restrictions, repeat=2):
                if sup not in parents.setdefault(sub, set()) and (
                    (on == on_wider and wider_filler in _closure(filler, parents))
                    or (filler == wider_filler and on_wider in _closure(on, wider))
                ):
                    parents[sub].add(sup)
                    has_grown = True
        return parents

    def _written(self, term: Term) -> str:
        if not isinstance(term, BlankNode):
            return self._packs.shown(term)
        about = self._packs.about(term)
        if self._packs.values(term, RDF.first):
            members = self._packs.members(Quad(term, TYPE, term))
            return f"( {' '.join(map(self._written, members))} )"
        pairs = (
            (quad.predicate, quad.object) for quad in about if quad.predicate.value in _EXPRESSIVE
        )
        return f"[ {' ; '.join(' '.join(map(self._written, pair)) for pair in pairs)} ]"


def _edges(one_way: list[Quad], both_ways: list[Quad]) -> dict[Term, set[Term]]:
    edges: dict[Term, set[Term]] = {}
    for quad in (*one_way, *both_ways):
        edges.setdefault(quad.subject, set()).add(quad.object)
    for quad in both_ways:
        edges.setdefault(quad.object, set()).add(quad.subject)
    return edges


def _closure(start: Term, edges: dict[Term, set[Term]]) -> list[Term]:
    found = [start]
    for term in found:
        found += edges.get(term, set()).difference(found)
    return found
