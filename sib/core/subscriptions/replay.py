"""Works out from the log what a subscriber missed, so that it can resume on any broker.

Every change is exact. So the quads that the query can match are copied, taken back to the
subscriber's cursor, and brought forward again one change at a time.
"""

import re
from itertools import islice

from pyoxigraph import Quad, Store

from sib.base.rdf import text_of
from sib.base.sparql.syntax import Query, constants_of
from sib.core.change import Change, GraphChange, LogPosition
from sib.core.query.replica_process import Emit
from sib.core.storage.graph_edits import apply_to
from sib.core.storage.latest import LATEST_PREFIX
from sib.core.storage.streams import STREAM
from sib.core.subscriptions.engine import SubscriptionEngine
from sib.core.subscriptions.watch import Delta, Watch

MOST_CHANGES = 20_000
_MOST_QUADS = 100_000
_ARBITRARY = re.compile(r"\b(LIMIT|OFFSET|SAMPLE|GROUP_CONCAT|REDUCED)\b", re.I)
"""Keywords whose answer may legitimately differ between stores."""


def matchable(store: Store, query: Query) -> list[Quad] | None:
    """Return the quads that the query can match, or None if its past answers cannot be replayed."""
    where, quads = query.where, list[Quad]()
    if where.volatile or where.lists_graphs or _ARBITRARY.search(query.text):
        return None
    for pattern in set(map(constants_of, where.patterns)):
        quads += islice(store.quads_for_pattern(*pattern), _MOST_QUADS + 1 - len(quads))
    # Latest observations are not in the log, nor is their going when their stream does.
    if len(quads) > _MOST_QUADS or any(text_of(q.subject).startswith(LATEST_PREFIX) for q in quads):
        return None
    return quads


def missed(
    quads: list[Quad], watch: Watch, tail: list[tuple[int, bytes]], store: Store, emit: Emit
) -> list[Delta] | None:
    """Replay the log's `tail`, which leads up to `quads`, through a new `watch`.

    It is a replica's job, so that it can be killed, but it needs nothing of the replica's store.
    """
    patterns = set(map(constants_of, watch.query.where.patterns))

    def relevant(quads: list[Quad]) -> list[Quad]:
        return [
            quad
            for quad in quads
            if any(all(f is None or f == t for f, t in zip(p, quad, strict=True)) for p in patterns)
        ]

    changes = []
    for seq, data in tail:
        change = Change.decode(data)
        if any(quad.object == STREAM for quad in change.removed):
            return None
        part = GraphChange(relevant(change.removed), relevant(change.added))
        if part.removed or part.added:
            changes.append((LogPosition(seq, change.arrival), Change({"": part})))
    scratch, engine, deltas = Store(), SubscriptionEngine(), []
    scratch.extend(quads)
    apply_to(scratch, [change.undone() for _, change in reversed(changes)])
    watch.start(scratch)
    engine.add(watch)
    for log_position, change in changes:
        impact = engine.impact_of(change)
        impact.before(scratch)
        apply_to(scratch, [change])
        for _, delta in impact.after(scratch):
            if delta.error:
                return None
            delta.log_position = log_position
            deltas.append(delta)
    return deltas
