"""A simulated person's day: rest, with spells of effort that raise the pulse."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_SPELL_S = 300
_RECOVERY_S = 40
_SEATED_S = 240


@dataclass(frozen=True)
class Vitals:
    """A value for each second."""

    activity: NDArray[np.float64]
    heart_rate: NDArray[np.float64]
    breathing_rate: NDArray[np.float64]


@dataclass(frozen=True)
class Spell:
    """A recurring episode of fast pulse, either on the stairs or at rest."""

    start: int
    length_s: int
    every_s: int
    pulse: float
    stairs: bool

    def holds(self, seconds: NDArray[np.int64]) -> NDArray[np.bool_]:
        since = seconds - self.start
        return (since >= 0) & (since % self.every_s < self.length_s)


@dataclass(frozen=True)
class Body:
    """A simulated person. Vitals depend only on the time, so history and live data join up."""

    seed: int
    resting_pulse: float = 68
    liveliness: float = 0.3
    """The share of the waking day that is effort."""
    spell: Spell | None = None

    def vitals(self, seconds: NDArray[np.int64]) -> Vitals:
        """Return the vitals at `seconds`, which count from 1970 in the person's local time."""
        effort = self._effort(seconds)
        lagged = [self._effort(seconds - lag) for lag in range(0, _RECOVERY_S, 5)]
        strain, noise = np.mean(lagged, axis=0), self._chance(seconds, 1) - 0.5
        drift = np.sin(seconds / 47 + self.seed) + np.sin(seconds / 410)
        pulse = self.resting_pulse + 34 * strain
        if self.spell:
            lags = range(0, _RECOVERY_S if self.spell.stairs else 1, 5)
            onset = np.mean([self.spell.holds(seconds - lag) for lag in lags], axis=0)
            pulse += (self.spell.pulse - pulse) * onset
        return Vitals(
            activity=np.round(0.015 + 0.02 * noise + effort * (0.13 + 0.08 * noise), 2),
            heart_rate=np.rint(pulse + 2 * drift + 2 * noise),
            breathing_rate=np.round(14 + 7 * strain + 0.6 * drift, 1),
        )

    def _effort(self, seconds: NDArray[np.int64]) -> NDArray[np.bool_]:
        hour = seconds % 86_400 / 3600
        share = np.where((hour >= 7) & (hour < 22), self.liveliness, 0.02)
        effort = self._chance(seconds // _SPELL_S, 0) < share
        if self.spell and self.spell.stairs:
            effort |= self.spell.holds(seconds)
        elif self.spell:
            # Seated since well before, so that it is no recovery from effort.
            effort &= ~(self.spell.holds(seconds) | self.spell.holds(seconds + _SEATED_S))
        return effort

    def _chance(self, ticks: NDArray[np.int64], salt: int) -> NDArray[np.float64]:
        """Return a deterministic pseudo-random number from 0 to 1 for each tick."""
        mixed = (ticks + (self.seed * 2 + salt << 40)).astype(np.uint64)
        for _ in range(2):
            mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15)
        return (mixed >> np.uint64(11)) / 2.0**53
