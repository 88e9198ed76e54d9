"""The live link to an oximeter over a serial port."""

import time
from datetime import UTC, datetime, timedelta

from adapters.devices.nonin.protocol import READ_CLOCK, SPOT_CHECK, Parser, select_format, set_clock
from adapters.devices.readings import LOW_BATTERY, STORED, Outlet, Reading, Sampler, dated
from adapters.devices.reconnecting import for_ever
from adapters.devices.serial_port import SerialPort, open_port
from ontology import SIB, Device

_BAUD = 9600
_CLOCK_REPLY_S = 2.0
_SILENCE_S = 10.0


class Link:
    def __init__(self, device: Device, outlet: Outlet, port: str, number: int = SPOT_CHECK) -> None:
        """`number` is that of the data format: 13 for spot checks; 2, 7 or 8 for a stream."""
        self._device = device
        self._outlet = outlet
        self._port = port
        self._number = number
        self._sampler = Sampler()

    async def run(self) -> None:
        await for_ever(f"{self._device.id} on {self._port}", self._session, pause_s=0.5)

    async def _session(self) -> None:
        async with open_port(self._port, _BAUD) as port:
            await port.write(select_format(self._number))
            listen = self._spot_checks if self._number == SPOT_CHECK else self._stream
            await listen(port, Parser(self._number))

    async def _stream(self, port: SerialPort, parser: Parser) -> None:
        """A sample has no flags, so an observation tells of the battery: at first, and once low."""
        heard, told_low = time.monotonic(), None
        while time.monotonic() - heard < _SILENCE_S:
            for reading in parser.feed(await port.read()):
                if isinstance(reading, Reading):
                    heard = time.monotonic()
                    signals = self._sampler.signals(reading, datetime.now(UTC))
                    self._outlet.stream(self._device, signals)
                    if not told_low and parser.battery_is_low not in (None, told_low):
                        told_low, worn = parser.battery_is_low, {SIB.Worn: reading.values[SIB.Worn]}
                        state = Reading(worn, flags=(LOW_BATTERY,) if told_low else ())
                        self._outlet.spot(self._device, state, datetime.now(UTC))
        raise TimeoutError(f"it sent no data for {_SILENCE_S:g} s")

    async def _spot_checks(self, port: SerialPort, parser: Parser) -> None:
        """Stored readings wait for the clock's reply, whose error dates them. Then it is set."""
        await port.write(READ_CLOCK)
        asked, is_set = time.monotonic(), False
        ahead: timedelta | None = None
        stored: list[Reading] = []
        try:
            while True:
                for said in parser.feed(await port.read()):
                    if isinstance(said, datetime):
                        ahead = said.replace(tzinfo=UTC) - datetime.now(UTC)
                    elif STORED in said.flags:
                        stored.append(said)
                    else:
                        self._outlet.spot(self._device, said, datetime.now(UTC))
                while parser.damaged:
                    self._outlet.unread(self._device.id, parser.damaged.pop(), "a wrong checksum")
                if ahead is not None or time.monotonic() - asked > _CLOCK_REPLY_S:
                    self._hand_over(stored, ahead)
                    if not is_set:
                        is_set = True
                        await port.write(set_clock(datetime.now(self._outlet.zone(self._device))))
        finally:
            self._hand_over(stored, ahead)

    def _hand_over(self, stored: list[Reading], ahead: timedelta | None) -> None:
        while stored:
            now, zone = datetime.now(UTC), self._outlet.zone(self._device)
            clock = None if ahead is None else (now + ahead).replace(tzinfo=None)
            self._outlet.spot(self._device, *dated(stored.pop(0), now, zone, clock))
