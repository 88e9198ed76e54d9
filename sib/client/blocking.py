"""The client for scripts and notebooks."""

import asyncio
import atexit
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator, Sequence
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from sib.client.client import Client
from sib.client.rows import Changes

P = ParamSpec("P")
T = TypeVar("T")


def _blocking(
    method: Callable[Concatenate[Client, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["BlockingClient", P], T]:
    @wraps(method)
    def call(self: "BlockingClient", /, *arguments: P.args, **options: P.kwargs) -> T:
        return self._wait(method(self._client, *arguments, **options))

    return call


class BlockingClient:
    """A `Client` without `await`, for scripts and notebooks.

    Its arguments, methods and errors are those of `Client`. It runs its own event loop in a thread,
    so it also works inside another loop.

    Example:
        >>> with BlockingClient() as sib:
        ...     _ = sib.publish(Patient(id="bed-8", time_zone="Europe/Rome"))
        ...     sib.get(Patient, subject_iri("bed-8")).time_zone
        'Europe/Rome'
    """

    def __init__(
        self,
        url: str | Sequence[str] | None = None,
        *,
        token: str | None = None,
        patience_s: float | None = 30,
    ) -> None:
        self._client = Client(url, token=token, patience_s=patience_s)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        atexit.register(self.close)

    query = _blocking(Client.query)
    query_as = _blocking(Client.query_as)
    update = _blocking(Client.update)
    publish = _blocking(Client.publish)
    withdraw = _blocking(Client.withdraw)
    get = _blocking(Client.get)
    records = _blocking(Client.records)
    timeline = _blocking(Client.timeline)
    signal = _blocking(Client.signal)
    attachment = _blocking(Client.attachment)
    health = _blocking(Client.health)
    now = _blocking(Client.now)

    @property
    def url(self) -> str:
        """The address of the broker in use."""
        return self._client.url

    def subscribe(self, sparql: str, /, **bindings: object) -> Iterator[Changes]:
        """Follow a query as `Client.subscribe` does, blocking until each change."""
        changes = self._client.subscribe(sparql, **bindings)
        while True:
            yield self._wait(_next(changes))

    def close(self) -> None:
        """Close the connections and stop the thread. Leaving a `with` block does this."""
        atexit.unregister(self.close)
        if not self._loop.is_closed():
            self._wait(self._shut_down())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def _shut_down(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        await self._loop.shutdown_asyncgens()
        await self._client.close()

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result()
        finally:
            future.cancel()  # for Ctrl-C


async def _next(changes: AsyncIterator[Changes]) -> Changes:
    return await anext(changes)
