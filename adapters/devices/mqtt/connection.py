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
    """`record` takes a message, which is acknowledged once the futures that it gives are done.

    `session` names the broker's store of messages, and so must be the same at every start.
    A file in `folder` records that it has subscribed, by which the loss of that store is noticed.
    """

    def __init__(
        self, url: str, session: str, record: Callable[[MQTTMessage], OnDisk], folder: Path | None
    ) -> None:
        self._record = record
        self._mark = folder / "mqtt-subscribed" if folder else None
        self._has_subscribed = self._mark is not None and self._mark.exists()
        self._filters: set[str] = set()
        self._received: asyncio.Queue[tuple[int, MQTTMessage, OnDisk]] = asyncio.Queue()
        self._recent: deque[tuple[int, str, int]] = deque(maxlen=1000)
        """To know a message that the broker sends again after a lost connection."""
        self._connection = 0
        self._closing = False
        self._trouble: str | None = None
        self._loop = asyncio.get_running_loop()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, session, clean_session=False, manual_ack=True
        )
        try:
            address = urlsplit(url if "://" in url else f"mqtt://{url}")
            usual = _PORTS[address.scheme]
            port = address.port or usual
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
        client.on_message = self._in_loop(self._hear)
        client.on_connect_fail = self._in_loop(lambda: self._report("it does not answer"))
        client.on_disconnect = self._in_loop(lambda *_: self._report("the connection ended"))

    def follow(self, filters: Collection[str]) -> None:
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
            # What is recorded and not acknowledged would come again at the next start.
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
        def from_thread(_client: Client, _data: object, *said: object) -> None:
            self._loop.call_soon_threadsafe(handler, *said)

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
            self._connection, self._trouble = self._connection + 1, None
            self._subscribe(self._filters)

    def _subscribed(self, _id: int, reasons: list[Any], _properties: object) -> None:
        if any(reason.is_failure for reason in reasons):
            logger.error("%s refuses a topic: check this client's rights there", self._name)
        self._has_subscribed = True
        if self._mark:
            with suppress(OSError):  # a full disk costs only the warning
                self._mark.touch()

    def _report(self, trouble: str) -> None:
        if self._trouble is None:
            logger.warning("%s is out of reach, trying again: %s", self._name, trouble)
        self._trouble = trouble

    def _hear(self, message: MQTTMessage) -> None:
        if not self._closing:
            mark = (message.mid, message.topic, hash(bytes(message.payload)))
            on_disk = [] if message.dup and mark in self._recent else self._record(message)
            if message.qos:
                self._recent.append(mark)
                self._received.put_nowait((self._connection, message, on_disk))
