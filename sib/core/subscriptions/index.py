"""Finds the patterns that a quad matches, by their constants."""

from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

from pyoxigraph import DefaultGraph, NamedNode, Quad, Variable

from sib.base.rdf import graph_named
from sib.base.sparql import Pattern
from sib.core.query.datasets import Dataset

T = TypeVar("T", bound=Hashable)
Key = tuple[object, object, object, object]
Mask = tuple[bool, bool, bool, bool]


def keys_for(pattern: Pattern, dataset: Dataset) -> list[Key]:
    """The pattern's constants, once for each graph in which it can match."""
    subject, predicate, value, graph = (None if isinstance(s, Variable) else s for s in pattern)
    graphs = dataset.default if isinstance(graph, DefaultGraph) else dataset.named
    if isinstance(graph, NamedNode):
        graphs = frozenset({graph.value} if graphs is None or graph.value in graphs else ())
    names = [None] if graphs is None else [graph_named(key) for key in graphs]
    return [(subject, predicate, value, name) for name in names]


class PatternIndex(Generic[T]):
    def __init__(self) -> None:
        self._owners: dict[Key, Counter[T]] = {}
        self._masks: Counter[Mask] = Counter()

    def __bool__(self) -> bool:
        return bool(self._owners)

    def add(self, key: Key, owner: T) -> None:
        self._owners.setdefault(key, Counter())[owner] += 1
        self._masks[_mask(key)] += 1

    def remove(self, key: Key, owner: T) -> None:
        decrement(self._masks, _mask(key))
        decrement(self._owners[key], owner)
        if not self._owners[key]:
            del self._owners[key]

    def matching(self, quad: Quad) -> Iterator[T]:
        subject, predicate, value, graph = quad
        for has_subject, has_predicate, has_value, has_graph in self._masks:
            key = (
                subject if has_subject else None,
                predicate if has_predicate else None,
                value if has_value else None,
                graph if has_graph else None,
            )
            if owners := self._owners.get(key):
                yield from owners


def _mask(key: Key) -> Mask:
    return (key[0] is not None, key[1] is not None, key[2] is not None, key[3] is not None)


def decrement(counter: Counter[T], key: T) -> None:
    counter[key] -= 1
    if not counter[key]:
        del counter[key]
