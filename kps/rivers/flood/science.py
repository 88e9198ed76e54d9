"""Tracks a river's stage reading by reading, and evaluates its warnings. Times are in seconds."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

RISE, JUMP = "rise", "jump"
_HOUR = 3600.0
_MINUTE = 60.0
_MAX_CONFIRMATION_WAIT_S = 2700.0


@dataclass(frozen=True)
class Limits:
    thresholds: dict[str, float]
    """The alarm stages by name, in ascending order."""
    rise_m_per_h: float
    jump_m: float
    hysteresis_m: float
    silence_s: float


@dataclass
class Sensor:
    """One sensor's state. A sudden reading is suspect until the next shows if it was a spike."""

    time: float
    stage: float
    rise: float = 0.0
    earlier: list[list[float]] = field(default_factory=list)
    """Times and stages, at most one a minute, back to the last that is an hour old."""
    doubted: list[float] | None = None

    @property
    def newest(self) -> list[float]:
        return self.doubted or [self.time, self.stage]

    def read(self, time: float, stage: float, limits: Limits) -> None:
        if self.doubted:
            if abs(stage - self.doubted[1]) > abs(stage - self.stage):
                self.doubted = None
            else:
                self.accept_suspect()
                return self._accept(time, stage)
        step = stage - self.stage
        # A jump is plausible on a fast-rising river, and suspecting a fall delays no alarm.
        leaps = step >= limits.jump_m and self.rise < limits.rise_m_per_h
        if (leaps or -step >= limits.rise_m_per_h) and time - self.time <= limits.silence_s:
            self.doubted = [time, stage]
        else:
            self._accept(time, stage)

    def accept_suspect(self) -> None:
        if self.doubted:
            self._accept(*self.doubted)
            self.doubted = None

    @property
    def confirmation_timeout_s(self) -> float:
        """How long to wait for the next reading before accepting the suspect one."""
        return min(max(1.5 * (self.newest[0] - self.time), 5.0), _MAX_CONFIRMATION_WAIT_S)

    def _accept(self, time: float, stage: float) -> None:
        if not self.earlier or self.time - self.earlier[-1][0] >= _MINUTE:
            self.earlier.append([self.time, self.stage])
        while len(self.earlier) > 1 and self.earlier[1][0] <= time - _HOUR:
            del self.earlier[0]
        (first_time, first), *rest = *self.earlier, [time, stage]
        if first_time < time - _HOUR:
            # Readings seldom fall just on the hour, and without this a part of the rise is lost.
            first += (rest[0][1] - first) * (time - _HOUR - first_time) / (rest[0][0] - first_time)
        self.rise = stage - min(first, *(each for _, each in rest))
        self.time, self.stage = time, stage


class FloodMonitor:
    """Monitors a station by its highest sensor, so that a stuck one cannot mask a flood."""

    def __init__(self, saved: dict[str, dict[str, Any]], limits: Limits) -> None:
        self.sensors = {name: Sensor(**fields) for name, fields in saved.items()}
        self.limits = limits

    def saved(self) -> dict[str, dict[str, Any]]:
        return {name: vars(sensor) for name, sensor in self.sensors.items()}

    def read(self, name: str, time: float, stage: float) -> bool:
        """Process a reading, and return whether it is new."""
        sensor = self.sensors.get(name)
        if sensor is None:
            self.sensors[name] = Sensor(time, stage)
        elif time < sensor.newest[0] or [time, stage] == sensor.newest:
            return False
        else:
            sensor.read(time, stage, self.limits)
        return True

    @property
    def time(self) -> float:
        return max(sensor.newest[0] for sensor in self.sensors.values())

    @property
    def stage(self) -> float:
        return max(sensor.stage for sensor in self._reporting())

    @property
    def rise(self) -> float:
        return max(sensor.rise for sensor in self._reporting())

    @property
    def leap(self) -> float | None:
        """The highest suspect reading that is a sudden rise, if any."""
        leaps = [s.doubted[1] for s in self._reporting() if s.doubted and s.doubted[1] > s.stage]
        return max(leaps, default=None)

    def warnings(self, raised: Collection[str]) -> list[str]:
        """Return the names of the exceeded thresholds, and `RISE` and `JUMP` if they apply."""
        limits, stage = self.limits, self.stage
        holding = [
            name
            for name, threshold in limits.thresholds.items()
            if stage >= threshold - limits.hysteresis_m * (name in raised)
        ]
        if self.rise >= limits.rise_m_per_h / (2 if RISE in raised else 1):
            holding.append(RISE)
        return holding if self.leap is None else [*holding, JUMP]

    def _reporting(self) -> list[Sensor]:
        since = self.time - self.limits.silence_s
        return [sensor for sensor in self.sensors.values() if sensor.newest[0] >= since]
