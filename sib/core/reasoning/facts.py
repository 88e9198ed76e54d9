"""The quads that rules and shapes see: the store, with changes that are not logged yet."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol

from pyoxigraph import Literal, NamedNode, Quad, Store

from ontology.terms import HAZARDS_GRAPH, INVENTORY_GRAPH, ONTOLOGY_GRAPH
from sib.base.rdf import GraphName, Node, moved
from sib.core.storage.latest import LATEST_PREFIX

SHARED: tuple[GraphName, ...] = tuple(
    map(NamedNode, (ONTOLOGY_GRAPH, INVENTORY_GRAPH, HAZARDS_GRAPH))
)
"""The graphs that everyone may read. Each sees those before it, and any other graph sees all."""


class Pending(Protocol):
    """Changes on top of the store, as an `Overlay` holds them."""

    added: dict[Node, dict[Quad, None]]
    removed: dict[Quad, None]


class QuadIndex:
    """Finds quads in memory by pattern. None in a pattern matches anything."""

    def __init__(self, quads: Iterable[Quad] = ()) -> None:
        self._quads: dict[Any, dict[Quad, None]] = {}
        for quad in quads:
            self.add(quad)

    def add(self, quad: Quad) -> None:
        subject, predicate, value, _ = quad
        for key in ((subject, None, None), (None, predicate, None), (None, None, value), None):
            self._quads.setdefault(key, {})[quad] = None

    def match(self, subject: Any, predicate: Any, value: Any, graph: Any) -> list[Quad]:
        if subject is not None:
            key: Any = subject, None, None
        elif value is not None:
            key = None, None, value
        else:
            key = predicate and (None, predicate, None)
        if not (pool := self._quads.get(key)):
            return []
        return _matching(pool, subject, predicate, value, graph)


class Facts:
    """The store under pending changes, with `edits` on top. It never changes either."""

    def __init__(
        self, store: Store, pending: Pending, edits: Mapping[Quad, bool] | None = None
    ) -> None:
        self.edits = dict(edits or {})
        """Whether each edited quad is now present."""
        self._store = store
        self._pending = pending
        self._pending_index: QuadIndex | None = None
        self._edited = QuadIndex(quad for quad, present in self.edits.items() if present)

    def set(self, quad: Quad, present: bool) -> None:
        self.edits[quad] = present
        if present:
            self._edited.add(quad)

    def __contains__(self, quad: Quad) -> bool:
        if quad in self.edits:
            return self.edits[quad]
        if quad in self._pending.added.get(quad.subject, ()):
            return True
        return quad not in self._pending.removed and quad in self._store

    def match(self, subject: Any, predicate: Any, value: Any, graph: Any) -> Iterator[Quad]:
        """Yield the matching quads, but not latest observations, whose changes are not logged."""
        if isinstance(subject, Literal) or not isinstance(predicate, NamedNode | None):
            return
        pattern, edits, removed = (
            (subject, predicate, value, graph),
            self.edits,
            self._pending.removed,
        )
        if edits:
            yield from [quad for quad in self._edited.match(*pattern) if edits[quad]]
        if self._pending.added:
            yield from [quad for quad in self._pending_matches(*pattern) if quad not in edits]
        for quad in self._store.quads_for_pattern(*pattern):
            if quad not in edits and quad not in removed and not is_latest(quad):
                yield quad

    def _pending_matches(self, subject: Any, *rest: Any) -> list[Quad]:
        added = self._pending.added
        if subject is not None:
            return _matching(added.get(subject, ()), subject, *rest)
        if self._pending_index is None:
            self._pending_index = QuadIndex(quad for about in added.values() for quad in about)
        return self._pending_index.match(None, *rest)


class View:
    """One graph with the shared graphs that it sees; or all graphs, if `graph` is None.

    `gone` are removed quads that it still shows, to find what followed from them.
    """

    def __init__(self, facts: Facts, graph: GraphName | None, gone: Iterable[Quad] = ()) -> None:
        self.facts = facts
        self.graph = graph
        self.graphs = (None,) if graph is None else (graph, *shared_below(graph))
        self._gone = QuadIndex(gone) if gone else None

    def match(self, subject: Any, predicate: Any, value: Any) -> Iterator[Quad]:
        if self._gone:
            yield from self._gone.match(subject, predicate, value, None)
        for graph in self.graphs:
            yield from self.facts.match(subject, predicate, value, graph)

    def holds(self, triple: Quad) -> bool:
        """Return whether any of its graphs has the triple."""
        return any(moved(triple, graph) in self.facts for graph in self.graphs if graph is not None)


def shared_below(graph: GraphName) -> tuple[GraphName, ...]:
    return SHARED[: SHARED.index(graph)] if graph in SHARED else SHARED


def is_latest(quad: Quad) -> bool:
    return str(getattr(quad.subject, "value", "")).startswith(LATEST_PREFIX)


def _matching(
    quads: Iterable[Quad], subject: Any, predicate: Any, value: Any, graph: Any
) -> list[Quad]:
    return [
        quad
        for quad in quads
        if (predicate is None or quad.predicate == predicate)
        and (graph is None or quad.graph_name == graph)
        and (value is None or quad.object == value)
        and (subject is None or quad.subject == subject)
    ]
