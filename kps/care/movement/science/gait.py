"""Computes each second's activity level, mean direction and gait from raw acceleration.

Steps are detected in the acceleration's magnitude, which is independent of the sensor's
orientation.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kps.dsp.frames import RATE, Floats, Micros, Run, degrees_between, frames_of, lengths
from ontology.units import STANDARD_GRAVITY

AT_REST, WALKING, RUNNING = range(3)
CONTEXT_S = 20
"""Samples further than this from a second do not affect its features."""
_STEP_G = 0.035
_QUICKEST_STEP, _SLOWEST_STEP = 12, 70
"""The shortest and longest step intervals, in frames."""
_MIN_STEPS = 5
_MAX_SWAY_DEG = 20.0
_LONGEST_PAUSE = 3 * RATE
_RUNNING_G_HZ = 0.95
"""The RMS bounce times the steps a second: running is both harder and quicker."""
_STEADY_S = 7


class SecondFeatures(NamedTuple):
    """Features of the acceleration, one row for each second."""

    starts: NDArray[np.int64]
    """The start of each second, in seconds since 1970."""
    vmu: Floats
    mean: Floats
    """The mean acceleration, in g."""
    gait: NDArray[np.int64]
    steady: NDArray[np.bool_]
    """Whether the second lies well inside a walk, so that its mean points up."""

    def where(self, kept: NDArray[np.bool_]) -> "SecondFeatures":
        return SecondFeatures._make(column[kept] for column in self)


def extract_features(times: Micros, acceleration: Floats) -> SecondFeatures:
    """Return per-second features of an acceleration in m/s² that includes gravity.

    Seconds that the samples cover less than half of are left out.
    """
    none = SecondFeatures(
        np.empty(0, int), np.empty(0), np.empty((0, 3)), np.empty(0, int), np.empty(0, bool)
    )
    parts = [features_of_run(run) for run in frames_of(times, acceleration)]
    return SecondFeatures._make(
        np.concatenate(columns) for columns in zip(none, *parts, strict=True)
    )


def features_of_run(run: Run) -> SecondFeatures:
    force = run.values / STANDARD_GRAVITY
    gravity, size = _moving_average(force, RATE + 1), _moving_average(lengths(force), 5)
    bounce = size - _moving_average(size, RATE + 1)
    second = (np.arange(run.first, run.stop) - 1) // RATE
    firsts = np.flatnonzero(np.diff(second, prepend=second[0] - 1))
    counts = np.diff(firsts, append=len(second))

    def each_second(values: Floats) -> Floats:
        means: Floats = (np.add.reduceat(values, firsts).T / counts).T
        return means

    steps = _steps(bounce, gravity)
    stepping = each_second(_stepping(steps, len(force))) >= 0.5
    vigour = np.sqrt(each_second(bounce**2)) * each_second(_cadence(steps, len(force)))
    running = np.median(_sliding_windows(vigour, 5), axis=1) > _RUNNING_G_HZ
    gait = np.where(stepping, np.where(running, RUNNING, WALKING), AT_REST)
    steady = sliding_window_view(np.pad(stepping, _STEADY_S // 2), _STEADY_S).min(axis=1)
    vmu = np.round(each_second(lengths(force - gravity)), 4)
    found = SecondFeatures(second[firsts], vmu, each_second(force), gait, steady)
    return found.where(counts > RATE // 2)


def _steps(bounce: Floats, gravity: Floats) -> NDArray[np.intp]:
    """Return the frames of the steps: bounces during which the trunk's tilt is steady."""
    swing = _moving_average(bounce, 7)
    summits = swing >= _sliding_windows(swing, 2 * _QUICKEST_STEP + 1).max(axis=1)
    steps = np.flatnonzero(summits & (swing > _STEP_G))
    before, after = (gravity[(steps + side).clip(0, len(gravity) - 1)] for side in (-25, 25))
    return steps[degrees_between(before, after) < _MAX_SWAY_DEG]


def _cadence(steps: NDArray[np.intp], frames: int) -> Floats:
    cadences = np.concatenate([[0], RATE / np.diff(steps), [0]])
    return cadences[steps.searchsorted(np.arange(frames))]


def _stepping(steps: NDArray[np.intp], frames: int) -> Floats:
    """Return 1 for frames in a series of steps or a brief pause between two, and else 0."""
    stepping, until = np.zeros(frames), -2 * _LONGEST_PAUSE
    for series in np.split(steps, np.flatnonzero(np.diff(steps) > _SLOWEST_STEP) + 1):
        if len(series) >= _MIN_STEPS:
            first = until if series[0] - until <= _LONGEST_PAUSE else series[0] - RATE // 2
            until = series[-1]
            stepping[max(0, first) : until + RATE // 2] = 1
    return stepping


def _sliding_windows(values: Floats, width: int) -> Floats:
    return sliding_window_view(np.pad(values, width // 2, "edge"), width)


def _moving_average(values: Floats, width: int) -> Floats:
    """Return a centred moving average whose window shrinks at the ends."""
    sums, places = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0), np.arange(len(values))
    first, stop = ((places + side).clip(0, len(values)) for side in (-(width // 2), width // 2 + 1))
    means: Floats = ((sums[stop] - sums[first]).T / (stop - first)).T
    return means
