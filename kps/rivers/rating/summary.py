"""Formats a fit for people: equations, errors and warnings."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from kps.rivers.science.rating.baseline import baseline
from kps.rivers.science.rating.curve import Curve, Floats
from kps.rivers.science.rating.fit import Fit, fit
from kps.rivers.science.rating.points import Points
from kps.rivers.science.rating.shifts import ENOUGH_GAUGINGS
from sib import BadInput

METHODS: dict[str, Callable[[Points, int | None, float | None], Fit]] = {
    "bayesian": fit,
    "baseline": baseline,
}
_MAX_NAMED = 5
_POOR_FIT = 0.25


def fitted(points: Points, method: str, segments: int | None, zero_stage: float | None) -> Fit:
    if method not in METHODS:
        raise BadInput(f"there is no method {method!r}; there are: {', '.join(METHODS)}")
    try:
        return METHODS[method](points, segments, zero_stage)
    except ValueError as error:
        raise BadInput(str(error)) from None


def equations(curve: Curve) -> list[dict[str, Any]]:
    return [
        {**asdict(segment), "to_stage": top, "equation": str(segment)}
        for segment, top in zip(curve.segments, [*curve.joins, None], strict=True)
    ]


def rating_table(curve: Curve, stage: Floats) -> list[dict[str, Any]]:
    columns = (stage, curve.discharge(stage), *curve.interval(stage), curve.extrapolated(stage))
    keys = ("stage", "discharge", "lower", "upper", "extrapolated")
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [dict(zip(keys, row, strict=True)) for row in rows]


def round_stages(lowest: float, highest: float) -> Floats:
    """Return a few dozen round stages that cover the range, in steps of 1, 2 or 5."""
    least = max(highest - lowest, 0.01) / 40
    step = next(s for s in np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least)) if s >= least)
    steps = np.arange(np.floor(lowest / step + 1e-6), np.ceil(highest / step - 1e-6) + 1)
    return np.asarray((steps * step).round(6) + 0.0)


def errors(found: Fit, points: Points) -> dict[str, float]:
    """Return the errors in ln Q. The standard error divides by N − p, and excludes outliers."""
    residuals = np.log(points.discharge / np.maximum(found.curve.discharge(points.stage), 1e-9))
    sound = residuals[~found.outliers]
    freedom = len(sound) - found.parameters
    return {
        "rms_error": float(np.sqrt(np.mean(residuals**2))),
        "standard_error": float(np.sqrt(sound @ sound / freedom)) if freedom > 0 else np.nan,
    }


def warnings(found: Fit, points: Points) -> list[str]:
    curve, notes = found.curve, []
    measured = points.stage[~points.modelled & ~found.outliers]
    counts = np.bincount(np.searchsorted(curve.joins, measured), minlength=len(curve.segments))
    notes += [
        f"Segment {number} rests on {count} gaugings; ISO 1100-2 asks for {ENOUGH_GAUGINGS}."
        for number, count in enumerate(counts, 1)
        if count < ENOUGH_GAUGINGS
    ]
    if len(outliers := points[found.outliers]):
        pairs = zip(outliers.discharge, outliers.stage, strict=True)
        named = [f"{discharge:.4g} m³/s at {stage:.3f} m" for discharge, stage in pairs]
        listed = "; ".join(named[:_MAX_NAMED]) + "; …" * (len(named) > _MAX_NAMED)
        notes.append(f"Far from the curve, and given no weight: {listed}.")
    if (error := errors(found, points)["standard_error"]) > _POOR_FIT:
        notes.append(
            f"The gaugings scatter by {100 * error:.0f} % about the curve: look for a mistyped "
            "stage, mixed units or a shift before using it."
        )
    return notes
