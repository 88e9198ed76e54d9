"""Sends the small writes that tasks make concurrently on one client in one request."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from sib.errors import SibError, Unauthenticated, Unavailable

Message = dict[str, Any]
Send = Callable[[Sequence[Message]], Awaitable[list[int | SibError]]]
_Waiting = tuple[Message, "asyncio.Future[int | SibError]"]

_MOST_WRITES, _MOST_BYTES, _SMALL_BYTES = 1000, 700_000, 32 << 10
_QUIET_S, _LONGEST_S = 0.015, 0.1
"""While writes overlap, a request waits until none has come for the first, or for the second."""
_RESUMING_TURNS = 6
"""How many turns of the event loop a caller takes to write again straight after its answer."""


def can_gather(message: Message) -> bool:
    """Return whether a write is a few samples, perhaps with their streams' records."""
    kinds = {step[0] for step in message["steps"]}
    return kinds in ({"samples"}, {"samples", "put"}) and _size(message) < _SMALL_BYTES


class WriteGatherer:
    """Keeps one request in flight. A lone writer, or one that writes flat out, never waits."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._waiting: deque[_Waiting] = deque()
        self._sending: asyncio.Task[None] | None = None
        self._submitted = 0
        self._request: tuple[list[_Waiting], asyncio.Timeout] | None = None
        """The writes being sent, and the means to stop retrying them."""

    async def write(self, message: Message) -> int | SibError:
        """Send a write. A request is given up once all its writes are cancelled."""
        try:
            return await self.submit(message)
        except asyncio.CancelledError:
            if self._request and all(outcome.cancelled() for _, outcome in self._request[0]):
                self._request[1].reschedule(0)
                self._request = None
            raise

    def submit(self, message: Message) -> "asyncio.Future[int | SibError]":
        outcome: asyncio.Future[int | SibError] = asyncio.get_running_loop().create_future()
        self._waiting.append((message, outcome))
        self._submitted += 1
        if self._sending is None or self._sending.done():
            self._sending = asyncio.create_task(self._send_all())
        return outcome

    async def close(self) -> None:
        if self._sending and not self._sending.done():
            self._sending.cancel()
            await asyncio.wait([self._sending])
        self._abandon([])

    def _abandon(self, sent: list[_Waiting]) -> None:
        for _, outcome in (*sent, *self._waiting):
            if not outcome.done():
                outcome.set_result(Unavailable("the client was closed before its answer came"))
        self._waiting.clear()

    async def _send_all(self) -> None:
        group: list[_Waiting] = []
        try:
            while group := self._next_group():
                await self._deliver(group)
                if len(group) > 1 or self._waiting:
                    await self._linger(len(group))
        finally:
            self._abandon(group)

    def _next_group(self) -> list[_Waiting]:
        group, room = list[_Waiting](), _MOST_BYTES
        while self._waiting and len(group) < _MOST_WRITES and room > 0:
            message, outcome = self._waiting.popleft()
            if not outcome.cancelled():
                group.append((message, outcome))
                room -= _size(message)
        return group

    async def _deliver(self, group: list[_Waiting]) -> None:
        results: Sequence[int | Exception]
        try:
            results = await self._send_until_cancelled(group)
        except Exception as error:
            if all(outcome.cancelled() for _, outcome in group):
                return
            if len(group) > 1 and not isinstance(error, Unavailable | Unauthenticated):
                # The request was refused as a whole, which may be the fault of one write.
                await self._deliver(group[: len(group) // 2])
                await self._deliver(group[len(group) // 2 :])
                return
            results = [error] * len(group)
        for (_, outcome), result in zip(group, results, strict=True):
            if outcome.done():
                continue
            if isinstance(result, int | SibError):
                outcome.set_result(result)
            else:
                outcome.set_exception(result)

    async def _send_until_cancelled(self, group: list[_Waiting]) -> list[int | SibError]:
        async with asyncio.timeout(None) as patience:
            self._request = (group, patience)
            try:
                return await self._send([message for message, _ in group])
            finally:
                self._request = None

    async def _linger(self, answered: int) -> None:
        before, deadline = self._submitted, time.monotonic() + _LONGEST_S
        for _ in range(_RESUMING_TURNS):
            await asyncio.sleep(0)
        if self._submitted - before >= answered:
            return
        while len(self._waiting) < _MOST_WRITES and time.monotonic() < deadline:
            before = self._submitted
            await asyncio.sleep(_QUIET_S)
            if self._submitted == before:
                return


def _size(message: Message) -> int:
    return sum(len(step[1]) + len(step[2]) for step in message["steps"])
