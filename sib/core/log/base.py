"""The interface of a log."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ID_LIFETIME_S = 7 * 86_400
Snapshot = Callable[[], AbstractAsyncContextManager[Path]]
"""Provides a ZIP file of the current stores for the duration of a block."""


def digest(id_: str) -> bytes:
    """Hash a write's id. Ids may name a subject and survive erasure, so only hashes are kept."""
    return hashlib.blake2b(id_.encode(errors="replace"), digest_size=16).digest()


@dataclass(frozen=True, slots=True)
class Entry:
    change: bytes
    id: bytes | None = None
    """The hash of the client's idempotency key."""


class Log(ABC):
    """Entries are numbered from 1, with no holes. The defaults are those of an unshared log."""

    is_shared = False
    on_growth: Callable[[], None] | None = None
    """Called when entries have been added, perhaps by another broker."""

    @property
    @abstractmethod
    def first_seq(self) -> int:
        """The oldest entry still held; `last_seq + 1` when there is none."""

    @property
    @abstractmethod
    def last_seq(self) -> int: ...

    @abstractmethod
    async def append(self, entries: Sequence[Entry], expected_seq: int) -> int:
        """Adds all the entries or none, and gives the last one's number once they are durable.

        Raises `Conflict` if the log does not end at `expected_seq` or already has one of the ids,
        and `Unavailable` if it cannot be written. With no entries it only checks.
        """

    @abstractmethod
    def seq_of(self, id_: bytes) -> int | None:
        """The number of the entry with this id. Ids outlive trimming."""

    @abstractmethod
    def read(self, after: int) -> AsyncIterator[tuple[int, bytes]]:
        """The changes that follow `after`, with their numbers."""

    @abstractmethod
    async def trim(self, through: int) -> None:
        """Drops the entries up to `through`, which the views must hold durably."""

    @abstractmethod
    async def scrub(self) -> None:
        """Leaves no trace of what was trimmed."""

    @abstractmethod
    async def close(self) -> None: ...

    @property
    def problem(self) -> str | None:
        """Why the log has been unreachable for a while, or None."""
        return None

    async def catch_up(self) -> None:
        """Returns once it holds all that any broker had appended. Raises `Unavailable`."""
        return None

    async def follow(self) -> None:
        """Copy in other brokers' entries, until cancelled."""
        return None

    async def archive(self, snapshot: Snapshot, erasures: int, every_s: float) -> None:
        """Replaces the shared start of the log by a snapshot, if one is due."""
        return None

    async def tell(self, topic: str, *content: Any) -> None:
        """Broadcast to the other brokers, with no guarantee of delivery."""
        return None

    def listen(self, topic: str, listener: Callable[..., None]) -> None:
        return None
