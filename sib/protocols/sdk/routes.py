"""The routes that the SDK calls. They speak MessagePack, and the SDK is their interface."""

import asyncio
import sys
from collections.abc import Awaitable, Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

from pyoxigraph import NamedNode, Quad, RdfFormat, parse
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ontology import SIB, Origin, to_quads
from ontology.records import ProcessorDescription
from sib.base import wire
from sib.base.clock import MINUTE, from_micros
from sib.base.rdf import named_node, normal_quad
from sib.base.samples import Deferral, decode, is_single
from sib.core.auth.audit import Action
from sib.core.broker import Broker
from sib.core.change import Samples
from sib.core.grants import BUNDLED, Grant, Role
from sib.core.processors.checkpoints import AdvanceCheckpoint, Checkpoint
from sib.core.query import jobs
from sib.core.writes.draft import Step, Write
from sib.core.writes.records import Attach, Put, Withdraw
from sib.core.writes.samples import AddSample, AddSamples, PutStream
from sib.errors import BadInput, Forbidden, LimitExceeded, SibError
from sib.protocols.http.headers import header
from sib.protocols.http.requests import (
    HttpError,
    authenticator_of,
    broker_of,
    media_type_of,
    read_body,
)
from sib.protocols.http.value_counting import check_packed
from sib.protocols.sdk.device_registry import devices_in_use_elsewhere, registry
from sib.protocols.sdk.imports import import_progress, import_step
from sib.protocols.sdk.messages import internal_error, parsing, period_in
from sib.protocols.sdk.timeline import stretch

Call = Callable[[Broker, Grant, Any, Request], Awaitable[object]]
routes: list[Route] = []

_QUICK_BYTES = 100_000
_PAGE_BYTES, _SMALL_PAGE_BYTES = 8 << 20, 16 << 10
_A_STREAM, _STREAM_BYTES = f" <{SIB.Stream}> ".encode(), 4096
_LONGEST_WAIT = 10 * MINUTE


def _route(method: str, path: str) -> Callable[[Call], Call]:
    def register(call: Call) -> Call:
        async def endpoint(request: Request) -> Response:
            body = await read_body(request)  # first: a credential may be revoked while it comes
            grant, message = authenticator_of(request).admit(request), None
            if method != "GET":
                if media_type_of(request) != wire.MEDIA_TYPE:
                    raise HttpError(415, f"this route is the SDK's, and takes {wire.MEDIA_TYPE}")
                quick = len(body) < _QUICK_BYTES
                message = _unpack(body) if quick else await asyncio.to_thread(_unpack, body)
            try:
                reply = await call(broker_of(request), grant, message, request)
            except SibError:
                raise
            except Exception as error:
                raise internal_error(error, "request") from None
            return Response(wire.pack(reply), media_type=wire.MEDIA_TYPE)

        routes.append(Route(path, endpoint, methods=[method], name=call.__name__))
        return call

    return register


def _unpack(body: bytes) -> Any:
    check_packed(body)
    return wire.unpack(body)


@_route("POST", "/api/writes")
async def write_all(broker: Broker, grant: Grant, message: Any, request: Request) -> object:
    """Make independent writes, and return each one's sequence number or error."""

    def prepare() -> list[Write | SibError]:
        return list(_writes(broker, grant, message))

    quick = int(header(request, b"content-length") or _QUICK_BYTES) < _QUICK_BYTES
    writes = prepare() if quick else await asyncio.to_thread(prepare)
    pending = [broker.write(write) if isinstance(write, Write) else write for write in writes]
    return [await _reply(each) for each in pending]


async def _reply(outcome: Awaitable[int] | SibError) -> int | tuple[str, str]:
    try:
        if isinstance(outcome, SibError):
            raise outcome
        return await outcome
    except SibError as error:
        return error.code, str(error)
    except Exception as error:
        return SibError.code, str(internal_error(error, "write"))


