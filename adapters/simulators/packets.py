"""The bytes that an A&D cuff or scale, and a Nonin oximeter, would send."""

from datetime import datetime

from adapters.devices.aandd.protocol import CUFF, HEADER, SCALE, STAMP


def cuff_packet(
    serial: str, taken: datetime, sent: datetime, systolic: int, diastolic: int, pulse: int
) -> bytes:
    mean = (systolic + 2 * diastolic) // 3
    payload = bytes([0x80, systolic - diastolic, diastolic, pulse, mean]).hex().upper()
    return aandd_packet(CUFF, serial, taken, sent, payload.encode())


def scale_packet(serial: str, taken: datetime, sent: datetime, kilograms: float) -> bytes:
    return aandd_packet(SCALE, serial, taken, sent, f"ST,+{kilograms:06.2f}kg\r\n".encode())


def aandd_packet(model: int, serial: str, taken: datetime, sent: datetime, payload: bytes) -> bytes:
    clocks = (STAMP.pack(*clock.timetuple()[:6]) for clock in (taken, sent))
    return HEADER.pack(2, len(payload), model, *clocks, bytes(6), serial.encode()) + payload


def oximeter_packet(taken: datetime, pulse: int, saturation: int, *, stored: bool = False) -> bytes:
    body = bytes.fromhex(f"{taken:%Y%m%d%H%M%S}") + bytes([0, 2, 0x10 * stored])
    body += pulse.to_bytes(2, "big") + bytes([0, saturation])
    return bytes([0, 2, 0, 13, 0, len(body)]) + body + bytes([sum(body) % 256, 3])
