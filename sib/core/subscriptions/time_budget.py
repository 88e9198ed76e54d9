"""Keeps the queries of clients' subscriptions from holding up writes."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from pyoxigraph import Store

from sib.base.sparql import Query
from sib.core.query.cartesian_analysis import products_in
from sib.core.query.datasets import Dataset
from sib.core.query.guard import QueryGuard
from sib.core.query.watchdog import TimeBudget
from sib.core.subscriptions.engine import new_watch
from sib.core.subscriptions.watch import Delta, Watch

T = TypeVar("T")


class TimeBudgets:
    """Gives each credential's subscriptions one time budget between two deliveries."""

    def __init__(self, guard: QueryGuard, most_rows: int) -> None:
        self._guard = guard
        self._most_rows = most_rows
        self._allowances = defaultdict[str, TimeBudget](guard.allowance)

    def renew(self) -> None:
        self._allowances.clear()

    def watch(self, query: Query, dataset: Dataset, who: str) -> Watch:
        self._guard.check_standing(query.where)
        # A product can grow past any limit later, and is counted only if it is run again.
        if query.join and all(product.keys for product in products_in(query.where)):
            return new_watch(query, dataset, self._most_rows)
        return _BudgetedWatch(replace(query, join=None), dataset, self._most_rows, self, who)

    def run(self, watch: Watch, who: str, store: Store, work: Callable[[Store], T]) -> T:
        return self._guard.follow(
            store, watch.query, watch.dataset, who, self._allowances[who], lambda: work(store)
        )


class _BudgetedWatch(Watch):
    def __init__(
        self, query: Query, dataset: Dataset, most_rows: int, budgets: TimeBudgets, who: str
    ) -> None:
        super().__init__(query, dataset, most_rows)
        self._budgets = budgets
        self._who = who

    def run_again(self, store: Store) -> Delta:
        return self._budgets.run(self, self._who, store, super().run_again)
