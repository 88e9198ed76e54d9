"""Simulated rivers whose true curve is known."""

import numpy as np

from kps.rivers.science.rating.curve import Curve, Segment
from kps.rivers.science.rating.points import Points


def power_laws(*laws, top=4.0):
    """Continuous through each (from_stage, offset, exponent)."""
    (foot, offset, exponent), *upper = laws
    segments = [Segment(foot, 12.0, offset, exponent)]
    for foot, offset, exponent in upper:
        at_join = Curve(tuple(segments), 0, top, ()).discharge(foot)
        segments.append(
            Segment(foot, float(at_join) / (foot - offset) ** exponent, offset, exponent)
        )
    return Curve(tuple(segments), laws[0][0] + 0.15, top, ((0.0, 0.06),))


ONE = power_laws((0.2, 0.2, 1.7))
TWO = power_laws((0.2, 0.2, 1.6), (2.0, 1.3, 1.6))
THREE = power_laws((0.2, 0.2, 2.4), (1.0, 0.0, 1.5), (2.6, 1.8, 1.7))


def gauged(curve, count, noise, seed=0):
    random = np.random.default_rng(seed)
    stage = curve.lowest + (curve.highest - curve.lowest) * random.random(count) ** 1.4
    discharge = curve.discharge(stage) * np.exp(random.normal(0, noise, count))
    return Points.of(stage, discharge, 2 * noise, seconds=np.arange(count) * 2e6)
