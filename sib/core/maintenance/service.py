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
from pathlib import Path

from sib.clock import DAY, HOUR, MINUTE, Clock
from sib.core.access import SYSTEM, Grant
from sib.core.audit import Audit
from sib.core.folder import bytes_in
from sib.core.log import Log
from sib.core.maintenance import retention
from sib.core.maintenance.erasure import ERASURES, Erase, erased_at, rebuild_graph
from sib.core.maintenance.retention import ExpireSamples, MergeHour, Retention
from sib.core.maintenance.snapshot import pack, snapshot
from sib.core.processors.crew import LONGEST_POLL_S, Crews
from sib.core.processors.dispatch import Dispatch
from sib.core.signals import StoredStream
from sib.core.stores import Stores
from sib.core.upkeep import Upkeep
from sib.core.writer import RESERVE_BYTES, Writer
from sib.core.writes.draft import Step, Write
from sib.errors import NotFound, SibError, Unavailable

logger = logging.getLogger(__name__)

_JOB = "maintenance of the space"
_ROUND_S = 3
_EXPIRE_EVERY = 6 * HOUR
_JUDGED_WITHIN = 10 * MINUTE
"""A timer that is due this soon after samples came may be the one that reads them."""
_FORGETTING_S, _STARTING_S = 30.0, 3.0


