"""Listens for Smart-M3 clients, and looks after their connections."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from sib.core.broker import Broker
from sib.core.subscriptions.index import decrement
from sib.errors import BadInput, SibError
from sib.protocols.ssap import replies
from sib.protocols.ssap.connection import Connection
from sib.protocols.ssap.requests import Framer, Malformed, salvaged_headers
from sib.protocols.ssap.space import OWN_GRAPH, Space
from sib.protocols.ssap.transactions import Transactions, refusal

_IDLE_S = 120
"""The timeout for a connection with no subscription, and for a client to read its reply."""


@asynccontextmanager
async def listening(
    broker: Broker, host: str, port: int, graphs: list[str], *, is_open: bool
) -> AsyncIterator[int]:
    """Listen for SSAP clients during the block, and yield the port."""
    graphs = graphs or ([] if is_open else [OWN_GRAPH])
    listener = _Listener(Transactions(Space(broker, graphs)), broker.limits.connections)
    try:
        server = await asyncio.start_server(listener.accept, host, port)
    except (OSError, OverflowError) as error:
        raise BadInput(
            f"cannot listen on {host}:{port} ({error}): choose another --ssap-port"
        ) from None
    port = server.sockets[0].getsockname()[1]
    reach = ", ".join(f"<{graph}>" for graph in graphs) or "every graph"
    print(f"SSAP is on port {port}; with no credential, its clients reach {reach}", flush=True)
    try:
        yield port
    finally:
        server.close()
        await listener.close()


class _Listener:
    def __init__(self, transactions: Transactions, most_per_address: int) -> None:
        self._transactions = transactions
        self._most_per_address = most_per_address
        self._by_address: Counter[str] = Counter()
        self._sessions: set[asyncio.Task[None]] = set()

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        address = (writer.get_extra_info("peername") or [""])[0]
        if self._by_address[address] >= self._most_per_address:
            writer.close()
            return
        self._by_address[address] += 1
        session = _Session(self._transactions, reader, Connection(writer))
        task = asyncio.create_task(session.run())
        self._sessions.add(task)

        def ended(_: object) -> None:
            self._sessions.remove(task)
            decrement(self._by_address, address)
            writer.close()
            if writer.transport.get_write_buffer_size():
                asyncio.get_running_loop().call_later(_IDLE_S, writer.transport.abort)

        task.add_done_callback(ended)

    async def close(self) -> None:
        for feed, _ in self._transactions.feeds.values():
            feed.say_ended(replies.CLOSING)
        for task in self._sessions:
            task.cancel()
        await asyncio.gather(*self._sessions, return_exceptions=True)


class _Session:
    """One connection. The end of its requests does not end its subscriptions."""

    def __init__(
        self, transactions: Transactions, reader: asyncio.StreamReader, connection: Connection
    ) -> None:
        self._transactions = transactions
        self._reader = reader
        self._connection = connection
        self._feeds: set[asyncio.Task[None]] = set()
        self._keeping_alive: asyncio.Task[None] | None = None

    async def run(self) -> None:
        try:
            with suppress(OSError):
                await self._serve()
                while self._feeds and self._keeping_alive and not self._keeping_alive.done():
                    await asyncio.wait(
                        [self._keeping_alive, *self._feeds], return_when=asyncio.FIRST_COMPLETED
                    )
        finally:
            for task in filter(None, (self._keeping_alive, *self._feeds)):
                task.cancel()

    async def _serve(self) -> None:
        framer = Framer()
        try:
            while data := await self._read():
                for message in framer.feed(data):
                    async with asyncio.timeout(_IDLE_S + len(message) / 10_000):
                        feed = await self._transactions.handle(message, self._connection)
                    if feed:
                        self._follow(feed)
        except SibError as error:
            await self._connection.send(refusal(salvaged_headers(bytes(framer.pending)), error))
        else:
            if framer.pending:
                headers = salvaged_headers(bytes(framer.pending))
                cut = Malformed("the connection ended within a message")
                await self._connection.send(refusal(headers, cut, replies.INCOMPLETE))

    async def _read(self) -> bytes:
        while True:
            try:
                async with asyncio.timeout(_IDLE_S):
                    return await self._reader.read(1 << 16)
            except TimeoutError:
                if not self._feeds or self._connection.is_closed:
                    raise

    def _follow(self, feed: asyncio.Task[None]) -> None:
        self._feeds.add(feed)
        feed.add_done_callback(self._feeds.discard)
        self._keeping_alive = self._keeping_alive or asyncio.create_task(
            self._connection.keep_alive()
        )
