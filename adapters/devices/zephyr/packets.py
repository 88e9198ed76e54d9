"""Parses data frames into values in the ontology's units. An invalid value is NaN."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from adapters.devices.zephyr.frames import END, Frame
from ontology import SIB, Iri
from ontology.units import STANDARD_GRAVITY

GENERAL, BREATHING, ECG, R_TO_R, ACCELERATION = 0x20, 0x21, 0x22, 0x24, 0x25
ACCELERATION_100_MG, SUMMARY = 0x2A, 0x2B
HEADER = struct.Struct("<BHBBI")
COUNTS_PER_G = 20.75
ECG_MV_PER_COUNT = 0.025

Readings = dict[Iri, list[float]]

_EPOCH = date(1970, 1, 1).toordinal()
_DAY_MS = 86_400_000
_SCALARS = {
    # property: (format, the word for invalid, counts to a unit, lowest, highest)
    SIB.HeartRate: ("<H", 0xFFFF, 1, 1, 300),
    SIB.BreathingRate: ("<H", 0xFFFF, 10, 0.1, 150),
    SIB.SkinTemperature: ("<h", -0x8000, 10, 0.1, 60),
    SIB.Posture: ("<h", -0x8000, 1, -180, 180),
    SIB.ActivityLevel: ("<H", 0xFFFF, 100, 0, 16),
    SIB.PeakAcceleration: ("<H", 0xFFFF, 100, 0, 32),
}
_UNRELIABLE_BITS = {
    SIB.HeartRate: 4,
    SIB.BreathingRate: 5,
    SIB.SkinTemperature: 6,
    SIB.Posture: 7,
    SIB.ActivityLevel: 8,
    SIB.PeakAcceleration: 8,
}
_SUMMARY_LAYOUTS = {
    # version: (the scalars from byte 10 on, the battery's byte, the status word's)
    2: (list(_SCALARS), 24, 56),
    3: ([each for each in _SCALARS if each != SIB.SkinTemperature], 20, 32),
}


@dataclass(frozen=True, slots=True)
class Kind:
    """A type of packet: its payload length, samples a packet, sample period and parser."""

    name: str
    length: int
    samples: int
    step_ms: int
    read: Callable[[bytes], Readings]
    channels: list[str] | None = None


@dataclass(frozen=True, slots=True)
class Packet:
    kind: Kind
    sequence: int
    clock_ms: int
    """Since 1970 on the device's clock, which has no zone."""
    readings: Readings


def plausible(observed_property: Iri, value: float) -> bool:
    """Return whether a value is in range. A strap reports 0 for a rate that it has not found."""
    lowest, highest = _SCALARS[observed_property][3:]
    return lowest <= value <= highest


def parse_packet(frame: Frame) -> Packet | None:
    """Parse a frame. Return None if it has no samples; raise `ValueError` if it is invalid."""
    kind = KINDS.get(frame.id)
    if kind is None or frame.end != END:
        return None
    if len(frame.payload) != kind.length:
        raise ValueError(f"a {kind.name} packet has the wrong length")
    sequence, year, month, day, ms = HEADER.unpack_from(frame.payload)
    if not (1970 <= year < 2199 and ms < _DAY_MS + 1000):
        raise ValueError(f"a {kind.name} packet has an impossible date")
    clock_ms = (date(year, month, day).toordinal() - _EPOCH) * _DAY_MS + ms
    return Packet(kind, sequence, clock_ms, kind.read(frame.payload))


def _scalars(payload: bytes, offset: int, order: list[Iri], battery: int, worn: bool) -> Readings:
    readings: Readings = {SIB.Worn: [float(worn)]}
    if battery <= 100:
        readings[SIB.BatteryLevel] = [float(battery)]
    # An unworn strap reports no movement, which must not count as rest.
    for place, observed in enumerate(order if worn else ()):
        layout, invalid, counts, _, _ = _SCALARS[observed]
        (raw,) = struct.unpack_from(layout, payload, offset + 2 * place)
        if raw != invalid and plausible(observed, raw / counts):
            readings[observed] = [raw / counts]
    return readings


def _general(payload: bytes) -> Readings:
    status = int.from_bytes(payload[51:53], "little")
    return _scalars(payload, 9, list(_SCALARS), status & 0x7F, bool(status >> 15))


def _summary(payload: bytes) -> Readings:
    if payload[9] not in _SUMMARY_LAYOUTS:
        raise ValueError(f"a summary packet has the unknown layout {payload[9]}")
    order, battery_at, status_at = _SUMMARY_LAYOUTS[payload[9]]
    status = int.from_bytes(payload[status_at : status_at + 2], "little")
    worn = status & 0b11 != 0b11 and not status & 0b1000
    readings = _scalars(payload, 10, order, payload[battery_at], worn)
    for observed, bit in _UNRELIABLE_BITS.items():
        if status >> bit & 1:
            readings.pop(observed, None)
    return readings


def _ten_bit_words(payload: bytes) -> list[int]:
    packed = int.from_bytes(payload[HEADER.size :], "little")
    count = (len(payload) - HEADER.size) * 8 // 10
    return [packed >> 10 * place & 0x3FF for place in range(count)]


def _waveform(observed: Iri, scale: float) -> Callable[[bytes], Readings]:
    return lambda payload: {
        observed: [(raw - 512) * scale if raw else math.nan for raw in _ten_bit_words(payload)]
    }


def _signed_acceleration(payload: bytes) -> Readings:
    counts = ((raw ^ 512) - 512 for raw in _ten_bit_words(payload))
    return {SIB.Acceleration: [count * STANDARD_GRAVITY / 10 for count in counts]}


def _r_to_r(payload: bytes) -> Readings:
    """Return the R-R intervals with their signs, because a change of sign marks a beat."""
    return {SIB.RrInterval: list(struct.unpack_from("<18h", payload, HEADER.size))}


_XYZ = ["x", "y", "z"]
_acceleration = _waveform(SIB.Acceleration, STANDARD_GRAVITY / COUNTS_PER_G)
KINDS = {
    GENERAL: Kind("general", 53, 1, 1000, _general),
    SUMMARY: Kind("summary", 71, 1, 1000, _summary),
    BREATHING: Kind("breathing", 32, 18, 56, _waveform(SIB.BreathingWaveform, 1)),
    ECG: Kind("ECG", 88, 63, 4, _waveform(SIB.Ecg, ECG_MV_PER_COUNT)),
    R_TO_R: Kind("R-to-R", 45, 18, 56, _r_to_r),
    ACCELERATION: Kind("acceleration", 84, 20, 20, _acceleration, _XYZ),
    ACCELERATION_100_MG: Kind("acceleration", 84, 20, 20, _signed_acceleration, _XYZ),
}
