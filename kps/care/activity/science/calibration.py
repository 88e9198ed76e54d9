"""A person's threshold from nine minutes: three seated, three on a step, three standing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from kps.care.activity.science.intensity import Method, smooth
from kps.common.timing import SECOND

METHODS = ("range", "means", "gaussian", "pooled")
PHASE_S = 180
_MIN_PHASE_SAMPLES = 150
"""The number of samples that each phase needs."""


@dataclass(frozen=True, eq=False)
class Trial:
    """The filtered activity level in each phase."""

    rest: NDArray[np.float64]
    effort: NDArray[np.float64]
    recovery: NDArray[np.float64]

    @classmethod
    def of(cls, times: NDArray[np.int64], vmu: NDArray[np.float64], method: Method) -> Self:
        """Build a trial from the first nine minutes. Raise `ValueError` if they do not fit."""
        phase = (times - times[:1]) // (PHASE_S * SECOND)
        filtered = smooth(times[phase < 3], vmu[phase < 3], method)
        phases = [filtered[phase[phase < 3] == number] for number in range(3)]
        for name, values in zip(("seated", "stepping", "standing"), phases, strict=True):
            if len(values) < _MIN_PHASE_SAMPLES:
                raise ValueError(
                    f"the {name} phase has only {len(values)} of {PHASE_S} samples: "
                    "record three minutes seated, three on a step and three standing"
                )
        trial = cls(*phases)
        if trial.effort.mean() <= max(trial.rest.mean(), trial.recovery.mean()) + 0.005:
            raise ValueError(
                "minutes 4 to 6 show no more movement than the others: "
                "start the recording as the seated phase begins"
            )
        return trial

    @property
    def quiet(self) -> NDArray[np.float64]:
        return np.concatenate([self.rest, self.recovery])


def midway(*levels: float) -> float:
    return (min(levels) + max(levels)) / 2


def gaussian(low_mean: float, low_sd: float, high_mean: float, high_sd: float) -> float:
    """Return the level that is as many standard deviations from one mean as from the other."""
    if low_sd + high_sd < 1e-9:
        return midway(low_mean, high_mean)
    return (low_mean * high_sd + high_mean * low_sd) / (low_sd + high_sd)


def threshold(trials: Sequence[Trial], method: str = "means") -> float:
    """Return a person's or a group's threshold. A group's is the mean, unless `pooled`."""
    if method not in METHODS:
        raise ValueError(f"the method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "pooled":
        quiet = np.concatenate([trial.quiet for trial in trials])
        return _between(quiet, np.concatenate([trial.effort for trial in trials]))
    return float(np.mean([_individual_threshold(trial, method) for trial in trials]))


def _individual_threshold(trial: Trial, method: str) -> float:
    phases = (trial.rest, trial.effort, trial.recovery)
    if method == "range":
        return midway(*np.concatenate(phases).tolist())
    if method == "means":
        return midway(*(float(phase.mean()) for phase in phases))
    return _between(trial.quiet, trial.effort)


def _between(low: NDArray[np.float64], high: NDArray[np.float64]) -> float:
    return gaussian(*(float(x) for side in (low, high) for x in (side.mean(), side.std(ddof=1))))
