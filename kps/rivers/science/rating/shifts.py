"""Finds where gaugings stop following their curve, and the moment at which the bed moved."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kps.rivers.science.rating import scatter
from kps.rivers.science.rating.curve import Curve, Floats, Mask
from kps.rivers.science.rating.fit import fit
from kps.rivers.science.rating.points import Points

TOLERANCE = 0.05
ENOUGH_GAUGINGS = 10
"""The number of gaugings that ISO 1100-2 requires for a segment."""
_STAFF_READING_M = 0.01
_MAX_OFFSETS = 300
_MAX_ROUNDS = 8
_PLAUSIBLE = 1.92
"""The log likelihood that bounds a 95 % interval."""
_MIN_RANGE_SHARE = 0.6
_RISE_THAT_ENDS_A_LIMB = 0.05
"""The rise that ends a falling limb, as a fraction of the fall since the peak."""


@dataclass(frozen=True)
class Period:
    """A run of gaugings, in order of time, on a bed that is `offset` metres above the curve's."""

    first: int
    end: int
    offset: float
    after: int = -1
    before: int = 0
    """The start lies between gaugings `after` and `before`. Those in between fit both periods."""


def excess(curve: Curve, points: Points, tolerance: float = TOLERANCE) -> Floats:
    """Return each gauging's departure in ln Q divided by its allowance. Within ±1 it agrees.

    The allowance adds in quadrature the tolerance, the gauging's uncertainty and a centimetre on
    the staff. Where the curve is extrapolated, it is at least the curve's interval.
    """
    rated = curve.discharge(points.stage)
    reading = _STAFF_READING_M * np.minimum(curve.sensitivity(points.stage), 50)
    allowed = np.sqrt(tolerance**2 + points.assumed_uncertainty**2 + reading**2)
    extrapolation_spread = np.where(curve.extrapolated(points.stage), curve.spread(points.stage), 0)
    departure = np.log(np.maximum(points.discharge, 1e-4) / np.maximum(rated, 1e-4))
    return np.asarray(departure / np.maximum(allowed, extrapolation_spread))


def difference(old: Curve, new: Curve, stage: Floats) -> Floats:
    """Return the relative difference in discharge between two curves at each stage."""
    return np.abs((new.discharge(stage) + 1e-6) / (old.discharge(stage) + 1e-6) - 1)


def periods(curve: Curve, points: Points, tolerance: float = TOLERANCE) -> list[Period]:
    """Split the gaugings into runs, each best explained by one height of the bed."""
    expected = curve.stage(points.discharge)
    offsets = points.stage - expected
    relative = np.maximum(curve.spread(expected), points.assumed_uncertainty) / 2
    variance = (relative / curve.sensitivity(expected)) ** 2 + (_STAFF_READING_M / 2) ** 2
    tried = np.quantile(offsets, np.linspace(0, 1, _MAX_OFFSETS))
    # Schwarz's criterion for a moment and an offset. No one gauging can pay for a change.
    penalty = math.log(max(len(points), 20))
    costs = np.minimum(scatter.misfit(offsets[:, None] - tried, variance[:, None]), 0.95 * penalty)
    cuts = [0, *_changes(costs, penalty), len(points)]
    while True:
        found = [
            Period(first, end, float(tried[costs[first:end].sum(axis=0).argmin()]))
            for first, end in pairwise(cuts)
        ]
        apart = [
            np.median(
                difference(
                    curve.raised(old.offset),
                    curve.raised(new.offset),
                    points.stage[old.first : new.end],
                )
            )
            for old, new in pairwise(found)
        ]
        if not apart or min(apart) >= tolerance:
            return [found[0], *(_bracketed(*pair, costs, tried) for pair in pairwise(found))]
        del cuts[1 + int(np.argmin(apart))]


def _bracketed(old: Period, new: Period, costs: Floats, tried: Floats) -> Period:
    as_old, as_new = costs[old.first : new.end, np.searchsorted(tried, [old.offset, new.offset])].T
    by_last_old = np.cumsum(as_old - as_new)[:-1]
    plausible = old.first + np.flatnonzero(by_last_old <= by_last_old.min() + _PLAUSIBLE)
    return replace(new, after=int(plausible[0]), before=int(plausible[-1]) + 1)


