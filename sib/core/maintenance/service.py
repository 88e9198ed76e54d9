"""Runs the jobs that must not overlap: backup, erasure and retention."""

import asyncio
import logging
import math
import sqlite3
import time
import uuid
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path

from sib.base.clock import DAY, HOUR, MINUTE, Clock
from sib.core.auth.audit import Audit
from sib.core.commit.background_tasks import BackgroundTasks
from sib.core.commit.writer import RESERVE_BYTES, Writer
from sib.core.grants import SYSTEM, Grant
from sib.core.integrity.check import Damage, verify_checkpoint
from sib.core.integrity.opening import described
from sib.core.log import Log
from sib.core.maintenance import retention
from sib.core.maintenance.erasure import (
    ERASURES,
    Erase,
    erased_at,
    next_part,
    rebuild_graph,
    scrub_views,
)
from sib.core.maintenance.jobs import check_folder
from sib.core.maintenance.retention import ExpireSamples, MergeHour, Retention
from sib.core.maintenance.snapshot import pack, snapshot
from sib.core.processors.dispatch import Dispatcher
from sib.core.processors.worker_pool import LONGEST_POLL_S, WorkerPools
from sib.core.query.guard import QueryGuard
from sib.core.storage.folder import bytes_in
from sib.core.storage.signals import StoredStream
from sib.core.storage.stores import Stores
from sib.core.writes.draft import Step, Write
from sib.errors import NotFound, SibError, Unavailable

logger = logging.getLogger(__name__)

_JOB = "maintenance of the space"
_ROUND_S = 3
_BLOCKS_AT_ONCE = 16
_EXPIRE_EVERY = 6 * HOUR
_READ_WITHIN = 10 * MINUTE
"""A timer due this soon after a backfill may be the one that reads those samples."""
_FORGETTING_S, _STARTING_S = 30.0, 3.0


