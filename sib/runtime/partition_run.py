"""Runs a processor's handlers on one partition's events and timers, and collects one write."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from functools import lru_cache
from typing import Any

from ontology import Iri, Origin, Stream, from_quads, subject_id
from sib.base import wire
from sib.base.clock import SECOND, from_micros, to_micros
from sib.base.rdf import load_quads
from sib.base.samples import (
    APPENDED,
    LATEST,
    ROW,
    ROW_START,
    Deferral,
    decode,
    join_singles,
    may_wait,
)
from sib.client.batch import Batch
from sib.client.client import Client
from sib.client.rows import Changes, value_of
from sib.errors import Unauthenticated, Unavailable
from sib.runtime.context import DEFERRAL_LASTS, Context
from sib.runtime.definition import Definition
from sib.runtime.status_board import CrashedTooOften, tracker

logger = logging.getLogger(__name__)
_Source = tuple[str, str, str, bytes]
"""A trigger, and a stream's IRI, graph and description."""
_Pieces = list[tuple[int, bytes]]
"""Encoded chunks, each after its time of arrival."""
_JOINED_WAITS = 1.5
"""A joined chunk ends this soon after the one before, or a late processor would see a gap."""
_MOST_TIMERS = 1000
_PAUSES_S = (5, 60, 600, 3600, 86_400)
"""Before each further try of a timer that has failed."""
_QUICK_PAUSES_S = (0.1, 0.3, 0.9)
"""Before each try that keeps an event's place. The subject's other events wait meanwhile, so a
turn has only these in all."""


