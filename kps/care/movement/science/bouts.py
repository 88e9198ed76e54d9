"""Classifies each second as lying, still, walking or running. Walking shows which way is up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kps.care.movement.science.gait import AT_REST, SecondFeatures
from kps.dsp.frames import Floats, degrees_between
from ontology.activity import Activity

ACTIVITIES = (Activity.STILL, Activity.WALKING, Activity.RUNNING, Activity.LYING)
"""Activities indexed by code. The first three codes equal the gait codes."""
LYING_DEG = 60.0
_LYING = ACTIVITIES.index(Activity.LYING)
_REMEMBERED_S = 60


class Bout(NamedTuple):
    """A period of one activity, in seconds since 1970."""

    start: int
    end: int
    activity: Activity


def initial_upright(seconds: SecondFeatures) -> Floats:
    """Return the mean acceleration of the first second of steady walking, if there is one."""
    return seconds.mean[seconds.steady][:1]


def classify(seconds: SecondFeatures, walked: Floats) -> tuple[NDArray[np.int64], Floats]:
    """Return each second's activity code, and the updated `walked`.

    `walked` holds the gravity direction in the latest seconds of steady walking. While it is empty,
    no second is classified as lying.
    """
    remembered = np.concatenate([walked, seconds.mean[seconds.steady]])
    known = len(walked) + np.cumsum(seconds.steady)
    resting = np.flatnonzero((seconds.gait == AT_REST) & (known > 0))
    codes = seconds.gait.copy()
    for rest in np.split(resting, np.flatnonzero(np.diff(known[resting])) + 1):
        if len(rest):
            up = np.median(remembered[: known[rest[0]]][-_REMEMBERED_S:], axis=0)
            codes[rest[degrees_between(seconds.mean[rest], up) > LYING_DEG]] = _LYING
    return codes, remembered[-_REMEMBERED_S:]


def bouts_of(starts: NDArray[np.int64], codes: NDArray[np.int64]) -> list[Bout]:
    if not len(starts):
        return []
    lasts = np.append(np.flatnonzero((np.diff(starts) > 1) | (np.diff(codes) != 0)), -1)
    firsts = np.append(0, lasts[:-1] + 1)
    kinds = [ACTIVITIES[code] for code in codes[firsts]]
    return list(map(Bout, starts[firsts].tolist(), (starts[lasts] + 1).tolist(), kinds))
