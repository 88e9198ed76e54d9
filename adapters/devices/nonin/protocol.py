"""Parses the oximeter's serial formats into readings, with no I/O."""

from datetime import datetime

from adapters.devices.readings import (
    CLOCK_UNSET,
    LOW_BATTERY,
    STORED,
    Reading,
    device_time,
    measured,
)
from ontology import SIB, Iri

SPOT_CHECK = 13
READ_CLOCK = bytes([2, 0x72, 0, 3])
_CLOCK_REPLY, _SPOT_HEAD = bytes([2, 0xF2, 6]), bytes([0, 2, 0, SPOT_CHECK])
_NO_PULSE, _NO_SATURATION = 511, 127
_LONGEST_SPOT, _STATUS_FRAME = 64, 8
_Step = tuple[int, Reading | datetime | None]
"""The number of bytes consumed (0 if more are needed), and the parsed result."""


def select_format(number: int) -> bytes:
    return bytes([2, 0x70, 2, 2, number, 3])


def set_clock(now: datetime) -> bytes:
    return bytes([2, 0x72, 6, now.year % 100, *now.timetuple()[1:6], 3])


class Parser:
    """An incremental parser that skips unframed bytes.

    `feed` returns readings, and the oximeter's clock time when the oximeter reports it.
    """

    def __init__(self, number: int) -> None:
        self._number = number
        self._buffer = b""
        self._packet: list[tuple[int, int]] = []
        """The status and value of each frame so far, in formats 2 and 7."""
        self.damaged: list[bytes] = []
        """Spot checks with a wrong checksum. The oximeter does not send them again."""
        self.battery_is_low: bool | None = None
        """The latest battery state in a streaming format."""

    def feed(self, data: bytes) -> list[Reading | datetime]:
        step = {SPOT_CHECK: self._spot_check, 8: self._second}.get(self._number, self._frame)
        data, at, found = self._buffer + data, 0, []
        while (taken := step(data[at : at + _LONGEST_SPOT + 8]))[0]:
            at += taken[0]
            if taken[1] is not None:
                found.append(taken[1])
        self._buffer = data[at:]
        return found

    def _spot_check(self, data: bytes) -> _Step:
        if len(data) < 10:
            return 0, None
        if data.startswith(_CLOCK_REPLY) and data[9] == 3:
            return 10, device_time(2000 + data[3], *data[4:9])
        length = int.from_bytes(data[4:6], "big")
        if not data.startswith(_SPOT_HEAD) or not 14 <= length <= _LONGEST_SPOT:
            return 1, None
        if len(data) < length + 8:
            return 0, None
        body = data[6 : 6 + length]
        if data[6 + length : 8 + length] != bytes([sum(body) % 256, 3]):
            self.damaged.append(data[: length + 8])
            return 1, None
        return length + 8, None if body[8] & 1 else _spot_reading(body)

    def _second(self, data: bytes) -> _Step:
        if len(data) < 4:
            return 0, None
        if [byte >> 7 for byte in data[:4]] != [1, 0, 0, 0]:
            return 1, None
        pulse, self.battery_is_low = (data[0] & 3) << 7 | data[1], bool(data[3] & 1)
        return 4, _sample(pulse, data[2], alarm=data[3] & 0x08, lost=data[0] & 0x20)

    def _frame(self, data: bytes) -> _Step:
        if len(data) < 5:
            return 0, None
        status = data[1 if self._number == 2 else 0]
        if sum(data[:4]) % 256 != data[4] or status < 0x80 or (self._number == 2 and data[0] != 1):
            self._packet = []
            return 1, None
        if status & 1:
            self._packet = [(status, data[3])]
        elif self._packet:
            self._packet.append((status, data[3]))
        if len(self._packet) == _STATUS_FRAME:
            self._packet, self.battery_is_low = [], bool(data[3] & 1)
        if len(self._packet) != 3:
            return 5, None
        (first, high), (second, low), (third, saturation) = self._packet
        status = first | second | third
        pulse = (high & 3) << 7 | low & 0x7F
        return 5, _sample(pulse, saturation & 0x7F, alarm=status & 0x08, lost=status & 0x10)


def _values(pulse: int, saturation: int) -> dict[Iri, float]:
    return measured(
        {
            SIB.HeartRate: None if pulse == _NO_PULSE else pulse,
            SIB.OxygenSaturation: None if saturation == _NO_SATURATION else saturation,
        }
    )


def _sample(pulse: int, saturation: int, *, alarm: int, lost: int) -> Reading:
    """Build a reading, without values if the finger is out or the signal is lost.

    The oximeter goes on repeating its last values for ten seconds.
    """
    values = {} if alarm or lost else _values(pulse, saturation)
    return Reading(values | {SIB.Worn: float(not alarm)})


def _spot_reading(body: bytes) -> Reading:
    century, year, *rest = (10 * (byte >> 4) + (byte & 15) for byte in body[:7])
    stamp = device_time(100 * century + year, *rest)
    flags = {
        STORED: body[9] & 0x10,
        LOW_BATTERY: body[9] & 1,
        "poor-signal": not body[8] & 2,
        CLOCK_UNSET: stamp is None,
    }
    values = _values(int.from_bytes(body[10:12], "big") & 0x1FF, body[13] & 0x7F)
    return Reading(values, stamp, tuple(flag for flag, is_set in flags.items() if is_set))
