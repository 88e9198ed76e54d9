"""The two verdicts on one muscle in one cycle, and the reference range that the second needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kps.dsp.arrays import Floats, epochs
from ontology.frp import Likelihood

MIDDLE_S, PARTS = 1.5, 10
_BORDER = 0.05
_DEVIATIONS = 3


@dataclass(frozen=True)
class Rules:
    threshold: float = 0.35
    rms_low_uv: float = 2.35
    rms_high_uv: float = 5.83

    def __post_init__(self) -> None:
        if not 0 < self.threshold < 1:
            raise ValueError(f"the threshold must lie between 0 and 1, not at {self.threshold}")
        if not 0 <= self.rms_low_uv < self.rms_high_uv < math.inf:
            raise ValueError("the RMS range must run from 0 µV or more up to a higher value")

    def present(self, ratio: float) -> bool:
        return ratio < self.threshold

    def borderline(self, ratio: float) -> bool:
        return abs(ratio - self.threshold) <= _BORDER + 1e-9

    def likelihood(self, parts_uv: Floats) -> Likelihood:
        if not self.rms_low_uv <= parts_uv.mean() <= self.rms_high_uv:
            return Likelihood.RED
        inside = self.rms_low_uv <= parts_uv.min() and parts_uv.max() <= self.rms_high_uv
        return Likelihood.GREEN if inside else Likelihood.YELLOW


def rms_parts(full_flexion: Floats, rate_hz: float) -> Floats | None:
    """Return the RMS of ten parts of the middle 1.5 s, or None if the bend was held for less."""
    length = round(MIDDLE_S / PARTS * rate_hz)
    first = (len(full_flexion) - PARTS * length) // 2
    if first < 0:
        return None
    parts: Floats = np.sqrt((epochs(full_flexion[first:], length)[:PARTS] ** 2).mean(axis=1))
    return parts


@dataclass(frozen=True)
class ReferenceRange:
    mean_uv: float
    sd_uv: float
    events: int

    @property
    def low_uv(self) -> float:
        return max(0.0, self.mean_uv - _DEVIATIONS * self.sd_uv)

    @property
    def high_uv(self) -> float:
        return self.mean_uv + _DEVIATIONS * self.sd_uv


def estimate_range(reference_uv: Sequence[float], all_uv: Sequence[float]) -> ReferenceRange:
    """Iterate a range from one relaxed person's events until the events inside stop changing."""
    inside, every, seen = np.array(reference_uv), np.array(all_uv), set()
    while len(inside) >= 4 and np.ptp(inside) > 0:
        grown = ReferenceRange(float(inside.mean()), float(inside.std(ddof=1)), len(inside))
        if grown in seen:
            return grown
        seen.add(grown)
        inside = every[(every >= grown.low_uv) & (every <= grown.high_uv)]
    raise ValueError("the reference test needs four events or more with an RMS: choose another")
