"""One registered processor: its triggers, and which of its subjects have work."""

import asyncio
from collections.abc import Iterable
from typing import Any

from ontology import Origin
from ontology.records import ProcessorDescription
from sib.base import wire
from sib.base.samples import Deferral
from sib.core.grants import Grant
from sib.core.processors.checkpoints import CHECKPOINT, DEAD_LETTER, Checkpoint
from sib.core.processors.deferrals import Deferrals
from sib.core.processors.journal import POSITIONS_PER_SEQ, Journal, JournalEntry
from sib.core.processors.retries import RetrySchedule
from sib.core.processors.sample_queues import SampleQueues, Source
from sib.core.processors.trigger_limits import STOPPED
from sib.core.processors.triggers import Addressed, Event, QueryTrigger, RecordTrigger
from sib.core.query.guard import QueryGuard
from sib.core.storage.stores import Stores


class Inbox:
    """A processor's waiting work, in partitions: one for each graph, or a single one named ''."""

    def __init__(self, name: str, queues: SampleQueues, stores: Stores) -> None:
        self.name = name
        self.registration: dict[str, Any] = {"triggers": {}}
        self.owner: Grant | None = None
        self.queries: list[QueryTrigger] = []
        self.records: list[RecordTrigger] = []
        self.journal = Journal(name, stores.views, stores.signals, queues)
        self.deferrals = Deferrals()
        for partition, queue in queues.of(name).items():
            self.deferrals.reset(partition, {}, queue)
        self.wakes = {
            partition: wake
            for key, partition, value in stores.state.scan(CHECKPOINT + name, uncommitted=True)
            if key == CHECKPOINT + name and (wake := Checkpoint.unpack(value).wake) is not None
        }
        self.retries = RetrySchedule()
        for key, partition, value in stores.state.scan(f"{DEAD_LETTER}{name}/", uncommitted=True):
            self.retries.stored(key, partition, wire.unpack(value))
        self.news = asyncio.Event()
        self.has_news = False
        self._stores = stores
        self._position = 0

    def register(
        self, registration: dict[str, Any], guard: QueryGuard, *, catch_up: bool
    ) -> list[Iterable[Addressed]]:
        """Install the triggers, and return the history for new ones.

        New parameters renew them all.
        """
        before, self.registration = self.registration, registration
        earlier, self.owner = self.owner, Grant.unpack(registration["grant"])
        same = before.get("parameters") == registration["parameters"] and _within(
            self.owner, earlier
        )
        self.queries, self.records = [], []
        present: list[Iterable[Addressed]] = []
        iri = ProcessorDescription(name=self.name).iri
        for name, spec in registration["triggers"].items():
            is_new = catch_up and not (same and before["triggers"].get(name) == spec)
            found: Iterable[Addressed]
            if STOPPED in spec:
                continue
            if spec["kind"] == "records":
                self.records.append(RecordTrigger(name, spec, self.owner, iri))
                found = self.records[-1].present(self._stores)
            else:
                self.queries.append(QueryTrigger(name, spec, self.owner, self._stores, guard))
                found = self.queries[-1].start()
            if is_new and spec["history"]:
                present.append(found)
        return present

    @property
    def stopped_triggers(self) -> list[str]:
        """A message for each trigger that was stopped for passing its limits."""
        return [
            f"the trigger {name!r} was stopped, as {spec[STOPPED]}. Then start the processor again"
            for name, spec in self.registration["triggers"].items()
            if STOPPED in spec
        ]

    def partition_of(self, graph: str) -> str:
        return graph if self.registration["per_subject"] else ""

    def post(
        self, events: Iterable[tuple[str, Event | bytes]], seq: int, arrival: int, origin: Origin
    ) -> None:
        for graph, event in events:
            self._position = max(self._position + 1, seq * POSITIONS_PER_SEQ)
            packed = event if isinstance(event, bytes) else wire.pack(event)
            waiting = JournalEntry(self._position, graph, arrival, origin.value, packed)
            self.journal.add(self.partition_of(graph), waiting)
            self.has_news = True

    def post_appended(self, source: Source, data: bytes, seq: int, arrival: int) -> None:
        """Post a live chunk that is newer than all its stream's other samples."""
        self._position = max(self._position + 1, seq * POSITIONS_PER_SEQ)
        partition = self.partition_of(source.graph)
        self.journal.add_samples(partition, self._position, arrival, source, data)
        if self.deferrals.note(partition, source.stream, arrival, data):
            self.has_news = True

    def erase(self, graph: str, seq: int) -> None:
        """Drop an erased graph's events.

        A network-wide processor keeps the erasure's, to forget it.
        """
        last = seq if self.registration["per_subject"] else seq - 1
        for partition in (graph, ""):
            self.journal.erase(partition, graph, (last + 1) * POSITIONS_PER_SEQ)
        self.deferrals.reset(graph, {}, None)
        self.retries.due = {key: at for key, at in self.retries.due.items() if key[1] != graph}

    def advance(self, partition: str, checkpoint: Checkpoint) -> None:
        self.journal.acknowledge(partition, checkpoint.cursor)
        ranges = {stream: Deferral(*each) for stream, each in (checkpoint.deferrals or {}).items()}
        self.deferrals.reset(partition, ranges, self.journal.queue(partition))
        if partition in self.journal.rows:
            self.deferrals.urgent[partition] = None
        self.wakes.pop(partition, None)
        if checkpoint.wake is not None:
            self.wakes[partition] = checkpoint.wake
        self.has_news = True


def _within(grant: Grant, earlier: Grant | None) -> bool:
    """Return whether the grant covers nothing that the earlier one did not."""
    if earlier is None or earlier.name != grant.name:
        return False
    return earlier.graphs is None or (grant.graphs is not None and grant.graphs <= earlier.graphs)
