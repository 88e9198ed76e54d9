"""The breathing rate over time, and that of a whole recording. Times are in microseconds."""

from collections import Counter
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

import numpy as np

from kps.care.breathing.science.rate import Estimate, estimate
from kps.dsp.frames import Floats, Micros
from ontology.sound import PROFILE_HZ

Method = Callable[[Floats], Estimate]

WINDOW, STEP = 60_000_000, 15_000_000
_FRAME = 1_000_000 // PROFILE_HZ
_SHORTEST = 30_000_000
_LONGEST_STEP = 500_000
_JUDGED_WHOLE = 90_000_000
_MIN_RATED = 0.25
"""Among many windows of noise, the odd one shows a rhythm by chance."""


class Window(NamedTuple):
    start: int
    end: int
    estimate: Estimate


def windows(times: Micros, profile: Floats, after: int, method: Method = estimate) -> list[Window]:
    """Estimate the rate in each window that ends after `after`.

    Windows end on the quarter minute and span no gap, so live and imported sound give the same
    ones.
    """
    found = []
    for run_times, rows in _runs(times, profile):
        first = (max(after, int(run_times[0]) + _SHORTEST - 1) // STEP + 1) * STEP
        for end in range(first, int(run_times[-1]) + _FRAME + 1, STEP):
            start = max(end - WINDOW, int(run_times[0]))
            found.append(Window(start, end, method(_resample(run_times, rows, start, end))))
    return found


def overall(times: Micros, profile: Floats, found: list[Window], method: Method) -> Estimate:
    """Estimate a short recording's rate in one piece, and a long one's as its windows' median."""
    if times[-1] - times[0] <= _JUDGED_WHOLE or not found:
        times, rows = max(_runs(times, profile), key=lambda run: len(run[0]))
        return method(_resample(times, rows, int(times[0]), int(times[-1]) + _FRAME))
    estimates = [window.estimate for window in found]
    rated = [each for each in estimates if each.rate is not None]
    if len(rated) < _MIN_RATED * len(estimates):
        reason = Counter(each.reason for each in estimates if each.reason).most_common(1)[0][0]
        return Estimate(None, median(each.quality for each in estimates), reason=reason)
    return Estimate(
        round(median(each.rate or 0 for each in rated), 2),
        median(each.quality for each in rated),
        Counter(each.kind for each in rated).most_common(1)[0][0],
    )


def _runs(times: Micros, profile: Floats) -> list[tuple[Micros, Floats]]:
    if not (whole := np.isfinite(profile).all(axis=1)).all():
        times, profile = times[whole], profile[whole]
    cuts = np.flatnonzero(np.diff(times) > _LONGEST_STEP) + 1
    runs = zip(np.split(times, cuts), np.split(profile, cuts), strict=True)
    return [run for run in runs if len(run[0])]


def _resample(times: Micros, rows: Floats, start: int, end: int) -> Floats:
    """Resample to exactly 50 ms a frame, which some sampling rates do not give."""
    nearest = times.searchsorted(np.arange(start, end, _FRAME) - _FRAME // 2)
    return rows[np.minimum(nearest, times.searchsorted(end) - 1)]
