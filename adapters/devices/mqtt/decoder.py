"""Decodes one device's MQTT payloads into readings and signals, with no I/O."""

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters.common.series import build_signal
from adapters.devices.mqtt.mapping import Mapping, Measure
from adapters.devices.readings import CLOCK_TOLERANCE, CLOCK_UNSET, Reading, measured, valid_mask
from ontology import Iri
from ontology.readings import parse_state, states
from sib import Signal

MAX_BYTES = 1 << 20
_EARLIEST = datetime(2010, 1, 2, tzinfo=UTC)
"""A clock that was never set counts from 1970 or 2000."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_MAX_JITTER_US = 500_000


@dataclass
class Decoded:
    spots: list[tuple[Reading, datetime]] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)


class Decoder:
    """Decodes one device's payloads, keeping the times of its streams continuous."""

    def __init__(self, mapping: Mapping) -> None:
        self.mapping = mapping
        self._last_us: dict[int, int] = {}
        """For each measure, the last time assigned to a value that had no timestamp."""

    def decode(
        self, payload: bytes, arrival: datetime, zone: tzinfo, *, retained: bool = False
    ) -> Decoded:
        """Decode a payload, or raise `ValueError`.

        A `retained` message may be of any age, so its values are dropped unless it has a timestamp.
        """
        if len(payload) > MAX_BYTES:
            raise ValueError("it is larger than 1 MiB")
        decoded, found = Decoded(), False
        try:
            raw = self._parsed(payload)
            is_many = isinstance(raw, list) and raw and all(isinstance(m, dict) for m in raw)
            for message in raw if is_many else [raw]:
                stamps = self._stamps(message, arrival, zone)
                for number, measure in enumerate(self.mapping.measures):
                    values = _values(message, measure)
                    found |= values is not None
                    if values is not None and len(values) and (stamps or not retained):
                        self._add(decoded, number, values, stamps, arrival)
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
            raise ValueError("it is not JSON") from None
        except OverflowError:
            raise ValueError("a number in it is too large") from None
        if not found:
            raise ValueError("it has none of the mapping's fields")
        return decoded

    def _parsed(self, payload: bytes) -> Any:
        """Parse JSON, or a bare word such as `ON` if the whole payload is mapped to a state."""
        try:
            return json.loads(payload)
        except json.JSONDecodeError:
            if any(not each.field and states(each.property) for each in self.mapping.measures):
                return payload.decode()
            raise

    def _stamps(self, message: object, arrival: datetime, zone: tzinfo) -> list[int]:
        """Return the timestamps in microseconds; none if they are absent or implausible."""
        if self.mapping.time is None:
            return []
        raw = _at(message, self.mapping.time)
        if raw is _ABSENT or raw is None:
            return []
        times = [_time(each, zone) for each in (raw if isinstance(raw, list) else [raw])]
        if all(_EARLIEST <= time <= arrival + CLOCK_TOLERANCE for time in times):
            return [(time - _EPOCH) // _MICROSECOND for time in times]
        return []

    def _add(
        self,
        decoded: Decoded,
        number: int,
        values: NDArray[np.float64],
        stamps: list[int],
        arrival: datetime,
    ) -> None:
        measure = self.mapping.measures[number]
        observed = Iri(measure.property)
        micros = self._micros(number, len(values), stamps, (arrival - _EPOCH) // _MICROSECOND)
        if measure.stream:
            signal = build_signal(
                observed,
                micros.view("datetime64[us]"),
                np.where(valid_mask(observed, values), values, np.nan),
                [],
                name=measure.name,
                channels=measure.columns(),
                rate_hz=measure.rate_hz,
            )
            decoded.signals += [signal] if len(signal.times) else []
        else:
            flags = (CLOCK_UNSET,) if self.mapping.time and not stamps else ()
            decoded.spots += [
                (Reading(kept, flags=flags), _EPOCH + int(time) * _MICROSECOND)
                for time, value in zip(micros, values.tolist(), strict=True)
                if (kept := measured({observed: value}))
            ]

    def _micros(self, number: int, count: int, stamps: list[int], now: int) -> NDArray[np.int64]:
        if len(stamps) == count:
            return np.array(stamps, np.int64)
        rate = self.mapping.measures[number].rate_hz
        if len(stamps) > 1 or (count > 1 and not rate):
            raise ValueError('several values need a time each, or a stream with "rate_hz"')
        step = 1e6 / rate if rate else 0.0
        first = stamps[0] if stamps else now - (count - 1) * step
        if not stamps:
            last = self._last_us.get(number, 0)
            if count > 1 and first - (last + step) < _MAX_JITTER_US:
                # Ignore arrival jitter: continue from the last sample, and slow a fast clock by 1
                # %.
                step *= 0.99 if last + step - first > _MAX_JITTER_US else 1
                first = last + step
            first = max(first, last + 1)
        micros = np.rint(round(first) + np.arange(count) * step).astype(np.int64)
        if not _EARLIEST.timestamp() * 1e6 <= micros[0] <= micros[-1] <= now + 86_400e6:
            raise ValueError('its values span too long a time: check "rate_hz"')
        if not stamps:
            self._last_us[number] = int(micros[-1])
        return micros


_ABSENT = object()


def _at(message: object, path: str) -> object:
    if isinstance(message, dict) and path in message:
        return message[path]
    for step in path.split(".") if path else ():
        if isinstance(message, dict) and step in message:
            message = message[step]
        elif isinstance(message, list) and step.isdecimal() and int(step) < len(message):
            message = message[int(step)]
        else:
            return _ABSENT
    return message


def _values(message: object, measure: Measure) -> NDArray[np.float64] | None:
    """Return the measure's values, a row for each sample, or None if the field is absent."""
    paths = [measure.field] if isinstance(measure.field, str) else measure.field
    raw = [_at(message, path) for path in paths]
    if all(each is _ABSENT for each in raw):
        return None
    columns = len(measure.columns() or ())
    if states(measure.property):
        raw = [_state_values(measure.property, each) for each in raw]
    try:
        values = np.array(raw, float)
        values = values[0] if isinstance(measure.field, str) else values.T
        if values.ndim > 1 + bool(columns) or (columns and values.shape[-1:] != (columns,)):
            raise ValueError
    except (TypeError, ValueError):
        wanted = f"{columns} numbers a sample" if columns else "a number, or a list of them"
        raise ValueError(f"{', '.join(paths) or 'the payload'} must be {wanted}") from None
    with np.errstate(over="ignore"):
        return measure.convert(values.reshape((-1, columns) if columns else -1))


def _state_values(observed: str, raw: object) -> object:
    if isinstance(raw, list):
        return [_state_values(observed, each) for each in raw]
    return None if raw is None or raw is _ABSENT else parse_state(observed, raw)


def _time(raw: object, zone: tzinfo) -> datetime:
    """Parse ISO 8601, or Unix time in s, ms, µs or ns, as its magnitude implies."""
    try:
        if isinstance(raw, str) and not raw.replace(".", "", 1).isdecimal():
            time = datetime.fromisoformat(raw)
            return time if time.tzinfo else time.replace(tzinfo=zone)
        if isinstance(raw, str | int | float):
            count = float(raw)
            scale = next(scale for scale in (1, 1e3, 1e6, 1e9) if abs(count) < 1e11 * scale)
            return _EPOCH + timedelta(seconds=count / scale)
    except (ValueError, StopIteration, OverflowError):
        pass
    raise ValueError("its time must be ISO 8601, or seconds or milliseconds since 1970")
