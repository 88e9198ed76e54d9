"""Heart rate variability, from the intervals between normal beats alone."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import scipy

from kps.dsp.arrays import Floats, Mask, running_median
from kps.dsp.autoregressive import burg
from kps.dsp.filters import detrend
from kps.dsp.spectra import Spectrum, welch

MIN_INTERVALS = 10
MIN_SPECTRUM_S = 115
MIN_COVERAGE = 0.8
_PLAUSIBLE_MS = (270, 2200)
_SEGMENT_S = 300
_GRID_HZ = 4.0
_FREQUENCIES = np.arange(0, 0.5, 1 / 4096)


class Bands(StrEnum):
    CLINICAL = "clinical"
    NARROW = "narrow"


EDGES_HZ = {
    Bands.CLINICAL: {"vlf": (0.0033, 0.04), "lf": (0.04, 0.15), "hf": (0.15, 0.4)},
    Bands.NARROW: {"vlf": (0.02, 0.06), "lf": (0.06, 0.14), "hf": (0.14, 0.3)},
}


@dataclass(frozen=True)
class Intervals:
    seconds: Floats
    """The time at which each interval ends."""
    ms: Floats
    normal: Mask

    @classmethod
    def screened(cls, seconds: Floats, ms: Floats, trusted: Mask) -> "Intervals":
        """Mark as normal the `trusted` intervals within 20 % of their neighbours' median."""
        normal = trusted & (ms >= _PLAUSIBLE_MS[0]) & (ms <= _PLAUSIBLE_MS[1])
        if normal.any():
            share = ms / np.interp(seconds, seconds[normal], running_median(ms[normal], 11))
            # The pause after an early beat is not normal either, even where it is short.
            early = (share < 0.8) | np.append((share[:-1] < 0.88) & (np.diff(share) > 0.25), False)
            normal &= ~early & ~np.append(False, early[:-1]) & (share <= 1.2)
        return cls(seconds, ms, normal)

    @property
    def successive_differences(self) -> Floats:
        # A strap's beat times are coarse, and a lost beat adds a whole interval.
        adjoining = np.abs(np.diff(self.seconds) * 1000 - self.ms[1:]) < 0.5 * self.ms[1:]
        return np.diff(self.ms)[self.normal[1:] & self.normal[:-1] & adjoining]


def time_domain(intervals: Intervals) -> dict[str, float]:
    normal, steps = intervals.ms[intervals.normal], intervals.successive_differences
    if len(normal) < MIN_INTERVALS:
        normal = np.full(2, np.nan)
    enough = len(steps) >= MIN_INTERVALS - 1
    return {
        "mean_interval_ms": float(normal.mean()),
        "mean_rate_per_min": 60_000 / float(normal.mean()),
        "sdnn_ms": float(normal.std(ddof=1)),
        "rmssd_ms": math.sqrt(np.mean(steps**2)) if enough else math.nan,
        "pnn50_percent": 100 * float(np.mean(np.abs(steps) > 50 + 1e-6)) if enough else math.nan,
    }


def spectra(intervals: Intervals, order: int) -> dict[str, Spectrum]:
    """Return the `welch` and `burg` spectra, averaged over five-minute segments with few gaps."""
    seconds, ms = intervals.seconds[intervals.normal], intervals.ms[intervals.normal]
    if len(seconds) < MIN_INTERVALS:
        return {}
    count = max(1, round((seconds[-1] - seconds[0]) / _SEGMENT_S))
    cuts = np.searchsorted(seconds, np.linspace(seconds[0], seconds[-1], count + 1)[1:-1])
    segments = [
        (at, values)
        for at, values in zip(np.split(seconds, cuts), np.split(ms, cuts), strict=True)
        if len(at) > 3 * order
        and at[-1] - at[0] >= MIN_SPECTRUM_S
        and values.sum() / 1000 >= MIN_COVERAGE * (at[-1] - at[0])
    ]
    if not segments:
        return {}
    return {
        "welch": _mean([_by_welch(*segment) for segment in segments]),
        "burg": _mean([_by_burg(*segment, order) for segment in segments]),
    }


def band_powers(spectrum: Spectrum | None, bands: Bands) -> dict[str, float]:
    powers = {n: spectrum.power(*e) if spectrum else math.nan for n, e in EDGES_HZ[bands].items()}
    total = sum(powers.values()) or math.nan
    return {
        **{f"{name}_ms2": power for name, power in powers.items()},
        **{f"{name}_share": power / total for name, power in powers.items()},
        "lf_hf": powers["lf"] / (powers["hf"] or math.nan),
    }


def _filled(seconds: Floats, ms: Floats) -> tuple[Floats, Floats]:
    """Interpolate excluded beats linearly, since a spline would overshoot there."""
    steps = np.maximum(1, np.rint(np.diff(seconds) * 2000 / (ms[1:] + ms[:-1])))
    numbers = np.append(0, steps.cumsum())
    every = np.arange(numbers[-1] + 1)
    return np.interp(every, numbers, seconds), np.interp(every, numbers, ms)


def _by_welch(seconds: Floats, ms: Floats) -> Spectrum:
    grid = np.arange(seconds[0], seconds[-1], 1 / _GRID_HZ)
    even = scipy.interpolate.CubicSpline(*_filled(seconds, ms))(grid)
    return welch(detrend(even), _GRID_HZ, min(len(even), max(480, len(even) // 4 * 2)))


def _by_burg(seconds: Floats, ms: Floats, order: int) -> Spectrum:
    by_beat = _filled(seconds, ms)[1]
    return burg(detrend(by_beat), order).spectrum(1000 / by_beat.mean())


def _mean(each: list[Spectrum]) -> Spectrum:
    """Average spectra on one grid. Interpolating cumulative power preserves a sharp peak's area."""
    spacing = _FREQUENCIES[1]
    edges = np.append(_FREQUENCIES, _FREQUENCIES[-1] + spacing)
    totals = [
        np.interp(
            edges, one.frequencies + one.spacing_hz / 2, one.density.cumsum() * one.spacing_hz
        )
        for one in each
    ]
    return Spectrum(_FREQUENCIES, np.diff(np.mean(totals, axis=0)) / spacing)
