"""Compiles `sh:rule`: to Datalog where it only joins and filters, and otherwise to a query."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

from pyoxigraph import BlankNode, Literal, NamedNode, Quad, Store, Variable

from ontology.terms import RDF, SH
from sib.base.rdf import Term, normal, text_of
from sib.base.sparql import Modify, Query, parse_query, parse_update
from sib.base.sparql.syntax import PLACEHOLDER
from sib.core.packs.pack_set import PackSet
from sib.core.reasoning.focus import ROOT, THIS, FocusFinder, targets_of
from sib.core.reasoning.joins import Atom, Filter, Rule
from sib.core.reasoning.pack_sparql import query_in, tokens
from sib.core.reasoning.shacl import is_active

_GROWING = {"REPLACE", "CONCAT"}
"""Functions whose results can be huge, so that they must run where they can be killed."""
_PATH_SUFFIXES: dict[str, str] = {
    SH.zeroOrMorePath: "*",
    SH.oneOrMorePath: "+",
    SH.zeroOrOnePath: "?",
}


@dataclass(frozen=True, eq=False)
class QueryRule:
    """A CONSTRUCT that is run again, in the sandbox, for each focus node that a change affects."""

    id: str
    query: str
    heads: tuple[Atom, ...]
    focus: FocusFinder
    text: str
    place: str


def shacl_rules(packs: PackSet) -> Iterator[Rule | QueryRule]:
    """Yield the packs' rules. Raises `PackError`."""
    attached = {quad.object for quad in packs.using(SH.rule)}
    for quad in (*packs.using(SH.construct), *packs.using(SH.predicate)):
        if quad.subject not in attached:
            raise packs.error(quad, "this rule applies to nothing: attach it to a shape by sh:rule")
    for quad in packs.using(SH.rule):
        if is_active(packs, quad.subject) and is_active(packs, quad.object):
            yield from _compile(packs, quad)


def _compile(packs: PackSet, attached: Quad) -> Iterator[Rule | QueryRule]:
    shape, node = attached.subject, attached.object
    construct = packs.value(node, SH.construct)
    if construct is None:
        query = parse_query(text := _TripleRule(packs, attached).query())
    else:
        statement = next(q for q in packs.about(node) if q.predicate.value == SH.construct)
        query, text = query_in(packs, statement, "CONSTRUCT"), text_of(construct)
    where, place, heads = query.where, packs.place(node), _template(query)
    if where.volatile or any(isinstance(slot, BlankNode) for head in heads for slot in head):
        raise packs.error(
            node,
            "a rule must conclude the same each time, or it never ends: "
            "leave out blank nodes, NOW, RAND, UUID and BNODE",
        )
    mentioned = {word[1:] for word, kind, _ in tokens(where.text) if kind == "var"} | {"this"}
    needed = {slot.value for head in heads for slot in head if isinstance(slot, Variable)}
    if not heads or needed - mentioned:
        lacking = f"a value for ?{min(needed - mentioned)}" if heads else "a { template }"
        raise packs.error(node, f"the rule concludes nothing, since it lacks {lacking}")
    targets = targets_of(packs, shape, with_subclasses=False)
    body = tuple(_normal(pattern[:3]) for pattern in where.patterns)
    bound = {slot.value for atom in body for slot in atom if isinstance(slot, Variable)}
    is_datalog = (
        where.is_join
        and needed <= bound | {"this"}
        and all(THIS in target for target in targets)
        and not any(word in _GROWING for word, _, _ in tokens(where.text))
    )
    if is_datalog:
        tests = "".join(f"FILTER {each}\n" for each in where.filters)
        test = Filter(query.prologue, tests) if tests else None
        try:
            if test:
                test.accepts({})
        except RuntimeError as error:
            raise packs.error(node, f"the rule cannot be evaluated: {error}") from None
        for target in targets:
            yield from (Rule(head, (target, *body), text.strip(), place, test) for head in heads)
    else:
        focus = FocusFinder(targets_of(packs, shape))
        focus.read_query(ROOT, query)
        identity = repr((query.text, sorted(map(repr, focus.targets))))
        id_ = hashlib.sha256(identity.encode()).hexdigest()[:12]
        yield QueryRule(id_, query.text, heads, focus, text.strip(), place)


def _template(query: Query) -> tuple[Atom, ...]:
    words = tokens(query.text)
    at = next(at for at, (word, _, _) in enumerate(words) if word == "CONSTRUCT") + 1
    if words[at][0] != "{":
        return ()
    end = next(offset for word, _, offset in words[at:] if word == "}")
    template = query.text[words[at][2] : end + 1]
    (update,) = parse_update(f"{query.prologue}INSERT {template} WHERE {{}}")
    assert isinstance(update, Modify)
    scratch = Store()
    scratch.update(f"{update.prologue}INSERT DATA {update.insert}")
    return tuple((_slot(q.subject), _slot(q.predicate), _slot(q.object)) for q in scratch)


def _slot(term: Term) -> Any:
    if isinstance(term, NamedNode) and term.value.startswith(PLACEHOLDER):
        return Variable(bytes.fromhex(term.value.removeprefix(PLACEHOLDER)).decode())
    return term


def _normal(atom: Atom) -> Atom:
    return atom[0], atom[1], normal(atom[2]) if isinstance(atom[2], Literal) else atom[2]


class _TripleRule:
    """Writes a `sh:TripleRule` as a CONSTRUCT."""

    def __init__(self, packs: PackSet, attached: Quad) -> None:
        self._packs = packs
        self._attached = attached
        self._patterns: list[str] = []
        self._variables = (f"?v{number}" for number in count(1))

    def query(self) -> str:
        node = self._attached.object
        parts = (self._packs.value(node, key) for key in (SH.subject, SH.predicate, SH.object))
        head = " ".join(map(self._expression, parts))
        return f"CONSTRUCT {{ {head} }} WHERE {{ {' . '.join(self._patterns)} }}"

    def _expression(self, node: Term | None) -> str:
        if isinstance(node, NamedNode | Literal):
            return "$this" if node == NamedNode(SH.this) else str(node)
        if node is None or (path := self._packs.value(node, SH.path)) is None:
            raise self._packs.error(
                self._attached,
                "a rule needs sh:construct; or sh:subject, sh:predicate and sh:object, "
                "each of them sh:this, a constant or [ sh:path … ]",
            )
        start = "$this"
        for step in self._steps(path) or [path]:
            end, inverse = next(self._variables), self._packs.value(step, SH.inversePath)
            first, last = (end, start) if inverse else (start, end)
            self._patterns.append(f"{first} {self._path(inverse or step)} {last}")
            start = end
        return start

    def _steps(self, path: Term) -> list[Term]:
        is_list = self._packs.values(path, RDF.first)
        return (
            self._packs.members(Quad(self._attached.subject, NamedNode(SH.path), path))
            if is_list
            else []
        )

    def _path(self, path: Term) -> str:
        if isinstance(path, NamedNode):
            return str(path)
        if steps := self._steps(path):
            return f"({'/'.join(map(self._path, steps))})"
        for quad in self._packs.about(path):
            if quad.predicate.value == SH.inversePath:
                return f"(^{self._path(quad.object)})"
            if quad.predicate.value == SH.alternativePath:
                return f"({'|'.join(map(self._path, self._packs.members(quad)))})"
            if suffix := _PATH_SUFFIXES.get(quad.predicate.value):
                return f"({self._path(quad.object)}{suffix})"
        raise self._packs.error(self._attached, "sh:path needs a property's IRI, or a SHACL path")
