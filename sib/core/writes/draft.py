"""A write, its steps, and the draft on which they are planned."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from pyoxigraph import BlankNode, Quad

from ontology import Origin
from ontology.terms import ONTOLOGY_GRAPH
from sib.base.rdf import GraphName, Node, graph_key, text_of
from sib.core.change import Change, GraphChange
from sib.core.grants import SYSTEM, Grant
from sib.core.limits import Limits
from sib.core.storage.latest import LATEST_PREFIX
from sib.core.writes.overlay import Overlay
from sib.core.writes.shapes import Shapes
from sib.errors import BadInput, Forbidden


class Step(Protocol):
    """One operation of a write."""

    @property
    def reads_graph(self) -> bool:
        """Whether it searches the graph, which must then hold every earlier write."""

    @property
    def size(self) -> int:
        """Roughly its work, in quads."""

    def plan(self, draft: "Draft") -> None: ...


@dataclass(frozen=True)
class Write:
    """A client's request: steps that are applied in order, all or none."""

    steps: list[Step]
    grant: Grant
    id: str | None = None
    origin: Origin = Origin.LIVE


@dataclass(frozen=True)
class WriteRules:
    limits: Limits
    shapes: Shapes | None
    """None in a bare broker, where graphs have no special meaning."""


class Draft(Overlay):
    def __init__(self, pending: Overlay, write: Write, rules: WriteRules) -> None:
        super().__init__(pending.stores, pending)
        self.below = pending
        """The stores as they are without this write."""
        self.grant = write.grant
        self.origin = write.origin
        self.limits = rules.limits
        self.bare = rules.shapes is None
        self.resources: dict[tuple[Node, GraphName], None] = {}
        """The resources whose description changed, each with its graph."""
        self.expired: dict[str, dict[str, int]] = {}
        self.erased: set[str] = set()
        self.waited_s = 0.0
        """How long its WHERE clauses have held up the other writes."""
        self.on_arrival: list[Callable[[int], None]] = []
        """The work that needs the write's time of arrival, and so is done last."""
        self._writable: dict[GraphName, str] = {}

    def writable(self, graph: GraphName) -> str:
        """Return the graph's key. Raises `Forbidden` if the client may not write to it."""
        if graph not in self._writable:
            key = graph_key(graph)
            self.grant.check_write(key)
            if isinstance(graph, BlankNode):
                raise BadInput("a graph cannot be named by a blank node: give it an IRI")
            if key == ONTOLOGY_GRAPH and self.grant is not SYSTEM and not self.bare:
                raise Forbidden(
                    "the ontology's graph is read-only: put your terms in another graph"
                )
            self._writable[graph] = key
        return self._writable[graph]

    def add(self, quads: Iterable[Quad]) -> None:
        """Add quads, whose literals must be in canonical form."""
        for (node, graph), about in by_resource(quads).items():
            self.writable(graph)
            self.add_absent(node, graph, self.absent(node, graph, about))

    def add_absent(self, node: Node, graph: GraphName, quads: list[Quad]) -> None:
        key = self.writable(graph)
        if quads:
            if self._is_derived(node):
                raise Forbidden(
                    "only the broker writes latest observations: publish samples instead"
                )
            if not self.has_graph(key):
                self.set_graph(key, True)
            self.include(node, quads)
            self.resources[node, graph] = None

    def remove(self, quads: Iterable[Quad]) -> None:
        for quad in quads:
            node, graph = quad.subject, quad.graph_name
            self.writable(graph)
            if self.contains(quad) and not self._is_derived(node):
                self.exclude(quad)
                self.resources[node, graph] = None

    def to_change(self, arrival: int) -> Change:
        for finish in self.on_arrival:
            finish(arrival)
        parts: dict[str, GraphChange] = defaultdict(GraphChange)
        for quad in self.removed:
            parts[self._writable[quad.graph_name]].removed.append(quad)
        if len(self._writable) == 1 and any(self.added.values()):
            (only,) = self._writable.values()
            parts[only].added = [quad for quads in self.added.values() for quad in quads]
        else:
            for quad in (quad for quads in self.added.values() for quad in quads):
                parts[self._writable[quad.graph_name]].added.append(quad)
        for graph, exists in self.graphs.items():
            parts[graph].exists = exists
        for graph, samples in (each for chunks in self.samples.values() for each in chunks):
            parts[graph].samples.append(samples)
        for (key, graph), value in self.state.items():
            parts[graph].state[key] = value
        for graph, streams in self.expired.items():
            parts[graph].expired = streams
        for graph in self.erased:
            parts[graph].erased = True
        return Change(dict(parts), arrival, self.origin, self.grant.name)

    def _is_derived(self, node: Node) -> bool:
        return not self.bare and text_of(node).startswith(LATEST_PREFIX)


def by_resource(quads: Iterable[Quad]) -> dict[tuple[Node, GraphName], list[Quad]]:
    grouped: dict[tuple[Node, GraphName], list[Quad]] = {}
    for quad in quads:
        grouped.setdefault((quad.subject, quad.graph_name), []).append(quad)
    return grouped
