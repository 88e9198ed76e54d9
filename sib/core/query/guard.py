"""Checks whether a query may run, and runs it within the limits."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar
from weakref import WeakKeyDictionary

from pyoxigraph import Store

from sib.base.sparql import Modify, Query, Where
from sib.core.grants import Grant
from sib.core.limits import Limits
from sib.core.query.cartesian_limit import check_products
from sib.core.query.datasets import Answer, Dataset, evaluate
from sib.core.query.outbound import Outbound
from sib.core.query.watchdog import TimeBudget, Watchdog
from sib.core.storage.graph import Graph
from sib.core.storage.stores import Stores
from sib.errors import BadInput, Forbidden

T = TypeVar("T")
_QUERIES_AT_ONCE = 16
"""Of one credential. Its others wait, so that it cannot take the threads that processors need."""


class PlannedWrite(Protocol):
    """What the guard needs of the write whose WHERE it runs."""

    stores: Stores
    grant: Grant
    bare: bool


class QueryGuard:
    def __init__(self, limits: Limits, outbound_hosts: Iterable[str] = ()) -> None:
        self.limits = limits
        self.outbound = Outbound(outbound_hosts, limits)
        self._turns = defaultdict[str, asyncio.Semaphore](
            lambda: asyncio.Semaphore(_QUERIES_AT_ONCE)
        )
        self._allowances: WeakKeyDictionary[PlannedWrite, TimeBudget] = WeakKeyDictionary()
        self.watchdog = Watchdog(limits)

    def check_services(self, where: Where) -> None:
        """Oxigraph follows no redirect, so the hosts named here are all that it calls."""
        for target in where.services:
            self.outbound.check("SERVICE", target)

    def check_standing(self, where: Where) -> None:
        if where.services:
            raise Forbidden("a subscription cannot use SERVICE: another host tells of no changes")

    def allowance(self) -> TimeBudget:
        return TimeBudget(self.limits.pause_seconds)

    async def answer(
        self,
        graph: Graph,
        query: Query,
        dataset: Dataset,
        who: str,
        read: Callable[[Answer], T],
        *,
        timed: bool,
    ) -> T:
        def run() -> T:
            store = graph.store
            check_products(store, query.text, query.prologue, query.where, dataset, self.limits)
            return _calling_out(query.where, lambda: read(evaluate(store, query, dataset)))

        remote = bool(query.where.services)
        async with self._turns[who]:
            return await asyncio.wrap_future(
                self.watchdog.submit(run, who, query.text, remote=remote, timed=timed)
            )

    def follow(
        self,
        store: Store,
        query: Query,
        dataset: Dataset,
        who: str,
        allowance: TimeBudget,
        work: Callable[[], T],
    ) -> T:
        """Blocks while `work` evaluates a subscription's query."""

        def run() -> T:
            check_products(store, query.text, query.prologue, query.where, dataset, self.limits)
            return work()

        return self.watchdog.hold(run, who, query.text, allowance, remote=False)

    def solve(self, draft: PlannedWrite, operation: Modify, work: Callable[[], T]) -> T:
        """Blocks while `work` evaluates the WHERE of an update."""
        where, store = operation.where, draft.stores.graph.store

        def run() -> T:
            default, named = operation.default_graphs, operation.named_graphs
            if operation.with_graph and not (default or named):
                default = (operation.with_graph,)
            dataset = Dataset.resolve(draft.grant, default, named, union=not draft.bare)
            check_products(store, where.text, operation.prologue, where, dataset, self.limits)
            return _calling_out(where, work)

        allowance = self._allowances.setdefault(draft, self.allowance())
        return self.watchdog.hold(
            run, draft.grant.name, where.text, allowance, remote=bool(where.services)
        )


def _calling_out(where: Where, work: Callable[[], T]) -> T:
    try:
        return work()
    except (OSError, RuntimeError, SyntaxError) as error:
        if not where.services:
            raise
        raise BadInput(f"a SERVICE failed: {str(error)[:300]}") from None
