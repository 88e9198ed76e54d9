"""Messages between the brokers of a space. They may be lost, so no promise rests on them."""

import asyncio
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import nats.errors
from nats.aio.msg import Msg

from sib.base import wire
from sib.core.cluster.stream import Stream


class Peers:
    def __init__(self, stream: Stream) -> None:
        self.id = uuid.uuid4().hex
        self.listeners: dict[str, Callable[..., None]] = {}
        self._client = stream.client
        self._subject = f"sibilla.{stream.cluster.space}.peers"

    async def listen(self) -> None:
        await self._client.subscribe(self._subject, cb=self._heard)

    async def tell(self, topic: str, *content: Any) -> None:
        if self._client.is_connected:
            with suppress(nats.errors.Error):
                await self._client.publish(self._subject, wire.pack([self.id, topic, content]))

    async def _heard(self, message: Msg) -> None:
        sender, topic, content = wire.unpack(message.data)
        if sender != self.id and topic in self.listeners:
            self.listeners[topic](*content)


class AppendFairness:
    """Makes appends fair: a broker that has lost a race asks the others to pause."""

    _LONGEST_S = 5.0

    def __init__(self, peers: Peers) -> None:
        self._peers = peers
        self._losing_since: float | None = None
        self._claims: dict[str, tuple[float, float]] = {}
        """By broker: since when it has been losing, and until when to wait for it."""
        self._released = asyncio.Event()
        peers.listeners["claim"] = self._claimed

    async def give_way(self) -> None:
        while True:
            mine = self._losing_since or float("inf")
            ends = [end for since, end in self._claims.values() if since < mine]
            if (wait := max(ends, default=0) - time.monotonic()) <= 0:
                return
            self._released.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._released.wait(), wait)

    async def lost(self) -> None:
        self._losing_since = self._losing_since or time.time()
        needed = min(self._LONGEST_S, 0.05 + 2 * (time.time() - self._losing_since))
        await self._peers.tell("claim", self._peers.id, self._losing_since, needed)

    async def finished(self) -> None:
        if self._losing_since is not None:
            self._losing_since = None
            await self._peers.tell("claim", self._peers.id, 0, 0)

    def _claimed(self, broker: str, since: float, seconds: float) -> None:
        if seconds:
            self._claims[broker] = (since, time.monotonic() + seconds)
        else:
            self._claims.pop(broker, None)
            self._released.set()