def _writes(broker: Broker, grant: Grant, messages: Any) -> Iterator[Write | SibError]:
    """Decode the writes, limiting their decoded size, because samples come compressed."""
    room = broker.limits.rows
    with parsing():
        asked = [
            (list(each["steps"]), each["id"] and str(each["id"]), Origin(each["origin"]))
            for each in messages
        ]
    for sent_steps, id_, origin in asked:
        steps: list[Step] = []
        refusal = None
        for sent in sent_steps:
            if single := _single_sample(sent):
                steps.append(single)
                room -= 1
                continue
            try:
                made = _steps(broker, grant, sent)
            except SibError as error:
                refusal = error
                break
            except Exception as error:
                refusal = internal_error(error, "write")
                break
            steps += made
            room -= sum(step.size for step in made)
            if room < 0:
                break
        if room < 0:
            raise LimitExceeded(
                f"the request holds over {broker.limits.rows} triples, or 64 times as many "
                "samples: send it in parts"
            )
        yield refusal or Write(steps, grant, id_ or None, origin)


def _single_sample(sent: Any) -> AddSample | None:
    """Recognise the commonest step, without the cost of pattern matching."""
    if type(sent) is list and len(sent) == 3:
        kind, stream, data = sent
        if kind == "samples" and type(stream) is str and type(data) is bytes and is_single(data):
            return AddSample(stream, data)
    return None


def _steps(broker: Broker, grant: Grant, sent: list[Any]) -> list[Step]:
    match sent:
        case ["samples", str(stream), bytes(data)]:
            with parsing():
                chunk = decode(stream, data)
            return [AddSamples(Samples(chunk, data))]
        case ["put", bytes(n_quads), str(predicates), bool(only_if_new)]:
            if len(n_quads) < _STREAM_BYTES and n_quads.count(_A_STREAM) == 1:
                return [_put_stream(n_quads, _predicates(predicates), only_if_new)]
            quads = _quads_in(n_quads, broker.limits.rows + 1)
            return [Put(quads, _predicates(predicates), only_if_new)]
        case ["withdraw", str(iri)]:
            return [Withdraw(named_node(iri))]
        case ["update", str(text)]:
            return broker.update_steps(text)
        case ["import", str(id_), str(graph), *action]:
            return [import_step(broker, grant, id_, graph, action)]
        case ["file", str(graph), str(name), bytes() | None as content]:
            return [Attach(graph, name, content)]
        case [
            "advance",
            str(name),
            str(partition),
            [int(), int(), int() | None, bytes() | None, *_] as at,
            list(failures),
        ]:
            inbox, now = broker.processors.inbox(name, grant), broker.clock.micros()
            with parsing():
                checkpoint = Checkpoint(*at)
                checkpoint = checkpoint._replace(deferrals=_deferrals(checkpoint.deferrals or {}))
                graphs = {partition, *(str(each.get("graph", "")) for each in failures)} - {""}
                failed = [(_failure(each), each.get("final")) for each in failures]
            if not all(map(grant.may_read, graphs)):
                raise Forbidden(f"{grant.name!r} may keep state only for its own subjects")
            kept = [
                inbox.retries.with_due_time(failure, now)
                if "event" in failure and not final
                else failure
                for failure, final in failed
            ]
            return [
                AdvanceCheckpoint(name, partition, checkpoint, kept, inbox.journal.has_position)
            ]
    raise BadInput(f"a write has an unknown step: {str(sent)[:80]}")


def _quads_in(n_quads: bytes, most: int) -> list[Quad]:
    with parsing():
        return [*map(normal_quad, islice(parse(n_quads, RdfFormat.N_QUADS), most))]


@lru_cache(maxsize=20_000)
def _put_stream(n_quads: bytes, predicates: frozenset[NamedNode], only_if_new: bool) -> Step:
    put = Put(_quads_in(n_quads, len(n_quads)), predicates, only_if_new)
    return PutStream(put) if put.quads and isinstance(put.quads[0].subject, NamedNode) else put


def _deferrals(sent: dict[str, Any]) -> dict[str, Deferral] | None:
    return {
        str(stream): Deferral(float(low), float(high), min(int(wait), _LONGEST_WAIT), int(until))
        for stream, (low, high, wait, until) in sent.items()
    } or None


def _failure(sent: dict[str, Any]) -> dict[str, Any]:
    """Validate a failed event, which the broker must be able to decode when it retries it."""
    failure: dict[str, Any] = {"error": str(sent["error"])}
    if "event" in sent:
        _unpack(sent["event"])
        failure |= {
            "event": sent["event"],
            "graph": str(sent["graph"]),
            "origin": Origin(sent["origin"]).value,
        }
    return failure


