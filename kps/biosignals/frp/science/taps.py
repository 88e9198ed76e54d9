"""Synchronises the EMG with the motion sensor, by three taps that both record."""

import numpy as np

from kps.dsp.arrays import Floats, rising_edges

MAX_MISMATCH_S = 0.5
USUAL_MISMATCH_S = 0.1
"""One operator taps much alike in every test, so more than this deserves a warning."""
_SURE_MISMATCH_S = 0.05
_RINGING_S = 0.15
_MAX_TAPS_TRIED = 12


def switch_taps(seconds: Floats, switch: Floats) -> Floats:
    return _without_ringing(seconds[rising_edges(switch, 1.0, 1.5)])


def sensor_taps(seconds: Floats, acceleration_g: Floats) -> Floats:
    return _without_ringing(seconds[rising_edges(np.linalg.norm(acceleration_g, axis=1), 1.6, 1.8)])


def _without_ringing(edges: Floats) -> Floats:
    return edges[np.diff(edges, prepend=-np.inf) > _RINGING_S]


def match(on_switch: Floats, on_sensor: Floats) -> tuple[float, float, float]:
    """Return the third tap's time on each clock, and the mismatch of the intervals before it.

    The first three taps are used, unless a stray knock came first and three others agree closely.
    """

    def compared(i: int, j: int) -> tuple[float, float, float]:
        mismatch = np.abs(np.diff(on_switch[i : i + 3]) - np.diff(on_sensor[j : j + 3])).max()
        return float(on_switch[i + 2]), float(on_sensor[j + 2]), float(mismatch)

    starts = [range(min(len(taps), _MAX_TAPS_TRIED) - 2) for taps in (on_switch, on_sensor)]
    tried = [compared(i, j) for i in starts[0] for j in starts[1]]
    return next((each for each in tried if each[2] <= _SURE_MISMATCH_S), tried[0])
