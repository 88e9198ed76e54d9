"""Brings the stores back in step with the log after a stop or a crash."""

import asyncio

from sib.base.clock import Clock
from sib.core.change import Change
from sib.core.commit.applier import Applier
from sib.core.log import Log
from sib.core.processors.dispatch import Dispatcher
from sib.core.storage.stores import Stores
from sib.errors import SibError

_BATCH = 256


async def recover(log: Log, stores: Stores, dispatch: Dispatcher, applier: Applier) -> None:
    """Replay the log into the stores.

    The graph may be anywhere after its last flush; the SQLite stores know their exact position.
    Processors' events are computed from the graph before and after each change, so the graph is
    first taken to that position. The rest of the log is then applied as if it were new.
    """
    graph, applied = stores.graph, stores.views.applied_seq
    if min(graph.flushed_seq, applied) < log.first_seq - 1 or applied > log.last_seq:
        raise SibError(
            f"the log holds changes {log.first_seq} to {log.last_seq}, but the graph is at "
            f"{graph.flushed_seq} and the signals at {applied}: a part of the data folder is "
            "missing or stale. Restore the whole folder from a backup"
        )
    if graph.flushed_seq > applied:
        graph.mark(applied)
    batch: list[Change] = []
    ahead: list[Change] = []
    async for seq, data in log.read(graph.flushed_seq):
        batch.append(Change.decode(data))
        if seq > applied:
            ahead.append(batch[-1])
        if len(batch) == _BATCH:
            graph.apply(batch)
            batch = []
    graph.apply(batch)
    graph.apply([change.undone() for change in reversed(ahead)])
    # In a thread, because a trigger's query needs the event loop to reach its replica.
    await asyncio.to_thread(dispatch.load)
    for first in range(0, len(ahead), _BATCH):
        changes = ahead[first : first + _BATCH]
        impacts, _ = applier.assess(changes)
        await asyncio.to_thread(applier.apply, applied + 1 + first, changes, impacts)
    now = Clock().micros()
    async for _seq, data in log.read(max(log.last_seq, log.first_seq) - 1):
        now = max(now, Change.arrival_in(data))  # the clock may have run fast
        break
    stores.signals.review_heads(now)
    applier.latest.review_all()
    applier.unsummarised.update(dict.fromkeys(stores.signals.streams, 0))
