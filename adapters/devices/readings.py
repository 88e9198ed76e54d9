"""The readings that device parsers return, and the conversion of device clocks to UTC."""

import asyncio
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ontology import SIB, Device, Iri, Observation
from ontology.readings import possible_range
from sib import Signal

STORED, CLOCK_UNSET, CLOCK_CORRECTED = "stored", "clock-unset", "clock-corrected"
LOW_BATTERY = "low-battery"
CLOCK_TOLERANCE = timedelta(minutes=2)
_LONGEST_STORED = timedelta(days=366)


@dataclass(frozen=True)
class Reading:
    """What a device measured at one time, in the ontology's units."""

    values: Mapping[Iri, float]
    stamp: datetime | None = None
    """The device's own clock, which has no zone."""
    flags: tuple[str, ...] = ()
    intervals_ms: tuple[float, ...] = field(default=(), kw_only=True)
    """The R-R intervals since the previous reading, the oldest first."""

    def fingerprint(self, device: Iri) -> str | None:
        """Return a key for deduplication, or None if the timestamp is not unique enough."""
        if self.stamp is None or self.stamp.timetuple()[1:6] == (1, 1, 0, 0, 0):
            return None  # the clock is stuck at its default
        content = f"{device} {self.stamp} {sorted(self.values.items())}"
        return hashlib.sha256(content.encode()).hexdigest()[:32]

    def observations(self, subject: str | None, device: Iri, time: datetime) -> list[Observation]:
        return [
            Observation(
                subject=subject,
                observed_property=observed,
                device=device,
                value=value,
                time=time,
                flags=self.flags,
            )
            for observed, value in self.values.items()
        ]


class ReadingSink(Protocol):
    """Receives readings from device links. A returned future is done once they are on disk."""

    def zone(self, device: Device) -> tzinfo: ...

    def spot(self, device: Device, reading: Reading, time: datetime) -> "asyncio.Future[None]": ...

    def stream(
        self, device: Device, signals: list[Signal], *, fresh: bool = True
    ) -> "asyncio.Future[None]": ...

    def dead_letter(self, source: str, data: bytes, reason: str) -> None:
        """Log a message that could not be parsed, and keep it in the dead-letter file."""


def valid_mask(observed: Iri, values: ArrayLike) -> NDArray[np.bool_]:
    """Return a mask that is False for "no value" codes, such as a pulse of zero."""
    values = np.asarray(values, float)
    least, most = possible_range(observed)
    return np.asarray(np.isfinite(values) & (values >= least) & (values <= most))


def measured(values: Mapping[Iri, float | None]) -> dict[Iri, float]:
    """Return the valid values, rounded to 12 significant digits."""
    return {
        observed: float(f"{value:.12g}")
        for observed, value in values.items()
        if value is not None and valid_mask(observed, value)
    }


def flags_in(word: int, meanings: Mapping[int, str]) -> tuple[str, ...]:
    """Return the names of the bits that are set in `word`."""
    return tuple(dict.fromkeys(name for bit, name in meanings.items() if word >> bit & 1))


def device_time(year: int, month: int, day: int, *time: int) -> datetime | None:
    """Return a naive time, or None for the invalid fields of a clock that was never set."""
    hour, minute, second = time
    try:
        stamp = datetime(year, month, day, hour, minute, second)  # noqa: DTZ001 (it has no zone)
    except ValueError:
        return None
    return stamp if 1900 <= year < 2199 else None


def resolve_time(
    reading: Reading, arrival: datetime, zone: tzinfo, clock: datetime | None = None
) -> tuple[Reading, datetime]:
    """Return the reading with its clock flags, and the UTC time at which it was taken.

    `clock` is what the device's clock showed at `arrival`, if known.
    """
    stamp, flags, time = reading.stamp, set(reading.flags), None
    if stamp is not None:
        by_stamp = _to_utc_before(stamp, zone, arrival)
        is_right = clock is not None and abs(_to_utc_before(clock, zone, arrival) - arrival) <= (
            CLOCK_TOLERANCE
        )
        age = None if clock is None or is_right else clock - stamp
        if age is not None and -CLOCK_TOLERANCE <= age <= _LONGEST_STORED:
            time = arrival - max(age, timedelta())
            flags = flags - {CLOCK_UNSET} | {CLOCK_CORRECTED}
        elif CLOCK_UNSET not in flags and -CLOCK_TOLERANCE <= arrival - by_stamp <= _LONGEST_STORED:
            time = by_stamp
        else:
            flags.add(CLOCK_UNSET)
            if clock is not None and clock - stamp > CLOCK_TOLERANCE:
                flags.add(STORED)
    if time is None and STORED in flags:
        # Its age is unknown, so date it in 1970: a recent time would show it as new.
        flags.add(CLOCK_UNSET)
        time = datetime.fromtimestamp(arrival.timestamp() % 86_400, UTC)
    elif time is not None and arrival - time > CLOCK_TOLERANCE:
        flags.add(STORED)
    return replace(reading, flags=tuple(sorted(flags))), time or arrival


def _to_utc_before(stamp: datetime, zone: tzinfo, arrival: datetime) -> datetime:
    """Convert to UTC. In a repeated hour, choose the later time unless it is in the future."""
    first, second = (stamp.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return second if first < second <= arrival + CLOCK_TOLERANCE else first


class Sampler:
    """Timestamps streamed readings that have no time of their own, and returns signals."""

    _MAX_DRIFT_US = 2_000_000

    def __init__(self) -> None:
        self._last_us = self._beat_us = 0

    def signals(self, reading: Reading, arrival: datetime) -> list[Signal]:
        now = self._last_us = max(round(arrival.timestamp() * 1e6), self._last_us + 1)
        found = [_signal(observed, [now], [value]) for observed, value in reading.values.items()]
        if intervals := reading.intervals_ms:
            # Each beat follows the last by its interval, unless packets were lost in between.
            beats = self._beat_us + np.cumsum(np.rint(np.array(intervals) * 1000).astype(np.int64))
            if now - beats[-1] > self._MAX_DRIFT_US:
                beats += now - beats[-1]
            self._beat_us = int(beats[-1])
            found.append(_signal(SIB.RrInterval, beats.tolist(), list(intervals)))
        return found


def _signal(observed: Iri, micros: list[int], values: list[float]) -> Signal:
    times = np.array(micros, np.int64).view("datetime64[us]")
    return Signal(observed_property=observed, times=times, values=np.array(values, float))
