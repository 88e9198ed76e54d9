"""The segmented power law that is fitted, with what hydraulics expects of it.

Stage is scaled to x, from 0 at the lowest gauging to 1 at the highest. Then

    ln Q = a + Σ βₖ·ln(1 + tₖ/dₖ)

where tₖ is the part of x inside segment k, and dₖ the depth at its foot. So the curve is continuous
and rising whatever the parameters. A row of parameters is a, ln d₀, ln β₀, and then join, ln d and
ln β for each further segment. Every function takes many rows, to try many shapes at once.
"""

import math

import numpy as np

from kps.rivers.science.rating.curve import Floats

# Means and standard deviations. Weirs have β = 1.5, wide channels 5/3 and notches 2.5.
_FIRST_DEPTH = (math.log(0.15), 1.5)
_FIRST_EXPONENT = (math.log(1.9), 0.35)
_UPPER_EXPONENT = (math.log(1.6), 0.3)
_KINK = 0.6
"""The prior standard deviation of the step in ln(d ln Q / dh) at a join."""
_HELD = 1e-6


def parts(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each segment's foot, depth at the foot, and exponent."""
    feet = rows[:, 0::3].copy()
    feet[:, 0] = 0
    return feet, np.exp(rows[:, 1::3]), np.exp(rows[:, 2::3])


def _climbed(feet: Floats, x: Floats) -> Floats:
    climbed = x - feet[:, :, None]
    climbed[:, 1:] = np.maximum(climbed[:, 1:], 0)
    climbed[:, :-1] = np.minimum(climbed[:, :-1], np.diff(feet)[:, :, None])
    return climbed


def log_discharge(rows: Floats, x: Floats) -> Floats:
    feet, depth, exponent = parts(rows)
    gained = exponent[:, :, None] * np.log1p(_climbed(feet, x) / depth[:, :, None])
    return np.asarray(rows[:, :1] + gained.sum(axis=1))


def gradient(rows: Floats, x: Floats) -> Floats:
    """Return the gradient of `log_discharge`, by row, parameter and point."""
    feet, depth, exponent = parts(rows)
    climbed, depth, exponent = _climbed(feet, x), depth[:, :, None], exponent[:, :, None]
    slope = exponent / (depth + climbed)
    found = np.ones((*rows.shape, len(x)))
    found[:, 1::3] = -slope * climbed
    found[:, 2::3] = exponent * np.log1p(climbed / depth)
    found[:, 3::3] = (climbed[:, 1:] > 0) * (slope[:, :-1] - slope[:, 1:])
    return found


def steepness(row: Floats, x: Floats) -> Floats:
    """Return d ln Q / dx for one shape."""
    (feet,), (depth,), (exponent,) = parts(row[None])
    within = np.searchsorted(feet[1:], x)
    return np.asarray(exponent[within] / (depth[within] + x - feet[within]))


def with_join(row: Floats, join: float) -> Floats:
    """Return the same curve with one segment split in two."""
    (feet,), (depth,), _ = parts(row[None])
    cut = int(np.searchsorted(feet[1:], join))
    upper = [join, math.log(depth[cut] + join - feet[cut]), row[3 * cut + 2]]
    return np.concatenate([row[: 3 * cut + 3], upper, row[3 * cut + 3 :]])


class Prior:
    """The prior on the parameters. `first_depth` fixes d₀ when the zero-flow stage is known."""

    def __init__(self, first_depth: float | None) -> None:
        self.first_depth = first_depth
        self._depth = _FIRST_DEPTH if first_depth is None else (math.log(first_depth), _HELD)

    def surprise(self, rows: Floats) -> Floats:
        """Return each row's z-score against each prior."""
        feet, depth, _ = parts(rows)
        found = np.zeros_like(rows)
        found[:, 1] = (rows[:, 1] - self._depth[0]) / self._depth[1]
        found[:, 2] = (rows[:, 2] - _FIRST_EXPONENT[0]) / _FIRST_EXPONENT[1]
        below = rows[:, 2:-1:3] - np.log(depth[:, :-1] + np.diff(feet))
        found[:, 4::3] = (rows[:, 5::3] - rows[:, 4::3] - below) / _KINK
        found[:, 5::3] = (rows[:, 5::3] - _UPPER_EXPONENT[0]) / _UPPER_EXPONENT[1]
        return found

    def gradient(self, rows: Floats) -> Floats:
        """Return the gradient of `z_scores`, by row, parameter and prior."""
        feet, depth, _ = parts(rows)
        found = np.zeros((*rows.shape, rows.shape[1]))
        found[:, 1, 1], found[:, 2, 2] = 1 / self._depth[1], 1 / _FIRST_EXPONENT[1]
        for k in range(1, feet.shape[1]):
            join, kink = 3 * k, found[:, :, 3 * k + 1]
            top = depth[:, k - 1] + feet[:, k] - feet[:, k - 1]
            kink[:, join + 2], kink[:, join + 1], kink[:, join - 1] = 1, -1, -1
            kink[:, join], kink[:, join - 2] = 1 / top, depth[:, k - 1] / top
            if k > 1:
                kink[:, join - 3] = -1 / top
            kink /= _KINK
            found[:, join + 2, join + 2] = 1 / _UPPER_EXPONENT[1]
            # A join may lie anywhere on a logarithmic scale of depth: this is that scale's width.
            width = (feet[:, k] + depth[:, 0]) * np.log1p(1 / depth[:, 0])
            found[:, join, join] = math.sqrt(2 * math.pi) / width
        return found

    def log_density(self, row: Floats) -> float:
        """Return the log prior, without the factors of 2π that Laplace's approximation cancels."""
        scales = np.abs(np.diagonal(self.gradient(row[None])[0]))[1:]
        orders = math.lgamma(len(row) // 3)
        return float(np.log(scales).sum() - 0.5 * (self.surprise(row[None]) ** 2).sum() + orders)
