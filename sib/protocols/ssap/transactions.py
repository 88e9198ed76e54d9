"""What each request does."""

import asyncio
import logging
from collections.abc import Callable
from typing import TypeVar

from sib.base.sparql import is_update
from sib.core.writes.draft import Step, Write
from sib.errors import BadInput, NotFound, SibError
from sib.protocols.ssap import replies
from sib.protocols.ssap.connection import Connection
from sib.protocols.ssap.indications import Feed
from sib.protocols.ssap.requests import Request, parse_request, salvaged_headers
from sib.protocols.ssap.space import Space

T = TypeVar("T")
logger = logging.getLogger(__name__)

_QUICK_BYTES = 20_000
_PYTHON_CREDENTIALS = "XYZZY"
_MOST_NODES = 10_000
_GRAPHS = {
    "INSERT": ("insert_graph",),
    "REMOVE": ("remove_graph",),
    "UPDATE": ("remove_graph", "insert_graph"),
}


class Transactions:
    """Carries out SSAP transactions. Each has its own connection; only subscriptions outlast it."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._registry = space.broker.subscriptions
        self._python_nodes: dict[int, None] = {}
        """The hashes of their ids."""
        self.feeds: dict[str, tuple[Feed, asyncio.Task[None]]] = {}

    async def handle(self, message: bytes, connection: Connection) -> asyncio.Task[None] | None:
        """Reply to a message. For a subscription, return the task that serves it."""
        request = None
        try:
            request = await _run(message, lambda: parse_request(message))
            if request.headers["transaction_type"] == "SUBSCRIBE":
                return await self._subscribe(request, connection)
            parameters = {"status": replies.SUCCESS, **await self._do(request, connection)}
        except Exception as error:
            headers = request.headers if request else salvaged_headers(message)
            await connection.send(refusal(headers, error))
        else:
            await connection.send(replies.message("CONFIRM", request.headers, parameters))
        return None

    async def _do(self, request: Request, connection: Connection) -> dict[str, str]:
        kind, node = request.headers["transaction_type"], hash(request.headers["node_id"])
        if kind in _GRAPHS:
            return await self._change(request, kind)
        if kind == "QUERY":
            return {"results": await self._query(request)}
        if kind == "UNSUBSCRIBE":
            return self._unsubscribe(request, connection)
        if kind not in ("JOIN", "LEAVE"):
            raise replies.Unsupported(f"there is no transaction {kind[:40]}")
        self._python_nodes.pop(node, None)
        credentials = request.text("credentials") if "credentials" in request.parameters else None
        if kind == "JOIN" and credentials == _PYTHON_CREDENTIALS:
            self._python_nodes[node] = None
            if len(self._python_nodes) > _MOST_NODES:
                del self._python_nodes[next(iter(self._python_nodes))]
        return {}

    async def _change(self, request: Request, kind: str) -> dict[str, str]:
        names = [name for name in _GRAPHS[kind] if name in request.parameters]
        if not names:
            raise BadInput(f"the parameter {_GRAPHS[kind][-1]} is missing")
        steps, nodes = await _run(request.message, lambda: self._space.change(request, *names))
        await self._write(steps)
        return {} if kind == "REMOVE" else {"bnodes": self._dialect(request).new_nodes(nodes)}

    async def _query(self, request: Request) -> str:
        space, text = self._space, request.text("query")
        if request.text("type").lower() == "sparql" and is_update(text):
            await self._write(await _run(request.message, lambda: space.sparql_steps(text)))
            return replies.boolean(True)
        question = await space.question(request)
        return await space.results(question, self._dialect(request))

    async def _subscribe(self, request: Request, connection: Connection) -> asyncio.Task[None]:
        question = await self._space.question(request)
        opened = await self._registry.open(question.query, question.dataset, self._space.grant)
        feed = Feed(connection, request.headers, question, self._dialect(request), opened)

        def forget(_: object) -> None:
            del self.feeds[feed.id]
            self._registry.close(opened)

        task = asyncio.create_task(feed.run(self._registry.read(opened)))
        task.add_done_callback(forget)
        self.feeds[feed.id] = (feed, task)
        return task

    def _unsubscribe(self, request: Request, connection: Connection) -> dict[str, str]:
        id_ = request.text("subscription_id")
        if id_ not in self.feeds:
            raise NotFound(f"there is no subscription {id_[:80]!r}")
        feed, task = self.feeds[id_]
        task.cancel()
        if feed.connection is not connection:
            # The client waits for this where it listens for indications.
            said = {"status": replies.SUCCESS, "subscription_id": id_}
            feed.connection.last_word(replies.message("CONFIRM", request.headers, said))
        return {"subscription_id": id_}

    async def _write(self, steps: list[Step]) -> None:
        await self._space.broker.write(Write(steps, self._space.grant))

    def _dialect(self, request: Request) -> replies.Dialect:
        return replies.Dialect(hash(request.headers["node_id"]) in self._python_nodes)


def refusal(headers: dict[str, str], error: Exception, status: str | None = None) -> bytes:
    """Build an error reply, and log the reason, for which SSAP has no field."""
    kind, node = headers["transaction_type"][:40], headers["node_id"][:80]
    unexpected = None if isinstance(error, SibError) else error
    logger.warning("refused %r from %r: %r", kind, node, str(error), exc_info=unexpected)
    return replies.message("CONFIRM", headers, {"status": status or replies.status_of(error)})


async def _run(message: bytes, work: Callable[[], T]) -> T:
    return work() if len(message) < _QUICK_BYTES else await asyncio.to_thread(work)
