"""The clients' subscriptions: opening, reading, resuming and closing them."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable
from functools import partial

from pyoxigraph import Quad, Store

from sib.base.sparql import Query
from sib.core.auth.audit import Action, Audit
from sib.core.change import Change, LogPosition
from sib.core.grants import Grant
from sib.core.limits import Limits, TooMany
from sib.core.log import Log
from sib.core.query.datasets import Dataset
from sib.core.query.guard import QueryGuard
from sib.core.storage.graph import Graph
from sib.core.subscriptions import replay
from sib.core.subscriptions.engine import SubscriptionEngine, new_watch
from sib.core.subscriptions.subscription import Notification, Subscription, size_of
from sib.core.subscriptions.time_budget import TimeBudgets
from sib.core.subscriptions.watch import Delta, Row, Watch
from sib.errors import SibError, Unavailable

Ending = tuple[Callable[[Subscription], bool], SibError]
_MOST_REPLAYED_BYTES = 64 << 20


class SubscriptionRegistry:
    """The open subscriptions. Whoever holds `apply_lock` sees a graph that does not change."""

    def __init__(
        self,
        graph: Graph,
        log: Log,
        apply_lock: asyncio.Lock,
        limits: Limits,
        guard: QueryGuard,
        audit: Audit,
    ) -> None:
        self.engine = SubscriptionEngine(limits.pause_seconds)
        self.subscriptions: dict[str, Subscription] = {}
        self.log_position = LogPosition()
        """The position of the last change whose notifications are queued."""
        self._graph = graph
        self._log = log
        self._guard = guard
        self._apply_lock = apply_lock
        self._limits = limits
        self._audit = audit
        self._budgets = TimeBudgets(guard, limits.rows)
        self._opening = asyncio.Lock()
        """Taken before `apply_lock`, so that a write waits for one opening and not for a queue."""
        self._counts: Counter[str] = Counter()
        self._endings: list[list[Ending]] = []
        """For each subscription that is being opened, the revocations that came meanwhile."""
        self._watches: dict[tuple[str, Dataset], Watch] = {}
        self._subscribers: dict[Watch, set[Subscription]] = {}
        self._unwatched: set[Watch] = set()
        self._expiries: dict[Subscription, asyncio.TimerHandle] = {}

    async def open(
        self, query: Query, dataset: Dataset, grant: Grant, *, resumable: bool = False
    ) -> Subscription:
        return (await self.reopen(query, dataset, grant, None, resumable=resumable))[0]

    async def reopen(
        self,
        query: Query,
        dataset: Dataset,
        grant: Grant,
        since: LogPosition | None,
        *,
        resumable: bool,
    ) -> tuple[Subscription, bool]:
        """Open a subscription.

        Also return whether it starts with the changes `since`, not all rows.
        """
        quads = None
        endings: list[Ending] = []
        self._endings.append(endings)
        try:
            async with self._opening, self._apply_lock:
                subscription = await self._open(query, dataset, grant, resumable)
                now = self.log_position
                if since and 0 <= now.seq - since.seq <= replay.MOST_CHANGES:
                    quads = await asyncio.to_thread(replay.matchable, self._graph.store, query)
        finally:
            self._endings = [each for each in self._endings if each is not endings]
        for test, error in endings:
            if test(subscription):
                self.close(subscription)
                raise error
        self._audit.note_query(grant.name, Action.SUBSCRIBED, query, dataset)
        if since is None or quads is None:
            return subscription, False
        missed = await self._missed(subscription, quads, since, now)
        return subscription, missed is not None and subscription.begin_with(missed)

    async def _missed(
        self, subscription: Subscription, quads: list[Quad], since: LogPosition, now: LogPosition
    ) -> list[Delta] | None:
        tail, room = list[tuple[int, bytes]](), _MOST_REPLAYED_BYTES
        async for entry in self._log.read(since.seq - 1):
            if entry[0] > now.seq:
                break
            tail.append(entry)
            if (room := room - len(entry[1])) < 0:
                return None
        if not tail or (tail[0][0], Change.arrival_in(tail[0][1])) != since:
            return None
        query, dataset = subscription.watch.query, subscription.watch.dataset
        work = partial(replay.missed, quads, new_watch(query, dataset, self._limits.rows), tail[1:])
        try:
            who = subscription.grant.name
            return await asyncio.wrap_future(
                self._guard.watchdog.submit(work, who, query.text, remote=False)
            )
        except SibError:
            return None

    def resume(
        self, id_: str, sequence: int, grant: Grant, query: Query, dataset: Dataset
    ) -> Subscription | None:
        subscription = self.subscriptions.get(id_)
        if subscription is None or not subscription.resumable or subscription.grant != grant:
            return None
        if subscription.watch is not self._watches.get((query.text, dataset)):
            return None
        if expiry := self._expiries.pop(subscription, None):
            expiry.cancel()
        subscription.grant = grant  # it is this session's now, and ends with it
        subscription.rewind(sequence)
        return subscription

    async def read(self, subscription: Subscription) -> AsyncIterator[Notification]:
        """Yield notifications until it is closed or resumed elsewhere.

        Raises the error that ended it.
        """
        reader = subscription.reader
        while subscription.reader == reader:
            if subscription.error:
                raise subscription.error
            if subscription.behind:
                async with self._opening, self._apply_lock:
                    rows = await self._current(subscription.watch, subscription.grant)
                    subscription.restart(rows, self.log_position)
            elif notification := subscription.pop():
                yield notification
            else:
                subscription.ready.clear()
                subscription.idle = True
                await subscription.ready.wait()

    def detach(self, subscription: Subscription) -> None:
        """Handle a client's disconnection.

        A resumable subscription waits a while for its return.
        """
        if not subscription.resumable:
            self.close(subscription)
        elif subscription.id in self.subscriptions and subscription not in self._expiries:
            self._expiries[subscription] = asyncio.get_running_loop().call_later(
                self._limits.resume_seconds, self.close, subscription
            )

    def close(self, subscription: Subscription, error: SibError | None = None) -> None:
        if self.subscriptions.pop(subscription.id, None) is None:
            return
        self._counts[subscription.grant.name] -= 1
        if expiry := self._expiries.pop(subscription, None):
            expiry.cancel()
        if error:
            subscription.end(error)
        else:
            subscription.reader += 1
            subscription.ready.set()
        self._subscribers[subscription.watch].discard(subscription)
        self._unwatched.add(subscription.watch)

    def end_where(self, test: Callable[[Subscription], bool], error: SibError) -> None:
        for endings in self._endings:
            endings.append((test, error))
        for subscription in [each for each in self.subscriptions.values() if test(each)]:
            self.close(subscription, error)

    def forget_subject(self, graph: str) -> None:
        """Leave no subscription holding an erased subject's rows, or the right to see that id.

        The id may be given to another person later. The SDK and the console subscribe again.
        """
        self.end_where(
            lambda each: graph in (each.grant.graphs or ()),
            Unavailable("a subject in this credential's grant was erased: subscribe again"),
        )
        for subscription in self.subscriptions.values():
            subscription.drop_history(is_attached=subscription not in self._expiries)

    def deliver(
        self, deltas: list[tuple[Watch, Delta]], log_position: LogPosition | None = None
    ) -> None:
        """Queue notifications for the subscribers. The caller holds `apply_lock`."""
        self._budgets.renew()
        for watch, delta in deltas:
            size = size_of(delta)
            for subscription in list(self._subscribers[watch]):
                if delta.error:
                    self.close(subscription, delta.error)
                else:
                    subscription.push(delta, size, delta.log_position or self.log_position)
        self.log_position = log_position or self.log_position
        # Watches leave only here: at any other time the engine may be at work in a thread.
        while self._unwatched:
            watch = self._unwatched.pop()
            if not self._subscribers[watch]:
                del self._subscribers[watch], self._watches[watch.query.text, watch.dataset]
                self.engine.remove(watch)

    async def _open(
        self, query: Query, dataset: Dataset, grant: Grant, resumable: bool
    ) -> Subscription:
        self._make_room(grant.name)
        if watch := self._watches.get((query.text, dataset)):
            rows = await self._current(watch, grant)
        else:
            watch = self._budgets.watch(query, dataset, grant.name)
            rows = await self._evaluate(watch, grant, watch.start)
            self.engine.add(watch)
            self._watches[query.text, dataset] = watch
            self._subscribers[watch] = set()
        subscription = Subscription(watch, grant, self._limits.subscriber_buffer_bytes, resumable)
        subscription.restart(rows, self.log_position)
        self._subscribers[watch].add(subscription)
        self.subscriptions[subscription.id] = subscription
        self._counts[grant.name] += 1
        return subscription

    def _make_room(self, name: str) -> None:
        """Enforce the limit on subscriptions, closing a disconnected one first."""
        most = self._limits.subscriptions
        if self._counts[name] >= most:
            left = next((each for each in self._expiries if each.grant.name == name), None)
            if left is None:
                raise TooMany(f"{name!r} has {most} subscriptions open: close some, or merge them")
            self.close(left)

    async def _current(self, watch: Watch, grant: Grant) -> list[Row]:
        return await self._evaluate(watch, grant, watch.rows)

    async def _evaluate(
        self, watch: Watch, grant: Grant, work: Callable[[Store], list[Row]]
    ) -> list[Row]:
        try:
            return await asyncio.to_thread(
                self._budgets.run, watch, grant.name, self._graph.store, work
            )
        finally:
            self._budgets.renew()
