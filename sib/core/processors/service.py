"""What a processor's runtime, and an operator, can ask of the broker."""

import asyncio
import logging
import re
import time
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from pyoxigraph import Store

from ontology import PREFIXES, subject_id
from ontology.records import ProcessorDescription
from sib import wire
from sib.clock import SECOND, Clock
from sib.core.access import SYSTEM, Grant, Role
from sib.core.datasets import Dataset
from sib.core.guard import Guard
from sib.core.processors.checkpoints import (
    ASIDE,
    CHECKPOINT,
    REGISTRATION,
    Checkpoint,
    check_owner,
)
from sib.core.processors.crew import LONGEST_POLL_S, Crews
from sib.core.processors.dispatch import Dispatch
from sib.core.processors.inbox import Inbox
from sib.core.processors.retries import is_current
from sib.core.processors.triggers import RecordTrigger
from sib.core.rdf import named_node
from sib.core.sparql import parse_query
from sib.core.stores import Stores
from sib.core.subscriptions.engine import new_watch
from sib.core.writer import Writer
from sib.core.writes.draft import Step, Write
from sib.core.writes.records import Put, SetState, Withdraw
from sib.errors import BadInput, Conflict, Unavailable

logger = logging.getLogger(__name__)
_MOST_RETRIES = 100
"""In a second, for each processor."""
_MOST_PARTITIONS, _MOST_EVENTS, _MOST_BYTES = 250, 500, 4 << 20
_LOOK_AGAIN_S = 0.2
"""For work that is another worker's now, but may cease to be."""


class Processors:
    def __init__(
        self,
        stores: Stores,
        dispatch: Dispatch,
        writer: Writer,
        guard: Guard,
        crews: Crews,
        clock: Clock,
    ) -> None:
        self._stores = stores
        self._dispatch = dispatch
        self._writer = writer
        self._guard = guard
        self._crews = crews
        self._clock = clock
        self._stopping = False

    def release_pollers(self) -> None:
        """Ends the waiting in `fetch`, so that the broker can stop at once."""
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
        """Registering the same again changes nothing."""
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
            if held != described.parameters and self._crews.workers(name):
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
        """Forgets its inbox and its state. Its results stay."""
        self.inbox(name, grant)
        state = self._stores.state
        kept = [entry for entry in state.scan(CHECKPOINT + name) if entry[0] == CHECKPOINT + name]
        steps: list[Step] = [
            SetState(REGISTRATION + name, None),
            Withdraw(named_node(ProcessorDescription(name=name).iri)),
            *(SetState(key, None, graph) for key, graph, _ in kept + state.scan(f"{ASIDE}{name}/")),
        ]
        await self._writer.write(Write(steps, SYSTEM))

    async def retry(self, name: str, grant: Grant) -> int:
        """Puts the events on which it failed back in its inbox; gives their number."""
        self.inbox(name, grant)
        aside = self._stores.state.scan(f"{ASIDE}{name}/")
        await self._writer.write(
            Write([SetState(key, None, graph) for key, graph, _ in aside], SYSTEM)
        )
        return len(aside)

    async def keep_retrying(self) -> None:
        """Put failed events back in their inboxes as they fall due, until cancelled."""
        while True:
            await asyncio.sleep(max(0.05, 1 / self._clock.speed))
            async with self._writer.settled:
                inboxes = self._dispatch.inboxes.values()
                due = [entry for inbox in inboxes for entry in self._due_retries(inbox)]
            if not due:
                continue
            steps: list[Step] = [SetState(key, None, partition) for key, partition in due]
            with suppress(Unavailable):  # they stay due
                await self._writer.write(Write(steps, SYSTEM))

    def _due_retries(self, inbox: Inbox) -> list[tuple[str, str]]:
        schedule, now = inbox.retries.due, self._clock.micros()
        if not (schedule and self._crews.workers(inbox.name)):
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
        self, name: str, grant: Grant, worker: str, wait_s: float, busy: Collection[str] | None
    ) -> dict[str, Any]:
        """The worker's partitions that have events or a timer due. Waits for some.

        It says which it is still `busy` with or, by None, that it is leaving.
        """
        inbox, deadline = self.inbox(name, grant), time.monotonic() + min(wait_s, LONGEST_POLL_S)
        await self._crews.note(name, worker, busy)
        while True:
            async with self._writer.settled:
                inbox.news.clear()
                now = self._writer.horizon()
                due = [partition for partition, wake in inbox.wakes.items() if wake <= now]
                ready = dict.fromkeys((*due, *inbox.waiting))
                applied = self._stores.views.applied_seq
                work = self._work(inbox, self._crews.share(name, worker, ready, applied))
                wake = min((at for at in inbox.wakes.values() if at > now), default=None)
            if work:
                await self._crews.note(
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
        async with self._writer.settled:
            return [
                self._health(inbox, grant) for _, inbox in sorted(self._dispatch.inboxes.items())
            ]

    def _work(self, inbox: Inbox, partitions: list[str]) -> list[dict[str, Any]]:
        work: list[dict[str, Any]] = []
        room = _MOST_BYTES
        for partition in partitions[:_MOST_PARTITIONS]:
            if room <= 0:
                break
            events = self._dispatch.journal.read(inbox.name, partition, _MOST_EVENTS, room)
            room -= sum(len(waiting.event) for waiting in events)
            stored = self._stores.state.get(CHECKPOINT + inbox.name, partition)
            work.append(
                {
                    "partition": partition,
                    "checkpoint": Checkpoint.unpack(stored),
                    "events": events,
                    "more": len(events) < inbox.waiting.get(partition, 0),
                }
            )
        return work

    def _health(self, inbox: Inbox, grant: Grant) -> dict[str, Any]:
        waiting = {key: count for key, count in inbox.waiting.items() if grant.may_read(key)}
        oldest = (
            self._dispatch.journal.oldest_arrival(inbox.name, next(iter(waiting)))
            if waiting
            else None
        )
        failures = [
            {"subject": subject_id(graph), "error": wire.unpack(value)["error"]}
            for _, graph, value in self._stores.state.scan(f"{ASIDE}{inbox.name}/")
            if grant.may_read(graph)
        ]
        workers = len(self._crews.workers(inbox.name))
        running = "failing" if failures else "running"
        return {
            "name": inbox.name,
            "state": "stopped" if self._crews.has_stopped(inbox.name) else running,
            "workers": workers,
            "waiting": sum(waiting.values()),
            "lag_s": max(0, self._clock.micros() - oldest) / SECOND if oldest else 0.0,
            "set_aside": len(failures),
            "failures": failures[-5:],
        }

    def _check(self, trigger: str, spec: Any, grant: Grant) -> None:
        """A registration is logged, so one that could not be applied must never get that far."""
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
        self._guard.check_services(query.where)
        if query.where.volatile or query.default_graphs or query.named_graphs:
            raise BadInput(
                f"the query of {trigger!r} may not use FROM, NOW() or RAND(): use GRAPH, or a timer"
            )
        watch = new_watch(query, Dataset(None, None), 1000)
        watch.start(Store())
        if spec["kind"] == "samples" and "stream" not in watch.variables:
            raise BadInput(f"the query of {trigger!r} must select ?stream")
