"""Fills every processor's inbox as changes are applied.

All of it follows from the log, so recovery, or another broker, arrives at the same inboxes.
"""

from pyoxigraph import Quad

from ontology import Origin
from sib.base import wire
from sib.base.rdf import TYPE, Node, Term, graph_named
from sib.core.change import Change, GraphChange
from sib.core.processors.checkpoints import CHECKPOINT, DEAD_LETTER, REGISTRATION, Checkpoint
from sib.core.processors.inbox import Inbox
from sib.core.processors.journal import Journal
from sib.core.processors.triggers import QueryTrigger, RecordTrigger, resources_changed
from sib.core.storage.stores import Stores
from sib.core.subscriptions.engine import SubscriptionEngine
from sib.core.subscriptions.watch import Delta, Watch


class Dispatcher:
    def __init__(self, stores: Stores) -> None:
        self.engine = SubscriptionEngine()
        self.journal = Journal(stores.views)
        self.inboxes: dict[str, Inbox] = {}
        self._stores = stores
        self._queries: dict[Watch, tuple[Inbox, QueryTrigger]] = {}
        self._records: dict[Term, list[tuple[Inbox, RecordTrigger]]] = {}

    def load(self) -> None:
        """Load the registered processors.

        The graph must be at the same position as the other stores.
        """
        for key, _, value in self._stores.state.scan(REGISTRATION):
            name = key.removeprefix(REGISTRATION)
            self.inboxes[name] = Inbox(name, self.journal, self._stores)
            self.inboxes[name].register(wire.unpack(value), catch_up=False)
        self._index()

    def needs_graph(self, change: Change) -> bool:
        """Whether the change must be in the graph before `changed` is called."""
        return any(
            (self._records and (part.removed or part.added)) or registers(part)
            for part in change.parts.values()
        )

    def changed(self, seq: int, change: Change, deltas: list[tuple[Watch, Delta]]) -> None:
        """Post the change's events. Call it before the change's samples and state are stored."""
        stamp = (seq, change.arrival, change.origin)
        erased = [graph for graph, part in change.parts.items() if part.erased]
        for watch, delta in sorted(deltas, key=lambda pair: self._queries[pair[0]][1].name):
            inbox, trigger = self._queries[watch]
            inbox.post(trigger.changed(delta), *stamp)
        for graph, part in change.parts.items():
            if self._records and part.expired is None:
                for node, (removed, added) in resources_changed(part).items():
                    self._record_changed(stamp, graph, node, removed, added)
            for samples in part.samples:
                for inbox, trigger in self._queries.values():
                    if samples.chunk.stream in trigger.streams:
                        inbox.post(trigger.sampled(graph, samples), *stamp)
            for key, value in part.state.items():
                if not (erased and key.startswith(DEAD_LETTER)):
                    self._state_changed(seq, change.arrival, graph, key, value)
        for graph in erased:
            for inbox in self.inboxes.values():
                inbox.erase(graph, seq)

    def _record_changed(
        self,
        stamp: tuple[int, int, Origin],
        graph: str,
        node: Node,
        removed: list[Quad],
        added: list[Quad],
    ) -> None:
        name, stored = graph_named(graph), self._stores.graph
        typed = (*stored.store.quads_for_pattern(node, TYPE, None, name), *removed)
        kinds = dict.fromkeys(quad.object for quad in typed if quad.predicate == TYPE)
        if listeners := [pair for kind in kinds for pair in self._records.get(kind, ())]:
            after = stored.describe(node, name)
            before = [quad for quad in after if quad not in added] + removed
            for inbox, trigger in listeners:
                inbox.post(trigger.changed(node, name, before, after), *stamp)

    def _state_changed(
        self, seq: int, arrival: int, graph: str, key: str, value: bytes | None
    ) -> None:
        kind, _, name = key.partition("/")
        inbox = self.inboxes.get(name.partition("/")[0])
        if f"{kind}/" == CHECKPOINT and inbox:
            inbox.advance(graph, Checkpoint.unpack(value))
        elif f"{kind}/" == DEAD_LETTER and inbox and value is not None:
            inbox.retries.stored(key, graph, wire.unpack(value))
        elif f"{kind}/" == DEAD_LETTER and inbox:
            stored = self._stores.state.get(key, graph, uncommitted=True)
            failure = wire.unpack(stored) if stored else {}
            if failure.get("event"):
                inbox.retries.requeued(key, graph, failure)
                retried = (failure["graph"], failure["event"])
                inbox.post([retried], seq, arrival, Origin(failure["origin"]))
        elif f"{kind}/" == REGISTRATION:
            if value is None:
                self.inboxes.pop(name, None)
                self.journal.drop(name)
            else:
                inbox = self.inboxes[name] = inbox or Inbox(name, self.journal, self._stores)
                for events in inbox.register(wire.unpack(value), catch_up=True):
                    inbox.post(events, seq, arrival, Origin.REPLAY)
            self._index()

    def _index(self) -> None:
        self.engine, self._queries, self._records = SubscriptionEngine(), {}, {}
        for inbox in self.inboxes.values():
            for query in inbox.queries:
                self.engine.add(query.watch)
                self._queries[query.watch] = (inbox, query)
            for record in inbox.records:
                self._records.setdefault(record.kind, []).append((inbox, record))


def registers(part: GraphChange) -> bool:
    return any(key.startswith(REGISTRATION) for key in part.state)