def _changes(costs: Floats, penalty: float) -> list[int]:
    """Return the change points of the Viterbi path through the offsets."""
    total, began = costs[0], np.zeros(costs.shape[1], dtype=int)
    last_run = [0]
    for row in range(1, len(costs)):
        changing = total.min() + penalty
        total, began = (
            np.minimum(total, changing) + costs[row],
            np.where(total > changing, row, began),
        )
        last_run.append(int(began[total.argmin()]))
    cuts = [last_run[-1]]
    while cuts[0]:
        cuts.insert(0, last_run[cuts[0] - 1])
    return cuts[1:]


def history(points: Points, tolerance: float = TOLERANCE) -> tuple[Curve, list[Period]]:
    """Estimate one curve shape and the periods of its bed, with no curve to start from."""
    found = [Period(0, len(points), 0.0)]
    for round_ in range(_MAX_ROUNDS):
        offsets = np.concatenate([np.full(p.end - p.first, p.offset) for p in found])
        level = Points.of(points.stage - offsets, points.discharge, points.uncertainty)
        # At first, further segments would only bend the curve through the shifts.
        curve = fit(level, segments=1 if round_ < 3 else None).curve
        before, found = found, periods(curve, points, tolerance)
        if round_ > 3 and [p.first for p in before] == [p.first for p in found]:
            break
    return curve, found


def departure(curve: Curve, points: Points, tolerance: float = TOLERANCE) -> Period | None:
    """Return the first run of gaugings that disagrees with the curve in use, if any."""
    if not len(points):
        return None
    beyond = excess(curve, points, tolerance)
    for period in periods(curve, points, tolerance):
        run = beyond[period.first : period.end] * -np.sign(period.offset)
        moved = difference(
            curve, curve.raised(period.offset), points.stage[period.first : period.end]
        )
        if (run > 1).sum() >= max(2, len(run) / 2) and np.median(moved) >= tolerance:
            return period
    # One gauging alone may be a mistake, unless it is far out and none has followed it.
    if abs(beyond[-1]) <= 2:
        return None
    last, offset = len(points) - 1, points.stage[-1] - curve.stage(points.discharge[-1])
    return Period(last, last + 1, float(offset), after=last - 1, before=last)


def shift_curve(curve: Curve, points: Points) -> Curve:
    """Shift a curve by the weighted median of the gaugings' offsets."""
    expected = curve.stage(points.discharge)
    offsets, weights = (
        points.stage - expected,
        curve.sensitivity(expected) / points.assumed_uncertainty,
    )
    median = np.quantile(offsets, 0.5, weights=weights, method="inverted_cdf")
    return curve.raised(round(float(median), 3))


def curve_after_shift(curve: Curve, points: Points) -> tuple[Curve, str]:
    """Return a curve for the gaugings since a shift, and its method.

    It is the old curve, shifted, until there are enough gaugings to fit a new one.
    """
    wide = np.ptp(points.stage) >= _MIN_RANGE_SHARE * (curve.highest - curve.lowest)
    if wide and len(np.unique(points.stage)) >= ENOUGH_GAUGINGS:
        try:
            return fit(points).curve, "bayesian"
        except ValueError:
            pass  # they do not rise with the stage
    return shift_curve(curve, points), "shifted"


def moment_of_change(old: Curve, new: Curve, seconds: Floats, stage: Floats) -> float | None:
    """Estimate when the bed moved, from the stages between the gaugings around a shift.

    It is on the highest flood's falling limb, where the two discharges differ least in proportion.
    """
    seconds, stage = seconds[np.isfinite(stage)], stage[np.isfinite(stage)]
    if not len(stage) or (peak := int(stage.argmax())) == len(stage) - 1:
        return None
    after = stage[peak + 1 :]
    lowest = np.minimum.accumulate(after)
    rising: Mask = after - lowest > _RISE_THAT_ENDS_A_LIMB * (stage[peak] - lowest) + 0.02
    limb = after[: int(rising.argmax())] if rising.any() else after
    return float(seconds[peak + 1 + difference(old, new, limb).argmin()])
