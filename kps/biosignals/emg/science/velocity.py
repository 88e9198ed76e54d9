"""Estimates the conduction velocity of action potentials along muscle fibres, in m/s."""

import math
from collections.abc import Sequence
from enum import StrEnum

import numpy as np

from kps.dsp.arrays import Floats
from kps.dsp.delays import correlation_delay, matching_delay, phase_delay
from kps.dsp.spectra import Spectrum

PLAUSIBLE = (1.5, 10.0)
_MIN_CORRELATION = 0.7


class Estimator(StrEnum):
    MATCHING = "matching"
    PHASE = "phase"
    CORRELATION = "correlation"


def double_differentials(channels: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return two double differentials from three or four channels. Two stay as they are."""
    first, second = np.diff(channels, len(channels) - 2, axis=0)
    return first, second


def conduction_velocity(
    first: Floats,
    second: Floats,
    rate_hz: float,
    spacing_m: float,
    estimator: Estimator = Estimator.MATCHING,
) -> float:
    """Return the velocity, negative if the second channel leads.

    It is NaN unless one channel is a plausibly delayed copy of the other.
    """
    most = math.ceil(spacing_m / PLAUSIBLE[0] * rate_hz) + 1
    delay, correlation = matching_delay(first, second, most)
    if correlation < _MIN_CORRELATION:
        return math.nan
    if estimator is Estimator.PHASE:
        delay = phase_delay(first, second)
    elif estimator is Estimator.CORRELATION:
        delay = correlation_delay(first, second, most)
    velocity = spacing_m * rate_hz / delay if delay else math.inf
    return velocity if PLAUSIBLE[0] <= abs(velocity) <= PLAUSIBLE[1] else math.nan


def dip_velocity(single_differential: Spectrum, spacing_m: float) -> float:
    """Estimate the velocity from the deepest spectral dip. Fragile, as little power lies there."""
    searched = single_differential.band(*(speed / spacing_m for speed in PLAUSIBLE))
    return spacing_m * float(searched.frequencies[searched.density.argmin()])
