"""The live link to a strap over a serial port."""

import time
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from adapters.common.clocks import Times
from adapters.devices.reconnecting import reconnect_forever
from adapters.devices.serial_port import SerialPort, open_port
from adapters.devices.zephyr.decoder import Decoder
from adapters.devices.zephyr.frames import Frame
from sib import Signal, to_datetime

LIFE_SIGN = Frame(0x23)
SWITCHES = {
    "general": 0x14,
    "breathing": 0x15,
    "ecg": 0x16,
    "rr": 0x19,
    "acceleration": 0x1E,
    "summary": 0xBD,
}
DEFAULT_STREAMS = ("summary", "rr")
_BAUD = 115_200
_LIFE_SIGN_EVERY_S = 3.0
_DELIVER_EVERY_S = 0.5
_CLOCK_TOLERANCE = timedelta(seconds=30)


def switch(stream: str, on: bool) -> Frame:
    """Build the command that turns a stream on or off. A summary takes its period in seconds."""
    return Frame(SWITCHES[stream], bytes([on, 0] if stream == "summary" else [on]))


class Link:
    """Passes a strap's signals to `deliver`, which must not block.

    The strap's clock is read in `zone`. While it is more than 30 s from the host's, as when it was
    never set, the host's clock is used. Signals are batched for half a second, unless
    `low_latency`.
    """

    def __init__(
        self,
        port: str,
        deliver: Callable[[list[Signal]], object],
        *,
        zone: tzinfo = UTC,
        streams: Collection[str] = DEFAULT_STREAMS,
        silence_s: float = 10.0,
        low_latency: bool = False,
    ) -> None:
        self._port = port
        self._deliver = deliver
        self._zone = zone
        self._streams = streams
        self._silence_s = silence_s
        self._gather_s = 0.0 if low_latency else _DELIVER_EVERY_S
        self._decoder = Decoder()  # one for all connections, so that it sees the gaps between them
        self._ahead: timedelta | None = None

    async def run(self) -> None:
        """Run until cancelled, reconnecting whenever the strap is lost."""
        await reconnect_forever(f"the strap on {self._port}", self._session, pause_s=0.5)

    async def _session(self) -> None:
        async with open_port(self._port, _BAUD) as port:
            await self._listen(port)

    async def _listen(self, port: SerialPort) -> None:
        await self._switch(port, on=True)
        last_life_sign = last_delivered = last_received = time.monotonic()
        try:
            while (now := time.monotonic()) - last_received < self._silence_s:
                if now - last_life_sign >= _LIFE_SIGN_EVERY_S:
                    last_life_sign = now
                    await port.write(LIFE_SIGN.encode())
                before = self._decoder.packets
                self._decoder.feed(await port.read())
                if self._decoder.packets > before:
                    last_received = time.monotonic()
                if last_received - last_delivered >= self._gather_s or now - last_delivered >= 1:
                    last_delivered = last_received
                    self._flush()
            raise TimeoutError(f"it sent no data for {self._silence_s:g} s")
        finally:
            self._decoder.feed(b"", last=True)
            self._flush()
            with suppress(OSError):
                await self._switch(port, on=False)

    async def _switch(self, port: SerialPort, *, on: bool) -> None:
        await port.write(b"".join(switch(stream, on).encode() for stream in self._streams))

    def _flush(self) -> None:
        if signals := self._decoder.take(self._to_utc, []):
            self._deliver(signals)

    def _to_utc(self, clock: Times) -> Times:
        if len(clock):
            now = datetime.now(self._zone)
            ahead = to_datetime(clock[-1]) - now
            if self._ahead is None or abs(ahead - self._ahead) > _CLOCK_TOLERANCE:
                offset = now.utcoffset() or timedelta()
                self._ahead = offset if abs(ahead - offset) <= _CLOCK_TOLERANCE else ahead
        return clock - np.timedelta64(self._ahead or timedelta(), "us")
