"""The live link to an oximeter over a serial port."""

import time
from datetime import UTC, datetime, timedelta

from adapters.devices.nonin.protocol import READ_CLOCK, SPOT_CHECK, Parser, select_format, set_clock
from adapters.devices.readings import (
    LOW_BATTERY,
    STORED,
    Reading,
    ReadingSink,
    Sampler,
    resolve_time,
)
from adapters.devices.reconnecting import reconnect_forever
from adapters.devices.serial_port import SerialPort, open_port
from ontology import SIB, Device

_BAUD = 9600
_CLOCK_REPLY_S = 2.0
_SILENCE_S = 10.0


class Link:
    """Receives one oximeter's spot checks or stream."""

    def __init__(
        self, device: Device, sink: ReadingSink, port: str, number: int = SPOT_CHECK
    ) -> None:
        """Use the data format `number`: 13 for spot checks; 2, 7 or 8 for a stream."""
        self._device = device
        self._sink = sink
        self._port = port
        self._number = number
        self._sampler = Sampler()

    async def run(self) -> None:
        await reconnect_forever(f"{self._device.id} on {self._port}", self._session, pause_s=0.5)

    async def _session(self) -> None:
        async with open_port(self._port, _BAUD) as port:
            await port.write(select_format(self._number))
            listen = self._spot_checks if self._number == SPOT_CHECK else self._stream
            await listen(port, Parser(self._number))

    async def _stream(self, port: SerialPort, parser: Parser) -> None:
        """Record samples, and the battery's state at the start and when it becomes low.

        The state is an observation, because samples have no flags.
        """
        last_received, reported_low = time.monotonic(), None
        while time.monotonic() - last_received < _SILENCE_S:
            for reading in parser.feed(await port.read()):
                if isinstance(reading, Reading):
                    last_received = time.monotonic()
                    signals = self._sampler.signals(reading, datetime.now(UTC))
                    self._sink.stream(self._device, signals)
                    if not reported_low and parser.battery_is_low not in (None, reported_low):
                        reported_low, worn = (
                            parser.battery_is_low,
                            {SIB.Worn: reading.values[SIB.Worn]},
                        )
                        state = Reading(worn, flags=(LOW_BATTERY,) if reported_low else ())
                        self._sink.spot(self._device, state, datetime.now(UTC))
        raise TimeoutError(f"it sent no data for {_SILENCE_S:g} s")

    async def _spot_checks(self, port: SerialPort, parser: Parser) -> None:
        """Record spot checks, and set the oximeter's clock.

        Stored readings are buffered until the clock has been read, because its offset dates them.
        """
        await port.write(READ_CLOCK)
        requested_at, is_set = time.monotonic(), False
        ahead: timedelta | None = None
        stored: list[Reading] = []
        try:
            while True:
                for event in parser.feed(await port.read()):
                    if isinstance(event, datetime):
                        ahead = event.replace(tzinfo=UTC) - datetime.now(UTC)
                    elif STORED in event.flags:
                        stored.append(event)
                    else:
                        self._sink.spot(self._device, event, datetime.now(UTC))
                while parser.damaged:
                    self._sink.dead_letter(
                        self._device.id, parser.damaged.pop(), "a wrong checksum"
                    )
                if ahead is not None or time.monotonic() - requested_at > _CLOCK_REPLY_S:
                    self._flush(stored, ahead)
                    if not is_set:
                        is_set = True
                        await port.write(set_clock(datetime.now(self._sink.zone(self._device))))
        finally:
            self._flush(stored, ahead)

    def _flush(self, stored: list[Reading], ahead: timedelta | None) -> None:
        while stored:
            now, zone = datetime.now(UTC), self._sink.zone(self._device)
            clock = None if ahead is None else (now + ahead).replace(tzinfo=None)
            self._sink.spot(self._device, *resolve_time(stored.pop(0), now, zone, clock))
