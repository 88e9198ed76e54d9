"""Finds the focus nodes of a shape or rule for which a change may alter the outcome."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from typing import Any

from pyoxigraph import NamedNode, Quad, Variable

from ontology.terms import RDF, RDFS, SH
from sib.base.rdf import TYPE, GraphName, Term, text_of
from sib.base.sparql import Query, parse_query
from sib.core.packs.pack import OWL
from sib.core.packs.pack_set import PackSet
from sib.core.reasoning.facts import Facts, View
from sib.core.reasoning.joins import Atom, pattern_of
from sib.core.reasoning.pack_sparql import tokens
from sib.errors import BadInput

THIS = Variable("this")
ROOT = 0
_OTHER = Variable("__other")
_OPERATORS = {"{", "}", "OPTIONAL", "MINUS", "FILTER", "BIND", "VALUES", "LATERAL"}


def targets_of(packs: PackSet, shape: Term, *, with_subclasses: bool = True) -> list[Atom]:
    """Return a shape's targets, as patterns with `THIS`; or with the node, for `sh:targetNode`."""
    classes = packs.values(shape, SH.targetClass)
    if {*map(text_of, packs.values(shape, RDF.type))} & {RDFS.Class, OWL.Class}:
        classes.append(shape)
    if with_subclasses:
        classes = [kind for root in classes for kind in packs.subclasses(root)]
    return [
        *((THIS, TYPE, kind) for kind in dict.fromkeys(classes)),
        *((THIS, link, _OTHER) for link in packs.values(shape, SH.targetSubjectsOf)),
        *((_OTHER, link, THIS) for link in packs.values(shape, SH.targetObjectsOf)),
        *((node, None, None) for node in packs.values(shape, SH.targetNode)),
    ]


class FocusFinder:
    """An automaton of the paths that lead from a focus node to the triples that are read for it.

    A changed triple is traced back along them. The first changed triple on any path is reached
    by unchanged ones, so the graph after the change is enough.
    """

    def __init__(self, targets: list[Atom]) -> None:
        self.targets = targets
        self.reads: dict[Any, list[tuple[int, Atom]]] = defaultdict(list)
        """By predicate: a state, and a pattern in which `THIS` is the node at that state."""
        self._back: dict[int, list[tuple[int, Atom | None]]] = defaultdict(list)
        self._states = count(ROOT + 1)
        for target in targets:
            self.read(ROOT, target)

    def new_state(self) -> int:
        return next(self._states)

    def read(self, state: int, pattern: Atom) -> None:
        """Note a pattern that is read. One without `THIS` may concern any focus node."""
        key = pattern[1] if isinstance(pattern[1], NamedNode) else None
        self.reads[key].append((state, pattern))

    def link(self, start: int, end: int) -> None:
        """Note that a node at `start` is also at `end`."""
        self._back[end].append((start, None))

    def step(self, start: int, predicate: Any, *, forward: bool) -> int:
        """Return the state that a predicate leads to."""
        pattern = (THIS, predicate, _OTHER) if forward else (_OTHER, predicate, THIS)
        self.read(start, pattern)
        self._back[end := self.new_state()].append((start, pattern))
        return end

    def read_query(self, state: int, query: Query) -> None:
        """Note a query's patterns. The joins that it starts with tie its variables to `$this`."""
        states, joins = {THIS: state}, _leading_joins(query)
        for _ in joins:
            for subject, predicate, value in joins:
                for near, far in ((subject, value), (value, subject)):
                    is_new = isinstance(far, Variable) and far not in states
                    if near in states and is_new and isinstance(predicate, NamedNode):
                        end = states[far] = self.new_state()
                        edge = (THIS, predicate, _OTHER)
                        self._back[end].append(
                            (states[near], edge if near is subject else edge[::-1])
                        )
        for slots in query.where.patterns:
            known = (slot for slot in states if slot in (slots[0], slots[2]))
            anchor = next(known, None)
            s, p, o = (THIS if anchor and each == anchor else _fixed(each) for each in slots[:3])
            self.read(states[anchor] if anchor else state, (s, p, o))

    def affected(self, changed: Iterable[Quad], view: View) -> list[Term]:
        """Return the nodes for which the changes matter. Some may be, or have become, no target."""
        reached: dict[tuple[int, Term], None] = {}
        everything = False
        for quad in changed:
            for state, pattern in (*self.reads.get(quad.predicate, ()), *self.reads.get(None, ())):
                if fits(pattern, quad):
                    if THIS in pattern or pattern in self.targets:
                        reached[state, _focus(pattern, quad)] = None
                    everything |= THIS not in pattern
        queue = list(reached)
        for state, node in queue:
            for start, edge in self._back.get(state, ()):
                if edge is None:
                    sources = [node]
                else:
                    found = view.match(*pattern_of(edge, {_OTHER: node}))
                    sources = [_focus(edge, quad) for quad in found]
                for pair in ((start, source) for source in sources):
                    if pair not in reached:
                        reached[pair] = None
                        queue.append(pair)
        nodes = [node for state, node in reached if state == ROOT]
        if everything:
            nodes += self.all_targets(view.facts, view.graph)
        return list(dict.fromkeys(nodes))

    def all_targets(self, facts: Facts, graph: GraphName | None) -> Iterator[Term]:
        """Yield the nodes that the graph's own triples make targets, perhaps with repeats."""
        for target in self.targets:
            for quad in facts.match(*pattern_of(target, {}), graph):
                yield _focus(target, quad)

    def graphs_targeting(
        self, node: Term, facts: Facts, graph: GraphName | None
    ) -> Iterator[GraphName]:
        """Yield the graphs, or the one given, whose own triples make the node a target."""
        for target in self.targets:
            if THIS in target or target[0] == node:
                for quad in facts.match(*pattern_of(target, {THIS: node}), graph):
                    yield quad.graph_name

    def is_target(self, node: Term, facts: Facts, graph: GraphName) -> bool:
        return next(self.graphs_targeting(node, facts, graph), None) is not None


def fits(pattern: Atom, quad: Quad) -> bool:
    """Return whether the quad has the pattern's constants."""
    return all(
        slot is None or isinstance(slot, Variable) or slot == term
        for slot, term in zip(pattern, quad, strict=False)
    )


def _focus(pattern: Atom, quad: Quad) -> Term:
    return quad.object if pattern[2] == THIS and pattern[0] != THIS else quad.subject


def _fixed(slot: Any) -> Any:
    return None if isinstance(slot, Variable) else slot


def _leading_joins(query: Query) -> list[Atom]:
    """Return the triple patterns before the first operator, which every solution must match."""
    inner = tokens(query.where.text)[1:]
    if not any(word == "SELECT" for word, _, _ in inner):  # which has variables of its own
        end = next(offset for word, _, offset in inner if word in _OPERATORS)
        with suppress(BadInput):
            start = parse_query(f"{query.prologue}ASK {query.where.text[:end]}\n}}").where
            return [pattern[:3] for pattern in start.patterns]
    return []
