"""Erases a subject: first from the space, by a logged change, and then from the files."""

import asyncio
import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pyoxigraph import NamedNode

from sib.base import wire
from sib.core.change import Change
from sib.core.commit.writer import Writer
from sib.core.grants import Grant
from sib.core.log.base import digest
from sib.core.maintenance.jobs import copy_store
from sib.core.processors.checkpoints import CHECKPOINT, DEAD_LETTER, REGISTRATION, Checkpoint
from sib.core.storage.graph_edits import apply_to
from sib.core.storage.scrubbing import scrub_in_steps
from sib.core.storage.stores import Stores
from sib.core.writes.draft import Draft
from sib.core.writes.graphs import empty

ERASURES = "erasures"
"""The state key that counts erasures. A folder scrubbed fewer times still holds traces."""

RECORDS_AT_ONCE = 100
_SHORT_TAIL = 500
"""In quads."""
_CHANGES_AT_ONCE = 20


@dataclass(frozen=True)
class Erase:
    graph: str
    reads_graph = True
    size = 0

    def plan(self, draft: Draft) -> None:
        state = draft.stores.state
        empty(draft, self.graph, drop=True)
        draft.erased.add(self.graph)
        for key in state.keys_in(self.graph):
            draft.state[key, self.graph] = None
        for key, partition, failure in state.scan(DEAD_LETTER):
            if wire.unpack(failure).get("graph") == self.graph:
                draft.state[key, partition] = None
        for key, _, packed in state.scan(REGISTRATION):
            registration = wire.unpack(packed)
            _forget_deferrals(draft, key.removeprefix(REGISTRATION))
            owner = Grant.unpack(registration["grant"])
            if owner.graphs and self.graph in owner.graphs:
                registration["grant"] = replace(owner, graphs=owner.graphs - {self.graph}).pack()
                draft.state[key, ""] = wire.pack(registration)
        draft.state[_key(self.graph), ""] = b"%d" % time.time()
        draft.state[ERASURES, ""] = b"%d" % (int(draft.state_of(ERASURES) or 0) + 1)


def _forget_deferrals(draft: Draft, processor: str) -> None:
    """Drop a network-wide processor's deferrals, which name streams.

    The new version refuses a run that began with them.
    """
    saved = Checkpoint.unpack(draft.state_of(key := CHECKPOINT + processor))
    if saved.deferrals:
        draft.state[key, ""] = wire.pack(saved._replace(version=saved.version + 1, deferrals=None))


@dataclass(frozen=True)
class EraseRecords:
    """Removes some of a subject's records ahead of `Erase`, without telling processors."""

    graph: str
    iris: Sequence[str]
    reads_graph = True
    size = 0

    def plan(self, draft: Draft) -> None:
        for iri in self.iris:
            draft.remove(draft.describe(NamedNode(iri), NamedNode(self.graph)))
        draft.expired.setdefault(self.graph, {})


def next_part(stores: Stores, graph: str) -> EraseRecords | None:
    """Return a step that shrinks a large subject, or None once one write can erase the rest."""
    query = "SELECT iri FROM timeline WHERE graph = ? LIMIT ?"
    rows = stores.views.reader.execute(query, (graph, RECORDS_AT_ONCE)).fetchall()
    return EraseRecords(graph, [iri for (iri,) in rows]) if len(rows) == RECORDS_AT_ONCE else None


def erased_at(stores: Stores, graph: str) -> float | None:
    """Return a time by which the graph's last erasure had finished, on any broker's clock."""
    noted = stores.state.get(_key(graph))
    return None if noted is None else int(noted) + 60


def _key(graph: str) -> str:
    return f"erased/{digest(graph).hex()}"


async def rebuild_graph(stores: Stores, writer: Writer) -> None:
    """Copy the graph into a new store, because Oxigraph never deletes a string from its files.

    Writes continue during the copy, and wait only while the last changes are applied.
    """
    graph, tail = stores.graph, list[Change]()

    def catch_up() -> int:
        changes = tail[:]
        del tail[: len(changes)]
        for first in range(0, len(changes), _CHANGES_AT_ONCE):
            apply_to(fresh, changes[first : first + _CHANGES_AT_ONCE])
        return sum(change.size for change in changes)

    async with writer.apply_lock:
        graph.recorded = tail
    try:
        with stores.folder.scratch() as scratch:
            await asyncio.to_thread(graph.store.backup, scratch / "old")
            await copy_store(scratch / "old", scratch / "new")
            fresh = await asyncio.to_thread(graph.open_replacement, scratch / "new")
            await asyncio.to_thread(shutil.rmtree, scratch / "old")
        longest = float("inf")
        while _SHORT_TAIL < (size := await asyncio.to_thread(catch_up)) < longest:
            longest = size
        async with writer.write_lock, writer.apply_lock:
            await asyncio.to_thread(catch_up)
            graph.replace(fresh)
    finally:
        graph.recorded = None
        await asyncio.to_thread(graph.remove_unused)


async def scrub_views(stores: Stores, writer: Writer) -> None:
    """Remove the traces of deleted rows from the views, letting writes pass between the steps."""
    async with writer.apply_lock:
        await asyncio.to_thread(stores.views.rewrite_buffers)
    # Blocks of samples are most of the file, and name nobody.
    steps, has_more = scrub_in_steps(stores.views.writer, but="blocks"), True
    while has_more:
        async with writer.apply_lock:
            has_more = await asyncio.to_thread(lambda: next(steps, "done") is None)
