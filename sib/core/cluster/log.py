"""The replicated log. The stream decides the order; a local copy serves all reading."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from typing import Any

from sib.base import wire
from sib.core.cluster.peers import AppendFairness, Peers
from sib.core.cluster.snapshots import Snapshots, Stored
from sib.core.cluster.stream import Group, LeftBehind, Stream
from sib.core.log import Entry, Log, SqliteLog
from sib.core.log.base import Snapshot
from sib.errors import Conflict, Unavailable

_POLL_S = 0.25
_PATIENCE_S = 4.0
"""An append is retried for this long. Then the client is told to send it again."""


class NatsLog(Log):
    is_shared = True

    def __init__(self, stream: Stream, identity: str, copy: SqliteLog) -> None:
        self.snapshots = Snapshots(stream, identity)
        self._stream = stream
        self._identity = identity
        self._copy = copy
        self._position = copy.position_in(identity)
        self._peers = Peers(stream)
        self._fairness = AppendFairness(self._peers)
        self._appending, self._copying = asyncio.Lock(), asyncio.Lock()
        self._pushed: dict[int, tuple[int, bytes]] = {}
        """Groups that NATS pushed to us, by the position before them."""
        self._news = asyncio.Event()
        self._awaited: dict[bytes, bool] = {}
        """Our attempts, and whether each has been seen in the stream."""
        self._archived: Stored | None = None
        self._padded = 0
        self._problem: str | None = None
        self._asked = self._answered = 0.0
        """When the latest request that found the stream's end was made, and answered."""

    async def start(self) -> None:
        await self._peers.listen()
        await self._stream.on_append(self._heard)

    @property
    def first_seq(self) -> int:
        return self._copy.first_seq

    @property
    def last_seq(self) -> int:
        return self._copy.last_seq

    @property
    def problem(self) -> str | None:
        return self._problem if time.monotonic() - self._answered > _PATIENCE_S else None

    def seq_of(self, id_: bytes) -> int | None:
        return self._copy.seq_of(id_)

    def read(self, after: int) -> AsyncIterator[tuple[int, bytes]]:
        return self._copy.read(after)

    async def append(self, entries: Sequence[Entry], expected_seq: int) -> int:
        if any(entry.id and self.seq_of(entry.id) for entry in entries):
            raise Conflict("the log already has a write with this id")
        await self._fairness.give_way()
        try:
            if entries:
                await self._append(list(entries), expected_seq)
            else:
                await self.catch_up()
                self._expect(expected_seq)
        except Conflict:
            await self._fairness.lost()
            raise
        await self._fairness.finished()
        return expected_seq + len(entries)

    async def catch_up(self) -> None:
        wanted = time.monotonic()
        async with self._copying:
            while self._asked < wanted:  # else a request made since has done it for us
                await self._take_pushed()
                asked = time.monotonic()
                try:
                    if found := await self._stream.following(self._position):
                        await self._take(*found)
                    else:
                        self._asked = asked
                except Unavailable as error:
                    self._problem = str(error)
                    raise
                self._problem, self._answered = None, time.monotonic()

    async def follow(self) -> None:
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), _POLL_S)
            self._news.clear()
            with suppress(Unavailable):
                async with self._copying:
                    await self._take_pushed()
                if self._pushed or time.monotonic() - self._answered > _POLL_S:
                    await self.catch_up()

    async def tell(self, topic: str, *content: Any) -> None:
        await self._peers.tell(topic, *content)

    def listen(self, topic: str, listener: Callable[..., None]) -> None:
        self._peers.listeners[topic] = listener

    async def archive(self, snapshot: Snapshot, erasures: int, every_s: float) -> None:
        if self._archived is None or self._is_due(self._archived, erasures, every_s):
            self._archived = await self.snapshots.newest() or Stored(0, 0, 0)
        last = self._archived
        if not self._is_due(last, erasures, every_s):
            return
        erased = last.erasures < erasures
        if erased and self._padded < erasures:  # once, however often the snapshot then fails
            await self._stream.pad()
            await self.mark()  # the last group always stays, so it must be one that holds nothing
            self._padded = erasures
        stored = Stored.now(self._position, erasures)
        async with snapshot() as path:
            await self.snapshots.put(path, stored)
        # One more period of the stream is kept, for brokers that are a little behind.
        if before := stored.position if erased else last.position:
            await self._stream.purge(before)
        await self.snapshots.delete_before(stored)

    def _is_due(self, last: Stored, erasures: int, every_s: float) -> bool:
        is_old = time.time() > last.taken_ms / 1000 + every_s and last.position < self._position
        return is_old or last.erasures < erasures

    async def mark(self) -> None:
        """Appends a group with no entries."""
        while True:
            await self._fairness.give_way()
            try:
                await self._append([], self.last_seq)
            except Conflict:
                await self._fairness.lost()
            else:
                return await self._fairness.finished()

    async def trim(self, through: int) -> None:
        await self._copy.trim(through)

    async def scrub(self) -> None:
        await self._copy.scrub()

    async def close(self) -> None:
        await self._stream.close()
        await self._copy.close()

    async def _append(self, entries: list[Entry], expected_seq: int) -> None:
        async with self._appending:
            self._expect(expected_seq)
            group = await self._stream.group(expected_seq, entries)
            self._awaited = {group.attempt: False}
            deadline = time.monotonic() + _PATIENCE_S
            while not any(self._awaited.values()):
                self._expect(expected_seq)
                try:
                    if isinstance(group.body, list) and group.body[0] < self._position:
                        # A mark came between, and all before a mark may be purged.
                        group = await self._stream.group(expected_seq, entries)
                        self._awaited[group.attempt] = False
                        continue
                    await self._try(group, entries)
                except Unavailable as error:
                    if time.monotonic() > deadline:
                        raise Unavailable(
                            f"{error}. The write may yet be made: send it again with the same id"
                        ) from None
                    await asyncio.sleep(0.05)

    async def _try(self, group: Group, entries: list[Entry]) -> None:
        """Try to append a group. Repeating it is safe, since only one can follow a position."""
        before = self._position
        position = await self._stream.append(group, before)
        async with self._copying:
            if position is not None and self._position == before:
                await self._keep(position, group, entries)
            await self._take_pushed()
        if self._position == before:
            await self.catch_up()
            if self._position == before:
                raise Unavailable(
                    "the cluster has not taken the write: most of its NATS servers must run"
                )

    def _expect(self, seq: int) -> None:
        if self.last_seq != seq:
            raise Conflict(f"the log ends at {self.last_seq}, not at {seq}")

    def _heard(self, before: int, position: int, group: bytes) -> None:
        if before >= self._position and len(self._pushed) < 100:
            self._pushed[before] = (position, group)
            self._news.set()

    async def _take_pushed(self) -> None:
        while pushed := self._pushed.pop(self._position, None):
            await self._take(pushed[0], Group(*wire.unpack(pushed[1])))
        self._pushed = {at: each for at, each in self._pushed.items() if at >= self._position}

    async def _take(self, position: int, group: Group) -> None:
        if group.after != self.last_seq:
            raise LeftBehind
        await self._keep(position, group, await self._stream.entries(group))

    async def _keep(self, position: int, group: Group, entries: list[Entry]) -> None:
        async def keep() -> None:
            await self._copy.append_at(entries, group.after, (self._identity, position))
            self._position, self._answered = position, time.monotonic()
            if group.attempt in self._awaited:
                self._awaited[group.attempt] = True
            if self.on_growth:
                self.on_growth()

        # The copy and its position must move together, even if the caller is cancelled.
        kept = asyncio.ensure_future(keep())
        try:
            await asyncio.shield(kept)
        except asyncio.CancelledError:
            await kept
            raise
