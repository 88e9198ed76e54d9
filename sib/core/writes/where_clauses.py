"""Evaluates an update's WHERE without holding up other writes, by optimistic concurrency.

It is evaluated in a replica before the write is queued. The rows still hold when the write is
planned, unless a change in between touched one of the clause's patterns.
"""

import time
from dataclasses import dataclass

from sib.base.sparql import Modify
from sib.base.sparql.syntax import constants_of
from sib.core.query.datasets import Dataset
from sib.core.query.guard import QueryGuard
from sib.core.query.jobs import Request, Select, SelectAfterEdits, Table
from sib.core.query.lookups import has_few_matches
from sib.core.query.replica_pool import TooSlow
from sib.core.storage.change_feed import PatternListener
from sib.core.storage.graph_edits import GraphEdit
from sib.core.writes.draft import Draft
from sib.errors import LimitExceeded

_QUICK_S = 0.1
"""A clause that took less is evaluated again while writes wait, if its rows are out of date."""
_MOST_PAUSE_S = 0.25


class OutOfDate(LimitExceeded):
    """A slow WHERE must be evaluated again before its write can be planned."""


@dataclass(frozen=True)
class _Solved:
    job: Select
    table: Table
    seconds: float
    changes: PatternListener


class WhereSolver:
    """Holds the rows of one WHERE between its evaluation and its write."""

    def __init__(self, guard: QueryGuard) -> None:
        self._guard = guard
        self._solved: _Solved | None = None
        self._is_last_try = False

    async def solve_ahead(self, draft: Draft, operation: Modify, *, is_last_try: bool) -> None:
        draft.grant.require_reader()
        self._is_last_try, job = is_last_try, _job(draft, operation)
        if not self._is_current(job) and not _is_lookup(draft, operation, job):
            changes, began = _listener(operation), time.monotonic()
            self._guard.feed.listen(changes)
            table = await self._guard.select(job, draft.grant.name)
            self._solved = _Solved(job, table, time.monotonic() - began, changes)

    def solve(self, draft: Draft, operation: Modify) -> Table:
        """Return the clause's rows on the draft. It blocks, and can raise `OutOfDate`."""
        job = _job(draft, operation)
        if self._solved and self._is_current(job):
            return self._solved.table
        if _is_lookup(draft, operation, job):
            return job.run_here(draft.stores.graph.store)
        seconds = self._guard.limits.pause_seconds
        if not self._is_last_try:
            is_slow = self._solved is not None and self._solved.seconds > _QUICK_S
            seconds = 0 if is_slow else min(seconds, _MOST_PAUSE_S)
        if (left_s := seconds - draft.waited_s) > 0:
            began = time.monotonic()
            try:
                return self._guard.select_blocking(job, draft.grant.name, left_s)
            except TooSlow:
                pass
            finally:
                draft.waited_s += time.monotonic() - began
        raise OutOfDate(
            f"the update would hold up writes for more than {seconds:g} s, since what it reads "
            "keeps changing: narrow its WHERE, or make it in parts"
        )

    def _is_current(self, job: Select) -> bool:
        return bool(self._solved and self._solved.job == job and not self._solved.changes.touched)


def _listener(operation: Modify) -> PatternListener:
    patterns = list(dict.fromkeys(map(constants_of, operation.where.patterns)))
    return PatternListener(patterns, lists_graphs=operation.where.lists_graphs)


def _is_lookup(draft: Draft, operation: Modify, job: Select) -> bool:
    return type(job) is Select and has_few_matches(draft.stores.graph.store, operation.where)


def _job(draft: Draft, operation: Modify) -> Select:
    where, most = operation.where, draft.limits.rows
    text = f"{operation.prologue}SELECT * WHERE {where.text}"
    request = Request(text, None, {}, _dataset(draft, operation), bool(where.services))
    too_many = f"the update matches more than {most} rows: make it in parts"
    added = [quad for about in draft.added.values() for quad in about]
    earlier = _listener(operation)
    earlier.note(GraphEdit(list(draft.removed), added, draft.graphs))
    if not earlier.touched:
        return Select(request, most, too_many)
    graphs = None
    if where.lists_graphs:
        graphs = frozenset(filter(draft.has_graph, {*draft.stores.graph.names, *draft.graphs}))
    edits = frozenset(draft.removed), frozenset(added)
    return SelectAfterEdits(request, most, too_many, earlier.patterns, *edits, graphs)


def _dataset(draft: Draft, operation: Modify) -> Dataset:
    default, named = operation.default_graphs, operation.named_graphs
    dataset = Dataset.resolve(draft.grant, default, named, union=not draft.bare)
    if operation.with_graph and not (default or named):
        within = Dataset.resolve(draft.grant, [operation.with_graph], [], union=False)
        return Dataset(within.default, dataset.named)
    return dataset
