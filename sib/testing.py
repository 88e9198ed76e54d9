"""A test kit that runs a processor on given records and a fake clock, with no broker."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, NoReturn, Self, TypeVar, cast

from pyoxigraph import NamedNode, QueryResultsFormat, QueryTriples, RdfFormat, Store

from ontology import PREFIXES, Iri, Origin, Record, Stream, from_quads, subject_id
from ontology.documents import turtle, use_packs
from ontology.records import ProcessorDescription
from ontology.terms import ONTOLOGY_GRAPH
from sib.base import wire
from sib.base.clock import from_micros, to_micros
from sib.base.rdf import load_quads, text_of
from sib.base.samples import EARLIEST, LATEST, Chunk, between, decode, merge
from sib.client.binding import bind
from sib.client.client import Client
from sib.client.rows import Changes, Row
from sib.core.grants import SYSTEM
from sib.core.processors.triggers import RecordTrigger
from sib.errors import BadInput, NotFound
from sib.runtime.context import Context
from sib.runtime.processor import Processor

__all__ = ["FakeSpace"]

R = TypeVar("R", bound=Record)
_MOST_STEPS = 100_000


class FakeSpace:
    """Holds records and samples in memory, and gives them to one processor's handlers.

    Each call returns when the handlers and the timers that are due have run. A handler's exception
    reaches the test. Unlike a broker, it checks no shapes, draws no conclusions, writes no
    summaries and counts no revisions. Call it from a test that is not `async`.

    Args:
        processor: The processor to run.
        parameters: Values to use in place of its defaults.
        start: The clock's first time.
        packs: The Turtle of packs, whose properties the process knows until the `with` block ends.

    Attributes:
        now: The clock's time.

    Example:
        >>> counter = Processor("counter")
        >>> @counter.on_records(Patient)
        ... async def enrolled(kp, patient):
        ...     kp.set_timer("later", 60)
        >>> @counter.on_timer
        ... async def due(kp, name):
        ...     kp.state["rang"] = kp.now.minute
        >>> with FakeSpace(counter) as space:
        ...     space.publish(Patient(id="ada"))
        ...     space.advance(300)
        ...     space.state("ada")
        {'rang': 1}
    """

    def __init__(
        self,
        processor: Processor,
        *,
        parameters: Mapping[str, Any] | None = None,
        start: datetime = datetime(2026, 1, 1, tzinfo=UTC),
        packs: Iterable[str] = (),
    ) -> None:
        self.now = start
        self._processor = processor
        self._parameters = processor.parameters_with(parameters or {})
        self._iri = ProcessorDescription(name=processor.name).iri
        self._client = _FakeClient(self)
        self._runner = asyncio.Runner()
        self._events: deque[tuple[str, Origin, str, Any]] = deque()
        """The subject, the origin, the trigger's name, and what its handler is given."""
        self._saved: dict[str, bytes] = {}
        self._answers: dict[str, dict[str, Row]] = {}
        self._packs = tuple(packs)
        for document in (turtle("vocabulary"), *self._packs):
            self._client.store.load(document, RdfFormat.TURTLE, to_graph=NamedNode(ONTOLOGY_GRAPH))
        if self._packs:
            use_packs(self._packs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._runner.close()
        if self._packs:
            use_packs(())

    def publish(self, *items: Record | Chunk, origin: Origin = Origin.LIVE) -> None:
        """Add or replace records and add samples, as `Client.publish` does."""
        batch = self._client.batch()
        batch.publish(*items)
        self._runner.run(self._write(batch.steps, origin))

    def withdraw(self, *iris: str) -> None:
        """Remove the resources with these IRIs."""
        self._runner.run(self._write([["withdraw", iri] for iri in iris], Origin.LIVE))

    def advance(self, seconds: float) -> None:
        """Move the clock forward, firing each timer at its time."""
        self._runner.run(self._run(self.now + timedelta(seconds=seconds)))

    def records(self, kind: type[R], /, **where: Any) -> list[R]:
        """Return the matching records, the oldest first. `where` is that of `Client.records`."""
        return self._runner.run(self._client.records(kind, **where))

    def query(self, sparql: str, /, **bindings: object) -> list[Row]:
        """Run a SELECT or an ASK, as `Client.query` does."""
        return self._runner.run(self._client.query(sparql, **bindings))

    def state(self, subject: str) -> dict[str, Any]:
        """Return the processor's state for a subject."""
        return self._checkpoint(self._partition(subject))[0]

    def _partition(self, subject: str) -> str:
        return subject if self._processor.per_subject else ""

    def _checkpoint(self, partition: str) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        state, timers = (
            wire.unpack(self._saved[partition]) if partition in self._saved else ({}, {})
        )
        return state, timers

    async def _write(self, steps: list[list[Any]], origin: Origin) -> None:
        await self._apply(steps, origin)
        await self._run(self.now)

    async def _run(self, until: datetime) -> None:
        for _ in range(_MOST_STEPS):
            if self._events:
                await self._handle(*self._events.popleft())
                continue
            timers = [
                (due, name, partition, origin)
                for partition in self._saved
                for name, (due, origin) in self._checkpoint(partition)[1].items()
            ]
            if not timers or min(timers)[0] > to_micros(until):
                self.now = until
                return
            due, name, partition, origin = min(timers)
            self.now = max(self.now, from_micros(due))
            await self._handle(partition, Origin(origin), name, None)
        raise BadInput(f"the processor is still busy after {_MOST_STEPS} events and timers")

    async def _handle(self, subject: str, origin: Origin, name: str, given: Any) -> None:
        batch, partition = self._client.batch(), self._partition(subject)
        kp = Context(self._client, self._iri, self._parameters, batch)
        kp.subject, kp.now, kp.origin, kp.withdrawn = subject, self.now, origin, False
        kp.state, kp._timers = self._checkpoint(partition)
        if given is None:
            del kp._timers[name]
            if self._processor._timer:
                await self._processor._timer(kp, name)
        else:
            kp.withdrawn, *arguments = given
            kp._cause = (arguments[0].iri,) if isinstance(arguments[0], Record) else ()
            await self._processor._triggers[name].handler(kp, *arguments)
        self._saved[partition] = wire.pack((kp.state, kp._timers))
        await self._apply(batch.steps, origin)

    async def _apply(self, steps: list[list[Any]], origin: Origin) -> None:
        """Make a write, and queue its events: rows, then records, then samples."""
        store, chunks = self._client.store, []
        before: dict[Any, list[Any]] = {}
        for kind, content, *rest in steps:
            if kind == "samples":
                chunks.append(decode(content, rest[0]))
                continue
            new = list(load_quads(content)) if kind == "put" else []
            nodes = dict.fromkeys(quad.subject for quad in new) or [NamedNode(content)]
            for node in nodes:
                old = self._client.describe(node)
                before.setdefault(node, old)
                for quad in old:
                    if not new or quad.predicate.value in rest[0].split():
                        store.remove(quad)
                if not new:
                    self._client.samples.pop(content, None)
            store.extend(new)
        streams = [self._client.append(chunk) for chunk in chunks]
        for name in self._triggers("rows") if before else ():
            await self._queue_rows(name, origin)
        for node, old in before.items():
            if set(after := self._client.describe(node)) != set(old):
                self._queue_record(node, old, after, origin)
        for name, spec in self._triggers("samples").items() if chunks else ():
            selected = {row["stream"] for row in await self._client.query(spec["query"])}
            self._events.extend(
                (stream.subject or "", origin, name, (False, stream, chunk))
                for stream, chunk in zip(streams, chunks, strict=True)
                if stream.iri in selected
            )

    def _triggers(self, kind: str) -> dict[str, dict[str, Any]]:
        triggers = self._processor._triggers.items()
        return {name: each.spec for name, each in triggers if each.spec["kind"] == kind}

    async def _queue_rows(self, name: str, origin: Origin) -> None:
        seen: Counter[str] = Counter()
        old, new = self._answers.get(name, {}), {}
        for row in await self._client.query(self._triggers("rows")[name]["query"]):
            seen[repr(row)] += 1
            new[f"{row!r} {seen[repr(row)]}"] = row
        self._answers[name], by_subject = new, dict[str, Changes]()
        for key in sorted(old.keys() ^ new.keys()):
            row = new[key] if key in new else old[key]
            subject = subject_id(str(row.get("subject"))) or ""
            changes = by_subject.setdefault(subject, Changes([], []))
            (changes.added if key in new else changes.removed).append(row)
        self._events.extend((s, origin, name, (False, each)) for s, each in by_subject.items())

    def _queue_record(self, node: Any, old: list[Any], new: list[Any], origin: Origin) -> None:
        for name, spec in self._triggers("records").items():
            trigger = self._processor._triggers[name]
            matcher = RecordTrigger(name, spec, SYSTEM, self._iri)
            for graph, event in matcher.changed(node, (new or old)[0].graph_name, old, new):
                *_, n_quads, withdrawn = event
                if trigger.withdrawals or not withdrawn:
                    record = from_quads(trigger.kind, text_of(node), load_quads(n_quads))
                    self._events.append(
                        (subject_id(graph) or "", origin, name, (withdrawn, record))
                    )


class _NoBroker:
    def __getattr__(self, _: str) -> NoReturn:
        raise NotFound("a FakeSpace serves only queries, records, samples and the clock")


class _FakeClient(Client):
    """The client that handlers read through."""

    def __init__(self, space: FakeSpace) -> None:
        self._connection = cast(Any, _NoBroker())
        self._space = space
        self.store = Store()
        self.samples: dict[str, Chunk] = {}

    def describe(self, node: Any) -> list[Any]:
        return list(self.store.quads_for_pattern(node, None, None))

    def append(self, chunk: Chunk) -> Stream:
        if not (described := self.describe(NamedNode(iri := str(chunk.stream)))):
            raise NotFound(f"there is no stream <{iri}>: publish its Stream first")
        self.samples[iri] = merge(iri, [*filter(None, [self.samples.get(iri)]), chunk])
        return from_quads(Stream, Iri(iri), described)

    async def query_as(self, media_type: str, sparql: str, /, **bindings: object) -> bytes:
        answer = self.store.query(
            bind(sparql, bindings), prefixes=PREFIXES, use_default_graph_as_union=True
        )
        if isinstance(answer, QueryTriples):
            return answer.serialize(format=RdfFormat.from_media_type(media_type)) or b""
        return answer.serialize(format=QueryResultsFormat.from_media_type(media_type)) or b""

    async def chunks(
        self, stream: str, since: datetime | None = None, until: datetime | None = None
    ) -> AsyncIterator[Chunk]:
        if not self.describe(NamedNode(stream)):
            raise NotFound(f"there is no stream <{stream}>")
        start, end = to_micros(since) if since else EARLIEST, to_micros(until) if until else LATEST
        if stream in self.samples and len(chunk := between(self.samples[stream], start, end)):
            yield chunk

    async def now(self) -> datetime:
        return self._space.now
