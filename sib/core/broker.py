"""The broker: the one object through which every protocol reads, writes and subscribes."""

import asyncio
import hashlib
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import cast

from pyoxigraph import NamedNode, QuerySolutions

from ontology import PREFIXES
from ontology.documents import triples, turtle, use_packs
from ontology.terms import ONTOLOGY_GRAPH
from sib.base.clock import Clock
from sib.base.rdf import moved, normal_quad
from sib.base.sparql import GraphOperation, Query, parse_query
from sib.core.auth.audit import Action, Audit
from sib.core.auth.credentials import Credentials
from sib.core.change import Change, LogPosition
from sib.core.cluster.log_selection import open_log
from sib.core.cluster.settings import Cluster
from sib.core.commit.applier import Applier
from sib.core.commit.background_tasks import BackgroundTasks
from sib.core.commit.recovery import recover
from sib.core.commit.writer import Writer
from sib.core.grants import SYSTEM, Grant, Role
from sib.core.limits import Limits
from sib.core.log import Log
from sib.core.maintenance.service import Maintenance
from sib.core.processor_service import Processors
from sib.core.processors.dispatch import Dispatcher
from sib.core.processors.worker_pool import WorkerPools
from sib.core.query.datasets import Dataset, evaluate
from sib.core.query.guard import QueryGuard
from sib.core.query.jobs import Dump, Request, Select, Serialize, Table
from sib.core.query.lookups import is_lookup
from sib.core.storage.folder import DataFolder
from sib.core.storage.stores import Stores
from sib.core.subscriptions.registry import SubscriptionRegistry
from sib.core.writes.checks.device_role import CheckDeviceRole
from sib.core.writes.checks.subject_isolation import CheckSubjectIsolation
from sib.core.writes.draft import Draft, Step, Write, WriteRules
from sib.core.writes.graphs import AddQuads, ManageGraphs
from sib.core.writes.loading import LoadDocument
from sib.core.writes.overlay import Overlay
from sib.core.writes.pack_effects import compiled_packs
from sib.core.writes.records import SetState
from sib.core.writes.shapes import Shapes
from sib.core.writes.updates import ModifyWhere, solve_ahead, update_steps
from sib.core.writes.where_clauses import OutOfDate
from sib.errors import BadInput, Forbidden, NotFound, SibError

_CACHED_QUERY_LENGTH = 4096
_OPTIMISTIC_TRIES = 3
_querying_client: ContextVar[str] = ContextVar("asker", default=SYSTEM.name)
"""The credential that prepared this task's query. A cached `Query` is shared, so cannot hold it."""