class Maintenance:
    def __init__(
        self,
        log: Log,
        stores: Stores,
        writer: Writer,
        background_tasks: BackgroundTasks,
        dispatch: Dispatcher,
        worker_pools: WorkerPools,
        audit: Audit,
        clock: Clock,
        guard: QueryGuard,
    ) -> None:
        self._guard = guard
        self._folder = stores.folder
        self._log = log
        self._stores = stores
        self._writer = writer
        self._background_tasks = background_tasks
        self._dispatch = dispatch
        self._worker_pools = worker_pools
        self._audit = audit
        self._clock = clock
        self._busy = asyncio.Lock()
        self._id = uuid.uuid4().hex
        self._expiry_due = self._audit_trim_due = 0
        self._unexpired: list[str] = []

    async def run(self, kept: Retention) -> None:
        """Run maintenance until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._send_heartbeats())
            tasks.create_task(self._run_jobs(kept))
            if self._folder.is_partly_checked:
                tasks.create_task(self._finish_check())

    async def _send_heartbeats(self) -> None:
        while True:
            await self._worker_pools.note(_JOB, self._id, ())
            await asyncio.sleep(LONGEST_POLL_S)

    async def _finish_check(self) -> None:
        """Verify the large files that the start did not wait for, and stop if one is damaged."""
        found: list[Damage] = []
        with _logging_failures():
            async with self._busy:
                found += await check_folder(self._folder.path, in_use=True)
            async with self._background_tasks.graph_files:
                checkpoint = self._stores.graph.checkpoint
                found += await asyncio.to_thread(verify_checkpoint, self._folder.graph, checkpoint)
        if found:
            raise self._damaged(found, "The broker stops")

    def _damaged(self, found: list[Damage], consequence: str) -> SibError:
        self._folder.distrust()
        return SibError(
            f"{self._folder.path} is damaged: {described(found)}. {consequence}. Its next start "
            "rebuilds what it can; else restore an earlier backup with `sib restore`"
        )

    async def _run_jobs(self, kept: Retention) -> None:
        while True:
            with _logging_failures():
                await asyncio.shield(self._scrub())
            with _logging_failures():
                await self.trim(kept)
            if self._worker_pools.share(_JOB, self._id, [""], 0):  # one broker does this for all
                with _logging_failures():
                    await self._archive(kept.log_hours * 3600)
                await self.expire(kept)
            await asyncio.sleep(_ROUND_S)

    async def finish(self) -> None:
        """Wait for the running job, whose threads cannot be cancelled."""
        async with self._busy:
            pass

    @asynccontextmanager
    async def snapshot(self, extra_bytes: int = 0) -> AsyncIterator[Path]:
        """Yield a copy of the folder that has been verified."""
        async with self._busy:
            try:
                self._require_room(bytes_in(self._folder.path.glob("*.sqlite*")) + extra_bytes)
            except OSError as error:
                raise Unavailable(f"no snapshot can be taken: {error}") from None
            async with snapshot(self._folder, self._stores, self._writer) as copy:
                try:
                    found = await check_folder(copy, in_use=False)
                except OSError as error:
                    raise Unavailable(f"the snapshot cannot be verified: {error}") from None
                if found:
                    logger.error("%s", refused := self._damaged(found, "No backup was made"))
                    raise refused
                yield copy

    async def erase(self, graph: str, grant: Grant) -> None:
        """Erase a subject, and return once no file holds a trace.

        After a crash, the next start finishes.
        """
        grant.require()
        await self._writer.catch_up()
        if not (self._stores.graph.has_graph(graph) or self._stores.state.keys_in(graph)):
            raise NotFound(f"there is no <{graph}> to erase")
        await self._shrink(graph)
        await self._write(Erase(graph))
        # Processors of a whole network must be told, to forget; and some were at work just now.
        began = time.monotonic()
        while names := self._dispatch.waiting_on(graph):
            patience = _FORGETTING_S if any(map(self._worker_pools.workers, names)) else _STARTING_S
            if time.monotonic() > began + patience:
                break
            await asyncio.sleep(0.05)
        await self._write(Erase(graph))
        await asyncio.shield(self._scrub())
        await self._archive(math.inf)

    async def _shrink(self, graph: str) -> None:
        """Remove most of a large subject in small writes, so that others can pass between them."""
        previous = None
        while (part := next_part(self._stores, graph)) and part != previous:
            await self._write(previous := part)
        for stream in self._stores.signals.streams_in(graph):
            await self._drop_most_samples(stream, self._clock.micros())

    async def _drop_most_samples(self, stream: str, before: int) -> None:
        """Drop the samples before a time in small writes, all but the last few blocks."""
        previous = None
        while True:
            blocks = self._stores.signals.blocks(stream, end=before)
            ends = [last + 1 for last, _ in islice(blocks, _BLOCKS_AT_ONCE)]
            del blocks  # ends its read, which would hide the write
            if len(ends) < _BLOCKS_AT_ONCE or ends[-1] >= before or ends[-1] == previous:
                return
            await self._write(ExpireSamples(stream, previous := ends[-1]))

    async def _archive(self, every_s: float) -> None:
        @asynccontextmanager
        async def packed() -> AsyncIterator[Path]:
            files = (self._folder.log, self._folder.views)
            async with self.snapshot(bytes_in(files) + self._stores.graph.size_bytes) as copy:
                with (path := copy / "snapshot.zip").open("wb") as file:
                    await asyncio.to_thread(pack, copy, file, self._folder.SHARED)
                yield path

        await self._log.archive(packed, self._folder.scrubbed, every_s)

    async def trim(self, kept: Retention) -> None:
        """Trim the log and the audit trail.

        Unread events are in the journal, so no processor needs it.
        """
        async with self._busy:
            cutoff = self._clock.micros() - round(kept.log_hours * HOUR)
            through = await retention.last_seq_before(self._log, cutoff)
            self._background_tasks.trimmable_seq = through
            await self._log.trim(min(through, self._stores.graph.flushed_seq))
            if (now := self._clock.micros()) >= self._audit_trim_due:
                self._audit_trim_due = now + _EXPIRE_EVERY
                await self._audit.trim(time.time() - kept.audit_days * 86_400)

    async def expire(self, kept: Retention) -> None:
        """Apply retention to each stream that is due, unless a processor is still behind on it."""
        if kept.signal_days is None and kept.minute_summary_days is None:
            return
        now = self._clock.micros()
        if now >= self._expiry_due:
            self._expiry_due = now + _EXPIRE_EVERY
            self._unexpired = list(self._stores.signals.streams)
        due, self._unexpired = self._unexpired, []
        for stream in due:
            with _logging_failures():
                try:
                    done = await self._expire(stream, kept, now)
                except Unavailable:
                    done = False
                if not done:
                    self._unexpired.append(stream)

    async def _expire(self, stream: str, kept: Retention, now: int) -> bool:
        if (stored := self._stores.signals.streams.get(stream)) is None:
            return True
        if not await self._caught_up(stored, kept):
            return False
        store = self._stores.graph.store
        has_room = not self._writer.refusal()  # without it, only the dropping of samples is taken
        if kept.minute_summary_days is not None and has_room:
            before = now - round(kept.minute_summary_days * DAY)
            with _logging_failures():
                hours = await asyncio.to_thread(retention.hours_to_merge, store, stream, before)
                for hour in hours:
                    await self._write(MergeHour(stream, hour))
        if kept.signal_days is not None:
            cutoff = now - round(kept.signal_days * DAY)
            before = retention.midnight_before(store, stored.graph, cutoff)
            if any(self._stores.signals.blocks(stream, end=before)):
                if not await self._caught_up(stored, kept):  # more may have come meanwhile
                    return False
                await self._drop_most_samples(stream, before)
                await self._write(ExpireSamples(stream, before))
        return True

    async def _caught_up(self, stream: StoredStream, kept: Retention) -> bool:
        """Return whether no processor has an old event or timer that may need these samples.

        One that is behind by more than samples are kept is not waited for.
        """
        given_up = self._clock.micros() - round((kept.signal_days or 50_000) * DAY)
        async with self._writer.apply_lock:
            late = max(self._clock.micros() - HOUR, (stream.backfilled or 0) + _READ_WITHIN)
            for inbox in self._dispatch.inboxes.values():
                partition = inbox.partition_of(stream.graph)
                oldest = inbox.journal.oldest_arrival(partition)
                if min(oldest or late, inbox.wakes.get(partition, late)) < given_up:
                    continue
                if inbox.wakes.get(partition, late) < late or (oldest and oldest < late):
                    return False
                if not self._worker_pools.workers(inbox.name) and (
                    oldest or partition in inbox.wakes
                ):
                    return False
        return True

    def _require_room(self, needed: int) -> None:
        """Raise `OSError` if a copy would fill the disk, which would stop all writes and alarms."""
        if (lacking := needed + RESERVE_BYTES - self._folder.free_bytes) > 0:
            raise OSError(f"the disk needs {(lacking >> 20) + 1} MB more for a copy")

    async def _scrub(self) -> None:
        async with self._busy:
            erasures = int(self._stores.state.get(ERASURES) or 0)
            if erasures == self._folder.scrubbed:
                return
            try:
                self._require_room(self._stores.graph.size_bytes)
                async with self._background_tasks.graph_files:
                    await rebuild_graph(self._stores, self._writer)
                await self._guard.discard_replicas()
                await self._log.trim(await self._background_tasks.flush())
                await self._log.scrub()
                await self._audit.forget(partial(erased_at, self._stores))
                await scrub_views(self._stores, self._writer)
            except (OSError, sqlite3.OperationalError) as error:
                raise Unavailable(
                    f"the subject is erased, but its traces are still in the files ({error}): "
                    "the broker will keep trying to remove them"
                ) from None
            self._folder.scrubbed = erasures

    async def _write(self, step: Step) -> None:
        await self._writer.write(Write([step], SYSTEM))


@contextmanager
def _logging_failures() -> Iterator[None]:
    """Log a failure and continue. It would recur at every start, so it must not stop the broker."""
    try:
        yield
    except (SibError, OSError, sqlite3.OperationalError) as error:
        logger.error("maintenance failed, and will be tried again: %s", error)
    except Exception:
        logger.exception("maintenance failed, and will be tried again")