class Maintenance:
    def __init__(
        self,
        log: Log,
        stores: Stores,
        writer: Writer,
        upkeep: Upkeep,
        dispatch: Dispatch,
        crews: Crews,
        audit: Audit,
        clock: Clock,
    ) -> None:
        self._folder = stores.folder
        self._log = log
        self._stores = stores
        self._writer = writer
        self._upkeep = upkeep
        self._dispatch = dispatch
        self._crews = crews
        self._audit = audit
        self._clock = clock
        self._busy = asyncio.Lock()
        self._id = uuid.uuid4().hex
        self._expiry_due = self._audit_trim_due = 0
        self._unexpired: list[str] = []

    async def run(self, kept: Retention) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._stand_by())
            tasks.create_task(self._keep_in_order(kept))

    async def _stand_by(self) -> None:
        while True:
            await self._crews.note(_JOB, self._id, ())
            await asyncio.sleep(LONGEST_POLL_S)

    async def _keep_in_order(self, kept: Retention) -> None:
        while True:
            with _outlasting_failure():
                await asyncio.shield(self._scrub())
            with _outlasting_failure():
                await self.trim(kept)
            if self._crews.share(_JOB, self._id, [""], 0):  # one broker does this for all
                with _outlasting_failure():
                    await self._archive(kept.log_hours * 3600)
                await self.expire(kept)
            await asyncio.sleep(_ROUND_S)

    async def finish(self) -> None:
        """Waits for the job in hand, whose threads cannot be cancelled."""
        async with self._busy:
            pass

    @asynccontextmanager
    async def snapshot(self, extra_bytes: int = 0) -> AsyncIterator[Path]:
        async with self._busy:
            try:
                self._require_room(bytes_in(self._folder.path.glob("*.sqlite*")) + extra_bytes)
            except OSError as error:
                raise Unavailable(f"no snapshot can be taken: {error}") from None
            async with snapshot(self._folder, self._stores, self._writer) as copy:
                yield copy

    async def erase(self, graph: str, grant: Grant) -> None:
        """Returns once no file holds a trace. After a crash, the next start finishes the work."""
        grant.require()
        await self._writer.catch_up()
        if not (self._stores.graph.has_graph(graph) or self._stores.state.keys_in(graph)):
            raise NotFound(f"there is no <{graph}> to erase")
        await self._write(Erase(graph))
        # Processors of a whole network must be told, to forget; and some were at work just now.
        began = time.monotonic()
        while names := self._dispatch.journal.waiting_on(graph):
            patience = _FORGETTING_S if any(map(self._crews.workers, names)) else _STARTING_S
            if time.monotonic() > began + patience:
                break
            await asyncio.sleep(0.05)
        await self._write(Erase(graph))
        await asyncio.shield(self._scrub())
        await self._archive(math.inf)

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
        """What a processor has not read is in its journal, so the log need not wait for it."""
        async with self._busy:
            cutoff = self._clock.micros() - round(kept.log_hours * HOUR)
            through = await retention.last_seq_before(self._log, cutoff)
            self._upkeep.trimmable_seq = through
            await self._log.trim(min(through, self._stores.graph.flushed_seq))
            if (now := self._clock.micros()) >= self._audit_trim_due:
                self._audit_trim_due = now + _EXPIRE_EVERY
                await self._audit.trim(time.time() - kept.audit_days * 86_400)

    async def expire(self, kept: Retention) -> None:
        """Looks at each stream that is due. One on which a processor is behind stays due."""
        if kept.signal_days is None and kept.minute_summary_days is None:
            return
        now = self._clock.micros()
        if now >= self._expiry_due:
            self._expiry_due = now + _EXPIRE_EVERY
            self._unexpired = list(self._stores.signals.streams)
        due, self._unexpired = self._unexpired, []
        for stream in due:
            with _outlasting_failure():
                try:
                    done = await self._expire(stream, kept, now)
                except Unavailable:
                    done = False
                if not done:
                    self._unexpired.append(stream)

    async def _expire(self, stream: str, kept: Retention, now: int) -> bool:
        if (stored := self._stores.signals.streams.get(stream)) is None:
            return True
        if not await self._caught_up(stored):
            return False
        store = self._stores.graph.store
        has_room = not self._writer.refusal()  # without it, only the dropping of samples is taken
        if kept.minute_summary_days is not None and has_room:
            before = now - round(kept.minute_summary_days * DAY)
            with _outlasting_failure():
                hours = await asyncio.to_thread(retention.hours_to_merge, store, stream, before)
                for hour in hours:
                    await self._write(MergeHour(stream, hour))
        if kept.signal_days is not None:
            cutoff = now - round(kept.signal_days * DAY)
            before = retention.midnight_before(store, stored.graph, cutoff)
            if any(self._stores.signals.blocks(stream, end=before)):
                if not await self._caught_up(stored):  # more may have come meanwhile
                    return False
                await self._write(ExpireSamples(stream, before))
        return True

    async def _caught_up(self, stream: StoredStream) -> bool:
        """A processor may read the stored samples for any event or timer that it has waiting."""
        async with self._writer.settled:
            late = max(self._clock.micros() - HOUR, (stream.backfilled or 0) + _JUDGED_WITHIN)
            for inbox in self._dispatch.inboxes.values():
                partition = stream.graph if inbox.registration["per_subject"] else ""
                oldest = self._dispatch.journal.oldest_arrival(inbox.name, partition)
                if inbox.wakes.get(partition, late) < late or (oldest and oldest < late):
                    return False
                if not self._crews.workers(inbox.name) and (oldest or partition in inbox.wakes):
                    return False
        return True

    def _require_room(self, needed: int) -> None:
        """A copy that filled the disk would stop all writes, and so all alarms."""
        if (lacking := needed + RESERVE_BYTES - self._folder.free_bytes) > 0:
            raise OSError(f"the disk needs {(lacking >> 20) + 1} MB more for a copy")

    async def _scrub(self) -> None:
        async with self._busy:
            erasures = int(self._stores.state.get(ERASURES) or 0)
            if erasures <= self._folder.scrubbed:
                return
            try:
                self._require_room(self._stores.graph.size_bytes)
                async with self._upkeep.graph_files:
                    await rebuild_graph(self._stores, self._log, self._writer)
                await self._log.trim(await self._upkeep.flush())
                await self._log.scrub()
                await self._audit.forget(partial(erased_at, self._stores))
                async with self._writer.settled:
                    await asyncio.to_thread(self._stores.views.scrub)
            except (OSError, sqlite3.OperationalError) as error:
                raise Unavailable(
                    f"the subject is erased, but its traces are still in the files ({error}): "
                    "the broker will keep trying to remove them"
                ) from None
            self._folder.scrubbed = erasures

    async def _write(self, step: Step) -> None:
        await self._writer.write(Write([step], SYSTEM))


@contextmanager
def _outlasting_failure() -> Iterator[None]:
    """What fails on stored data would fail at every start, so it must not end the broker."""
    try:
        yield
    except (SibError, OSError, sqlite3.OperationalError) as error:
        logger.error("maintenance failed, and will be tried again: %s", error)
    except Exception:
        logger.exception("maintenance failed, and will be tried again")
