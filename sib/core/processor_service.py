"""Registers processors, hands their workers events, and reports their health."""

import asyncio
import logging
import re
import time
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from typing import Any

from pyoxigraph import Store

from ontology import PREFIXES, Origin, subject_id
from ontology.records import ProcessorDescription
from sib.base import wire
from sib.base.clock import SECOND, Clock
from sib.base.rdf import named_node
from sib.base.samples import APPENDED
from sib.base.sparql import parse_query
from sib.core.commit.writer import Writer
from sib.core.grants import SYSTEM, Grant, Role
from sib.core.processors.checkpoints import (
    CHECKPOINT,
    DEAD_LETTER,
    REGISTRATION,
    Checkpoint,
    check_owner,
)
from sib.core.processors.deferrals import ROUND
from sib.core.processors.dispatch import Dispatcher
from sib.core.processors.inbox import Inbox
from sib.core.processors.journal import MOST_FETCHED, JournalEntry
from sib.core.processors.retries import is_current
from sib.core.processors.sample_queues import SampleQueue
from sib.core.processors.trigger_limits import StopTrigger
from sib.core.processors.triggers import RecordTrigger
from sib.core.processors.worker_pool import LONGEST_POLL_S, WorkerPools
from sib.core.query.datasets import Dataset
from sib.core.query.guard import QueryGuard
from sib.core.storage.stores import Stores
from sib.core.subscriptions.engine import new_watch
from sib.core.writes.draft import Step, Write
from sib.core.writes.records import Put, SetState, Withdraw
from sib.errors import BadInput, Conflict, LimitExceeded, Unavailable

logger = logging.getLogger(__name__)
_MOST_RETRIES = 100
"""In a second, for each processor."""
_MOST_PARTITIONS, _MOST_ROUTINE, _MOST_BYTES = 64, 24, 4 << 20
_LOOK_AGAIN_S = 0.2
"""How often to look again at work that belongs to another worker, in case that one leaves."""


