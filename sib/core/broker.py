"""The broker: what the gateways talk to."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import TypeVar, cast

from pyoxigraph import NamedNode, QuerySolutions

from ontology import PREFIXES
from ontology.documents import triples, turtle
from ontology.terms import ONTOLOGY_GRAPH
from sib.clock import Clock
from sib.core.access import SYSTEM, Grant, Role
from sib.core.applier import Applier
from sib.core.audit import Action, Audit
from sib.core.change import Change, Place
from sib.core.credentials import Credentials
from sib.core.datasets import Answer, Dataset, evaluate
from sib.core.folder import DataFolder
from sib.core.guard import Guard
from sib.core.limits import Limits
from sib.core.log import Log
from sib.core.log.address import Cluster
from sib.core.log.opening import open_log
from sib.core.lookups import is_lookup
from sib.core.maintenance.service import Maintenance
from sib.core.processors.crew import Crews
from sib.core.processors.dispatch import Dispatch
from sib.core.processors.service import Processors
from sib.core.rdf import moved, normal_quad
from sib.core.recovery import recover
from sib.core.shapes import Shapes
from sib.core.sparql import GraphOperation, Query, parse_query
from sib.core.stores import Stores
from sib.core.subscriptions.registry import Registry
from sib.core.upkeep import Upkeep
from sib.core.writer import Writer
from sib.core.writes.bounds import CheckBounds
from sib.core.writes.device_role import CheckDeviceRole
from sib.core.writes.draft import Rules, Step, Write
from sib.core.writes.graphs import AddQuads, ManageGraphs
from sib.core.writes.loading import Fetch
from sib.core.writes.records import SetState
from sib.core.writes.updates import update_steps
from sib.errors import BadInput, Forbidden, NotFound, SibError

T = TypeVar("T")
_CACHED_QUERY_LENGTH = 4096
_asker: ContextVar[str] = ContextVar("asker", default=SYSTEM.name)
"""Whose query this task has prepared. Equal queries share one `Query`, so it cannot say."""


class Broker:
    def __init__(
        self, folder: DataFolder, log: Log, stores: Stores, rules: Rules, clock: Clock, guard: Guard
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
        self.audit = Audit(
            folder.path, stores.graph.has_graph, lambda name: self.credentials.is_processor(name)
        )
        settled = asyncio.Lock()
        self.subscriptions = Registry(stores.graph, log, settled, self.limits, guard, self.audit)
        self._dispatch = Dispatch(stores)
        self._applier = Applier(stores, self.subscriptions.engine, self._dispatch)
        self.writer = Writer(
            log,
            stores,
            self._applier,
            self._dispatch,
            rules,
            clock,
            settled,
            self.subscriptions.deliver,
        )
        self.upkeep = Upkeep(stores, self._applier, self.writer, self.subscriptions, clock)
        crews = Crews(log)
        self.maintenance = Maintenance(
            log, stores, self.writer, self.upkeep, self._dispatch, crews, self.audit, clock
        )
        self.processors = Processors(stores, self._dispatch, self.writer, self.guard, crews, clock)
        self.credentials = Credentials(stores.state, self.writer, self._end_subscriptions)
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
        """If the broker fails while it is open, the block is cancelled and the failure raised."""
        async with AsyncExitStack() as stack:
            folder = DataFolder(path)
            stack.callback(folder.release)
            log = await open_log(folder, cluster)
            stack.push_async_callback(log.close)
            stores = Stores(folder)
            stack.callback(stores.close)
            rules = Rules(limits or Limits(), None if bare else Shapes())
            guard = Guard(rules.limits, outbound_hosts)
            stack.callback(guard.watchdog.close)
            broker = cls(folder, log, stores, rules, clock or Clock(), guard)
            await stack.enter_async_context(broker.audit.recording())
            await recover(log, stores, broker._dispatch, broker._applier)
            async for seq, data in log.read(stores.views.applied_seq - 1):
                broker.subscriptions.place = Place(seq, Change.arrival_in(data))
                break
            failure: Exception | None = None
            async with asyncio.TaskGroup() as tasks:
                writing = tasks.create_task(broker.writer.run())
                upkeep = tasks.create_task(broker.upkeep.run())
                following = tasks.create_task(log.follow())
                try:
                    await broker._prepare()
                    yield broker
                except Exception as error:
                    failure = error  # the block's own, which the group would wrap
                await broker.maintenance.finish()
                broker.upkeep.stop()
                await upkeep
                broker.writer.stop()
                await writing
                following.cancel()
            await broker.upkeep.flush_if_room()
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
        """The graphs are the protocol's, which win over the query's own."""
        grant.require_reader()
        _asker.set(grant.name)
        query = (self._parse_cached if len(text) < _CACHED_QUERY_LENGTH else self._parse)(
            text, base
        )
        self.guard.check_services(query.where)
        if not default_graphs and not named_graphs:
            default_graphs, named_graphs = query.default_graphs, query.named_graphs
        return query, Dataset.resolve(grant, default_graphs, named_graphs, union=not self.bare)

    async def answer(
        self, query: Query, dataset: Dataset, read: Callable[[Answer], T], *, timed: bool = True
    ) -> T:
        """Runs the query, and `read` on its answer, in a thread.

        Only one whose work is in proportion to what the client reads may go without being `timed`.
        """
        who = _asker.get()
        self.audit.note_query(who, Action.SEARCHED, query, dataset)
        return await self.guard.answer(self.stores.graph, query, dataset, who, read, timed=timed)

    def look_up(self, query: Query, dataset: Dataset) -> QuerySolutions | None:
        """The answer at once, if it is sure to be quick."""
        store = self.stores.graph.store
        if not is_lookup(store, query):
            return None
        self.audit.note_query(_asker.get(), Action.SEARCHED, query, dataset)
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
            if isinstance(step, Fetch):
                return asyncio.create_task(self._fetch_and_write(write))
            if step.reads_graph and write.grant.role in (
                Role.ADMIN,
                Role.CLINICIAN,
                Role.PROCESSOR,
            ):
                self.audit.note(write.grant.name, Action.SEARCHED, write.grant.graphs)
        if write.grant.graphs is not None and not self.bare:
            write = replace(write, steps=[*write.steps, CheckBounds()])
        if write.grant.role is Role.DEVICE and not self.bare:
            write = replace(write, steps=[*write.steps, CheckDeviceRole()])
        done = self.writer.write(write)
        if write.grant.role is not Role.ADMIN:
            done.add_done_callback(partial(self._audit_refusal, write.grant))
        return done

    def _audit_refusal(self, grant: Grant, done: "asyncio.Future[int]") -> None:
        if not done.cancelled() and isinstance(error := done.exception(), Forbidden):
            self.audit.note_refusal(grant.name, error)

    async def check_stream(self, stream: str, grant: Grant) -> None:
        """Passes if the client may read the stream's samples."""
        grant.require_reader()
        # A large write's stream is in the graph a moment before its samples can be read.
        async with self.writer.settled:
            known = self.stores.streams.read(stream, self.stores.graph)
        if known is None or not self.audit.note_read(grant, known.graph):
            raise NotFound(f"there is no stream <{stream}>")

    async def erase(self, graph: str, grant: Grant) -> None:
        await self.maintenance.erase(graph, grant)
        self.audit.note(grant.name, Action.ERASED, "")

    async def _fetch_and_write(self, write: Write) -> int:
        def fetched() -> list[Step]:
            return [s.fetched(write.grant) if isinstance(s, Fetch) else s for s in write.steps]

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

    def _end_subscriptions(self, ended: Callable[[Grant], bool], error: SibError) -> None:
        self.subscriptions.end_where(lambda subscription: ended(subscription.grant), error)

    def _parse(self, text: str, base: str | None) -> Query:
        return parse_query(text, base, self.prefixes)

    async def _prepare(self) -> None:
        """Puts this release's ontology into the graph."""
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
