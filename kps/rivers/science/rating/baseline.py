"""The published baseline: least squares on each segment alone, and splits tried one by one."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from kps.rivers.science.rating.curve import Curve, Floats, Segment, round_as_printed
from kps.rivers.science.rating.fit import Fit, check
from kps.rivers.science.rating.points import Points

_DEPTHS_TRIED = np.geomspace(0.002, 5, 120)
"""Candidate depths at a segment's lowest gauging, as fractions of the gauged range."""
_MAX_POINTS = 1000


@dataclass(frozen=True)
class _Line:
    offset: float
    exponent: float
    log_coefficient: float
    r_squared: float

    def discharge(self, stage: Floats) -> Floats:
        depth = np.maximum(stage - self.offset, 0)
        return np.asarray(np.exp(self.log_coefficient) * depth**self.exponent)


def baseline(points: Points, segments: int | None = None, zero_stage: float | None = None) -> Fit:
    """Fit by least squares, with a given number of segments and no weights or outlier rejection."""
    from scipy.special import stdtrit

    check(points, segments, zero_stage)
    if len(points) > _MAX_POINTS:
        raise ValueError(f"the baseline tries every split, so it takes {_MAX_POINTS} gaugings")
    ordered = points[np.lexsort((points.discharge, points.stage))]
    stage, logs = ordered.stage, np.log(ordered.discharge)

    @cache
    def line(first: int, end: int) -> _Line:
        offsets = stage[first] - np.ptp(stage) * _DEPTHS_TRIED
        if first == 0 and zero_stage is not None:
            offsets = np.array([zero_stage])
        return _regress(stage[first:end], logs[first:end], offsets.round(6))

    spans = [(0, len(stage))]
    while len(spans) < (segments or 1):
        spans = max(
            (
                [*spans[:at], (first, cut + 2), (cut, end), *spans[at + 1 :]]
                for at, (first, end) in enumerate(spans)
                for cut in range(first + 1, end - 2)
            ),
            key=lambda split: sum(line(*span).r_squared for span in split),
        )
    feet = [line(*spans[0]).offset]
    for lower, upper in pairwise(spans):
        shared = np.linspace(max(stage[upper[0]], feet[-1]), stage[lower[1] - 1], 200)
        apart = np.abs(line(*lower).discharge(shared) - line(*upper).discharge(shared))
        feet.append(round(float(shared[apart.argmin()]), 6))
    equations = tuple(
        Segment(
            foot,
            round_as_printed(np.exp(each.log_coefficient)),
            each.offset,
            round_as_printed(each.exponent),
        )
        for foot, each in zip(feet, (line(*span) for span in spans), strict=True)
    )
    if any(each.exponent <= 0 for each in equations):
        raise ValueError("a segment of the baseline does not rise: ask for fewer")
    gauged = stage[~ordered.modelled] if not ordered.modelled.all() else stage
    bounds = float(gauged[0]), float(gauged[-1])
    residuals = logs - np.log(Curve(equations, *bounds, ()).discharge(stage))
    parameters = 3 * len(spans) - (zero_stage is not None)
    freedom = max(1, len(stage) - parameters)
    spread = float(stdtrit(freedom, 0.975) * np.sqrt((residuals**2).sum() / freedom))
    curve = Curve(equations, *bounds, ((bounds[0], spread),))
    return Fit(curve, np.zeros(len(points), dtype=bool), parameters)


def _regress(stage: Floats, logs: Floats, offsets: Floats) -> _Line:
    depths = np.log(stage - offsets[:, None])
    across, up = depths - depths.mean(axis=1, keepdims=True), logs - logs.mean()
    exponents = across @ up / np.maximum((across**2).sum(axis=1), 1e-18)
    r_squared = np.where(exponents > 0, exponents * (across @ up) / max(up @ up, 1e-18), 0)
    best = r_squared.argmax()
    intercept = logs.mean() - exponents[best] * depths[best].mean()
    return _Line(*map(float, (offsets[best], exponents[best], intercept, r_squared[best])))