class Processors:
    def __init__(
        self,
        stores: Stores,
        dispatch: Dispatcher,
        writer: Writer,
        guard: QueryGuard,
        worker_pools: WorkerPools,
        clock: Clock,
    ) -> None:
        self._stores = stores
        self._dispatch = dispatch
        self._writer = writer
        self._guard = guard
        self._worker_pools = worker_pools
        self._clock = clock
        self._stopping = False

    def release_pollers(self) -> None:
        """End the long polls in `fetch`, so that the broker can stop at once."""
        self._stopping = True
        for inbox in self._dispatch.inboxes.values():
            inbox.news.set()

    def inbox(self, name: str, grant: Grant) -> Inbox:
        inbox = self._dispatch.inboxes.get(name)
        check_owner(name, inbox.owner if inbox else None, grant)
        assert inbox is not None
        return inbox

    async def register(
        self,
        described: ProcessorDescription,
        triggers: dict[str, Any],
        per_subject: bool,
        grant: Grant,
    ) -> None:
        """Register a processor, or update its registration. It is idempotent."""
        name = described.name
        grant.require(Role.PROCESSOR)
        if not re.fullmatch(r"[a-z][a-z0-9-]{0,63}", name):
            raise BadInput(
                f"{name!r} cannot name a processor: use lower-case letters, digits and -"
            )
        owner = grant
        if name in self._dispatch.inboxes:
            # An admin who runs a processor neither takes it over nor has it start again.
            known = self.inbox(name, grant).owner
            owner = known if known and known.graphs == grant.graphs else grant
            held = self._dispatch.inboxes[name].registration["parameters"]
            if held != described.parameters and self._worker_pools.workers(name):
                raise Conflict(
                    f"other workers of {name!r} are running with other parameters: "
                    "give this one the same, or stop them first"
                )
        for trigger, spec in triggers.items():
            self._check(trigger, spec, grant)
        registration = {
            "triggers": triggers,
            "per_subject": per_subject,
            "parameters": described.parameters,
            "grant": owner.pack(),
        }
        steps: list[Step] = [
            Put.of(ProcessorDescription, [described]),
            SetState(REGISTRATION + name, wire.pack(registration)),
        ]
        await self._writer.write(Write(steps, SYSTEM))

    async def remove(self, name: str, grant: Grant) -> None:
        """Remove a processor's inbox and state. Its results stay."""
        self.inbox(name, grant)
        state = self._stores.state
        kept = [entry for entry in state.scan(CHECKPOINT + name) if entry[0] == CHECKPOINT + name]
        steps: list[Step] = [
            SetState(REGISTRATION + name, None),
            Withdraw(named_node(ProcessorDescription(name=name).iri)),
            *(
                SetState(key, None, graph)
                for key, graph, _ in kept + state.scan(f"{DEAD_LETTER}{name}/")
            ),
        ]
        await self._writer.write(Write(steps, SYSTEM))

    async def retry(self, name: str, grant: Grant) -> int:
        """Puts the events on which it failed back in its inbox; gives their number."""
        self.inbox(name, grant)
        dead_letters = self._stores.state.scan(f"{DEAD_LETTER}{name}/")
        await self._writer.write(
            Write([SetState(key, None, graph) for key, graph, _ in dead_letters], SYSTEM)
        )
        return len(dead_letters)

    async def keep_retrying(self) -> None:
        """Requeue failed events as they fall due, and log stopped triggers, until cancelled."""
        while True:
            await asyncio.sleep(max(0.05, 1 / self._clock.speed))
            async with self._writer.apply_lock:
                inboxes = self._dispatch.inboxes.values()
                due = [entry for inbox in inboxes for entry in self._due_retries(inbox)]
                steps: list[Step] = [
                    StopTrigger(inbox.name, trigger.name, trigger.error)
                    for inbox in inboxes
                    for trigger in inbox.queries
                    if trigger.error
                ]
            steps += [SetState(key, None, partition) for key, partition in due]
            if not steps:
                continue
            with suppress(Unavailable):  # they stay due
                await self._writer.write(Write(steps, SYSTEM))

    def _due_retries(self, inbox: Inbox) -> list[tuple[str, str]]:
        schedule, now = inbox.retries.due, self._clock.micros()
        if not (schedule and self._worker_pools.workers(inbox.name)):
            return []
        due = [entry for entry, at in schedule.items() if at <= now][:_MOST_RETRIES]
        for entry in due:
            stored = self._stores.state.get(*entry)
            try:
                if stored and is_current(wire.unpack(stored), self._stores):
                    continue
            except Exception:  # the event came from a client, and may be anything
                logger.exception("an event of %s cannot be retried", inbox.name)
            del schedule[entry]
        return [entry for entry in due if entry in schedule]

    async def fetch(
        self,
        name: str,
        grant: Grant,
        worker: str,
        wait_s: float,
        busy: Collection[str] | None,
        *,
        compact: bool = False,
    ) -> dict[str, Any]:
        """Long-poll for the worker's partitions that have events or a timer due.

        `busy` lists the partitions that it is still working on; None means that it is leaving.
        With `compact`, queued samples come apart from the other events, each stream described once.
        """
        inbox, deadline = self.inbox(name, grant), time.monotonic() + min(wait_s, LONGEST_POLL_S)
        if busy is not None and inbox.stopped_triggers:
            raise LimitExceeded(inbox.stopped_triggers[0])
        await self._worker_pools.note(name, worker, busy)
        while True:
            async with self._writer.apply_lock:
                inbox.news.clear()
                now = self._writer.watermark()
                partitions, ready, wake = self._ready(inbox, worker, busy or (), now)
                applied = self._stores.views.applied_seq
                work = self._work(inbox, partitions, compact)
            if work:
                await self._worker_pools.note(
                    name, worker, [*(busy or ()), *(w["partition"] for w in work)]
                )
            patience = deadline - time.monotonic()
            if work or patience <= 0 or self._stopping:
                return {"now": now, "seq": applied, "work": work}
            if ready:
                patience = min(patience, _LOOK_AGAIN_S)
            if wake is not None:
                patience = min(patience, (wake - now) / SECOND / self._clock.speed + 0.002)
            with suppress(TimeoutError):
                await asyncio.wait_for(inbox.news.wait(), patience)

    async def health(self, grant: Grant) -> list[dict[str, Any]]:
        grant.require_reader()
        async with self._writer.apply_lock:
            return [
                self._health(inbox, grant) for _, inbox in sorted(self._dispatch.inboxes.items())
            ]

    def _ready(
        self, inbox: Inbox, worker: str, busy: Collection[str], now: int
    ) -> tuple[list[str], bool, int | None]:
        """Return the worker's partitions, whether any has work, and when more falls due.

        On a large ward a worker gets little routine work at a time, so that no alarm waits for it.
        """
        deadlines, paced = inbox.deferrals.deadlines(now)
        for partition, wake in inbox.wakes.items():
            if wake < deadlines.get(partition, wake + 1):
                deadlines[partition] = wake
        step = ROUND if paced else 1
        horizon = now // step * step
        due = sorted(
            (key for key, at in deadlines.items() if at <= horizon), key=deadlines.__getitem__
        )
        later = min((at for at in deadlines.values() if at > horizon), default=None)
        routine = [key for key in due if paced and key in inbox.deferrals]
        pressing = [key for key in due if not (paced and key in inbox.deferrals)]
        posted = filter(
            inbox.journal.has_events, (*inbox.journal.pressing, *inbox.deferrals.urgent)
        )
        urgent = dict.fromkeys((*pressing, *posted))
        applied, share = self._stores.views.applied_seq, self._worker_pools.share
        mine = share(inbox.name, worker, urgent, applied)
        if routine and (room := _MOST_ROUTINE - len(busy) - len(mine)) > 0:
            mine += share(inbox.name, worker, [k for k in routine if k not in urgent], applied)[
                :room
            ]
        return mine, bool(urgent or due), None if later is None else -(-later // step) * step

    def _work(self, inbox: Inbox, partitions: list[str], compact: bool) -> list[dict[str, Any]]:
        work: list[dict[str, Any]] = []
        room = _MOST_BYTES
        for partition in partitions[:_MOST_PARTITIONS]:
            if room <= 0:
                break
            events, whole = inbox.journal.read(partition, room)
            queue = inbox.journal.queue(partition) or SampleQueue()
            queued = queue.entries[: MOST_FETCHED - len(events)] if whole else []
            room -= sum(len(waiting.event) for waiting in events) + (queue.size if queued else 0)
            saved = Checkpoint.unpack(self._stores.state.get(CHECKPOINT + inbox.name, partition))
            each: dict[str, Any] = {
                "partition": partition,
                "checkpoint": saved[:4],
                "events": events,
                "more": not whole or len(queued) < len(queue.entries),
            }
            if compact:
                each |= {
                    "sources": [*queue.sources],
                    "queued": queued,
                    "deferrals": saved.deferrals,
                }
            else:
                live = Origin.LIVE.value
                events[:] = (e._replace(origin=live) if e.origin == APPENDED else e for e in events)
                events += (
                    JournalEntry(at, source.graph, arrival, live, source.event(data))
                    for at, arrival, source, data in islice(queue, len(queued))
                )
            work.append(each)
        return work

    def _health(self, inbox: Inbox, grant: Grant) -> dict[str, Any]:
        waiting = {key: n for key, n in inbox.journal.counts().items() if grant.may_read(key)}
        # Samples that the processor has deferred are not late.
        late = (
            key for key in waiting if key in inbox.journal.rows or key in inbox.deferrals.urgent
        )
        oldest = next(map(inbox.journal.oldest_arrival, late), None)
        failures = [
            {"subject": subject_id(graph), "error": wire.unpack(value)["error"]}
            for _, graph, value in self._stores.state.scan(f"{DEAD_LETTER}{inbox.name}/")
            if grant.may_read(graph)
        ]
        failures += [{"subject": None, "error": each} for each in inbox.stopped_triggers]
        workers = len(self._worker_pools.workers(inbox.name))
        running = "failing" if failures else "running"
        return {
            "name": inbox.name,
            "state": "stopped" if self._worker_pools.has_stopped(inbox.name) else running,
            "workers": workers,
            "waiting": sum(waiting.values()),
            "lag_s": max(0, self._clock.micros() - oldest) / SECOND if oldest else 0.0,
            "set_aside": len(failures),
            "failures": failures[-5:],
        }

    def _check(self, trigger: str, spec: Any, grant: Grant) -> None:
        """Validate a trigger before it is logged, since a bad one would fail at every start."""
        try:
            if not isinstance(trigger, str):
                raise TypeError(trigger)
            if not isinstance(spec["history"], bool) or spec["kind"] not in (
                "rows",
                "samples",
                "records",
            ):
                raise ValueError(spec["kind"])
            if spec["kind"] == "records":
                RecordTrigger(trigger, spec, grant, "urn:sibilla:any")
                return
            query = parse_query(spec["query"], prefixes=PREFIXES)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise BadInput(f"the trigger {trigger!r} is malformed: {error!r}") from None
        self._guard.outbound.check_services(query.where)
        if query.where.volatile or query.default_graphs or query.named_graphs:
            raise BadInput(
                f"the query of {trigger!r} may not use FROM, NOW() or RAND(): use GRAPH, or a timer"
            )
        watch = new_watch(query, Dataset(None, None), 1000)
        watch.start(Store())
        if spec["kind"] == "samples" and "stream" not in watch.variables:
            raise BadInput(f"the query of {trigger!r} must select ?stream")