class Broker:
    def __init__(
        self,
        folder: DataFolder,
        log: Log,
        stores: Stores,
        rules: WriteRules,
        clock: Clock,
        guard: QueryGuard,
    ) -> None:
        self.folder = folder
        self.log = log
        self.stores = stores
        self.clock = clock
        self.limits = rules.limits
        self.bare = rules.shapes is None
        self.prefixes = {} if self.bare else PREFIXES
        """Declared for every request, unless it declares them itself."""
        self.guard = guard
        self._rules = rules
        self.audit = Audit(
            folder.path, stores.graph.has_graph, lambda name: self.credentials.is_processor(name)
        )
        apply_lock = asyncio.Lock()
        self.subscriptions = SubscriptionRegistry(
            stores.graph, log, apply_lock, self.limits, guard, self.audit
        )
        self._dispatch = Dispatcher(stores, guard)
        self._applier = Applier(stores, self.subscriptions.engine, self._dispatch)
        self.writer = Writer(
            log,
            stores,
            self._applier,
            self._dispatch,
            rules,
            clock,
            apply_lock,
            self.subscriptions.deliver,
        )
        self.background_tasks = BackgroundTasks(
            stores, self._applier, self.writer, self.subscriptions, clock
        )
        worker_pools = WorkerPools(log)
        self.maintenance = Maintenance(
            log,
            stores,
            self.writer,
            self.background_tasks,
            self._dispatch,
            worker_pools,
            self.audit,
            clock,
            guard,
        )
        self.processors = Processors(
            stores, self._dispatch, self.writer, self.guard, worker_pools, clock
        )
        self.credentials = Credentials(stores.state, self.writer.write, self._end_subscriptions)
        self.writer.observe = self._observe
        self._fetching = asyncio.Lock()
        self._parse_cached = lru_cache(1024)(self._parse)

    @classmethod
    @asynccontextmanager
    async def open(
        cls,
        path: Path,
        *,
        bare: bool = False,
        limits: Limits | None = None,
        clock: Clock | None = None,
        outbound_hosts: Sequence[str] = (),
        cluster: Cluster | None = None,
    ) -> AsyncIterator["Broker"]:
        """Open the data folder, recover, and run the broker for the duration of the block.

        If the broker fails meanwhile, the block is cancelled and the failure is raised.
        """
        async with AsyncExitStack() as stack:
            folder = DataFolder(path)
            stack.callback(folder.release)
            log = await open_log(folder, cluster)
            stack.push_async_callback(log.close)
            stores = Stores(folder)
            stack.callback(stores.close)
            rules = WriteRules(limits or Limits(), None if bare else Shapes())
            guard = QueryGuard(stores, rules.limits, outbound_hosts)
            stack.push_async_callback(guard.close)
            broker = cls(folder, log, stores, rules, clock or Clock(), guard)
            stack.push_async_callback(broker.subscriptions.stop)
            await stack.enter_async_context(broker.audit.recording())
            # The log's replay must already know which of the packs' properties are vital signs.
            use_packs(pack.turtle for pack in compiled_packs(Overlay(stores)).packs.packs.values())
            await recover(log, stores, broker._dispatch, broker._applier)
            async for seq, data in log.read(stores.views.applied_seq - 1):
                broker.subscriptions.log_position = LogPosition(seq, Change.arrival_in(data))
                break
            failure: Exception | None = None
            async with asyncio.TaskGroup() as tasks:
                writing = tasks.create_task(broker.writer.run())
                background_tasks = tasks.create_task(broker.background_tasks.run())
                following = tasks.create_task(log.follow())
                try:
                    await broker._prepare()
                    yield broker
                except Exception as error:
                    failure = error  # the block's own, which the group would wrap
                await broker.maintenance.finish()
                broker.background_tasks.stop()
                await background_tasks
                broker.writer.stop()
                await writing
                following.cancel()
            await broker.background_tasks.flush_if_room()
            if failure:
                raise failure

    def prepare_query(
        self,
        text: str,
        grant: Grant,
        default_graphs: Sequence[str] = (),
        named_graphs: Sequence[str] = (),
        base: str | None = None,
    ) -> tuple[Query, Dataset]:
        """Parse a query and resolve its dataset.

        The protocol's graphs override the query's FROM.
        """
        grant.require_reader()
        _querying_client.set(grant.name)
        query = (self._parse_cached if len(text) < _CACHED_QUERY_LENGTH else self._parse)(
            text, base
        )
        self.guard.outbound.check_services(query.where)
        if not default_graphs and not named_graphs:
            default_graphs, named_graphs = query.default_graphs, query.named_graphs
        return query, Dataset.resolve(grant, default_graphs, named_graphs, union=not self.bare)

    async def stream(
        self, query: Query, job: Serialize | Dump, on_piece: Callable[[bytes], Awaitable[None]]
    ) -> bytes:
        """Run a prepared query in a replica, pass on its output, and return the last piece.

        A dump has no time limit, since its work is proportional to what the client reads.
        """
        who = _querying_client.get()
        self.audit.note_query(who, Action.SEARCHED, query, job.request.dataset)
        seconds = math.inf if isinstance(job, Dump) else self.limits.query_seconds
        last: bytes = await self.guard.run(
            job, who, on_piece, seconds=seconds, calls_out=job.request.calls_out
        )
        return last

    async def select(self, query: Query, dataset: Dataset) -> Table:
        """Run a prepared query in a replica, and return its rows."""
        who, most = _querying_client.get(), self.limits.rows
        self.audit.note_query(who, Action.SEARCHED, query, dataset)
        too_many = f"the answer has more than {most} rows: narrow the query"
        return await self.guard.select(Select(Request.of(query, dataset), most, too_many), who)

    def look_up(self, query: Query, dataset: Dataset) -> QuerySolutions | None:
        """Answer a simple lookup on the event loop. Return None for any other query."""
        store = self.stores.graph.store
        if not is_lookup(store, query):
            return None
        self.audit.note_query(_querying_client.get(), Action.SEARCHED, query, dataset)
        return cast(QuerySolutions, evaluate(store, query, dataset))

    def update_steps(
        self,
        text: str,
        default_graphs: Sequence[str] = (),
        named_graphs: Sequence[str] = (),
        base: str | None = None,
    ) -> list[Step]:
        return update_steps(
            text,
            self.guard,
            base=base,
            prefixes=self.prefixes,
            default_graphs=default_graphs,
            named_graphs=named_graphs,
        )

    def write(self, write: Write) -> "asyncio.Future[int]":
        for step in write.steps:
            if isinstance(step, LoadDocument):
                return asyncio.create_task(self._fetch_and_write(write))
            if step.reads_graph and write.grant.role in (
                Role.ADMIN,
                Role.CLINICIAN,
                Role.PROCESSOR,
            ):
                self.audit.note(write.grant.name, Action.SEARCHED, write.grant.graphs)
        if write.grant.graphs is not None and not self.bare:
            write = replace(write, steps=[*write.steps, CheckSubjectIsolation()])
        if write.grant.role is Role.DEVICE and not self.bare:
            write = replace(write, steps=[*write.steps, CheckDeviceRole()])
        has_where = any(isinstance(step, ModifyWhere) for step in write.steps)
        done = (
            asyncio.create_task(self._solve_and_write(write))
            if has_where
            else self.writer.write(write)
        )
        if write.grant.role is not Role.ADMIN:
            done.add_done_callback(partial(self._audit_refusal, write.grant))
        return done

    async def _solve_and_write(self, write: Write) -> int:
        for tries_left in reversed(range(_OPTIMISTIC_TRIES)):
            draft = Draft(Overlay(self.stores), write, self._rules)
            await solve_ahead(draft, write.steps, is_last_try=not tries_left)
            if tries_left:
                with suppress(OutOfDate):
                    return await self.writer.write(write)
        return await self.writer.write(write)

    def _audit_refusal(self, grant: Grant, done: "asyncio.Future[int]") -> None:
        if not done.cancelled() and isinstance(error := done.exception(), Forbidden):
            self.audit.note_refusal(grant.name, error)

    async def check_stream(self, stream: str, grant: Grant) -> None:
        """Raise `NotFound` unless the stream exists and the client may read it."""
        grant.require_reader()
        # A large write's stream is in the graph a moment before its samples can be read.
        async with self.writer.apply_lock:
            known = self.stores.streams.get(stream)
        if known is None or not self.audit.note_read(grant, known.graph):
            raise NotFound(f"there is no stream <{stream}>")

    async def erase(self, graph: str, grant: Grant) -> None:
        await self.maintenance.erase(graph, grant)
        self.audit.note(grant.name, Action.ERASED, "")

    async def _fetch_and_write(self, write: Write) -> int:
        def fetched() -> list[Step]:
            return [
                s.fetched(write.grant) if isinstance(s, LoadDocument) else s for s in write.steps
            ]

        # One at a time, or slow hosts could take the threads that the writer works in.
        async with self._fetching:
            steps = await asyncio.to_thread(fetched)
        return await self.write(replace(write, steps=steps))

    def _observe(self, changes: list[Change], own: bool) -> None:
        self.credentials.follow(changes, own)
        for graph in (key for each in changes for key, part in each.parts.items() if part.erased):
            self.credentials.forget_subject(graph)
            self.subscriptions.forget_subject(graph)
        if own:
            self.audit.note_changes(changes)
            for change in changes:
                for graph in change.tick.graphs if change.tick else ():
                    self.audit.note(change.author, Action.CHANGED, graph)

    def _end_subscriptions(self, ended: Callable[[Grant], bool], error: SibError) -> None:
        self.subscriptions.end_where(lambda subscription: ended(subscription.grant), error)

    def _parse(self, text: str, base: str | None) -> Query:
        return parse_query(text, base, self.prefixes)

    async def _prepare(self) -> None:
        """Load this release's ontology into the graph, if it has changed."""
        held = self.stores.state.get("ontology")
        if self.bare:
            if held:
                raise BadInput(f"{self.folder.path} holds a Sibilla space: start it without --bare")
            return
        digest = hashlib.sha256((turtle("vocabulary") + turtle("shapes")).encode()).digest()
        if held != digest:
            graph = NamedNode(ONTOLOGY_GRAPH)
            terms = (*triples("vocabulary"), *triples("shapes"))
            steps: list[Step] = [
                ManageGraphs(GraphOperation("CLEAR", silent=True, target=ONTOLOGY_GRAPH)),
                AddQuads([normal_quad(moved(term, graph)) for term in terms]),
                SetState("ontology", digest),
            ]
            await self.write(Write(steps, SYSTEM))
