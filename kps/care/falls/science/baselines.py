"""The two published threshold predictors, for one sensor or a pair, at any sampling rate."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kps.care.falls.science.predictor import REFRACTORY
from kps.dsp.frames import LONGEST_STEP, Floats, Micros, lengths

_PUBLISHED_HZ = 128
_HOLD, _LOOK_BACK = (samples * 1e6 / _PUBLISHED_HZ for samples in (5, 40))
_TOGETHER = 1_000_000


class Thresholds(NamedTuple):
    """One site's thresholds, in m/s² and °/s. `fv` is a sum of samples at 128 Hz."""

    a1: float
    a2: float
    g1: float
    g2: float
    fv: float


SITES = {
    "trunk": Thresholds(8, 6, 20, 40, 480),
    "neck": Thresholds(7.5, 7.3, 10, 15, 400),
    "wrist": Thresholds(10, 8, 0, 10, 600),
    "pocket": Thresholds(10, 8, 20, 80, 710),
    "thigh": Thresholds(9, 7, 10, 30, 530),
}


def baseline(
    acceleration: tuple[Micros, Floats],
    angular_rate: tuple[Micros, Floats],
    site: str,
    *,
    specific: bool,
) -> list[int]:
    """Return the prediction times (µs) of baseline 1 or, if `specific`, of baseline 2."""
    limits, (times, a), (turn_times, w) = (
        SITES[site],
        *map(_magnitudes, (acceleration, angular_rate)),
    )
    if len(times) < 2 or not len(turn_times):
        return []
    latest = turn_times.searchsorted(times, "right") - 1
    w = np.where((latest >= 0) & (times - turn_times[latest] <= LONGEST_STEP), w[latest], -1)
    steps = np.diff(times, prepend=2 * times[0] - times[1])
    unbroken = steps <= LONGEST_STEP
    sinking = (a < limits.a1) & (w > limits.g1)
    opens = sinking & ~(np.append(False, sinking[:-1]) & unbroken)
    began = times[np.maximum.accumulate(np.where(opens, np.arange(len(times)), 0))]
    # A sample stands for one step, and the hold is met to the nearest sample.
    held = times - began + 1.5 * steps >= _HOLD
    fires = sinking & held & (a < limits.a2) & (w > limits.g2)
    if specific:
        sums = np.cumsum(a * steps * unbroken) * (_PUBLISHED_HZ / 1e6)
        ready = np.flatnonzero(fires)
        crossings = ready[np.diff(began[ready], prepend=times[0] - 1) > 0]
        opening = began[crossings] - _LOOK_BACK - steps[crossings]
        passed = sums[crossings] - np.interp(opening, times, sums) > limits.fv
        return debounce(times[crossings[passed]].tolist())
    return debounce(times[fires].tolist())


def paired(first: list[int], second: list[int], *, specific: bool) -> list[int]:
    """Combine two sensors: baseline 1 needs either, and baseline 2 both within a second."""
    if not specific:
        return debounce([*first, *second])
    others = np.array(second, np.int64)
    return debounce(
        min(time, other)
        for time in first
        for other in others[np.abs(others - time) <= _TOGETHER].tolist()
    )


def debounce(times: Iterable[int]) -> list[int]:
    """Drop each time that is within the refractory period of the last one kept."""
    kept: list[int] = []
    for time in sorted(times):
        if not kept or time - kept[-1] >= REFRACTORY:
            kept.append(time)
    return kept


def _magnitudes(samples: tuple[Micros, Floats]) -> tuple[Micros, Floats]:
    sizes = lengths(samples[1])
    return samples[0][np.isfinite(sizes)], sizes[np.isfinite(sizes)]
