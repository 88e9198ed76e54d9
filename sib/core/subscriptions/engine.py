"""Works out which standing queries a change affects, and how."""

import math
import re
import time
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

from pyoxigraph import Quad, Store

from sib.base.sparql import Query
from sib.core.change import Change
from sib.core.query.datasets import Dataset
from sib.core.storage.change_feed import ChangeFeed
from sib.core.subscriptions.family import CachedGraph, Family, Shape, shape_of
from sib.core.subscriptions.index import PatternIndex, keys_for
from sib.core.subscriptions.join_watch import JoinWatch, Match
from sib.core.subscriptions.watch import Delta, Watch, too_many_rows
from sib.errors import LimitExceeded, SibError

Seed = tuple[Family, int, Quad]
_GROWS_TEXT = re.compile(r"\b(CONCAT|REPLACE)\b|\\u", re.I)
"""Nested, these can double a string again and again. An escape could spell their names."""
_SEARCH_S, _SEED_S = 0.25, 0.0005
"""The time for a change's joins: a base, and more for each changed quad that starts a search."""
_TOO_SLOW = "the query holds up writes for too long: narrow it"


def new_watch(query: Query, dataset: Dataset, most_rows: int) -> Watch:
    return (JoinWatch if is_incremental(query) else Watch)(query, dataset, most_rows)


def is_incremental(query: Query) -> bool:
    """Return whether the query can be followed match by match, in the broker's own process."""
    return query.join is not None and not any(
        map(_GROWS_TEXT.search, (query.join.projection, *query.where.filters))
    )


class Impact:
    """One change's effect. Call `before` and `after` on either side of applying it."""

    def __init__(self, seconds: float, feed: ChangeFeed | None, share_after_overrun: float) -> None:
        self._feed = feed
        self._share_after_overrun = share_after_overrun
        self.deferred: dict[Watch, None] = {}
        self.removed: list[Seed] = []
        self.added: list[Seed] = []
        self.stale: dict[Watch, None] = {}
        self._lost: dict[JoinWatch, list[Match]] = {}
        self._seconds = seconds
        self._overrun: set[Family] = set()

    def __bool__(self) -> bool:
        return bool(self.removed or self.added or self.stale or self.deferred)

    def mark(self, watches: Iterable[Watch]) -> None:
        """Note the watches whose query must be run again."""
        for watch in watches:
            (self.deferred if watch.is_deferred else self.stale)[watch] = None

    def before(self, store: Store) -> None:
        self._lost = self._matches(store, self.removed)

    def after(self, store: Store) -> list[tuple[Watch, Delta]]:
        gained = self._matches(store, self.added)
        deltas: list[tuple[Watch, Delta]] = []
        for family in self._overrun:
            for watch in (watch for watches in family.members.values() for watch in watches):
                self._lost.pop(watch, None)
                gained.pop(watch, None)
                deltas.append((watch, Delta(error=LimitExceeded(_TOO_SLOW))))
        for watch in dict.fromkeys((*self._lost, *gained)):
            sides = self._lost.get(watch, []), gained.get(watch, [])
            if max(map(len, sides)) > watch.most_rows:
                deltas.append((watch, Delta(error=too_many_rows(watch.most_rows))))
            else:
                deltas.append((watch, watch.follow(*sides)))
        for stale in self.stale:
            try:
                deltas.append((stale, stale.run_again(store)))
            except SibError as error:
                deltas.append((stale, Delta(error=error)))
        if self._feed:
            deltas += [(watch, Delta(due=self._feed.head)) for watch in self.deferred]
        return [(watch, delta) for watch, delta in deltas if delta]

    def _matches(self, store: Store, seeds: list[Seed]) -> dict[JoinWatch, list[Match]]:
        if not seeds:
            return {}
        changed, graph = {quad for _, _, quad in seeds}, CachedGraph(store)
        found: dict[JoinWatch, list[Match]] = defaultdict(list)
        allowed_s = min(self._seconds, _SEARCH_S + _SEED_S * len(seeds))
        deadline = time.thread_time() + (math.inf if self._seconds == math.inf else allowed_s)
        for family, position, quad in seeds:
            if family in self._overrun:
                continue
            try:
                until = math.inf if family.trusted else deadline
                for watches, match in family.matches(graph, position, quad, changed, until):
                    for watch in watches:
                        may_pass = watch.comparisons.verdict(match) is not False
                        if may_pass and len(found[watch]) <= watch.most_rows:
                            found[watch].append(match)
            except TimeoutError:
                self._overrun.add(family)
                # More time, so that the others are not ended for this one.
                deadline = time.thread_time() + self._share_after_overrun * allowed_s
        return found


class SubscriptionEngine:
    """Indexes standing queries. One whose join around a change exceeds `seconds` is ended."""

    def __init__(
        self,
        seconds: float = math.inf,
        feed: ChangeFeed | None = None,
        *,
        share_after_overrun: float = 0.05,
    ) -> None:
        self._new_impact = partial(Impact, seconds, feed, share_after_overrun)
        self._families: dict[Shape, Family] = {}
        self._joins: PatternIndex[tuple[Family, int]] = PatternIndex()
        self._others: PatternIndex[Watch] = PatternIndex()
        self._listing_graphs: set[Watch] = set()
        self._volatile: set[Watch] = set()

    def add(self, watch: Watch) -> None:
        where = watch.query.where
        if isinstance(watch, JoinWatch):
            shape, constants = shape_of(where.patterns, watch.dataset)
            family = self._families.setdefault(shape, Family(shape))
            family.add(constants, watch)
            for position, pattern in enumerate(where.patterns):
                for key in keys_for(pattern, watch.dataset):
                    self._joins.add(key, (family, position))
            return
        for pattern in where.patterns:
            for key in keys_for(pattern, watch.dataset):
                self._others.add(key, watch)
        if where.lists_graphs:
            self._listing_graphs.add(watch)
        if where.volatile:
            self._volatile.add(watch)

    def remove(self, watch: Watch) -> None:
        patterns = watch.query.where.patterns
        if isinstance(watch, JoinWatch):
            shape, constants = shape_of(patterns, watch.dataset)
            family = self._families[shape]
            family.remove(constants, watch)
            if not family.members:
                del self._families[shape]
            for position, pattern in enumerate(patterns):
                for key in keys_for(pattern, watch.dataset):
                    self._joins.remove(key, (family, position))
            return
        for pattern in patterns:
            for key in keys_for(pattern, watch.dataset):
                self._others.remove(key, watch)
        self._listing_graphs.discard(watch)
        self._volatile.discard(watch)

    def impact_of(self, change: Change) -> Impact:
        impact = self._new_impact()
        for part in change.parts.values():
            if self._joins:
                impact.removed += self._seeds(part.removed)
                impact.added += self._seeds(part.added)
            if self._others:
                for quad in (*part.removed, *part.added):
                    impact.mark(self._others.matching(quad))
            if part.exists is not None:
                impact.mark(self._listing_graphs)
        return impact

    def runs_again_for(self, change: Change) -> bool:
        if self._listing_graphs and any(part.exists is not None for part in change.parts.values()):
            return True
        quads = (*change.removed, *change.added) if self._others else ()
        return any(True for quad in quads for _ in self._others.matching(quad))

    def impact_of_time(self) -> Impact:
        """Return the impact of passing time, on the queries that use NOW()."""
        impact = self._new_impact()
        impact.mark(self._volatile)
        return impact

    def _seeds(self, quads: Iterable[Quad]) -> list[Seed]:
        return [
            (family, position, quad)
            for quad in quads
            for family, position in dict.fromkeys(self._joins.matching(quad))
        ]
