"""The one path of every write: plan, log, apply, notify, acknowledge."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from typing import TypeVar

from pyoxigraph import Quad

from sib.base.clock import Clock
from sib.base.rdf import dump_quads, load_quads
from sib.core.change import Change, LogPosition, Tick
from sib.core.commit.applier import Applier, Deltas
from sib.core.limits import MAX_QUAD_BYTES
from sib.core.log import Entry, Log
from sib.core.log.base import digest
from sib.core.processors.dispatch import Dispatcher
from sib.core.storage.stores import Stores
from sib.core.storage.streams import STREAM
from sib.core.writes.checks import conformance, identifiers
from sib.core.writes.draft import Draft, Write, WriteRules
from sib.core.writes.overlay import Overlay
from sib.core.writes.ticks import TickPlanner
from sib.errors import BadInput, Conflict, LimitExceeded, SibError, Unavailable

T = TypeVar("T")
Queued = tuple[Write, "asyncio.Future[int]"]
logger = logging.getLogger(__name__)

RESERVE_BYTES = 128 << 20
"""Writes are refused with this much disk left, so that the stores can still follow the log."""
_FAILURE_SHOWN_S = 60
_MOST_WRITES = 1000
_FEW_WRITES = 4
"""A batch this small shows a quiet broker, which writes a summary with the sample that ends it."""
_QUICK_SIZE = 2000
"""Work up to about this many quads is done on the event loop: a thread would cost more."""


class Writer:
    """Commits writes in groups: those that arrive during one sync share the next.

    Nothing reaches a store before it is durable, so no client sees a write that a crash would undo.
    """

    def __init__(
        self,
        log: Log,
        stores: Stores,
        applier: Applier,
        dispatch: Dispatcher,
        rules: WriteRules,
        clock: Clock,
        apply_lock: asyncio.Lock,
        deliver: Callable[[Deltas, LogPosition], None],
    ) -> None:
        self.apply_lock = apply_lock
        """Held while changes are applied to the stores."""
        self.write_lock = asyncio.Lock()
        """Held from planning to applying. Taking it pauses all writes."""
        self._log = log
        self._stores = stores
        self._applier = applier
        self._dispatch = dispatch
        self._rules = rules
        self._clock = clock
        self._deliver = deliver
        self._queue: deque[Queued] = deque()
        self._queued = asyncio.Event()
        self._stopping = False
        self._arrival = 0
        self._in_flight = False
        self._log_failure: tuple[str, float] | None = None
        self._applied = asyncio.Event()
        self.observe: Callable[[list[Change], bool], None] = lambda changes, own: None
        """Called with applied changes, and whether this broker made them."""
        log.on_growth = self._queued.set

    def write(self, write: Write) -> "asyncio.Future[int]":
        """Queue a write. The future gives its sequence number once it is durable and visible."""
        done: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        if self._stopping:
            done.set_exception(Unavailable("the broker is stopping; nothing was stored"))
        else:
            self._queue.append((write, done))
            self._queued.set()
        return done

    def refusal(self) -> str | None:
        """Return why writes are being refused, or None."""
        if self._stores.folder.free_bytes < RESERVE_BYTES:
            return f"the broker's disk has under {RESERVE_BYTES >> 20} MB free: make room"
        return self._log.problem

    def recent_log_failure(self) -> str | None:
        """Why the last append failed, as on a quota or a broken disk, which free space hides."""
        reason, when = self._log_failure or (None, 0)
        return reason if time.monotonic() - when < _FAILURE_SHOWN_S else None

    async def catch_up(self) -> bool:
        """Wait until other brokers' acknowledged writes are applied.

        Return False if that is unknown.
        """
        sure = False
        if not self._log.problem:
            with suppress(Unavailable):
                await self._log.catch_up()
                sure = True
        last = self._log.last_seq
        while self._stores.views.applied_seq < last and not self._stopping:
            self._applied.clear()
            await self._applied.wait()
        return sure

    def watermark(self) -> int:
        """Return the watermark: a time before which no more writes can arrive."""
        if not self._in_flight:
            self._arrival = max(self._arrival, self._clock.micros())
        return self._arrival - self._in_flight

    def stop(self) -> None:
        """Refuse new writes, and make `run` return once the queued ones are done."""
        self._stopping = True
        self._queued.set()

    async def run(self) -> None:
        """Commit writes until `stop`. Raises if a logged change cannot be applied: restart then."""
        batch: list[Queued] = []
        try:
            while self._queue or not self._stopping:
                if not self._queue and self._log.last_seq == self._stores.views.applied_seq:
                    self._queued.clear()
                    await self._queued.wait()
                    continue
                async with self.write_lock:
                    await self._apply_others()
                    if self._queue:
                        batch = self._next_batch()
                        await self._commit(batch)
        finally:
            self._stopping = True
            for _, done in (*batch, *self._queue):
                _settle(done, Unavailable("the broker stopped; send the write again with its id"))

    def _next_batch(self) -> list[Queued]:
        batch = [self._queue.popleft()]
        while self._queue and len(batch) < _MOST_WRITES and not _reads_graph(self._queue[0][0]):
            batch.append(self._queue.popleft())
        return batch

    async def _commit(self, batch: list[Queued]) -> None:
        writes = [write for write, _ in batch]
        while (outcomes := await self._attempt(writes)) is None:
            await self._apply_others()
        for (_, done), outcome in zip(batch, outcomes, strict=False):
            _settle(done, outcome)
        self._queue.extendleft(reversed(batch[len(outcomes) :]))

    async def _attempt(self, writes: list[Write]) -> list[int | Exception] | None:
        """Plan, log and apply a batch. Return None if another broker appended first."""
        self._arrival, self._in_flight = self.watermark() + 1, True
        applied = self._stores.views.applied_seq
        try:
            if problem := self._log.problem:
                return [Unavailable(f"{problem}. Nothing was stored")] * len(writes)
            size = sum(step.size for write in writes for step in write.steps)
            slow = size > _QUICK_SIZE or _reads_graph(writes[0])
            outcomes, changes, entries = await _run(slow, self._plan, writes)
            try:
                await self._log.append(entries, expected_seq=applied)
            except Conflict as error:
                return None if self._log.last_seq > applied else [error] * len(writes)
            except Unavailable as error:
                if not self._log.is_shared:  # a shared log reports its own `problem`
                    self._log_failure = (str(error), time.monotonic())
                return [error] * len(writes)
            if changes:
                self._log_failure = None
                await self._apply(applied + 1, changes)
                self.observe(changes, True)
            return outcomes
        finally:
            self._in_flight = False

    async def _apply_others(self) -> None:
        last = self._log.last_seq
        while (applied := self._stores.views.applied_seq) < last:
            tail: list[bytes] = []
            async for seq, data in self._log.read(applied):
                tail.append(data)
                if seq == last or len(tail) == _MOST_WRITES:
                    break
            large = sum(map(len, tail)) > _QUICK_SIZE * 100
            changes = await _run(large, list[Change], map(Change.decode, tail))
            self._arrival = max(self._arrival, changes[-1].arrival)
            await self._apply(applied + 1, changes)
            self.observe(changes, False)

    def _plan(self, writes: list[Write]) -> tuple[list[int | Exception], list[Change], list[Entry]]:
        """Plan a batch into outcomes, changes and log entries.

        It may leave some writes for the next.
        """
        pending, seq = Overlay(self._stores), self._stores.views.applied_seq
        outcomes: list[int | Exception] = []
        changes, entries, planned = list[Change](), list[Entry](), dict[bytes, int]()
        refusal = self.refusal()
        busy = len(writes) > _FEW_WRITES or len(self._stores.due_summaries) > 0
        ticks = TickPlanner(pending, self._arrival, defer_summaries=busy)
        for write in writes:
            # One client's id must not make another's write pass for done.
            id_ = None if write.id is None else digest(f"{write.grant.name}\n{write.id}")
            if id_ is not None and (earlier := planned.get(id_) or self._log.seq_of(id_)):
                outcomes.append(earlier)
                continue
            if refusal and not any(getattr(step, "frees_space", False) for step in write.steps):
                outcomes.append(Unavailable(f"{refusal}. Nothing was stored"))
                continue
            if appends := ticks.appends_in(write):
                # An entry has one id and one author, so only writes without an id share a tick.
                shares = changes and changes[-1].author == write.grant.name and not entries[-1].id
                if id_ or (tick := changes[-1].tick if shares else None) is None:
                    seq, tick = seq + 1, Tick()
                    changes.append(Change({}, self._arrival, write.origin, write.grant.name, tick))
                    entries.append(Entry(b"", id_))
                ticks.add(tick, appends)
                if id_ is not None:
                    planned[id_] = seq
                outcomes.append(seq)
                continue
            try:
                draft = self._draft(pending, write)
                change = draft.to_change(self._arrival)
                encoded = change.encode() if change.parts else b""
                if len(encoded) > MAX_QUAD_BYTES:
                    _check_length(change.added)
                if _reads_graph(write):
                    _check_readable(change.added)
            except Exception as error:
                if not isinstance(error, SibError):
                    logger.exception("a write could not be planned")
                outcomes.append(error.with_traceback(None))
                continue
            if change.parts:
                seq += 1
                changes.append(change)
                entries.append(Entry(encoded, id_))
                if id_ is not None:
                    planned[id_] = seq
                if write is not writes[-1]:
                    pending.absorb(draft)
            outcomes.append(seq)
            if write is not writes[-1] and _drops_stored(change):
                break
        for at, change in enumerate(changes):
            if change.tick:
                entries[at] = replace(entries[at], change=change.encode())
        return outcomes, changes, entries

    def _draft(self, pending: Overlay, write: Write) -> Draft:
        draft = Draft(pending, write, self._rules)
        for step in write.steps:
            step.plan(draft)
        if self._rules.shapes:
            conformance.check(draft, self._rules.shapes)
            identifiers.check(draft)
        return draft

    async def _apply(self, first_seq: int, changes: list[Change]) -> None:
        async with self.apply_lock:
            large = sum(change.size for change in changes) > _QUICK_SIZE
            impacts, slow = await _run(large, self._applier.assess, changes)
            self._deliver(
                await _run(large or slow, self._applier.apply, first_seq, changes, impacts),
                LogPosition(first_seq + len(changes) - 1, changes[-1].arrival),
            )
            self._applied.set()
            for inbox in self._dispatch.inboxes.values():
                if inbox.has_news:
                    inbox.has_news = False
                    inbox.news.set()


async def _run(slow: bool, function: Callable[..., T], *arguments: object) -> T:
    return await asyncio.to_thread(function, *arguments) if slow else function(*arguments)


def _check_length(quads: list[Quad]) -> None:
    if any(len(line) > MAX_QUAD_BYTES for line in BytesIO(dump_quads(quads))):
        raise LimitExceeded(
            f"a triple is longer than {MAX_QUAD_BYTES >> 20} MiB: attach its text as a file"
        )


def _check_readable(quads: list[Quad]) -> None:
    """Refuse a term that could not be read back from the log, such as BNODE("a:b")."""
    try:
        load_quads(dump_quads(quads))
    except SyntaxError:
        raise BadInput(
            "the update makes a term that N-Quads cannot hold: give BNODE() only letters and digits"
        ) from None


def _drops_stored(change: Change) -> bool:
    """Return whether the change deletes samples or events.

    An overlay cannot hide those, so such a change must end its batch.
    """
    return any(
        part.erased or part.expired or any(quad.object == STREAM for quad in part.removed)
        for part in change.parts.values()
    )


def _reads_graph(write: Write) -> bool:
    return any(step.reads_graph for step in write.steps)


def _settle(done: "asyncio.Future[int]", outcome: int | Exception) -> None:
    if done.done():
        return
    if isinstance(outcome, Exception):
        done.set_exception(outcome)
    else:
        done.set_result(outcome)