@lru_cache(maxsize=256)
def _predicates(iris: str) -> frozenset[NamedNode]:
    if len(iris) > _QUICK_BYTES:
        raise LimitExceeded("a record's kind has too many properties: split it")
    return frozenset(map(named_node, iris.split()))


@_route("POST", "/api/blocks")
async def read_blocks(broker: Broker, grant: Grant, message: Any, _: Request) -> object:
    """Return a page of a stream's encoded blocks, and the time at which the next page starts."""
    with parsing():
        stream, (start, end) = str(message["stream"]), period_in(message)
    await broker.check_stream(stream, grant)

    def page(most_bytes: int) -> tuple[list[bytes], int | None]:
        blocks, size = [], 0
        for last, data in broker.stores.signals.blocks(stream, start, end):
            blocks.append(data)
            size += len(data)
            if size > most_bytes:
                return blocks, last + 1
        return blocks, None

    # Most reads are of a few blocks, for which a thread would cost more than the work.
    small = page(_SMALL_PAGE_BYTES)
    return small if small[1] is None else await asyncio.to_thread(page, _PAGE_BYTES)


@_route("POST", "/api/timeline")
async def read_timeline(broker: Broker, grant: Grant, message: Any, _: Request) -> object:
    return await stretch(broker, grant, message)


@_route("GET", "/api/registry")
async def read_registry(broker: Broker, grant: Grant, *_: Any) -> object:
    broker.audit.note(grant.name, Action.SEARCHED, grant.graphs)
    return await asyncio.to_thread(registry, broker.stores.graph.store, grant)


@_route("GET", "/api/registry/elsewhere")
async def read_devices_elsewhere(broker: Broker, grant: Grant, *_: Any) -> object:
    grant.require_reader()
    store, now = broker.stores.graph.store, from_micros(broker.clock.micros())
    return await asyncio.to_thread(devices_in_use_elsewhere, store, grant, now)


@_route("POST", "/api/imports/progress")
async def read_import_progress(broker: Broker, grant: Grant, message: Any, _: Request) -> object:
    return import_progress(broker, grant, message)


@_route("GET", "/api/clock")
async def read_clock(broker: Broker, *_: Any) -> object:
    return {"micros": broker.clock.micros(), "speed": broker.clock.speed}


@_route("PUT", "/api/processors/{name}")
async def register(broker: Broker, grant: Grant, message: Any, request: Request) -> object:
    with parsing():
        described = ProcessorDescription(
            name=request.path_params["name"],
            description=message["description"],
            parameters=dict(message["parameters"]),
        )
        to_quads(described)
        triggers, per_subject = dict(message["triggers"]), bool(message["per_subject"])
        queries = [str(each["query"]) for each in triggers.values() if "query" in each]
    grant.require(Role.PROCESSOR)
    for query in queries:
        await _check_trigger_query(broker, grant, query)
    await broker.processors.register(described, triggers, per_subject, grant)
    return None


async def _check_trigger_query(broker: Broker, grant: Grant, text: str) -> None:
    """Run a trigger's query once, so that one over the limits is refused before it is logged."""
    query, dataset = broker.prepare_query(text, grant)
    broker.guard.check_standing(query.where)

    async def discard(_: bytes) -> None:
        pass

    if grant.name != BUNDLED.name and query.form in ("SELECT", "ASK"):
        job = jobs.Serialize(jobs.Request.of(query, dataset), "text/csv", sys.maxsize)
        await broker.stream(query, job, discard)


@_route("POST", "/api/processors/{name}/inbox")
async def fetch_inbox(broker: Broker, grant: Grant, message: Any, request: Request) -> object:
    with parsing():
        worker, wait_s = str(message["worker"])[:64], float(message["wait_s"])
        busy = None if message["busy"] is None else set(map(str, message["busy"]))
        compact = bool(message.get("compact"))
    async with broker.credentials.until_revoked(grant):
        fetched = await broker.processors.fetch(
            request.path_params["name"], grant, worker, wait_s, busy, compact=compact
        )
    for work in fetched["work"]:
        for graph in {each.graph for each in (*work["events"], *work.get("sources", ()))}:
            broker.audit.note(grant.name, Action.READ, graph)
    return fetched
