"""Fits a rating curve to gaugings, choosing the number of segments."""

import math
from dataclasses import dataclass

import numpy as np

from kps.rivers.science.rating import scatter, shape
from kps.rivers.science.rating.curve import Curve, Floats, Mask, Segment, round_as_printed
from kps.rivers.science.rating.points import Points
from kps.rivers.science.rating.search import MIN_STAGES, Search, Solution

MAX_SEGMENTS = 4
MAX_POINTS = 10_000
_SEGMENT_PENALTY = 0.7
"""In log evidence: a priori, each further segment is half as likely."""
_EARLY_STOP_MARGIN = 2.5
_EXTRAPOLATION_SD = 0.12
"""The standard deviation that each unit of ln Q beyond the gaugings adds."""


@dataclass(frozen=True)
class Fit:
    curve: Curve
    outliers: Mask
    """Which points, in their original order, were given no weight."""
    parameters: int


def check(points: Points, segments: int | None, zero_stage: float | None) -> None:
    """Raise `ValueError` if no curve can be fitted."""
    if segments is not None and not 1 <= segments <= MAX_SEGMENTS:
        raise ValueError(f"a curve has 1 to {MAX_SEGMENTS} segments, not {segments}")
    if len(points) > MAX_POINTS:
        raise ValueError(f"at most {MAX_POINTS:,} gaugings can be fitted: choose one period")
    stages, needed = len(np.unique(points.stage)), MIN_STAGES * (segments or 1)
    if stages < needed:
        raise ValueError(
            f"it takes gaugings with flow at {needed} different stages, and there are {stages}: "
            + ("add more" if (segments or 1) == 1 else "ask for fewer segments")
        )
    if not (np.isfinite(points.stage + points.discharge) & (points.discharge > 0)).all():
        raise ValueError("every gauging needs a stage, and a discharge above zero")
    if np.ptp(points.stage) < 1e-3:
        raise ValueError("the stages span less than a millimetre: check their unit")
    if zero_stage is not None and not -1e4 < zero_stage < points.stage.min():
        raise ValueError(
            f"the stage of zero flow, {zero_stage:g} m, must be below the lowest gauging with "
            f"flow, at {points.stage.min():g} m"
        )
    ranks = np.argsort(np.argsort(points.discharge))
    if np.ptp(points.discharge) == 0 or np.corrcoef(points.stage, ranks)[0, 1] <= 0:
        raise ValueError(
            "the discharge does not rise with the stage: check that it is no sensor distance"
        )


def fit(points: Points, segments: int | None = None, zero_stage: float | None = None) -> Fit:
    """Fit a curve. If `segments` is None, choose the number with the most evidence."""
    check(points, segments, zero_stage)
    order = np.lexsort((points.discharge, points.stage))
    ordered = points[order]
    lowest, span = float(ordered.stage[0]), float(np.ptp(ordered.stage))
    search = Search(
        (ordered.stage - lowest) / span,
        np.log(ordered.discharge),
        _stated(ordered),
        shape.Prior(None if zero_stage is None else (lowest - zero_stage) / span),
    )
    best = _choose(search, segments)
    outliers = np.empty(len(points), dtype=bool)
    outliers[order] = best.soundness < 0.5
    gauged = points.stage[~points.modelled & ~outliers]
    gauged = gauged if len(gauged) else points.stage
    sound = (points.stage[~outliers | outliers.all()] - lowest) / span
    curve = Curve(
        _segments(best.row, lowest, span),
        float(gauged.min()),
        float(gauged.max()),
        tuple(
            (round(lowest + span * x, 6), round(spread, 5))
            for x, spread in _band(search, best, ordered.modelled, sound).tolist()
        ),
    )
    return Fit(curve, outliers, len(best.row) - (zero_stage is not None))


def _stated(points: Points) -> Floats:
    if np.isnan(points.uncertainty[~points.modelled]).all():
        return np.where(points.modelled, points.assumed_uncertainty / 2, 0)
    return points.assumed_uncertainty / 2


def _choose(search: Search, segments: int | None) -> Solution:
    def merit(solution: Solution) -> float:
        return solution.log_evidence - _SEGMENT_PENALTY * len(solution.row) / 3

    found = [search.single()]
    while len(found) < (segments or MAX_SEGMENTS) and (more := search.extended(found[-1])):
        found.append(more)
        # One join may be of no use where two are, so three segments are always tried.
        if (
            not segments
            and len(found) > 2
            and merit(more) < max(map(merit, found)) - _EARLY_STOP_MARGIN
        ):
            break
    if segments is None:
        best = max(found, key=merit)
        return max(best, search.reduced(best), key=merit) if len(best.row) > 6 else best
    if len(found) < segments:
        raise ValueError(f"the gaugings support at most {len(found)} segments: ask for fewer")
    return found[-1]


def _segments(row: Floats, lowest: float, span: float) -> tuple[Segment, ...]:
    """Convert parameters to rounded segments, each continuous with the rounded one below it."""
    (feet,), (depths,), (exponents,) = shape.parts(row[None])
    segments: list[Segment] = []
    for foot, depth, exponent in zip(
        feet.tolist(), depths, map(round_as_printed, exponents), strict=True
    ):
        places = max(4, 4 - math.floor(math.log10(depth * span)))
        stage = round(lowest + span * foot, places)
        offset = round(float(stage - span * depth), places)
        discharge = math.exp(row[0])
        if segments:
            below = segments[-1]
            discharge = below.coefficient * (stage - below.offset) ** below.exponent
        coefficient = round_as_printed(discharge / (stage - offset) ** exponent)
        segments.append(Segment(stage if segments else offset, coefficient, offset, exponent))
    return tuple(segments)


def _band(search: Search, solution: Solution, modelled: Mask, sound: Floats) -> Floats:
    """Return rows of x and the interval's half-width, from near zero flow to far above the
    gaugings.

    It widens beyond the range of the `sound` gaugings, so that a mistyped stage cannot narrow it.
    """
    row, depth = solution.row, math.exp(solution.row[1])
    below, above = depth * (np.geomspace(0.02, 1, 8) - 1), np.geomspace(1, 12, 12)
    inside = np.geomspace(depth, depth + 1, 40) - depth
    x = np.unique(np.concatenate([below, inside, above]).round(9))
    (slopes,), (logs,) = shape.gradient(row[None], x), shape.log_discharge(row[None], x)
    ends = shape.log_discharge(row[None], np.array([sound.min(), sound.max()]))[0]
    beyond = (_EXTRAPOLATION_SD * (logs - np.clip(logs, *ends))) ** 2
    # The scatter's scale is below its standard deviation, and the curve's error is to match.
    of_curve = 0.8 * np.einsum("pn,pq,qn->n", slopes, solution.covariance, slopes)
    measured = search.stated[~modelled]
    usual = np.full(len(x), np.median(measured) if len(measured) else search.stated.max())
    likely = solution.candidates > 1e-4
    probabilities = solution.candidates[likely] / solution.candidates[likely].sum()
    variances = search.scatter.variances(usual, shape.steepness(row, x))[likely]
    return np.column_stack([x, scatter.half_width(variances + of_curve + beyond, probabilities)])
