"""The stores as they will be once some changes, not yet logged, are applied."""

from collections.abc import Iterable

from pyoxigraph import NamedNode, Quad

from sib.base.rdf import GraphName, Node, Term
from sib.base.samples import decode
from sib.core.change import Samples
from sib.core.storage.stores import Stores

_REMEMBERED = 1000


class Overlay:
    """Pending differences on top of the stores, or on top of the overlay `below`."""

    def __init__(self, stores: Stores, below: "Overlay | None" = None) -> None:
        self.stores = stores
        self.added: dict[Node, dict[Quad, None]] = {}
        self.removed: dict[Quad, None] = {}
        self.touched: dict[Node, None] = {}
        self.graphs: dict[str, bool] = {}
        self.samples: dict[str, list[tuple[str, Samples]]] = {}
        """By stream, each with its graph."""
        self.appended: dict[str, list[tuple[int, bytes]]] = {}
        """By stream: the times and encodings of the samples in ticks, which precede `samples`."""
        self.state: dict[tuple[str, str], bytes | None] = {}
        self._below = below
        self._base = stores.graph if below is None else below
        self._read: dict[tuple[Node, GraphName | None], list[Quad]] = below._read if below else {}
        """A cache of stored descriptions, because steps and checks read the same resources."""
        self._by_value: dict[NamedNode, dict[Term, list[Quad]]] = {}
        """An index of the added quads, for each predicate that `find` has been asked about."""

    def absent(self, node: Node, graph: GraphName, quads: list[Quad]) -> list[Quad]:
        """Return those of the quads, all about `node` in `graph`, that are not present."""
        if self.touches(node) or self.stores.graph.describes(node, graph):
            return [quad for quad in quads if not self.contains(quad)]
        self._read[node, graph] = []
        return quads

    def contains(self, quad: Quad) -> bool:
        if quad in self.added.get(quad.subject, ()):
            return True
        return quad not in self.removed and self._base.contains(quad)

    def describe(self, node: Node, graph: GraphName | None = None) -> list[Quad]:
        quads = self._below.describe(node, graph) if self._below else self._stored(node, graph)
        if node not in self.touched:
            return quads
        kept = [quad for quad in quads if quad not in self.removed]
        return kept + [
            q for q in self.added.get(node, ()) if graph is None or q.graph_name == graph
        ]

    def _stored(self, node: Node, graph: GraphName | None) -> list[Quad]:
        quads = self._read.get((node, graph))
        if quads is None:
            quads = self.stores.graph.describe(node, graph)
            if not quads or len(self._read) < _REMEMBERED:
                self._read[node, graph] = quads
        return quads.copy()

    def find(self, predicate: NamedNode, value: Term) -> list[Quad]:
        """Return the quads with this predicate and object, in any graph."""
        if predicate not in self._by_value:
            self._by_value[predicate] = {}
            added = (quad for about in self.added.values() for quad in about)
            self._index(quad for quad in added if quad.predicate == predicate)
        store = self.stores.graph.store
        below = (
            self._below.find(predicate, value)
            if self._below
            else store.quads_for_pattern(None, predicate, value)
        )
        candidates = dict.fromkeys((*below, *self._by_value[predicate].get(value, ())))
        return [quad for quad in candidates if self.contains(quad)]

    def _index(self, quads: Iterable[Quad]) -> None:
        for quad in quads:
            if (index := self._by_value.get(quad.predicate)) is not None:
                index.setdefault(quad.object, []).append(quad)

    def has_graph(self, key: str) -> bool:
        return self.graphs[key] if key in self.graphs else self._base.has_graph(key)

    def touches(self, node: Node) -> bool:
        return node in self.touched or (self._below is not None and self._below.touches(node))

    def state_of(self, key: str, graph: str = "") -> bytes | None:
        if (key, graph) in self.state:
            return self.state[key, graph]
        return (
            self._below.state_of(key, graph) if self._below else self.stores.state.get(key, graph)
        )

    def pending_samples(self, stream: str) -> list[Samples]:
        earlier = self._below.pending_samples(stream) if self._below else []
        earlier += (
            Samples(decode(stream, data), data) for _, data in self.appended.get(stream, ())
        )
        return earlier + [samples for _, samples in self.samples.get(stream, ())]

    def include(self, node: Node, quads: list[Quad]) -> None:
        """Adds quads about `node` that are known to be absent."""
        self.touched[node] = None
        added = self.added.setdefault(node, {})
        if self._by_value:
            self._index(quads)
        if not self.removed:
            added.update(dict.fromkeys(quads))
            return
        for quad in dict.fromkeys(quads):
            if quad in self.removed:
                del self.removed[quad]
            else:
                added[quad] = None

    def exclude(self, quad: Quad) -> None:
        """Removes a quad that is known to be present."""
        node = quad.subject
        self.touched[node] = None
        if quad in self.added.get(node, ()):
            del self.added[node][quad]
        else:
            self.removed[quad] = None

    def set_graph(self, key: str, exists: bool) -> None:
        self.graphs.pop(key, None)
        if self._base.has_graph(key) != exists:
            self.graphs[key] = exists

    def absorb(self, above: "Overlay") -> None:
        for quad in above.removed:
            self.exclude(quad)
        for node, quads in above.added.items():
            self.include(node, list(quads))
        for key, exists in above.graphs.items():
            self.set_graph(key, exists)
        for stream, samples in above.samples.items():
            self.samples.setdefault(stream, []).extend(samples)
        self.state.update(above.state)
