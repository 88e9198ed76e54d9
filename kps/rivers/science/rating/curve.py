"""A rating curve: Q = C·(h − e)^β in each segment, with its 95 % band."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_MAX_SPREAD = math.log(10)


@dataclass(frozen=True)
class Segment:
    """A power law, in metres and m³/s, valid from `from_stage` up to the next segment."""

    from_stage: float
    coefficient: float
    offset: float
    exponent: float

    def __str__(self) -> str:
        depth = f"h {'+' if self.offset < 0 else '−'} {abs(self.offset):.12g}"
        return f"Q = {self.coefficient:.7g}·({depth})^{self.exponent:.7g}"


@dataclass(frozen=True)
class Curve:
    segments: tuple[Segment, ...]
    lowest: float
    highest: float
    """The range of stage that measurements support. Outside it, discharge is extrapolated."""
    band: tuple[tuple[float, float], ...]
    """Stages, each with the half-width in ln Q of the 95 % interval for a new gauging."""

    def discharge(self, stage: ArrayLike) -> Floats:
        depth, coefficient, exponent = self._at(stage)
        return coefficient * depth**exponent

    def sensitivity(self, stage: ArrayLike) -> Floats:
        """Return d ln Q / dh, the relative change in discharge per metre of stage."""
        depth, _, exponent = self._at(stage)
        return exponent / np.maximum(depth, 1e-3)

    def spread(self, stage: ArrayLike) -> Floats:
        stages, spreads = np.transpose(self.band)
        spread = np.interp(np.asarray(stage, dtype=np.float64), stages, spreads)
        return np.asarray(np.minimum(spread, _MAX_SPREAD))

    def interval(self, stage: ArrayLike) -> tuple[Floats, Floats]:
        factor, discharge = np.exp(self.spread(stage)), self.discharge(stage)
        return discharge / factor, discharge * factor

    def extrapolated(self, stage: ArrayLike) -> Mask:
        stage = np.asarray(stage, dtype=np.float64)
        return (stage < self.lowest - 1e-9) | (stage > self.highest + 1e-9)

    def stage(self, discharge: ArrayLike) -> Floats:
        """Return the stage that gives a discharge."""
        discharge = np.asarray(discharge, dtype=np.float64)
        at_joins = self.discharge([segment.from_stage for segment in self.segments[1:]])
        _, coefficient, offset, exponent = self._terms()[:, np.searchsorted(at_joins, discharge)]
        return np.asarray(offset + (discharge / coefficient) ** (1 / exponent))

    def raised(self, metres: float) -> "Curve":
        """Return the same curve on a bed that is `metres` higher."""
        return Curve(
            tuple(
                replace(
                    each,
                    from_stage=round(each.from_stage + metres, 9),
                    offset=round(each.offset + metres, 9),
                )
                for each in self.segments
            ),
            self.lowest + metres,
            self.highest + metres,
            tuple((stage + metres, spread) for stage, spread in self.band),
        )

    @property
    def joins(self) -> list[float]:
        return [segment.from_stage for segment in self.segments[1:]]

    def _terms(self) -> Floats:
        return np.array(
            [(s.from_stage, s.coefficient, s.offset, s.exponent) for s in self.segments]
        ).T

    def _at(self, stage: ArrayLike) -> tuple[Floats, Floats, Floats]:
        stage = np.asarray(stage, dtype=np.float64)
        chosen = np.searchsorted(self.joins, stage, side="right")
        _, coefficient, offset, exponent = self._terms()[:, chosen]
        return np.maximum(stage - offset, 0), coefficient, exponent


def round_as_printed(value: float) -> float:
    """Round a coefficient or exponent, so that the printed equation is exactly the curve."""
    return float(f"{value:.7g}")
