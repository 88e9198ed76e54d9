"""Turns changes into the events that a processor asked for.

An event is a list that starts with its trigger's name and its kind:

    [name, "rows", variables, added, removed]
    [name, "record", iri, n_quads, withdrawn]
    [name, "samples", stream_iri, n_quads, chunk]
"""

import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

from pyoxigraph import NamedNode, Quad

from ontology import PREFIXES, PROV, subject_id
from sib.base.rdf import TYPE, GraphName, Node, Term, dump_quads, graph_key, named_node, text_of
from sib.base.sparql import parse_query
from sib.core.change import GraphChange
from sib.core.grants import BUNDLED, Grant
from sib.core.processors.trigger_limits import LimitedSelect
from sib.core.query.datasets import Dataset
from sib.core.query.guard import QueryGuard
from sib.core.query.jobs import Row
from sib.core.query.results import term_json
from sib.core.storage.latest import LATEST_PREFIX
from sib.core.storage.stores import Stores
from sib.core.subscriptions.engine import new_watch
from sib.core.subscriptions.watch import Delta
from sib.errors import SibError

Event = list[Any]
Addressed = tuple[str, Event]
"""An event, with the graph that it concerns."""


class QueryTrigger:
    """A trigger on a SELECT.

    It reports changed rows, or the samples of the streams that they name.
    """

    def __init__(
        self, name: str, spec: dict[str, Any], grant: Grant, stores: Stores, guard: QueryGuard
    ) -> None:
        self.name = name
        self.error: str | None = None
        """Why it has just been stopped, until that is logged."""
        self.selects_streams = spec["kind"] == "samples"
        self.streams: Counter[str] = Counter()
        self._history = spec["history"]
        self._grant = grant
        self._stores = stores
        self.watch = new_watch(
            parse_query(spec["query"], prefixes=PREFIXES),
            Dataset.resolve(grant, (), (), union=True),
            sys.maxsize - 1,  # a processor must miss nothing
        )
        self._select = LimitedSelect(guard, grant.name)
        self.watch.is_trusted = grant.name == BUNDLED.name
        if not self.watch.is_trusted:
            self.watch.select = self._select

    def start(self) -> Iterator[Addressed]:
        """Run the query, and return an iterator of events for what already matches."""
        try:
            rows = self.watch.start(self._stores.graph.store)
        except SibError as error:
            self.error = str(error)
            return iter(())
        self._select.is_starting = False
        if not self.selects_streams:
            return self._rows(Delta(rows))
        self.streams.update(self._streams_in(rows))
        return self._backlog(self.streams)

    def changed(self, delta: Delta) -> Iterator[Addressed]:
        if not self.selects_streams:
            yield from self._rows(delta)
            return
        gained = Counter(self._streams_in(delta.added))
        entering = [stream for stream in gained if stream not in self.streams]
        self.streams.update(gained)
        for stream in self._streams_in(delta.removed):
            self.streams[stream] -= 1
            if not self.streams[stream]:
                del self.streams[stream]
        if self._history:
            yield from self._backlog(entering)

    def selects(self, stream: str, graph: str) -> bool:
        return stream in self.streams and self._grant.may_read(graph)

    def _samples(self, stream: str, data: bytes) -> Iterator[Addressed]:
        if known := self._stores.streams.get(stream):
            yield known.graph, [self.name, "samples", stream, known.n_quads, data]

    def _backlog(self, streams: Counter[str] | list[str]) -> Iterator[Addressed]:
        for stream in sorted(streams):
            stored = self._stores.signals.streams.get(stream)
            if stored and self._grant.may_read(stored.graph):
                for _, data in self._stores.signals.blocks(stream, uncommitted=True):
                    yield from self._samples(stream, data)

    def _streams_in(self, rows: list[Row]) -> list[str]:
        at = self.watch.variables.index("stream")
        return [text_of(row[at]) for row in rows if row[at] is not None]

    def _rows(self, delta: Delta) -> Iterator[Addressed]:
        variables = self.watch.variables
        at = variables.index("subject") if "subject" in variables else None
        sides: dict[str, tuple[list[Any], list[Any]]] = {}
        for side, rows in enumerate((delta.added, delta.removed)):
            for row in sorted(rows, key=str):
                if not any(text_of(term).startswith(LATEST_PREFIX) for term in row):
                    owner = "" if at is None else text_of(row[at])
                    graph = "" if subject_id(owner) is None else owner
                    sides.setdefault(graph, ([], []))[side].append([term_json(t) for t in row])
        for graph, (added, removed) in sorted(sides.items()):
            yield graph, [self.name, "rows", variables, added, removed]


class RecordTrigger:
    """A trigger on one class. It reports a resource's whole description whenever that changes."""

    def __init__(self, name: str, spec: dict[str, Any], grant: Grant, processor: str) -> None:
        self.name = name
        self.kind = named_node(spec["class"])
        self._grant = grant
        self._wanted = {named_node(key): set(terms) for key, terms in spec["where"].items()}
        self._unwanted = {(NamedNode(PROV.wasAttributedTo), NamedNode(processor))}
        self._without = named_node(spec["without"]) if "without" in spec else None
        if self._without:
            self._unwanted.add((TYPE, self._without))

    def ignores(self, gained: set[Term]) -> bool:
        """Return whether a resource that gains these classes matches neither before nor after."""
        return self.kind in gained and self._without in gained

    def present(self, stores: Stores) -> Iterator[Addressed]:
        for quad in sorted(stores.graph.store.quads_for_pattern(None, TYPE, self.kind), key=str):
            described = stores.graph.describe(quad.subject, quad.graph_name)
            yield from self.changed(quad.subject, quad.graph_name, [], described)

    def changed(
        self, node: Node, graph: GraphName, before: list[Quad], after: list[Quad]
    ) -> Iterator[Addressed]:
        key, iri = graph_key(graph), text_of(node)
        if isinstance(node, NamedNode) and self._grant.may_read(key):
            for quads, withdrawn in ((after, False), (before, True)):
                if self._matches(quads) and not iri.startswith(LATEST_PREFIX):
                    yield key, [self.name, "record", iri, dump_quads(quads), withdrawn]
                    return

    def _matches(self, quads: list[Quad]) -> bool:
        said = {(quad.predicate, quad.object) for quad in quads}
        if (TYPE, self.kind) not in said or not said.isdisjoint(self._unwanted):
            return False
        return all(
            any(predicate == key and str(value) in terms for predicate, value in said)
            for key, terms in self._wanted.items()
        )


def resources_changed(part: GraphChange) -> dict[Node, tuple[list[Quad], list[Quad]]]:
    """The quads removed from and added to each resource."""
    changed: dict[Node, tuple[list[Quad], list[Quad]]] = {}
    for side, quads in enumerate((part.removed, part.added)):
        for quad in quads:
            changed.setdefault(quad.subject, ([], []))[side].append(quad)
    return changed
