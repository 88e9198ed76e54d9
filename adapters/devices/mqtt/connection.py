"""A connection to an MQTT broker, which keeps each message until it is acknowledged."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from sib import BadInput

logger = logging.getLogger(__name__)
_PORTS = {"mqtt": 1883, "mqtts": 8883}

OnDisk = list[asyncio.Future[None]]


class Connection:
    """A persistent MQTT session with manual acknowledgement.

    `record` handles a message and returns futures; the message is acknowledged when they are done.

    `session` is the client id under which the broker queues messages, so it must be the same at
    every start. A marker file in `folder` records the first subscription, so that a lost session
    can be detected.
    """

    def __init__(
        self, url: str, session: str, record: Callable[[MQTTMessage], OnDisk], folder: Path | None
    ) -> None:
        self._record = record
        self._marker = folder / "mqtt-subscribed" if folder else None
        self._has_subscribed = self._marker is not None and self._marker.exists()
        self._filters: set[str] = set()
        self._received: asyncio.Queue[tuple[int, MQTTMessage, OnDisk]] = asyncio.Queue()
        self._recent: deque[tuple[int, str, int]] = deque(maxlen=1000)
        """Recent messages, to detect those that are redelivered after a reconnection."""
        self._connection = 0
        self._closing = False
        self._last_problem: str | None = None
        self._loop = asyncio.get_running_loop()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, session, clean_session=False, manual_ack=True
        )
        try:
            address = urlsplit(url if "://" in url else f"mqtt://{url}")
            default_port = _PORTS[address.scheme]
            port = address.port or default_port
            client.connect_async(address.hostname or "", port, keepalive=20)
        except (ValueError, KeyError):
            raise BadInput(
                "the MQTT broker must be like mqtt://host or mqtts://user:password@host"
            ) from None
        self._name = f"the MQTT broker at {address.hostname}:{port}"
        if address.username:
            client.username_pw_set(unquote(address.username), unquote(address.password or ""))
        if address.scheme == "mqtts":
            client.tls_set()
        client.reconnect_delay_set(1, 5)
        client.on_connect = self._in_loop(self._connected)
        client.on_subscribe = self._in_loop(self._subscribed)
        client.on_message = self._in_loop(self._on_message)
        client.on_connect_fail = self._in_loop(lambda: self._report("it does not answer"))
        client.on_disconnect = self._in_loop(lambda *_: self._report("the connection ended"))

    def follow(self, filters: Collection[str]) -> None:
        """Subscribe to exactly these topic filters."""
        before, self._filters = self._filters, set(filters)
        for gone in before - self._filters:
            self._client.unsubscribe(gone)
        self._subscribe(self._filters - before)

    async def run(self) -> None:
        self._client.loop_start()
        acknowledging = asyncio.create_task(self._acknowledge())
        try:
            await asyncio.shield(acknowledging)
        finally:
            # Finish acknowledging, or recorded messages are redelivered at the next start.
            self._closing = True
            with suppress(TimeoutError):
                await asyncio.wait_for(self._received.join(), 5)
            acknowledging.cancel()
            self._client.on_message = self._client.on_disconnect = None
            self._client.disconnect()
            await asyncio.to_thread(self._client.loop_stop)

    async def _acknowledge(self) -> None:
        while True:
            connection, message, on_disk = await self._received.get()
            if on_disk:
                await asyncio.wait(on_disk)
            if connection == self._connection:  # else the broker sends it again
                self._client.ack(message.mid, message.qos)
            self._received.task_done()

    def _in_loop(self, handler: Callable[..., None]) -> Callable[..., None]:

        def from_thread(_client: Client, _data: object, *args: object) -> None:
            self._loop.call_soon_threadsafe(handler, *args)

        return from_thread

    def _subscribe(self, filters: set[str]) -> None:
        if filters:
            self._client.subscribe([(each, 1) for each in sorted(filters)])

    def _connected(self, flags: ConnectFlags, reason: Any, _properties: object) -> None:
        if reason.is_failure:
            self._report(str(reason))
        else:
            logger.info("%s is connected", self._name)
            if not flags.session_present and self._has_subscribed:
                logger.error(
                    "%s has lost this gateway's subscription, so what was published while the "
                    "gateway was away is lost: set `persistence true` there, and let no session "
                    "expire",
                    self._name,
                )
            self._connection, self._last_problem = self._connection + 1, None
            self._subscribe(self._filters)

    def _subscribed(self, _id: int, reasons: list[Any], _properties: object) -> None:
        if any(reason.is_failure for reason in reasons):
            logger.error("%s refuses a topic: check this client's rights there", self._name)
        self._has_subscribed = True
        if self._marker:
            with suppress(OSError):  # a full disk costs only the warning
                self._marker.touch()

    def _report(self, problem: str) -> None:
        if self._last_problem is None:
            logger.warning("%s is unreachable, retrying: %s", self._name, problem)
        self._last_problem = problem

    def _on_message(self, message: MQTTMessage) -> None:
        if not self._closing:
            fingerprint = (message.mid, message.topic, hash(bytes(message.payload)))
            on_disk = [] if message.dup and fingerprint in self._recent else self._record(message)
            if message.qos:
                self._recent.append(fingerprint)
                self._received.put_nowait((self._connection, message, on_disk))
