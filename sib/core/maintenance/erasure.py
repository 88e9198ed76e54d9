"""Erases a subject: first from the space, by a logged change, and then from the files."""

import asyncio
import time
from dataclasses import dataclass, replace

from pyoxigraph import NamedNode, Quad, Store

from ontology import SIB
from sib.base import wire
from sib.base.rdf import TYPE, graph_named
from sib.core.change import Change
from sib.core.commit.writer import Writer
from sib.core.grants import Grant
from sib.core.log import Log
from sib.core.log.base import digest
from sib.core.processors.checkpoints import DEAD_LETTER, REGISTRATION
from sib.core.storage.graph import Graph
from sib.core.storage.graph_edits import apply_to
from sib.core.storage.stores import Stores
from sib.core.writes.draft import Draft
from sib.core.writes.graphs import empty

ERASURES = "erasures"
"""The state key that counts erasures. A folder scrubbed fewer times still holds traces."""

_SHORT_TAIL = 200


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
            owner = Grant.unpack(registration["grant"])
            if owner.graphs and self.graph in owner.graphs:
                registration["grant"] = replace(owner, graphs=owner.graphs - {self.graph}).pack()
                draft.state[key, ""] = wire.pack(registration)
        draft.state[_key(self.graph), ""] = b"%d" % time.time()
        draft.state[ERASURES, ""] = b"%d" % (int(draft.state_of(ERASURES) or 0) + 1)


def erased_at(stores: Stores, graph: str) -> float | None:
    """Return a time by which the graph's last erasure had finished, on any broker's clock."""
    noted = stores.state.get(_key(graph))
    return None if noted is None else int(noted) + 60


def _key(graph: str) -> str:
    return f"erased/{digest(graph).hex()}"


async def rebuild_graph(stores: Stores, log: Log, writer: Writer) -> None:
    """Copy the graph into a new store, because Oxigraph never deletes a string from its files.

    Writes continue during the copy, and wait only while the last changes are applied.
    """
    graph, seq = stores.graph, stores.views.applied_seq
    fresh = await asyncio.to_thread(graph.copy)

    async def catch_up() -> int:
        nonlocal seq
        last = stores.views.applied_seq
        tail = [data async for at, data in log.read(seq) if at <= last]
        await asyncio.to_thread(lambda: apply_to(fresh, [Change.decode(data) for data in tail]))
        seq += len(tail)
        return len(tail)

    longest = float("inf")
    while _SHORT_TAIL < (length := await catch_up()) < longest:
        longest = length
    async with writer.write_lock, writer.apply_lock:
        await catch_up()
        await asyncio.to_thread(_take_over, graph, fresh, seq)


def _take_over(graph: Graph, fresh: Store, seq: int) -> None:
    old, new = _latest(fresh), _latest(graph.store)
    for quad in old - new:
        fresh.remove(quad)
    fresh.extend(new - old)
    for key in graph.names:
        fresh.add_graph(graph_named(key))
    graph.replace(fresh, seq)


def _latest(store: Store) -> set[Quad]:
    """Return the latest observations, which are not logged and so must be copied."""
    typed = store.quads_for_pattern(None, TYPE, NamedNode(SIB.LatestObservation))
    return {quad for each in typed for quad in store.quads_for_pattern(each.subject, None, None)}
