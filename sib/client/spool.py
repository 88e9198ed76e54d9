"""Keeps an adapter's writes on disk until the broker has them."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

from ontology import Origin, Record, Stream
from sib.base import wire
from sib.base.samples import Chunk
from sib.client.batch import Batch, commit_all
from sib.client.client import Client
from sib.errors import BadInput, SibError, Unauthenticated, Unavailable

T = TypeVar("T")
logger = logging.getLogger(__name__)

_FORMAT = 1
_MOST_WRITES, _MOST_BYTES = 200, 1 << 20  # in one request
_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 60.0
_SAMPLES = "samples-only:"
"""Starts the id of a write that holds only live samples and their streams' records."""
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
PRAGMA secure_delete = ON; PRAGMA user_version = {_FORMAT};
CREATE TABLE IF NOT EXISTS writes (
    number INTEGER PRIMARY KEY, id TEXT UNIQUE, origin TEXT, steps BLOB, refusal TEXT
);
CREATE INDEX IF NOT EXISTS by_refusal ON writes (refusal, number);
"""


class Spool:
    """A queue on disk that delivers writes to the broker in order and once, across outages.

    A write that the broker refuses is logged and set aside, and holds up no other. One on which the
    broker itself fails is retried with back-off.

    Args:
        folder: Where the queue is kept.
        client: The client to deliver with.
        deliver: False sends nothing, for inspecting another program's spool.

    Example:
        >>> async def main(folder):
        ...     async with Client() as sib, Spool(folder, sib) as spool:
        ...         await spool.publish(Patient(id="bed-10"))
        ...         await spool.drain()
        ...         return await spool.waiting()
        >>> asyncio.run(main(folder))
        0
    """

    def __init__(self, folder: Path | str, client: Client, *, deliver: bool = True) -> None:
        self._delivers = deliver
        self._path = Path(folder) / "spool.sqlite"
        self._client = client
        self._added = asyncio.Event()
        self._unstored: list[tuple[str, str, bytes]] = []
        self._storing: asyncio.Task[None] | None = None
        """The task that will store the `_unstored` writes, with one sync."""
        self._failed: set[str] = set()
        """The ids of the waiting writes on which the broker has failed."""

    async def __aenter__(self) -> Self:
        self._thread = ThreadPoolExecutor(1, "spool")
        await self._on_disk(self._open)
        self._delivery = asyncio.create_task(self._deliver())
        return self

    async def __aexit__(self, *_: object) -> None:
        """Stop delivering. Waiting writes stay on disk for the next time."""
        self._delivery.cancel()
        await asyncio.wait(filter(None, [self._delivery, self._storing]))
        await self._on_disk(self._database.close)
        self._thread.shutdown()

    async def publish(
        self, *items: Record | Chunk, origin: Origin = Origin.LIVE, id: str | None = None
    ) -> None:
        """Queue a write, and return once it is on this machine's disk.

        The arguments are those of `Client.publish`.

        Raises:
            Unavailable: The disk cannot take it.
        """
        batch = self._client.batch(origin=origin, id=id)
        batch.publish(*items)
        is_live = id is None and batch.origin is Origin.LIVE
        if is_live and all(type(item) in (Stream, Chunk) for item in items):
            batch.id = _SAMPLES + batch.id
        if not (self._unstored and self._storing):
            self._storing = asyncio.create_task(self._store())
        self._unstored.append((batch.id, batch.origin.value, wire.pack(batch.steps)))
        await asyncio.shield(self._storing)

    async def _store(self) -> None:
        rows, self._unstored = self._unstored, []
        await self._execute(
            "INSERT OR IGNORE INTO writes (id, origin, steps) VALUES (?, ?, ?)", *rows
        )
        self._added.set()

    async def waiting(self) -> int:
        """Return the number of writes that are still to be delivered."""
        count = "SELECT count(*) FROM writes WHERE refusal IS NULL"
        return int(await self._on_disk(lambda: self._database.execute(count).fetchone()[0]))

    async def drain(self) -> None:
        """Wait until every write has been delivered or set aside."""
        while await self.waiting():
            await asyncio.sleep(0.05)

    async def refused(self) -> list[str]:
        """Return the broker's reason for each write that was set aside, the oldest first."""
        reasons = "SELECT refusal FROM writes WHERE refusal IS NOT NULL ORDER BY number"
        return await self._on_disk(lambda: [row[0] for row in self._database.execute(reasons)])

    async def retry(self) -> None:
        """Queue the refused writes again, for example after a grant was widened."""
        await self._execute("UPDATE writes SET refusal = NULL WHERE refusal IS NOT NULL", ())
        self._added.set()

    async def _deliver(self) -> None:
        trouble, pause_s = None, _PAUSE_S
        while self._delivers:
            self._added.clear()
            try:
                batches = await self._on_disk(self._oldest)
                if batches:
                    await self._send(batches)
            except Exception as error:  # whatever it is, delivery must go on
                if str(error) != trouble:
                    logger.warning("writes wait in %s: %s", self._path, trouble := str(error))
                await asyncio.sleep(_PAUSE_S)
                continue
            if trouble:
                logger.info("the writes in %s are being delivered again", self._path)
                trouble = None
            if not batches:
                pause_s = _PAUSE_S
                await self._added.wait()
            elif all(batch.id in self._failed for batch in batches):
                # A new write ends the pause. The failed ones go before it, to keep their order.
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._added.wait(), pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _send(self, batches: list[Batch]) -> None:
        connection = self._client._connection
        try:
            # Sent again in order, samples end as they would have. So they need no ids, which
            # would keep them from sharing a log entry, and which the broker keeps for a week.
            anonymous = all(batch.id.startswith(_SAMPLES) for batch in batches) and not self._failed
            outcomes = await commit_all(connection, batches, without_ids=anonymous)
        except (Unavailable, Unauthenticated):
            raise
        except SibError as error:
            await commit_all(connection, [])  # if this fails too, no write is at fault
            if len(batches) > 1:
                await self._send(batches[: len(batches) // 2])
                await self._send(batches[len(batches) // 2 :])
                return
            outcomes = [error]
        await self._on_disk(lambda: self._settle(batches, outcomes))

    def _settle(self, batches: list[Batch], outcomes: list[int | SibError]) -> None:
        with self._database as database:
            for batch, outcome in zip(batches, outcomes, strict=True):
                if isinstance(outcome, Unavailable | Unauthenticated):
                    database.commit()
                    raise outcome
                if type(outcome) is SibError:
                    if batch.id not in self._failed:
                        logger.error("the broker failed on a write, which waits in %s", self._path)
                    self._failed.add(batch.id)
                    continue
                if batch.id in self._failed:
                    self._failed.remove(batch.id)
                    # Later writes may have been refused for want of it, as samples of its stream.
                    database.execute(
                        "UPDATE writes SET refusal = NULL WHERE refusal IS NOT NULL"
                        " AND number > (SELECT number FROM writes WHERE id = ?)",
                        (batch.id,),
                    )
                if isinstance(outcome, SibError):
                    # The reason may quote patient data, so only its kind is logged.
                    logger.error("a write is set aside in %s: %s", self._path, outcome.code)
                    database.execute(
                        "UPDATE writes SET refusal = ? WHERE id = ?", (str(outcome), batch.id)
                    )
                else:
                    database.execute("DELETE FROM writes WHERE id = ?", (batch.id,))

    def _oldest(self) -> list[Batch]:
        batches: list[Batch] = []
        size = 0
        rows = self._database.execute(
            "SELECT id, origin, steps FROM writes WHERE refusal IS NULL ORDER BY number LIMIT ?",
            (_MOST_WRITES,),
        )
        for id_, origin, steps in rows:
            if size and size + len(steps) > _MOST_BYTES:
                break
            size += 0 if id_ in self._failed else len(steps)  # or a large one would block the rest
            batches.append(self._client.batch(origin=origin, id=id_))
            batches[-1].steps = wire.unpack(steps)
        rows.close()
        return batches

    def _open(self) -> None:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with suppress(FileExistsError):
            self._path.touch(mode=0o600, exist_ok=False)
        self._database = sqlite3.connect(self._path)
        if self._database.execute("PRAGMA user_version").fetchone()[0] > _FORMAT:
            self._database.close()
            raise BadInput(f"{self._path} was written by a newer Sibilla: upgrade this one")
        self._database.executescript(_SCHEMA)
        if self._delivers:
            with self._database as database:  # release 0.1 set these aside
                database.execute(
                    "UPDATE writes SET refusal = NULL"
                    " WHERE refusal GLOB 'the broker failed on this *' OR refusal GLOB 'HTTP 500 *'"
                )

    async def _execute(self, statement: str, *rows: tuple[object, ...]) -> None:
        def commit() -> None:
            with self._database as database:
                database.executemany(statement, rows)

        await self._on_disk(commit)

    async def _on_disk(self, work: Callable[[], T]) -> T:
        try:
            # Shielded, so that a write is kept even if its caller is cancelled.
            return await asyncio.shield(asyncio.wrap_future(self._thread.submit(work)))
        except (sqlite3.Error, OSError) as error:
            raise Unavailable(
                f"the spool {self._path} cannot be used ({error}): check its disk and its owner"
            ) from error
