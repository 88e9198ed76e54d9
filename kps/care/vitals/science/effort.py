"""Classifies a patient's exertion at the time of a reading. It is causal, so it adds no delay."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from kps.care.vitals.science.readings import NEVER
from kps.common.timing import SECOND

_RECENT = 10 * SECOND
"""An activity level older than this counts as unknown."""
_WINDOW, _SUSTAINED = 15 * SECOND, 10 * SECOND
"""The movement needed within the window to start a recovery period. A turn in bed is less."""
LOOK_BACK = _WINDOW + _RECENT


class Exertion(IntEnum):
    UNKNOWN = 0
    REST = 1
    EFFORT = 2
    RECOVERY = 3


@dataclass(frozen=True, eq=False)
class Activity:
    exertion: NDArray[np.int64]
    levels: NDArray[np.float64]
    """The most recent VMU in g, or NaN."""
    sources: tuple[str, ...] = ()

    @property
    def excused(self) -> NDArray[np.bool_]:
        return self.exertion >= Exertion.EFFORT


def activity_at(
    times: NDArray[np.int64],
    vmu_times: NDArray[np.int64],
    vmu: NDArray[np.float64],
    threshold: float,
    recovery_s: float,
) -> Activity:
    """Classify the exertion at `times`. The VMU must start `recovery_s` + `LOOK_BACK` earlier."""
    vmu_times, vmu = np.append(NEVER, vmu_times), np.append(0.0, np.round(vmu, 9))
    moving, steps = vmu > threshold, np.diff(vmu_times, prepend=NEVER)
    moved = np.cumsum(moving * np.where(steps > _RECENT, SECOND, steps))
    before = np.maximum(np.searchsorted(vmu_times, vmu_times - _WINDOW, "right") - 1, 0)
    sustained = moving & (moved - moved[before] >= _SUSTAINED)
    last_effort = np.maximum.accumulate(np.where(sustained, vmu_times, NEVER))
    at = np.searchsorted(vmu_times, times, "right") - 1
    known = times - vmu_times[at] <= _RECENT
    exertion = np.select(
        [known & moving[at], times - last_effort[at] <= recovery_s * SECOND, known],
        [Exertion.EFFORT, Exertion.RECOVERY, Exertion.REST],
        Exertion.UNKNOWN,
    )
    return Activity(exertion, np.where(known, vmu[at], np.nan))
