"""The audit trail: who read or changed whose data. It holds ids and times, never values.

Equal actions within an hour share a row, and a processor's within a day, so a stream of samples
costs almost nothing. Reads do not pass through the log, so the trail has its own file.
"""

import asyncio
import logging
import math
import sqlite3
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, closing
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from pyoxigraph import NamedNode

from ontology.terms import SUBJECT_PREFIX
from sib.base.sparql import Query
from sib.core.change import Change
from sib.core.grants import BUNDLED, SHARED_GRAPHS, SYSTEM, Grant, OutsideGrant
from sib.core.query.datasets import Dataset
from sib.core.storage.database import connect, transaction
from sib.core.writes.records import FILE
from sib.errors import SibError

logger = logging.getLogger(__name__)
FILE_NAME = "audit.sqlite"
EVERY_GRAPH = "*"
UNKNOWN = "(unknown)"
"""Whoever gave a token or a name that no credential has."""
_FLUSH_EVERY_S = 1.0
_SCHEMA = """
CREATE TABLE IF NOT EXISTS trail (
    hour INTEGER NOT NULL, target TEXT NOT NULL, who TEXT NOT NULL, action TEXT NOT NULL,
    first REAL NOT NULL, last REAL NOT NULL, times INTEGER NOT NULL,
    PRIMARY KEY (hour, target, who, action)
) WITHOUT ROWID;
"""
_ADD = """
INSERT INTO trail VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
SET first = min(first, excluded.first), last = max(last, excluded.last),
    times = times + excluded.times
"""


class Action(StrEnum):
    READ = "read"
    """It asked for this subject's data by name."""
    SEARCHED = "searched"
    """Its query ranged over this subject's data, among others."""
    SUBSCRIBED = "subscribed"
    CHANGED = "changed"
    REFUSED = "refused"
    """It asked for something outside its role or grant, or failed to prove who it is."""
    BACKED_UP = "backed up"
    ERASED = "erased"
    """It erased a subject. The entry has no target, since the id must not survive."""
    LOGGED_IN = "logged in"
    CREATED = "created"
    REVOKED = "revoked"


_OF_CREDENTIALS = (Action.LOGGED_IN, Action.CREATED, Action.REVOKED)
_EntryKey = tuple[str, Action, frozenset[str] | str]


class Entry(NamedTuple):
    first: float
    last: float
    who: str
    action: Action
    target: str
    """A graph, `EVERY_GRAPH`, or a credential's name."""
    times: int


