"""A confirmed fall is an impact, a change of posture, and then little movement.

It needs only the accelerometer, and no knowledge of how that is mounted.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kps.care.falls.science.predictor import load_weights
from kps.dsp.frames import RATE, STEP, Floats, Run, degrees_between, lengths
from ontology.units import STANDARD_GRAVITY

MIN_IMPACT_G = 1.4
CONFIRMATION_FRAMES = 140
"""The frames from an impact until it can be confirmed: 2.8 s."""
SAME_FALL_WINDOW = 5_000_000
"""Impacts within this many microseconds belong to one fall."""
LONGEST_DROPOUT = 5 * RATE
"""The longest gap that is bridged, in frames. Landing on a sensor may cut its radio link."""
_SETTLED = 90
_MIN_BEFORE = RATE + 10
_MAX_MOVEMENT_G = 0.25
_MIN_TURN_DEG = 30.0


@dataclass(frozen=True)
class ConfirmedFall:
    impact: int
    """The time of the impact, in microseconds."""
    peak_g: float
    turn_deg: float
    before: list[float]
    """The acceleration before the fall, which says which way was up."""


def candidates(run: Run) -> Iterator[tuple[ConfirmedFall, Floats]]:
    """Yield each impact that leaves the trunk rotated and still, with its classifier features.

    The features distinguish a fall from lying down briskly: the rotation, the lowest mean
    acceleration over 0.3 s, and the highest over 0.2 s. Unlike the peak, such means vary little
    between 20 and 200 Hz.
    """
    force = run.values / STANDARD_GRAVITY
    size = lengths(force)
    hard = np.flatnonzero(size[: max(0, len(size) - CONFIRMATION_FRAMES)] > MIN_IMPACT_G)
    hard = hard[hard >= _MIN_BEFORE]
    if not len(hard):
        return
    near = sliding_window_view(size, 2 * RATE + 1)
    for at in [at for at in hard.tolist() if size[at] >= near[at - RATE].max()]:
        before = force[max(0, at - 3 * RATE) : at - RATE].mean(axis=0)
        after = force[at + _SETTLED : at + CONFIRMATION_FRAMES]
        turn = float(degrees_between(before, after.mean(axis=0)))
        if turn > _MIN_TURN_DEG and lengths(after - after.mean(axis=0)).mean() < _MAX_MOVEMENT_G:
            lightest = sliding_window_view(size[at - 40 : at], 15).mean(axis=1).min()
            hardest = sliding_window_view(size[at - 40 : at + 30], 10).mean(axis=1).max()
            weight = max(0.05, lightest / max(0.5, float(lengths(before))))
            fall = ConfirmedFall(
                (run.first + at) * STEP, round(float(size[at]), 2), round(turn), before.tolist()
            )
            yield fall, np.append(np.log([turn, weight, hardest]), 1)


def confirm(runs: Iterable[Run], weights: Floats | None = None) -> list[ConfirmedFall]:
    falls: list[ConfirmedFall] = []
    for group in _across_dropouts(runs):
        frames = np.concatenate([np.arange(run.first, run.stop) for run in group])
        values = np.concatenate([run.values for run in group])
        for found, measures in candidates(Run(0, values, frames * STEP)):
            fall = replace(found, impact=int(frames[found.impact // STEP]) * STEP)
            likely = measures @ (load_weights()["confirmation"] if weights is None else weights) > 0
            if likely and (not falls or fall.impact - falls[-1].impact > SAME_FALL_WINDOW):
                falls.append(fall)
    return falls


def _across_dropouts(runs: Iterable[Run]) -> list[list[Run]]:
    """Group runs separated by short dropouts, to be treated as contiguous."""
    groups: list[list[Run]] = []
    for run in runs:
        if not groups or run.first - groups[-1][-1].stop > LONGEST_DROPOUT:
            groups.append([])
        groups[-1].append(run)
    return groups
