"""Reads the packs' SHACL shapes: what they target and read, and what in them is not supported."""

from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches

from pyoxigraph import Literal, NamedNode, Quad

from ontology.terms import RDF, SH
from sib.base.rdf import TYPE, Term, text_of
from sib.core.packs.pack_set import PackError, PackSet, bundled
from sib.core.reasoning.focus import ROOT, THIS, FocusFinder, targets_of
from sib.core.reasoning.pack_sparql import query_in

_TARGETS = ("targetClass", "targetNode", "targetSubjectsOf", "targetObjectsOf")
_OF_SHAPES = ("property", "node", "not", "qualifiedValueShape")
_OF_SHAPE_LISTS = ("and", "or", "xone")
_OF_SIBLINGS = ("equals", "disjoint", "lessThan", "lessThanOrEquals")
_CONSTRAINTS = (
    *_OF_SHAPES,
    *_OF_SHAPE_LISTS,
    *_OF_SIBLINGS,
    *("class", "datatype", "nodeKind", "minCount", "maxCount", "minLength", "maxLength"),
    *("minExclusive", "minInclusive", "maxExclusive", "maxInclusive", "pattern", "languageIn"),
    *("uniqueLang", "closed", "hasValue", "in", "sparql"),
)
_REPEATS = ("zeroOrMorePath", "oneOrMorePath", "zeroOrOnePath")
_KNOWN = (
    *_TARGETS,
    *_CONSTRAINTS,
    *_REPEATS,
    *("path", "inversePath", "alternativePath", "flags", "ignoredProperties"),
    *("qualifiedMinCount", "qualifiedMaxCount", "qualifiedValueShapesDisjoint"),
    *("severity", "message", "deactivated", "name", "description", "order", "group"),
    *("select", "prefixes", "declare", "prefix", "namespace"),
    *("rule", "construct", "subject", "predicate", "object", "this"),
    *("NodeShape", "PropertyShape", "PropertyGroup", "PrefixDeclaration", "SPARQLConstraint"),
    *("SPARQLRule", "TripleRule", "Violation", "Warning", "Info", "IRI", "Literal", "BlankNode"),
    *("BlankNodeOrIRI", "BlankNodeOrLiteral", "IRIOrLiteral"),
)


@dataclass(frozen=True, eq=False)
class Shape:
    """A shape that has targets and constraints."""

    node: Term
    place: str
    focus: FocusFinder


def unsupported_shacl(packs: PackSet) -> Iterator[PackError]:
    used = {quad.object for quad in packs.triples}
    for quad in packs.triples:
        for term in (quad.predicate, quad.object):
            name = text_of(term).removeprefix(str(SH))
            if isinstance(term, NamedNode) and name not in (term.value, "", *_KNOWN):
                close = get_close_matches(name, _KNOWN, 1, 0.8)
                fix = f"did you mean sh:{close[0]}?" if close else "use SHACL Core or sh:sparql"
                yield packs.error(quad, f"sh:{name} is not supported: {fix}")
        node, name = quad.subject, _name(quad)
        if name in _TARGETS and not isinstance(quad.object, NamedNode):
            yield packs.error(quad, f"sh:{name} needs an IRI")
        if name in (*_CONSTRAINTS, "rule") and is_active(packs, node):
            is_unused = name == "rule" or (node not in used and not _is_bundled(packs, node))
            if is_unused and not targets_of(packs, node):
                yield packs.error(
                    node, "this shape applies to nothing: give it a target, such as sh:targetClass"
                )


def shapes_in(packs: PackSet) -> list[Shape]:
    """Return the shapes to enforce. Raises `PackError`."""
    shapes = []
    for node in dict.fromkeys(
        q.subject for q in packs.triples if _name(q) in _CONSTRAINTS + _TARGETS
    ):
        constrains = any(_name(quad) in _CONSTRAINTS for quad in packs.about(node))
        if constrains and is_active(packs, node) and (targets := targets_of(packs, node)):
            reader = _Reader(packs, FocusFinder(targets))
            reader.shape(node, ROOT)
            shapes.append(Shape(node, packs.place(node), reader.focus))
    return shapes