class Audit:
    """Collects actions in memory and writes them to the trail once a second.

    A read is recorded only if its graph `exists`, so that asking for an erased subject leaves no
    trace of the id.
    """

    def __init__(
        self, folder: Path, exists: Callable[[str], bool], is_processor: Callable[[str], bool]
    ) -> None:
        self._is_processor = is_processor
        self._path = folder / FILE_NAME
        self._exists = exists
        self._pending: dict[_EntryKey, list[float]] = {}
        self._file = threading.Lock()
        self._flushing = asyncio.Lock()
        self._database = connect(self._path, synchronous="NORMAL")
        self._database.execute("PRAGMA temp_store = FILE")  # VACUUM copies the whole trail
        self._database.executescript(_SCHEMA)

    @asynccontextmanager
    async def recording(self) -> AsyncIterator[None]:
        async def keep_flushing() -> None:
            while True:
                await asyncio.sleep(_FLUSH_EVERY_S)
                await asyncio.shield(self.flush())

        task = asyncio.create_task(keep_flushing())
        try:
            yield
        finally:
            task.cancel()
            await self.flush()
            with self._file:
                self._database.close()

    def note(self, who: str, action: Action, target: frozenset[str] | str | None) -> None:
        """Record an action on one graph, several, or (with None) all."""
        if who == SYSTEM.name:
            return
        now = time.time()
        action_key = (who, action, EVERY_GRAPH if target is None else target)
        if seen := self._pending.get(action_key):
            seen[1], seen[2] = now, seen[2] + 1
        else:
            self._pending[action_key] = [now, now, 1]

    def note_read(self, grant: Grant, graph: str) -> bool:
        """Record an attempt to read a graph by name, and return whether the grant allows it."""
        allowed = grant.may_read(graph)
        self.note(grant.name, Action.READ if allowed else Action.REFUSED, graph)
        return allowed

    def note_refusal(self, who: str | None, error: SibError) -> None:
        """Record a request that was refused for its credential, role or grant."""
        graph = error.graph if isinstance(error, OutsideGrant) else ""
        self.note(who or UNKNOWN, Action.REFUSED, graph if self._exists(graph) else "")

    def note_query(self, who: str, action: Action, query: Query, dataset: Dataset) -> None:
        patterns = query.where.patterns
        scope = dataset.named
        if dataset.default != scope:
            scope = None if None in (scope, dataset.default) else _union(scope, dataset.default)
        named = {slot.value for p in patterns for slot in p if isinstance(slot, NamedNode)}
        for iri in named:
            if iri.startswith(SUBJECT_PREFIX):
                if scope is not None and iri not in scope:
                    self.note(who, Action.REFUSED, iri)
                elif action is Action.SEARCHED:
                    self.note(who, Action.READ, iri)
        if query.form != "DESCRIBE" and all(isinstance(p[3], NamedNode) for p in patterns):
            scope = frozenset(named) if scope is None else scope & named
        self.note(who, action, scope)

    def note_changes(self, changes: Sequence[Change]) -> None:
        for change in changes:
            for graph, part in change.parts.items():
                data = part.added or part.removed or part.samples
                if data or any(key.startswith(FILE) for key in part.state):
                    self.note(change.author, Action.CHANGED, graph)

    async def flush(self) -> None:
        async with self._flushing:
            actions, self._pending = self._pending, {}
            try:
                if actions:
                    await asyncio.to_thread(self._store, actions)
            except sqlite3.Error as error:
                logger.error("the audit trail cannot be written, and waits in memory: %s", error)
                for action_key, (first, last, times) in actions.items():
                    later = self._pending.get(action_key, [last, last, 0])
                    self._pending[action_key] = [first, later[1], times + later[2]]

    async def entries(
        self, *, graph: str | None, who: str | None, since: float, until: float, most: int
    ) -> list[Entry]:
        """Return entries, the newest first. Those of a `graph` include actions on all graphs.

        The broker's own processors read everyone all day, so they are listed only when asked for.
        """
        await self.flush()

        def read() -> list[Entry]:
            with closing(connect(self._path, synchronous="NORMAL")) as database:
                rows = database.execute(
                    "SELECT first, last, who, action, target, times FROM trail"
                    " WHERE hour BETWEEN :since / 3600 - 24 AND :until / 3600"
                    " AND last >= :since AND first < :until"
                    " AND (who = :who OR (:who IS NULL AND who != :bundled))"
                    " AND (:graph IS NULL OR target IN (:graph, '*'))"
                    " ORDER BY hour DESC, last DESC LIMIT :most",
                    {"graph": graph, "who": who, "since": since, "until": until, "most": most}
                    | {"bundled": BUNDLED.name},
                )
                return [Entry(a, b, name, Action(did), *rest) for a, b, name, did, *rest in rows]

        return await asyncio.to_thread(read)

    async def trim(self, before: float) -> None:
        """Delete the entries that ended before this time, in seconds since 1970."""
        await asyncio.to_thread(
            self._execute,
            ("DELETE FROM trail WHERE hour <= ? AND last < ?", before // 3600, before),
            ("PRAGMA incremental_vacuum",),
        )

    async def forget(self, erased_at: Callable[[str], float | None]) -> None:
        """Delete the entries of erased graphs, and every trace of their names in the file."""
        await self.flush()
        async with self._flushing:
            targets = await asyncio.to_thread(self._execute, ("SELECT DISTINCT target FROM trail",))
            await asyncio.to_thread(
                self._execute,
                *(
                    ("DELETE FROM trail WHERE target = ? AND first < ?", target, moment)
                    for (target,) in targets
                    if (moment := erased_at(target))
                ),
                ("VACUUM",),
                ("PRAGMA wal_checkpoint(TRUNCATE)",),
            )

    def _execute(self, *statements: tuple[Any, ...]) -> list[Any]:
        with self._file:
            return [
                row
                for statement, *parameters in statements
                for row in self._database.execute(statement, parameters)
            ]

    def _store(self, actions: dict[_EntryKey, list[float]]) -> None:
        hours = {who: 24 if self._is_processor(who) else 1 for who in {key[0] for key in actions}}
        rows = [
            (
                math.floor(first / 3600 / hours[who]) * hours[who],
                target,
                who,
                action.value,
                first,
                last,
                times,
            )
            for (who, action, targets), (first, last, times) in actions.items()
            for target in ([targets] if isinstance(targets, str) else targets)
            if self._is_kept(action, target)
        ]
        with self._file, transaction(self._database):
            self._database.executemany(_ADD, rows)

    def _is_kept(self, action: Action, target: str) -> bool:
        if action is Action.CHANGED or action in _OF_CREDENTIALS or target == EVERY_GRAPH:
            return True
        return self._exists(target) and target not in SHARED_GRAPHS


def _union(*graphs: Iterable[str] | None) -> frozenset[str]:
    return frozenset(graph for some in graphs for graph in some or ())
