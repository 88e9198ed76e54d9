"""The clients' subscriptions: opening, reading, resuming and closing them."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial

from pyoxigraph import Quad

from sib.base.sparql import Query
from sib.core.auth.audit import Action, Audit
from sib.core.change import Change, LogPosition
from sib.core.grants import Grant
from sib.core.limits import Limits, TooMany
from sib.core.log import Log
from sib.core.query.datasets import Dataset
from sib.core.query.guard import QueryGuard, RowCollector
from sib.core.query.jobs import Row, Table
from sib.core.query.replica import ReplicaLost
from sib.core.query.replica_pool import Lease
from sib.core.storage.graph import Graph
from sib.core.subscriptions import replay
from sib.core.subscriptions.engine import SubscriptionEngine, is_incremental, new_watch
from sib.core.subscriptions.join_watch import JoinWatch
from sib.core.subscriptions.reruns import DeferredWatch, Reruns
from sib.core.subscriptions.subscription import Notification, Subscription, size_of
from sib.core.subscriptions.watch import Delta, Watch
from sib.errors import SibError, Unavailable

Ending = tuple[Callable[[Subscription], bool], SibError]
_MOST_REPLAYED_BYTES = 64 << 20
_ATTEMPTS = 3


class _Opening:
    """Keeps a watch alive while a subscription's rows are computed, and notes if it fails."""

    watch: Watch | None = None
    error: SibError | None = None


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
        self.engine = SubscriptionEngine(limits.pause_seconds, graph.feed)
        self.subscriptions: dict[str, Subscription] = {}
        self.log_position = LogPosition()
        """The position of the last change whose notifications are queued."""
        self._graph = graph
        self._log = log
        self._guard = guard
        self._apply_lock = apply_lock
        self._limits = limits
        self._audit = audit
        self._reruns = Reruns(guard, self._deliver_one)
        self._counts: Counter[str] = Counter()
        self._endings: list[list[Ending]] = []
        """For each subscription that is being opened, the revocations that came meanwhile."""
        self._watches: dict[tuple[str, Dataset], Watch] = {}
        self._holders: dict[Watch, set[Subscription | _Opening]] = {}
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
        quads = subscription = None
        endings: list[Ending] = []
        self._endings.append(endings)
        try:
            async with self._current(query, dataset, grant) as (watch, rows):
                subscription = self._attach(watch, rows, grant, resumable)
                now = self.log_position
                is_recent = since and 0 <= now.seq - since.seq <= replay.MOST_CHANGES
                if is_recent and self.is_current(subscription):
                    quads = await asyncio.to_thread(replay.matchable, self._graph.store, query)
            for test, error in endings:
                if test(subscription):
                    raise error
            self._audit.note_query(grant.name, Action.SUBSCRIBED, query, dataset)
            if since is None or quads is None:
                return subscription, False
            missed = await self._missed(subscription, quads, since, now)
            return subscription, missed is not None and subscription.begin_with(missed)
        except BaseException:  # also when its client leaves: nobody else could close it
            if subscription:
                self.close(subscription)
            raise
        finally:
            self._endings = [each for each in self._endings if each is not endings]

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
            deltas: list[Delta] | None = await self._guard.run(work, subscription.grant.name)
            return deltas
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
                watch = subscription.watch
                async with self._current(watch.query, watch.dataset, subscription.grant) as current:
                    subscription.restart(current[1], self._log_position_of(watch))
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
        self._release(subscription.watch, subscription)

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
        for watch, delta in deltas:
            if isinstance(watch, DeferredWatch) and delta.due is not None:
                self._reruns.ask(watch, delta.due, delta.log_position or self.log_position)
            else:
                self._deliver_one(watch, delta)
        self.log_position = log_position or self.log_position
        self._reruns.delivered = self._graph.feed.head
        # Watches leave only here: at any other time the engine may be at work in a thread.
        while self._unwatched:
            self.engine.remove(self._unwatched.pop())

    def is_current(self, subscription: Subscription) -> bool:
        """Return whether its notifications are queued for every change up to `log_position`."""
        return not (isinstance(subscription.watch, DeferredWatch) and subscription.watch.newest)

    async def stop(self) -> None:
        await self._reruns.stop()

    def _deliver_one(self, watch: Watch, delta: Delta) -> None:
        size = size_of(delta)
        for holder in list(self._holders.get(watch, ())):
            if isinstance(holder, _Opening):
                holder.error = holder.error or delta.error
            elif delta.error:
                self.close(holder, delta.error)
            else:
                holder.push(delta, size, delta.log_position or self.log_position)

    def _log_position_of(self, watch: Watch) -> LogPosition:
        if isinstance(watch, DeferredWatch) and watch.newest:
            return watch.log_position
        return self.log_position

    @asynccontextmanager
    async def _current(
        self, query: Query, dataset: Dataset, grant: Grant
    ) -> AsyncIterator[tuple[Watch, list[Row]]]:
        """Yield the shared watch of a query with its present rows, holding `apply_lock`.

        Writes go on while the rows are computed.
        """
        self._guard.check_standing(query.where)
        key, opening = (query.text, dataset), _Opening()
        try:
            if is_incremental(query):
                tables = await self._evaluate_join(query, dataset, grant, opening)
            else:
                await self._await_rerun(query, dataset, grant, opening)
            async with self._apply_lock:
                assert opening.watch
                if opening.error:
                    raise opening.error
                if isinstance(opening.watch, JoinWatch):
                    rows = opening.watch.accept(tables)
                else:
                    rows = opening.watch.rows
                yield self._watches.setdefault(key, opening.watch), rows
        finally:
            if opening.watch:
                self._release(opening.watch, opening)

    async def _evaluate_join(
        self, query: Query, dataset: Dataset, grant: Grant, opening: _Opening
    ) -> list[Table]:
        """Evaluate a join at one position, while a watch of its own collects the later changes."""
        attempts = _ATTEMPTS
        while True:
            watch, tables = JoinWatch(query, dataset, self._limits.rows), []
            try:
                lease = Lease(grant.name, self._limits.query_seconds)
                async with self._guard.replica(lease) as replica:
                    async with self._apply_lock:
                        self._hold(watch, opening)
                        position = self._graph.feed.head
                    for job in watch.jobs():
                        rows = RowCollector()
                        tables.append(rows.table(await replica.run(job, position, rows)))
                return tables
            except ReplicaLost:
                if not (attempts := attempts - 1):
                    raise
                self._release(watch, opening)

    async def _await_rerun(
        self, query: Query, dataset: Dataset, grant: Grant, opening: _Opening
    ) -> None:
        async with self._apply_lock:
            watch = self._watches.get((query.text, dataset))
            if not isinstance(watch, DeferredWatch) or watch.error:
                watch = DeferredWatch(query, dataset, self._limits.rows, grant.name)
                self._watches[query.text, dataset] = watch
                self._reruns.add(watch, self.log_position)
            self._hold(watch, opening)
        await self._reruns.wait_for(watch)

    def _hold(self, watch: Watch, opening: _Opening) -> None:
        if watch not in self._holders:
            self.engine.add(watch)
        self._holders.setdefault(watch, set()).add(opening)
        opening.watch = watch

    def _release(self, watch: Watch, holder: Subscription | _Opening) -> None:
        holders = self._holders[watch]
        holders.discard(holder)
        if not holders:
            del self._holders[watch]
            self._unwatched.add(watch)
            if self._watches.get(key := (watch.query.text, watch.dataset)) is watch:
                del self._watches[key]
            if isinstance(watch, DeferredWatch):
                self._reruns.remove(watch)
        if isinstance(holder, _Opening):
            holder.watch = None

    def _attach(self, watch: Watch, rows: list[Row], grant: Grant, resumable: bool) -> Subscription:
        subscription = Subscription(watch, grant, self._limits.subscriber_buffer_bytes, resumable)
        subscription.restart(rows, self._log_position_of(watch))
        self._holders[watch].add(subscription)
        try:
            self._make_room(grant.name)
        except TooMany:
            self._release(watch, subscription)
            raise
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
