"""Fills every processor's inbox as changes are applied.

All of it follows from the log, so recovery, or another broker, arrives at the same inboxes.
"""

import sys

from pyoxigraph import Quad

from ontology import Origin
from sib.base import wire
from sib.base.rdf import TYPE, Node, Term, graph_named
from sib.core.change import Change, GraphChange, Samples
from sib.core.processors.checkpoints import CHECKPOINT, DEAD_LETTER, REGISTRATION, Checkpoint
from sib.core.processors.inbox import Inbox
from sib.core.processors.journal import Journal
from sib.core.processors.sample_queues import SampleQueues, Source
from sib.core.processors.triggers import QueryTrigger, RecordTrigger, resources_changed
from sib.core.query.guard import QueryGuard
from sib.core.storage.stores import Stores
from sib.core.storage.streams import KnownStream
from sib.core.subscriptions.engine import SubscriptionEngine
from sib.core.subscriptions.watch import Delta, Watch


class Dispatcher:
    def __init__(self, stores: Stores, guard: QueryGuard) -> None:
        self.engine = _new_engine()
        self._guard = guard
        Journal.create_tables(stores.views)
        self._queues = SampleQueues(stores.views)
        self.inboxes: dict[str, Inbox] = {}
        self._stores = stores
        self._queries: dict[Watch, tuple[Inbox, QueryTrigger]] = {}
        self._records: dict[Term, list[tuple[Inbox, RecordTrigger]]] = {}
        self._listeners: dict[str, tuple[KnownStream, list[tuple[Inbox, Source]]]] = {}
        """A cache of the triggers that select each stream, for one description of it."""

    def load(self) -> None:
        """Load the registered processors.

        The graph must be at the same position as the other stores.
        """
        for key, _, value in self._stores.state.scan(REGISTRATION):
            name = key.removeprefix(REGISTRATION)
            self.inboxes[name] = Inbox(name, self._queues, self._stores)
            self.inboxes[name].register(wire.unpack(value), self._guard, catch_up=False)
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
            if delta.error:
                trigger.error = str(delta.error)
                self.engine.remove(watch)
                continue
            inbox.post(trigger.changed(delta), *stamp)
            if trigger.selects_streams:
                self._listeners.clear()
        for graph, part in change.parts.items():
            if self._records and part.expired is None:
                for node, (removed, added) in resources_changed(part).items():
                    self._record_changed(stamp, graph, node, removed, added)
            newest: dict[str, int] = {}
            for samples in part.samples:
                is_newest = self._is_newest(samples, newest)
                known = self._stores.streams.get(stream := samples.chunk.stream)
                for inbox, source in self.listening_to(stream, known) if known else ():
                    if is_newest and change.origin is Origin.LIVE and not change.is_format_1:
                        inbox.post_appended(source, samples.data, seq, change.arrival)
                    else:
                        inbox.post([(source.graph, source.event(samples.data))], *stamp)
            for key, value in part.state.items():
                if not (erased and key.startswith(DEAD_LETTER)):
                    self._state_changed(seq, change.arrival, graph, key, value)
        for graph in erased:
            for inbox in self.inboxes.values():
                inbox.erase(graph, seq)

    def end_streams(self, streams: list[str]) -> None:
        """Stop events from referring to these streams' samples, which are about to be deleted."""
        graphs = {self._stores.signals.streams[stream].graph for stream in streams}
        for inbox in self.inboxes.values():
            for partition in (*sorted(graphs), ""):
                inbox.journal.end_streams(partition, set(streams))
        for stream in streams:
            self._listeners.pop(stream, None)

    def stored(self, change: Change) -> None:
        """Drop the copies of the samples that the change has expired."""
        for graph, part in change.parts.items():
            for stream, before in (part.expired or {}).items():
                for inbox in self.inboxes.values():
                    inbox.journal.expire(inbox.partition_of(graph), stream, before)

    def waiting_on(self, graph: str) -> list[str]:
        """Return the processors that have events of this graph, other than live samples."""
        return [
            name for name, inbox in list(self.inboxes.items()) if inbox.journal.has_graph(graph)
        ]

    def _is_newest(self, samples: Samples, newest: dict[str, int]) -> bool:
        """Return whether a chunk follows the stored ones, and the change's others in `newest`."""
        stored = self._stores.signals.streams.get(stream := samples.chunk.stream)
        last = newest.get(stream, stored.last if stored else samples.first - 1)
        newest[stream] = max(last, samples.last)
        return samples.first > last

    def listening_to(self, stream: str, known: KnownStream) -> list[tuple[Inbox, Source]]:
        cached = self._listeners.get(stream)
        if cached is None or cached[0] is not known:
            listeners = [
                (inbox, Source(trigger.name, stream, known.graph, known.n_quads))
                for inbox, trigger in self._queries.values()
                if trigger.selects(stream, known.graph)
            ]
            cached = self._listeners[stream] = (known, listeners)
        return cached[1]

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
        gained = {quad.object for quad in added if quad.predicate == TYPE}
        listeners = [pair for kind in kinds for pair in self._records.get(kind, ())]
        if listeners := [pair for pair in listeners if not pair[1].ignores(gained)]:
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
                if inbox:
                    self.inboxes.pop(name).journal.drop()
            else:
                inbox = self.inboxes[name] = inbox or Inbox(name, self._queues, self._stores)
                for events in inbox.register(wire.unpack(value), self._guard, catch_up=True):
                    inbox.post(events, seq, arrival, Origin.REPLAY)
            self._index()

    def _index(self) -> None:
        self.engine, self._queries, self._records = _new_engine(), {}, {}
        self._listeners.clear()
        for inbox in self.inboxes.values():
            for query in (each for each in inbox.queries if not each.error):
                self.engine.add(query.watch)
                self._queries[query.watch] = (inbox, query)
            for record in inbox.records:
                self._records.setdefault(record.kind, []).append((inbox, record))


def _new_engine() -> SubscriptionEngine:
    """A join's time grows with the change's size, uncapped, and is not shared with the others'."""
    return SubscriptionEngine(sys.float_info.max, share_after_overrun=1.0)


def registers(part: GraphChange) -> bool:
    return any(key.startswith(REGISTRATION) for key in part.state)
