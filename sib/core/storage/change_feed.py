"""The graph's recent changes, logged or derived, kept in memory for the query replicas."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, Protocol
from weakref import WeakSet

from sib.core.change import Change
from sib.core.storage.graph_edits import GraphEdit, edits_of

_MOST_QUADS = 50_000
"""A replica that is further behind is quicker to seed again than to bring up to date."""


class Follower(Protocol):
    position: int


class PatternListener:
    """Notices whether a change touches some quad patterns. None in a pattern matches anything."""

    def __init__(self, patterns: list[tuple[Any, ...]], *, lists_graphs: bool) -> None:
        self.touched = False
        self.patterns = patterns
        self._lists_graphs = lists_graphs

    def note(self, edit: GraphEdit) -> None:
        self.touched = (
            self.touched
            or (self._lists_graphs and bool(edit.graphs))
            or any(
                all(fixed is None or fixed == term for fixed, term in zip(each, quad, strict=True))
                for quad in (*edit.removed, *edit.added)
                for each in self.patterns
            )
        )


class ChangeFeed:
    """Numbers the store's transactions, and keeps those that a follower has yet to read.

    A *position* counts transactions since the broker started. Safe to use from several threads.
    """

    def __init__(self) -> None:
        self.head = 0
        """The position of the transaction being applied, or else of the last one."""
        self.epoch = 0
        """Raised when the store is compacted, after which a new replica is quicker than an old."""
        self._applied = 0
        self._entries: deque[tuple[int, list[GraphEdit]]] = deque()
        """Each with the number of quads in all the transactions before it."""
        self._quads = 0
        self._followers: set[Follower] = set()
        self._listeners: WeakSet[PatternListener] = WeakSet()
        self._lock = threading.Lock()

    @contextmanager
    def applying(self, changes: Sequence[Change]) -> Iterator[None]:
        """Announce a transaction before it is made, so that no copy can hold an unknown one."""
        if edits := edits_of(changes):
            with self._lock:
                self.head += 1
                self._entries.append((self._quads, edits))
                self._quads += sum(edit.size for edit in edits)
        yield
        with self._lock:
            self._applied = self.head
            listeners = list(self._listeners) if self._listeners else ()
            needed = min((each.position for each in self._followers), default=self.head)
            while self._entries and (
                self._first <= needed or self._quads - self._entries[0][0] > _MOST_QUADS
            ):
                self._entries.popleft()
        for listener in listeners:
            for edit in edits:
                listener.note(edit)

    def follow(self, follower: Follower) -> None:
        """Set the follower's position to what the store surely holds, and keep what comes after."""
        with self._lock:
            follower.position = self._applied
            self._followers.add(follower)

    def unfollow(self, follower: Follower) -> None:
        with self._lock:
            self._followers.discard(follower)

    def listen(self, listener: PatternListener) -> None:
        """Tell the listener of each later change, for as long as someone else holds it."""
        with self._lock:
            self._listeners.add(listener)

    def quads_after(self, position: int) -> int | None:
        """Return the size of the later transactions, or None if they are no longer kept."""
        with self._lock:
            if position >= self.head:
                return 0
            index = position + 1 - self._first
            return None if index < 0 else self._quads - self._entries[index][0]

    def between(self, after: int, through: int) -> list[GraphEdit] | None:
        """Return the edits between two positions, or None if they are no longer kept."""
        with self._lock:
            if after >= through:
                return []
            if after + 1 < self._first:
                return None
            newest = islice(reversed(self._entries), self.head - through, self.head - after)
            return [edit for _, edits in reversed(list(newest)) for edit in edits]

    @property
    def _first(self) -> int:
        return self.head - len(self._entries) + 1
