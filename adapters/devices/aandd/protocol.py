"""Parses A&D's serial packets into readings, with no I/O."""

import re
import struct
from dataclasses import dataclass
from datetime import datetime

from adapters.devices.readings import CLOCK_UNSET, LOW_BATTERY, Reading, device_time, measured
from ontology import SIB

ACCEPTED, REFUSED = b"PWA4", b"PWA0"
HEADER = struct.Struct("<HIHx7s7s6s6x12s13x")
STAMP = struct.Struct("<H5B")
CUFF, SCALE = 767, 321
_START = re.compile(rb"\x02\x00.[\x00-\x03]\x00\x00", re.S)  # type 2, and a length under 1024
_CUFF_FLAGS = {
    0x80: (),
    0x8A: (LOW_BATTERY,),
    0x8F: ("irregular-pulse",),
    0x8B: ("irregular-pulse", LOW_BATTERY),
}
_CUFF_FAILED = (0x81, 0x82, 0x83)
_KILOGRAMS = {b"kg": 1.0, b"lb": 0.45359237}


@dataclass(frozen=True)
class Packet:
    model: int
    measured: datetime | None
    sent: datetime | None
    """This and `measured` are on the device's own clock."""
    mac_address: str
    serial_number: str
    payload: bytes
    whole: bytes

    def reading(self) -> Reading:
        """Return the reading, empty if the measurement failed. Raise `ValueError` if invalid."""
        flags = () if self.measured else (CLOCK_UNSET,)
        if self.model in (CUFF, CUFF - 1):
            if not re.match(rb"[0-9A-Fa-f]{10}", self.payload):
                raise ValueError("a cuff's reading must be ten hexadecimal digits")
            status, difference, diastolic, pulse = bytes.fromhex(self.payload[:8].decode())
            if status in _CUFF_FAILED:
                return Reading({})
            if status not in _CUFF_FLAGS:
                raise ValueError(f"the cuff's status {status:02X} is unknown")
            values = {
                SIB.SystolicPressure: diastolic + difference,
                SIB.DiastolicPressure: diastolic,
                SIB.HeartRate: pulse,
            }
            return Reading(measured(values), self.measured, flags + _CUFF_FLAGS[status])
        if self.model != SCALE:
            raise ValueError(f"the model {self.model} is neither a UA-767PBT nor a UC-321PBT")
        if not (found := re.match(rb"ST,\+(\d{1,4}\.\d{1,2})(kg|lb)", self.payload)):
            raise ValueError("a scale's reading must be a stable weight in kg or lb")
        kilograms = round(float(found[1]) * _KILOGRAMS[found[2]], 3)
        return Reading(measured({SIB.BodyWeight: kilograms}), self.measured, flags)


class Parser:
    """Splits bytes into packets, skipping anything before a header, such as a greeting."""

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[Packet]:
        self._buffer += data
        packets: list[Packet] = []
        while start := _START.search(self._buffer):
            rest = self._buffer = self._buffer[start.start() :]
            size = HEADER.size + int.from_bytes(rest[2:6], "little")
            if len(rest) < size:
                return packets
            packets.append(_packet(rest[:size]))
            self._buffer = rest[size:]
        self._buffer = self._buffer[-5:]
        return packets

    def abandon(self) -> bytes:
        """Discard and return a truncated packet, so that it does not absorb the next one."""
        unfinished, self._buffer = self._buffer, b""
        return unfinished if _START.match(unfinished) else b""


def _packet(whole: bytes) -> Packet:
    _, _, model, measured_at, sent_at, address, serial = HEADER.unpack_from(whole)
    return Packet(
        model=model,
        measured=device_time(*STAMP.unpack(measured_at)),
        sent=device_time(*STAMP.unpack(sent_at)),
        mac_address=address[::-1].hex(":").upper(),
        serial_number=re.sub(rb"[^!-~]", b"", serial).decode(),
        payload=whole[HEADER.size :],
        whole=whole,
    )
