"""Receives and acknowledges readings from the cuffs and scales on one serial port."""

import asyncio
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from adapters.devices.aandd.protocol import ACCEPTED, REFUSED, Packet, Parser
from adapters.devices.readings import ReadingSink, resolve_time
from adapters.devices.reconnecting import reconnect_forever
from adapters.devices.serial_port import open_port
from ontology import Device

logger = logging.getLogger(__name__)
_BAUD = 9600
_REPLY_AFTER_S = 0.25
_DISK_WAIT_S = 5.0
_CUT_SHORT_S = 2.0


class Link:
    """Serves every A&D device on a port.

    `identify` maps the serial number and MAC address in each packet to a device.
    """

    def __init__(self, port: str, sink: ReadingSink, identify: Callable[..., Device]) -> None:
        self._port = port
        self._sink = sink
        self._identify = identify

    async def run(self) -> None:
        await reconnect_forever(f"the A&D port {self._port}", self._session, pause_s=0.5)

    async def _session(self) -> None:
        parser, last_received = Parser(), time.monotonic()
        async with open_port(self._port, _BAUD) as port:
            while True:
                if data := await port.read():
                    for packet in parser.feed(data):
                        stored, _ = await asyncio.gather(
                            self._store(packet), asyncio.sleep(_REPLY_AFTER_S)
                        )
                        await port.write(ACCEPTED if stored else REFUSED)
                    last_received = time.monotonic()
                elif time.monotonic() - last_received > _CUT_SHORT_S and (
                    unfinished := parser.abandon()
                ):
                    self._sink.dead_letter(self._port, unfinished, "it was cut short")

    async def _store(self, packet: Packet) -> bool:
        """Store a reading, and return whether to acknowledge it.

        The device deletes an acknowledged reading, so it must be on disk first.
        """
        device = self._identify(packet.serial_number, packet.mac_address)
        try:
            reading = packet.reading()
        except ValueError as error:
            self._sink.dead_letter(device.id, packet.whole, str(error))
            return False
        if not reading.values:
            logger.warning("%s reports a failed measurement", device.id)
            return True
        now, zone = datetime.now(UTC), self._sink.zone(device)
        on_disk = self._sink.spot(device, *resolve_time(reading, now, zone, packet.sent))
        done, _ = await asyncio.wait([on_disk], timeout=_DISK_WAIT_S)
        return bool(done)
