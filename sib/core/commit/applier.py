"""Applies logged changes to the stores, and computes the notifications that they cause."""

from collections.abc import Sequence

from ontology import Origin
from sib.base.clock import MINUTE
from sib.base.samples import EARLIEST, ROW, encode_row
from sib.core.change import Change, LogPosition, Tick
from sib.core.processors.dispatch import Dispatcher, registers
from sib.core.storage.latest import LatestValues
from sib.core.storage.stores import Stores
from sib.core.storage.timeline import edits_in
from sib.core.subscriptions.engine import Impact, SubscriptionEngine
from sib.core.subscriptions.watch import Delta, Watch

Deltas = list[tuple[Watch, Delta]]


class Applier:
    def __init__(
        self, stores: Stores, subscriptions: SubscriptionEngine, dispatch: Dispatcher
    ) -> None:
        self.latest = LatestValues(stores)
        self.unsummarised: dict[str, int] = {}
        """Streams whose running minute has no summary yet, with the arrival of their last chunk."""
        self.unflushed = 0
        """The size, in quads, of the changes applied since the last flush."""
        self._stores = stores
        self._subscriptions = subscriptions
        self._dispatch = dispatch

    def assess(self, changes: Sequence[Change]) -> tuple[list[Impact], bool]:
        """Return each change's impact on subscribers, and whether applying them may be slow."""
        impacts = [self._subscriptions.impact_of(change) for change in changes]
        slow = any(impact.stale for impact in impacts) or any(
            self._dispatch.engine.runs_again_for(change)
            or any(map(registers, change.parts.values()))
            for change in changes
        )
        return impacts, slow

    def apply(self, first_seq: int, changes: Sequence[Change], impacts: Sequence[Impact]) -> Deltas:
        stores, deltas = self._stores, Deltas()
        self.unflushed += sum(1 + change.size for change in changes)
        # Changes that nobody watches go into the graph together, which is cheaper.
        unwatched: list[Change] = []
        with stores.views.advancing_to(first_seq + len(changes) - 1):
            for seq, (change, impact) in enumerate(zip(changes, impacts, strict=True), first_seq):
                if change.tick:
                    self._write(unwatched)
                    self._append(seq, change.arrival, change.tick)
                    continue
                durable = self._dispatch.engine.impact_of(change)
                ended = stores.streams.ended_by(change)
                edits = edits_in(change)
                watched = impact or durable or ended or edits.altered
                if watched or self._needs_graph(change, unwatched):
                    self._write(unwatched)
                    if ended:
                        deltas += self.apply_derived(self.latest.removal(ended))
                    impact.before(stores.graph.store)
                    durable.before(stores.graph.store)
                    self._write([change])
                    for watch, delta in impact.after(stores.graph.store):
                        delta.log_position = LogPosition(seq, change.arrival)
                        deltas.append((watch, delta))
                elif any(
                    p.removed or p.added or p.exists is not None for p in change.parts.values()
                ):
                    unwatched.append(change)
                if ended:
                    self._dispatch.end_streams(ended)
                self._dispatch.changed(
                    seq, change, durable.after(stores.graph.store) if durable else []
                )
                self._store(change, ended)
                stores.timeline.apply(edits)
            self._write(unwatched)
        return deltas

    def apply_derived(self, change: Change) -> Deltas:
        """Apply quads that are derived and not logged.

        Subscribers are notified; processors are not.
        """
        store, impact = self._stores.graph.store, self._subscriptions.impact_of(change)
        self.unflushed += change.size
        impact.before(store)
        self._stores.graph.apply([change])
        return impact.after(store)

    def _needs_graph(self, change: Change, unwatched: list[Change]) -> bool:
        parts = change.parts.values()
        describes = bool(unwatched) or any(part.added or part.removed for part in parts)
        return self._dispatch.needs_graph(change) or (describes and any(p.samples for p in parts))

    def _write(self, changes: list[Change]) -> None:
        if changes:
            self._stores.graph.apply(changes)
            for change in changes:
                self._stores.streams.forget(change)
            changes.clear()

    def _append(self, seq: int, arrival: int, tick: Tick) -> None:
        stores = self._stores
        for stored, previous, row in stores.signals.append(tick):
            if (known := stores.streams.get(stream := stored.iri)) is None:
                continue
            data = encode_row(row)
            for inbox, source in self._dispatch.listening_to(stream, known):
                inbox.post_appended(source, data, seq, arrival)
            if known.vital:
                self.latest.note_appended(stream, ROW.unpack(row)[1])
                self.unsummarised[stream] = arrival
                if previous // MINUTE < stored.last // MINUTE and previous >= EARLIEST:
                    stores.due_summaries.add(stream, previous // MINUTE)

    def _store(self, change: Change, ended: list[str]) -> None:
        for graph, part in change.parts.items():
            for samples in part.samples:
                stored = self._stores.signals.streams.get(samples.chunk.stream)
                appended = stored is None or samples.first > stored.last
                self._stores.signals.add(graph, samples, change.arrival)
                if self.latest.note(samples, appended) and change.origin is not Origin.IMPORT:
                    self.unsummarised[samples.chunk.stream] = change.arrival
            self._stores.state.apply(graph, part.state)
            for stream, before in (part.expired or {}).items():
                self._stores.signals.expire(stream, before)
        for stream in ended:
            self._stores.signals.remove(stream)
        if ended:
            self._stores.due_summaries.forget(ended)
        self._dispatch.stored(change)
