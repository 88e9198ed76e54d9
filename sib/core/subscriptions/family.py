"""Joins that differ only in their constants, evaluated together around a changed quad.

Ten thousand subscriptions of the form `?o :patient <x> ; :value ?v` all match each new value. So
the constants become slots like the variables. One join fills the slots from the graph, and a
dictionary gives the subscriptions that have those constants.
"""

import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from pyoxigraph import DefaultGraph, Literal, NamedNode, Quad, Store, Variable

from sib.base.rdf import DEFAULT, graph_key, graph_named
from sib.base.sparql import Pattern
from sib.core.query.datasets import Dataset
from sib.core.subscriptions.join_watch import JoinWatch, Match

IN_DEFAULT_GRAPH = -1
_LONG_SEARCH = 256
_REMEMBERED = 4096
_FEW = 3
"""With no more candidates than this, each is joined with its own constants, which select best."""

Constants = tuple[Any, ...]
Slots = list[Any]
"""The variables' values and then the constants; None where not yet known."""


@dataclass(frozen=True)
class Shape:
    patterns: tuple[tuple[int, ...], ...]
    """Each term as the number of its slot."""
    variables: int
    dataset: Dataset


class CachedGraph:
    """Caches small lookups while the store does not change.

    Joins around one resource repeat them.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._found: dict[tuple[Any, ...], list[Quad]] = {}

    def quads(self, *pattern: Any) -> list[Quad]:
        found = self._found.get(pattern)
        if found is None:
            found = list(self._store.quads_for_pattern(*pattern))
            if len(self._found) >= _REMEMBERED:
                self._found.clear()
            if len(found) <= _FEW:
                self._found[pattern] = found
        return found


def shape_of(patterns: list[Pattern], dataset: Dataset) -> tuple[Shape, Constants]:
    terms = dict.fromkeys(t for pattern in patterns for t in pattern if t != DEFAULT)
    variables = [term for term in terms if isinstance(term, Variable)]
    constants = [term for term in terms if not isinstance(term, Variable)]
    numbers = {term: number for number, term in enumerate([*variables, *constants])}
    numbered = tuple(tuple(numbers.get(t, IN_DEFAULT_GRAPH) for t in p) for p in patterns)
    return Shape(numbered, len(variables), dataset), tuple(constants)


class Family:
    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.trusted = 0
        """How many members have no time limit."""
        self.members: dict[Constants, list[JoinWatch]] = {}
        self._having: dict[int, dict[Any, set[Constants]]] = {}
        """For each constant's slot, the members by their value there."""
        self._orders: dict[tuple[int, tuple[bool, ...]], list[int]] = {}

    def add(self, constants: Constants, watch: JoinWatch) -> None:
        self.members.setdefault(constants, []).append(watch)
        self.trusted += watch.is_trusted
        for slot, value in enumerate(constants, self.shape.variables):
            self._having.setdefault(slot, {}).setdefault(value, set()).add(constants)

    def remove(self, constants: Constants, watch: JoinWatch) -> None:
        self.members[constants].remove(watch)
        self.trusted -= watch.is_trusted
        if not self.members[constants]:
            del self.members[constants]
            for slot, value in enumerate(constants, self.shape.variables):
                self._having[slot][value].discard(constants)
                if not self._having[slot][value]:
                    del self._having[slot][value]

    def matches(
        self,
        store: CachedGraph,
        position: int,
        seed: Quad,
        changed: Collection[Quad],
        deadline: float,
    ) -> Iterator[tuple[list[JoinWatch], Match]]:
        """The matches whose first `changed` quad is `seed`, at the pattern `position`.

        Counting each match at its first changed quad finds it exactly once. A long search that
        passes the `deadline`, in this thread's processor time, raises TimeoutError.
        """
        variables = self.shape.variables
        shared = [next(iter(by)) if len(by) == 1 else None for by in self._having.values()]
        seeded = self._bind([None] * variables + shared, position, seed)
        if seeded is None:
            return
        for start in self._starts(seeded):
            order = self._order(position, tuple(value is not None for value in start))
            for slots in self._join(store, start, order, position, changed, deadline):
                if watches := self.members.get(tuple(slots[variables:])):
                    yield watches, tuple(slots[:variables])

    def _starts(self, seeded: Slots) -> list[Slots]:
        known = [(slot, seeded[slot]) for slot in self._having if seeded[slot] is not None]
        if len(known) == len(self._having):
            return [seeded]
        candidates = min(
            (self._having[s][value] for s, value in known), key=len, default=self.members
        )
        if len(candidates) > _FEW:
            return [seeded]
        starts = (seeded[: self.shape.variables] + list(constants) for constants in candidates)
        return [start for start in starts if all(start[slot] == value for slot, value in known)]

    def _order(self, position: int, known: tuple[bool, ...]) -> list[int]:
        """Order the other patterns for joining, the most selective first."""
        if (position, known) not in self._orders:
            patterns, order = self.shape.patterns, []
            bound = {slot for slot, is_known in enumerate(known) if is_known}
            remaining = [other for other in range(len(patterns)) if other != position]

            def selectivity(other: int) -> tuple[bool, ...]:
                subject, _, value, _ = patterns[other]
                has_subject, has_value = subject in bound, value in bound
                joined = has_value and value < self.shape.variables
                narrows = any(s >= self.shape.variables and s not in bound for s in patterns[other])
                return (has_subject, has_subject and (has_value or narrows), joined, has_value)

            while remaining:
                order.append(max(remaining, key=selectivity))
                remaining.remove(order[-1])
                bound.update(patterns[order[-1]])
            self._orders[position, known] = order
        return self._orders[position, known]

    def _join(
        self,
        store: CachedGraph,
        start: Slots,
        order: list[int],
        position: int,
        changed: Collection[Quad],
        deadline: float,
    ) -> Iterator[Slots]:
        stack, steps = [(0, start)], 0
        while stack:
            steps += 1
            if steps % _LONG_SEARCH == 0 and time.thread_time() > deadline:
                raise TimeoutError
            depth, slots = stack.pop()
            if depth == len(order):
                yield slots
                continue
            other = order[depth]
            for quad in self._candidates(store, slots, other):
                if other > position or quad not in changed:
                    bound = self._bind(slots, other, quad)
                    if bound is not None:
                        stack.append((depth + 1, bound))

    def _candidates(self, store: CachedGraph, slots: Slots, position: int) -> list[Quad]:
        *triple, graph_slot = self.shape.patterns[position]
        subject, predicate, value = (slots[slot] for slot in triple)
        graph = None if graph_slot == IN_DEFAULT_GRAPH else slots[graph_slot]
        if graph_slot == IN_DEFAULT_GRAPH and len(self.shape.dataset.default or ()) == 1:
            graph = graph_named(*self.shape.dataset.default or ())
        if isinstance(subject, Literal) or isinstance(graph, Literal):
            return []
        if predicate is not None and not isinstance(predicate, NamedNode):
            return []
        return store.quads(subject, predicate, value, graph)

    def _bind(self, slots: Slots, position: int, quad: Quad) -> Slots | None:
        pattern, dataset, graph = self.shape.patterns[position], self.shape.dataset, quad.graph_name
        if pattern[3] == IN_DEFAULT_GRAPH:
            allowed = dataset.default
        elif isinstance(graph, DefaultGraph):
            return None
        else:
            allowed = dataset.named
        if allowed is not None and graph_key(graph) not in allowed:
            return None
        slots = slots.copy()
        for slot, term in zip(pattern, quad, strict=True):
            if slot == IN_DEFAULT_GRAPH:
                continue
            if slots[slot] is None:
                if slot >= self.shape.variables and term not in self._having[slot]:
                    return None
                slots[slot] = term
            elif slots[slot] != term:
                return None
        return slots