class PartitionRun:
    """One run over a partition.

    Timers and events are handled in order of due time and arrival, so the outcome does not depend
    on when the processor was running.
    """

    def __init__(
        self,
        processor: Definition,
        iri: Iri,
        client: Client,
        parameters: Mapping[str, Any],
        work: dict[str, Any],
    ) -> None:
        self.partition: str = work["partition"]
        self._processor = processor
        self._work = work
        self._patience_s = client._connection.patience_s
        self._version, self._cursor, _, self._saved = work["checkpoint"]
        self._batch = client.batch()
        self._kp = Context(client, iri, parameters, self._batch)
        self._kp._deferrals = {s: Deferral(*d) for s, d in (work.get("deferrals") or {}).items()}
        self._events = deque(_events_in(work))
        self._failures: list[dict[str, Any]] = []
        self._quick_pauses = iter(_QUICK_PAUSES_S)
        self._restore()
        self.handled = 0

    async def take(self, now: int, most: int | None = None, refusal: str | None = None) -> Batch:
        """Handle at most `most` events and timers.

        Given the broker's `refusal`, dead-letter the first.
        """
        events, timers_fired = self._events, 0
        while most is None or self.handled < most:
            timers = self._kp._timers
            name = min(timers, key=lambda name: (timers[name][0], name), default=None)
            horizon = events[0][2] - 1 if events else -1 if self._work["more"] else now
            if name is not None and timers[name][0] <= horizon:
                timers_fired += 1
                if timers_fired > _MOST_TIMERS or not self._can_take(timers[name][1]):
                    break
                await self._fire(name, refusal)
            elif events and events[0][3] == APPENDED and self._can_take(Origin.LIVE.value):
                until = timers[name][0] if name is not None else LATEST
                await self._deliver_appended(until if most is None else -1, refusal)
            elif events and events[0][3] != APPENDED and self._can_take(events[0][3]):
                await self._deliver(refusal)
            else:
                break
            self.handled += 1
        wake = min((due for due, *_ in self._kp._timers.values()), default=None)
        checkpoint = [self._version, self._cursor, wake, self._saved]
        if self._kp._deferrals:
            checkpoint.append(self._kp._deferrals)
        self._batch.steps.append(
            ["advance", self._processor.name, self.partition, checkpoint, self._failures]
        )
        return self._batch

    def _can_take(self, origin: str) -> bool:
        """Return whether the event has this write's origin, which its results inherit."""
        if not self._batch.steps:
            self._batch.origin = Origin(origin)
        return self._batch.origin == origin

    async def _fire(self, name: str, refusal: str | None) -> None:
        """Fire a timer. One that fails is set again, since the processor's state may rely on it."""
        due, origin, *failed = self._kp._timers.pop(name)
        self._save()
        self._enter(self.partition, due, origin)
        if failure := await self._try(f"{name} {due}", None, name, refusal):
            count = sum(failed)
            again = due + _PAUSES_S[count] * SECOND if count < len(_PAUSES_S) else LATEST
            self._kp._timers[name] = [again, origin, count + 1]
            self._save()
            if not count:
                failure["error"] = f"timer {name}: {failure['error']}"
                place = {"graph": self.partition, "origin": origin}
                self._failures.append({**failure, **place, "event": wire.pack([name, "timer"])})

    async def _deliver(self, refusal: str | None) -> None:
        self._cursor, graph, arrival, origin, event = self._events.popleft()
        self._enter(graph, arrival, origin)
        if failure := await self._try(str(self._cursor), wire.unpack(event), "", refusal):
            self._failures.append({**failure, "graph": graph, "origin": origin, "event": event})

    async def _deliver_appended(self, until: int, refusal: str | None) -> None:
        """Deliver the next live chunk or, joined by stream, the routine ones up to a time."""
        taken: dict[_Source, _Pieces] = {}
        while self._events and self._events[0][3] == APPENDED:
            position, _, arrival, _, (source, data) = self._events[0]
            deferral = self._kp._deferrals.get(source[1])
            routine = deferral and arrival <= until and may_wait(deferral, arrival, data)
            if taken and not routine:
                break
            if deferral and source in taken and arrival > _joined_until(deferral):
                break
            self._events.popleft()
            self._cursor = position
            taken.setdefault(source, []).append((arrival, data))
            if not routine:
                break
        self.handled += sum(map(len, taken.values())) - 1
        runs = [(source, run) for source, pieces in taken.items() for run in _runs_in(pieces)]
        for (trigger, stream, graph, n_quads), run in sorted(runs, key=lambda each: each[1][-1][0]):
            for data in join_singles([piece for _, piece in run]):
                event, origin = [trigger, "samples", stream, n_quads, data], Origin.LIVE.value
                self._enter(graph, run[-1][0], origin)
                if failure := await self._try(f"{self._cursor} {stream}", event, "", refusal):
                    place = {"graph": graph, "origin": origin}
                    self._failures.append({**failure, **place, "event": wire.pack(event)})

    def _enter(self, graph: str, now: int, origin: str) -> None:
        kp = self._kp
        kp.subject, kp.now, kp.origin = subject_id(graph) or "", from_micros(now), Origin(origin)
        kp.withdrawn, kp._cause = False, ()

    async def _try(
        self, identity: str, event: list[Any] | None, timer: str, refusal: str | None
    ) -> dict[str, Any] | None:
        """Handle an event or a timer, with quick retries. Return the failure, if it is one."""
        if refusal:
            return {"error": refusal}
        name, tracking = self._processor.name, tracker.get()
        identity = f"{name} {self.partition} {identity}"
        while True:
            try:
                async with tracking.handling(identity) if tracking else nullcontext():
                    error = await self._attempt(event, timer)
            except CrashedTooOften as crashed:
                logger.error("%s set an event aside: %s", name, crashed)
                return {"error": str(crashed), "final": True}
            if error is None:
                return None
            if (pause_s := next(self._quick_pauses, None)) is None:
                logger.error("%s set an event aside", name, exc_info=error)
                return {"error": f"{type(error).__name__}: {error}"[:2000]}
            logger.warning(
                "%s failed on an event (%s), and tries again", name, type(error).__name__
            )
            await asyncio.sleep(pause_s)

    async def _attempt(self, event: list[Any] | None, timer: str) -> BaseException | None:
        """Call the handler. If it raises, undo its effects and return the error."""
        kept, uncommitted = len(self._batch.steps), dict(self._kp._uncommitted)
        try:
            if event is not None:
                await self._handle(*event)
            elif self._processor.on_timer:
                await self._processor.on_timer(self._kp, timer)
            self._save()
        except (Exception, SystemExit) as error:
            # A client with no end to its patience never says that the broker is away.
            away = isinstance(error, Unavailable) and self._patience_s is not None
            if away or isinstance(error, Unauthenticated):
                raise  # no fault of the event's
            del self._batch.steps[kept:]
            self._kp._uncommitted = uncommitted
            self._kp._deferrals.clear()
            self._restore()
            return error
        return None

    async def _handle(self, name: str, kind: str, *content: Any) -> None:
        kp, trigger = self._kp, self._processor.triggers.get(name)
        if kind == "samples":
            kp._deferrals.pop(content[0], None)
        else:
            kp._deferrals.clear()
        if kind == "timer":  # its failure was taken back, to be retried
            if len(timer := kp._timers.get(name, [])) > 2:
                kp._timers[name] = [to_micros(kp.now), timer[1]]
            return
        if trigger is None or trigger.spec["kind"].rstrip("s") != kind.rstrip("s"):
            return  # left by a handler that an earlier version had
        if kind == "rows":
            variables, *sides = content
            added, removed = (
                [dict(zip(variables, map(value_of, row), strict=True)) for row in side]
                for side in sides
            )
            await trigger.handler(kp, Changes(added, removed))
            return
        iri, n_quads, detail = content
        kp._cause = (Iri(iri),)
        if kind == "samples":
            await trigger.handler(kp, _stream(iri, n_quads), decode(iri, detail))
        elif trigger.withdrawals or not detail:
            kp.withdrawn = detail
            await trigger.handler(kp, from_quads(trigger.kind, iri, load_quads(n_quads)))

    def _save(self) -> None:
        self._saved = wire.pack((self._kp.state, self._kp._timers))
        self._restore()  # a handler sees the same types whether or not a restart came between

    def _restore(self) -> None:
        self._kp.state, self._kp._timers = wire.unpack(self._saved) if self._saved else ({}, {})


def _joined_until(deferral: Deferral) -> float:
    return deferral.until - (DEFERRAL_LASTS - _JOINED_WAITS) * deferral.wait


def _runs_in(pieces: _Pieces) -> list[_Pieces]:
    """Split off the missing values at the end, so that `now` tells when the last reading came."""
    end = len(pieces)
    while len(pieces) > 1 and end and math.isnan(ROW.unpack_from(pieces[end - 1][1], ROW_START)[1]):
        end -= 1
    return [run for run in (pieces[:end], pieces[end:]) if run]


def _events_in(work: dict[str, Any]) -> Iterator[tuple[int, str, int, str, Any]]:
    """Yield position, graph, arrival, origin and event. An appended one is a source and a chunk."""
    for position, graph, arrival, origin, event in work["events"]:
        if origin == APPENDED:
            trigger, _, stream, n_quads, data = wire.unpack(event)
            event = ((trigger, stream, graph, n_quads), data)
        yield position, graph, arrival, origin, event
    sources = [tuple(source) for source in work.get("sources", ())]
    for position, arrival, index, data in work.get("queued", ()):
        yield position, sources[index][2], arrival, APPENDED, (sources[index], data)


@lru_cache(maxsize=32_768)
def _stream(iri: str, n_quads: bytes) -> Stream:
    return from_quads(Stream, iri, load_quads(n_quads))
