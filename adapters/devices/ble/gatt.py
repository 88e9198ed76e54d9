"""Parses the Bluetooth SIG's health characteristics into readings, with no I/O."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from adapters.devices.readings import CLOCK_UNSET, STORED, Reading, device_time, flags_in, measured
from ontology import SIB, Iri

DATE_TIME = struct.Struct("<H5B")
UNKNOWN_USER = "user-unknown"
_MMHG_PER_KPA, _KG_PER_LB = 7.50062, 0.45359237
_CUFF_STATUS = {0: "movement", 1: "loose-cuff", 2: "irregular-pulse", 5: "wrong-position"}
_SITES = ("armpit", "body", "ear", "finger", "gut", "mouth", "rectum", "toe", "eardrum")
_OXIMETER_STATUS = {6: "early-estimate", 9: STORED, 14: "questionable"}
_SPOT_STATUS = {5: "early-estimate", **_OXIMETER_STATUS}  # "ongoing" is normal in a stream
_NOT_A_MEASUREMENT = sum(1 << bit for bit in (10, 11, 12, 13, 15))  # demo, test, invalid…
_SENSOR_WARNINGS = {
    **dict.fromkeys((2, 3, 4), "poor-signal"),
    5: "low-perfusion",
    6: "erratic-signal",
    8: "questionable-pulse",
    10: "interference",
    12: "unknown-sensor",
}
_SENSOR_FAULTS = {1: "sensor-fault", 7: "no-pulse-signal", 14: "sensor-fault"}
_SENSOR_OFF = sum(1 << bit for bit in (11, 13, 15))
_CONSENT, _RESPONSE, _SUCCESS = 0x02, 0x20, 0x01
_CONSENT_REFUSALS = {
    2: "consent is not supported",
    3: "it has no such user",
    5: "the code is wrong",
}


def uuid(short: int) -> str:
    return f"0000{short:04x}-0000-1000-8000-00805f9b34fb"


class _Fields:
    """Reads a characteristic's fields in order, raising `ValueError` if it is truncated."""

    def __init__(self, data: bytes) -> None:
        self.rest = data
        self._flags = self.unsigned(1)

    def has(self, bit: int) -> bool:
        return bool(self._flags >> bit & 1)

    def take(self, size: int) -> bytes:
        if len(self.rest) < size:
            raise ValueError("it is shorter than its flags say")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def unsigned(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def medical_float(self, size: int = 2) -> float:
        """Read an IEEE 11073 SFLOAT or FLOAT. Every reserved value becomes NaN."""
        word, bits = self.unsigned(size), 6 * size
        if abs(word - (1 << bits - 1)) <= 2:
            return float("nan")
        mantissa, exponent = _signed(word % (1 << bits), bits), _signed(word >> bits, 2 * size)
        return float(f"{mantissa}e{exponent}")

    def stamp(self, bit: int) -> tuple[datetime | None, tuple[str, ...]]:
        if not self.has(bit):
            return None, ()
        stamp = date_time(self.take(DATE_TIME.size))
        return stamp, () if stamp else (CLOCK_UNSET,)

    def user(self, bit: int) -> tuple[str, ...]:
        if not self.has(bit):
            return ()
        return (UNKNOWN_USER if (user := self.unsigned(1)) == 0xFF else f"user-{user}",)


def _signed(word: int, bits: int) -> int:
    return word - (word >> bits - 1 << bits)


def date_time(data: bytes) -> datetime | None:
    return device_time(*DATE_TIME.unpack_from(data)) if len(data) >= DATE_TIME.size else None


def heart_rate(data: bytes) -> Reading:
    fields = _Fields(data)
    rate = fields.unsigned(2 if fields.has(0) else 1)
    if fields.has(2) and not fields.has(1):
        return Reading({SIB.Worn: 0.0})
    fields.take(2 * fields.has(3))
    ticks = [fields.unsigned(2) for _ in range(fields.has(4) * len(fields.rest) // 2)]
    values = measured({SIB.HeartRate: rate, SIB.Worn: 1.0 if fields.has(2) else None})
    return Reading(values, intervals_ms=tuple(tick * 1000 / 1024 for tick in ticks if tick))


def blood_pressure(data: bytes) -> Reading:
    fields = _Fields(data)
    scale = _MMHG_PER_KPA if fields.has(0) else 1.0
    systolic, diastolic, _ = (round(fields.medical_float() * scale, 1) for _ in range(3))
    stamp, flags = fields.stamp(1)
    pulse = fields.medical_float() if fields.has(2) else None
    flags += fields.user(3)
    flags += flags_in(fields.unsigned(2), _CUFF_STATUS) if fields.has(4) else ()
    values = {
        SIB.SystolicPressure: systolic,
        SIB.DiastolicPressure: diastolic,
        SIB.HeartRate: pulse,
    }
    return Reading(measured(values), stamp, flags)


def weight(data: bytes) -> Reading:
    fields = _Fields(data)
    count = fields.unsigned(2)
    kilograms = round(count * (0.01 * _KG_PER_LB if fields.has(0) else 0.005), 3)
    stamp, flags = fields.stamp(1)
    values = measured({SIB.BodyWeight: None if count == 0xFFFF else kilograms})
    return Reading(values, stamp, flags + fields.user(2))


def temperature(data: bytes) -> Reading:
    fields = _Fields(data)
    degrees = fields.medical_float(4)
    celsius = round((degrees - 32) / 1.8, 2) if fields.has(0) else degrees
    stamp, flags = fields.stamp(1)
    if fields.has(2) and 1 <= (site := fields.unsigned(1)) <= len(_SITES):
        flags += (_SITES[site - 1],)
    return Reading(measured({SIB.BodyTemperature: celsius}), stamp, flags)


def oximeter_spot(data: bytes) -> Reading:
    fields = _Fields(data)
    values = {SIB.OxygenSaturation: fields.medical_float(), SIB.HeartRate: fields.medical_float()}
    stamp, flags = fields.stamp(0)
    kept, more, _ = _apply_status(fields, values, 1, _SPOT_STATUS)
    return Reading(kept, stamp, flags + more + (CLOCK_UNSET,) * fields.has(4))


def oximeter_continuous(data: bytes) -> Reading:
    fields = _Fields(data)
    values = {SIB.OxygenSaturation: fields.medical_float(), SIB.HeartRate: fields.medical_float()}
    fields.take(4 * (fields.has(0) + fields.has(1)))
    kept, flags, worn = _apply_status(fields, values, 2, _OXIMETER_STATUS)
    if "questionable" in flags or STORED in flags:
        kept = {}
    return Reading(kept | ({SIB.Worn: float(worn)} if fields.has(3) else {}), flags=flags)


def _apply_status(
    fields: _Fields, values: dict[Iri, float], bit: int, meanings: dict[int, str]
) -> tuple[dict[Iri, float], tuple[str, ...], bool]:
    """Apply the status fields. Return the valid values, the flags, and whether it is worn."""
    status = fields.unsigned(2) if fields.has(bit) else 0
    sensor = fields.unsigned(3) if fields.has(bit + 1) else 0
    faults = flags_in(sensor, _SENSOR_FAULTS)
    invalid = status & _NOT_A_MEASUREMENT or sensor & _SENSOR_OFF or faults
    flags = flags_in(status, meanings) + flags_in(sensor, _SENSOR_WARNINGS) + faults
    return {} if invalid else measured(values), flags, not sensor & _SENSOR_OFF


def battery(data: bytes) -> Reading:
    return Reading(measured({SIB.BatteryLevel: _Fields(b"\0" + data).unsigned(1)}))


def consent(user: int, code: int) -> bytes:
    """Build the User Control Point request that unlocks one user's readings."""
    return struct.pack("<BBH", _CONSENT, user, code)


def consent_refusal(response: bytes) -> str | None:
    """Return why consent was refused, or None for success or an unrelated response."""
    if len(response) < 3 or response[:2] != bytes([_RESPONSE, _CONSENT]) or response[2] == _SUCCESS:
        return None
    return _CONSENT_REFUSALS.get(response[2], "it gives no reason")


@dataclass(frozen=True)
class Characteristic:
    parse: Callable[[bytes], Reading]
    streams: bool = False


BATTERY = uuid(0x2A19)
CHARACTERISTICS = {
    uuid(0x2A37): Characteristic(heart_rate, streams=True),
    uuid(0x2A35): Characteristic(blood_pressure),
    uuid(0x2A9D): Characteristic(weight),
    uuid(0x2A1C): Characteristic(temperature),
    uuid(0x2A5E): Characteristic(oximeter_spot),
    uuid(0x2A5F): Characteristic(oximeter_continuous, streams=True),
    BATTERY: Characteristic(battery),
}
MEASURES = CHARACTERISTICS.keys() - {BATTERY}
CURRENT_TIME, CLOCK = uuid(0x2A2B), uuid(0x2A08)
USER_CONTROL_POINT = uuid(0x2A9F)
SERVICES = {
    uuid(0x180D): "heart rate",
    uuid(0x1810): "blood pressure",
    uuid(0x181D): "weight",
    uuid(0x1809): "temperature",
    uuid(0x1822): "pulse oximetry",
}
