"""Answers the cuffs and scales that call one serial port."""

import asyncio
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from adapters.devices.aandd.protocol import ACCEPTED, REFUSED, Packet, Parser
from adapters.devices.readings import Outlet, dated
from adapters.devices.reconnecting import for_ever
from adapters.devices.serial_port import open_port
from ontology import Device

logger = logging.getLogger(__name__)
_BAUD = 9600
_REPLY_AFTER_S = 0.25
_DISK_WAIT_S = 5.0
_CUT_SHORT_S = 2.0


class Link:
    """Each packet says which device it is from. `identify` is given its serial number and MAC."""

    def __init__(self, port: str, outlet: Outlet, identify: Callable[..., Device]) -> None:
        self._port = port
        self._outlet = outlet
        self._identify = identify

    async def run(self) -> None:
        await for_ever(f"the A&D port {self._port}", self._session, pause_s=0.5)

    async def _session(self) -> None:
        parser, heard = Parser(), time.monotonic()
        async with open_port(self._port, _BAUD) as port:
            while True:
                if data := await port.read():
                    for packet in parser.feed(data):
                        kept, _ = await asyncio.gather(
                            self._keep(packet), asyncio.sleep(_REPLY_AFTER_S)
                        )
                        await port.write(ACCEPTED if kept else REFUSED)
                    heard = time.monotonic()
                elif time.monotonic() - heard > _CUT_SHORT_S and (unfinished := parser.abandon()):
                    self._outlet.unread(self._port, unfinished, "it was cut short")

    async def _keep(self, packet: Packet) -> bool:
        """A device forgets a reading once it is accepted, so it must be on disk first."""
        device = self._identify(packet.serial_number, packet.mac_address)
        try:
            reading = packet.reading()
        except ValueError as error:
            self._outlet.unread(device.id, packet.whole, str(error))
            return False
        if not reading.values:
            logger.warning("%s reports a failed measurement", device.id)
            return True
        now, zone = datetime.now(UTC), self._outlet.zone(device)
        on_disk = self._outlet.spot(device, *dated(reading, now, zone, packet.sent))
        done, _ = await asyncio.wait([on_disk], timeout=_DISK_WAIT_S)
        return bool(done)