def inner_shapes(packs: PackSet) -> list[Term]:
    """Return every node of the packs that has a constraint, with a target or without."""
    return list(dict.fromkeys(q.subject for q in packs.triples if _name(q) in _CONSTRAINTS))


def shapes_graph(packs: PackSet) -> list[Quad]:
    """Return the triples that pyshacl needs, with each query's prefixes declared in its text."""
    quads = []
    for quad in {**bundled(), **packs.triples}:
        if _name(quad) == "select":
            text = query_in(packs, quad, "SELECT").text.replace("?PATH", "$PATH")
            quads.append(Quad(quad.subject, quad.predicate, Literal(text)))
        elif _name(quad) not in ("", "prefixes") or quad.predicate.value.startswith(str(RDF)):
            quads.append(quad)
    return quads


def is_active(packs: PackSet, node: Term) -> bool:
    return text_of(packs.value(node, SH.deactivated)) != "true"


def _is_bundled(packs: PackSet, node: Term) -> bool:
    return any(quad in bundled() for quad in packs.about(node))


def _name(quad: Quad) -> str:
    iri = quad.predicate.value
    return iri.removeprefix(str(SH)) if iri.startswith(str(SH)) else ""


class _Reader:
    """Notes in a `FocusFinder` all that a shape reads."""

    def __init__(self, packs: PackSet, focus: FocusFinder) -> None:
        self.focus = focus
        self._packs = packs
        self._open: set[Term] = set()

    def shape(self, node: Term, start: int) -> None:
        packs, focus = self._packs, self.focus
        if node in self._open:
            raise packs.error(node, "a shape may not refer to itself: SHACL leaves that undefined")
        self._open.add(node)
        paths = [quad for quad in packs.about(node) if _name(quad) == "path"]
        values = self._path(paths[0].object, paths[0], start, forward=True) if paths else start
        for quad in packs.about(node):
            name = _name(quad)
            if name in _OF_SHAPES + _OF_SHAPE_LISTS:
                for inner in [quad.object] if name in _OF_SHAPES else packs.members(quad):
                    if not packs.about(inner):
                        raise packs.error(quad, f"{packs.shown(inner)} is not a known shape")
                    self.shape(inner, values)
            elif name in _OF_SIBLINGS:
                focus.step(start, quad.object, forward=True)
            elif name == "class":
                for kind in packs.subclasses(quad.object):
                    focus.read(values, (THIS, TYPE, kind))
            elif name == "closed":
                focus.read(values, (THIS, None, None))
            elif name == "sparql":
                selects = [q for q in packs.about(quad.object) if _name(q) == "select"]
                if len(selects) != 1:
                    raise packs.error(quad, "sh:sparql needs one sh:select")
                focus.read_query(start, query_in(packs, selects[0], "SELECT"))
        self._open.remove(node)

    def _path(self, path: Term, at: Quad, start: int, *, forward: bool) -> int:
        packs, focus = self._packs, self.focus
        if isinstance(path, NamedNode):
            return focus.step(start, path, forward=forward)
        if packs.values(path, RDF.first):
            for step in packs.members(Quad(at.subject, at.predicate, path))[
                :: 1 if forward else -1
            ]:
                start = self._path(step, at, start, forward=forward)
            return start
        about = packs.about(path)
        name = _name(about[0]) if len(about) == 1 else ""
        if name == "inversePath":
            return self._path(about[0].object, at, start, forward=not forward)
        end = focus.new_state()
        if name == "alternativePath":
            for option in packs.members(about[0]):
                focus.link(self._path(option, at, start, forward=forward), end)
        elif name in _REPEATS:
            focus.link(start, end)
            focus.link(self._path(about[0].object, at, end, forward=forward), end)
        else:
            raise packs.error(at, "sh:path needs a property's IRI, or a SHACL path")
        return end
