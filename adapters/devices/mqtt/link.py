"""Records the messages that the gateway's devices publish to an MQTT broker."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from paho.mqtt.client import MQTTMessage, topic_matches_sub

from adapters.devices.mqtt.connection import Connection, OnDisk
from adapters.devices.mqtt.decoder import Decoder
from adapters.devices.mqtt.mapping import Mapping
from adapters.devices.readings import ReadingSink
from ontology import Device
from sib import to_datetime

_FRESH = timedelta(seconds=5)


class Link:
    """Decodes the messages of all the gateway's MQTT devices, over one connection."""

    def __init__(
        self,
        url: str,
        session: str,
        folder: Path,
        sink: ReadingSink,
        identify: Callable[..., Device],
    ) -> None:
        self._sink = sink
        self._identify = identify
        self._mappings: list[tuple[Device, Mapping]] = []
        self._decoders: dict[str, Decoder] = {}
        self._connection = Connection(url, session, self._record, folder)

    def follow(self, mappings: list[tuple[Device, Mapping]]) -> None:
        """Subscribe to the topics of exactly these devices."""
        self._mappings = mappings
        self._connection.follow({mapping.filter() for _, mapping in mappings})

    async def run(self) -> None:
        await self._connection.run()

    def _record(self, message: MQTTMessage) -> OnDisk:
        now, on_disk = datetime.now(UTC), []
        payload = bytes(message.payload)
        for device, mapping in self._senders(message.topic) if payload else ():
            decoder = self._decoders.get(device.id)
            if decoder is None or decoder.mapping != mapping:
                decoder = self._decoders[device.id] = Decoder(mapping)
            try:
                zone = self._sink.zone(device)
                decoded = decoder.decode(payload, now, zone, retained=message.retain)
            except ValueError as error:
                self._sink.dead_letter(message.topic, payload, str(error))
                continue
            if decoded.signals:
                newest = to_datetime(max(signal.times[-1] for signal in decoded.signals))
                fresh = not (message.retain or message.dup) and now - newest < _FRESH
                on_disk.append(self._sink.stream(device, decoded.signals, fresh=fresh))
            on_disk += [self._sink.spot(device, *spot) for spot in decoded.spots]
        return on_disk

    def _senders(self, topic: str) -> list[tuple[Device, Mapping]]:
        """Return the devices that a topic belongs to, each with its mapping.

        An unknown device is decoded with the first mapping that matches its topic.
        """
        known, unknown = [], []
        for device, mapping in self._mappings:
            if topic_matches_sub(mapping.filter(), topic):
                name = mapping.sender(topic)
                sender = self._identify(name) if name else device
                if name is None or (name and sender.id == device.id):
                    known.append((device, mapping))
                elif name:
                    unknown.append((sender, mapping))
        return known or unknown[:1]
