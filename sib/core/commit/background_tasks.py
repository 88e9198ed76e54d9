"""The broker's periodic work: latest values, summaries, flushing and compaction."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from itertools import repeat

from sib.base.clock import MINUTE, Clock
from sib.core.commit import memory
from sib.core.commit.applier import Applier, Deltas
from sib.core.commit.writer import RESERVE_BYTES, Writer
from sib.core.grants import SYSTEM
from sib.core.storage.stores import Stores
from sib.core.subscriptions.registry import SubscriptionRegistry
from sib.core.writes.draft import Write
from sib.core.writes.samples import SummariseMinute
from sib.errors import Unavailable

logger = logging.getLogger(__name__)

_REVIEW_EVERY_S = 10
_FLUSH_AFTER, _FLUSH_AT_LATEST_S = 10_000, 600
"""Flush after this many quads or seconds.

A restart must replay what was not flushed. But each flush adds files that queries must search, so a
trickle of writes is left to accumulate.
"""
_FLUSH_APART_S, _FLUSH_AT_ONCE = 30, 100_000
"""Under a steady load flushes are this far apart, unless this many quads are waiting."""
_COMPACT_AFTER, _COMPACT_AFTER_EACH = 20_000, 100
"""Compact after this many quads have been removed, in all and for each latest observation.

A lookup slows with the number of times that its own value was replaced.
"""
_RENEWALS_AT_ONCE = 200
_SILENCE = MINUTE
_SUMMARIES_AT_ONCE, _SUMMARIES_WITHIN_S = 50, 30
"""A minute's summaries are written in groups, spread over about this long."""


class BackgroundTasks:
    def __init__(
        self,
        stores: Stores,
        applier: Applier,
        writer: Writer,
        registry: SubscriptionRegistry,
        clock: Clock,
    ) -> None:
        self._stores = stores
        self._applier = applier
        self._writer = writer
        self._registry = registry
        self._clock = clock
        self._stopping = asyncio.Event()
        self._flushed_at = self._renewal_due = -math.inf
        self.trimmable_seq = 0
        """How far the log could be trimmed if the stores were flushed."""
        self.graph_files = asyncio.Lock()
        """Held while the graph's store is flushed, compacted or replaced."""

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        await asyncio.gather(self._keep_current(), self._keep_summarising(), self._keep_compact())

    async def flush(self) -> int:
        """Make the stores durable, and return the last change that they hold."""
        async with self.graph_files:
            async with self._writer.apply_lock:
                seq = self._stores.views.applied_seq
                self._applier.unflushed, self._flushed_at = 0, time.monotonic()
                await asyncio.to_thread(self._stores.views.sync)
            await asyncio.to_thread(self._stores.graph.flush, seq)
        return seq

    async def flush_if_room(self) -> None:
        """Flush if the disk has space. Otherwise the next start replays more of the log."""
        if self._has_room():
            await self.flush()

    async def _keep_current(self) -> None:
        while True:
            if self._has_room() and time.monotonic() >= self._renewal_due:
                await self._renew_latest()
            async with self._writer.apply_lock:
                impact, store = self._registry.engine.impact_of_time(), self._stores.graph.store
                self._registry.deliver(
                    await asyncio.to_thread(impact.after, store) if impact else []
                )
            if await self._stops_within(1):
                return

    async def _keep_compact(self) -> None:
        graph, rested = self._stores.graph, 0.0
        while not await self._stops_within(_REVIEW_EVERY_S):
            if not self._has_room():
                continue
            is_recent = time.monotonic() < self._flushed_at + _FLUSH_APART_S
            if graph.flushed_seq != self._stores.views.applied_seq and (
                self._applier.unflushed > (_FLUSH_AT_ONCE if is_recent else _FLUSH_AFTER)
                or graph.flushed_seq < self.trimmable_seq
                or time.monotonic() > self._flushed_at + _FLUSH_AT_LATEST_S
            ):
                await self.flush()
            await asyncio.to_thread(memory.release_to_system)
            enough = max(_COMPACT_AFTER, _COMPACT_AFTER_EACH * self._applier.latest.shown)
            due = graph.removed_since_compaction > enough and time.monotonic() > rested
            if due and self._stores.folder.free_bytes > graph.size_bytes + RESERVE_BYTES:
                began = time.monotonic()
                async with self.graph_files:
                    await asyncio.to_thread(graph.compact)
                # Compaction rewrites the whole store, so it gets at most a tenth of the time.
                rested = time.monotonic() + 9 * (time.monotonic() - began)

    async def _renew_latest(self) -> None:
        latest, self._renewal_due = self._applier.latest, time.monotonic()
        for _ in range(0, len(latest), _RENEWALS_AT_ONCE):
            async with self._writer.apply_lock:
                self._registry.deliver(await asyncio.to_thread(self._renew_some))

    def _renew_some(self) -> Deltas:
        began = time.thread_time()
        deltas = self._applier.apply_derived(self._applier.latest.renewal(_RENEWALS_AT_ONCE))
        # Refreshing latest values blocks writes, so it is capped at 5 % of the time.
        self._renewal_due += 20 * (time.thread_time() - began)
        return deltas

    async def _keep_summarising(self) -> None:
        due, peak = self._stores.due_summaries, 0
        while True:
            began = time.monotonic()
            stored = self._has_room() and await self._summarise_some()
            peak = max(peak, len(due)) if due else 0
            period_s = _SUMMARIES_WITHIN_S / self._clock.speed * _SUMMARIES_AT_ONCE / max(peak, 1)
            pause_s = min(period_s, 1) - (time.monotonic() - began) if stored else 1
            if await self._stops_within(max(pause_s, 0.001)):
                return

    async def _summarise_some(self) -> bool:
        """Summarise some ended minutes and silent streams. Return False if writes are refused."""
        due, heard = self._stores.due_summaries, self._applier.unsummarised
        async with self._writer.apply_lock:
            ended, before = due.oldest(_SUMMARIES_AT_ONCE), self._clock.micros() - _SILENCE
            silent = [stream for stream, at in heard.items() if at < before][
                : _SUMMARIES_AT_ONCE * 4
            ]
            for stream in silent:
                del heard[stream]
        steps = [SummariseMinute(*each) for each in (*ended, *zip(silent, repeat(None)))]
        outcomes = await asyncio.gather(
            *(self._writer.write(Write([step], SYSTEM)) for step in steps), return_exceptions=True
        )
        async with self._writer.apply_lock:
            for step, outcome in zip(steps, outcomes, strict=True):
                if isinstance(outcome, Unavailable):
                    if step.minute is None:
                        heard.setdefault(step.stream, self._clock.micros())
                    continue
                if isinstance(outcome, Exception):
                    logger.error("a stream's minute cannot be summarised: %s", type(outcome))
                if step.minute is not None:
                    due.discard(step.stream, step.minute)
        return not any(isinstance(outcome, Unavailable) for outcome in outcomes)

    def _has_room(self) -> bool:
        """Return whether the disk has space.

        A store that fails to write stays broken until a restart.
        """
        return self._stores.folder.free_bytes > RESERVE_BYTES // 2

    async def _stops_within(self, seconds: float) -> bool:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), seconds)
        return self._stopping.is_set()
