"""Caches each stream's description from the graph, because every chunk needs it."""

from dataclasses import dataclass
from typing import Protocol

from pyoxigraph import NamedNode, Quad

from ontology import SIB, Stream, from_quads, properties
from sib.base.rdf import TYPE, GraphName, Node, dump_quads, graph_key, named_node, text_of
from sib.core.change import Change
from sib.core.storage.graph import Graph
from sib.core.storage.signals import SignalStore

STREAM = NamedNode(SIB.Stream)


class Describes(Protocol):
    def describe(self, node: Node, graph: GraphName | None = None) -> list[Quad]: ...


@dataclass(frozen=True, slots=True)
class KnownStream:
    record: Stream
    graph: str
    vital: bool
    n_quads: bytes
    graph_name: GraphName
    node: NamedNode


class StreamCatalogue:
    def __init__(self, graph: Graph, signals: SignalStore) -> None:
        self._graph = graph
        self._signals = signals
        self._known: dict[str, KnownStream] = {}

    def get(self, iri: str) -> KnownStream | None:
        known = self._known.get(iri)
        if known is None and (known := self.read(iri, self._graph)):
            self._known[iri] = known
        return known

    def read(self, iri: str, source: Describes) -> KnownStream | None:
        quads = source.describe(named_node(iri))
        homes = [q.graph_name for q in quads if q.predicate == TYPE and q.object == STREAM]
        # Describing someone else's stream in one's own graph must not give access to its samples.
        if stored := self._signals.streams.get(iri):
            homes = [home for home in homes if graph_key(home) == stored.graph]
        if not homes:
            return None
        quads = [quad for quad in quads if quad.graph_name == homes[0]]
        try:
            record = from_quads(Stream, iri, quads)
        except (ValueError, OverflowError, RecursionError):
            return None
        known = properties().get(record.observed_property)
        vital = known is not None and known.vital and not record.channels
        vital = vital and not (stored and stored.columns)  # its channels may have been unsaid
        return KnownStream(
            record, graph_key(homes[0]), vital, dump_quads(quads), homes[0], named_node(iri)
        )

    def forget(self, change: Change) -> None:
        """Invalidate the descriptions that the change touched, once it is in the graph."""
        for part in change.parts.values() if self._known else ():
            for quad in (*part.removed, *part.added):
                self._known.pop(text_of(quad.subject), None)

    def ended_by(self, change: Change) -> list[str]:
        """The streams with samples whose description the change removes, or that it erases."""
        erased = (key for key, part in change.parts.items() if part.erased)
        return [iri for key in erased for iri in self._signals.streams_in(key)] + [
            iri
            for key, part in change.parts.items()
            for quad in part.removed
            if quad.object == STREAM and quad.predicate == TYPE
            if (stored := self._signals.streams.get(iri := text_of(quad.subject)))
            if stored.graph == key
        ]
