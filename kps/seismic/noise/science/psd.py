"""Hourly power spectral densities of acceleration, after McNamara and Buland (2004)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kps.common.timing import SECOND
from kps.seismic.common.traces import Floats, G, Trace

HOUR = 3600 * SECOND
_SEGMENTS = 13
_STEPS_AN_OCTAVE = 8
_OCTAVE = np.array([0.5**0.5, 2**0.5]) - 1e-9
"""The edges of an octave around 1. The lower is included, and the upper is not."""
_RMS_BAND_HZ = (0.1, 20.0)
_MIN_SAMPLES = 256
_FLAT_S, _FLAT_SAMPLES = 5, 50


@dataclass(frozen=True, eq=False)
class Psd:
    start: int
    end: int
    periods: Floats
    db: Floats
    """Re 1 (m/s²)²/Hz: the mean over an octave around each period."""
    rms: float
    density_ug: float


@dataclass(frozen=True, eq=False)
class Distribution:
    periods: Floats
    db: Floats
    """One row for each hour."""

    def percentile(self, share: float) -> Floats:
        return np.asarray(np.percentile(self.db, share, axis=0))

    @classmethod
    def of(cls, hours: Sequence[tuple[Floats, Floats]]) -> "Distribution":
        """Build from each hour's periods and levels, over the periods that all share."""
        shortest, longest = max(p[0] for p, _ in hours), min(p[-1] for p, _ in hours)
        periods = np.array([p for p in hours[-1][0] if shortest <= p <= longest])
        return cls(periods, np.array([np.interp(periods, *hour) for hour in hours]))


def hourly(trace: Trace) -> list[Psd]:
    """Return the PSD of each gapless hour, every half hour, or else of the longest run."""
    runs = contiguous_runs(trace)
    hours = [
        run.between(start, start + HOUR)
        for run in runs
        for start in range(run.start, run.end - HOUR + SECOND // 100, HOUR // 2)
    ]
    return [psd(part) for part in hours or sorted(runs, key=len)[-1:]]


def contiguous_runs(trace: Trace) -> list[Trace]:
    """Split a trace at gaps. A constant stretch counts as a gap that was filled."""
    changes = np.concatenate([[0], np.flatnonzero(np.diff(trace.values)) + 1, [len(trace)]])
    flat = np.flatnonzero(np.diff(changes) >= max(_FLAT_SAMPLES, _FLAT_S * trace.rate_hz))
    starts, ends = [0, *changes[flat + 1]], [*changes[flat], len(trace)]
    live = (trace[first:last] for first, last in zip(starts, ends, strict=True) if last > first)
    return [run for part in live for run in part.runs() if len(run) >= _MIN_SAMPLES]


def psd(trace: Trace) -> Psd:
    """Average 13 segments, each a quarter of the trace rounded down to a power of two samples."""
    from scipy import fft
    from scipy.signal.windows import tukey

    even = trace.filled()
    size, rate_hz = 1 << (len(even) // 4).bit_length() - 1, even.rate_hz
    taper, line = tukey(size, 0.2), np.arange(size) - (size - 1) / 2
    power = np.zeros(size // 2)
    for first in np.linspace(0, len(even) - size, _SEGMENTS).astype(int):
        segment = even.values[first : first + size]
        segment = segment - segment.mean() - line * (np.sum(segment * line) / np.sum(line**2))
        power += np.abs(fft.rfft(segment * taper)[1:]) ** 2
    frequencies = np.arange(1, size // 2 + 1) * (rate_hz / size)
    power *= 2 / (rate_hz * np.sum(taper**2) * _SEGMENTS)
    power *= np.abs(trace.to_acceleration(frequencies)) ** 2
    lowest, highest = np.log2([2 / trace.rate_hz, size / rate_hz / 2.8]) * _STEPS_AN_OCTAVE
    periods = 2 ** (np.arange(np.ceil(lowest - 1e-9), highest + 1e-3) / _STEPS_AN_OCTAVE)
    sums = np.concatenate([[0], np.cumsum(10 * np.log10(power + 1e-40))])
    first, last = np.searchsorted(frequencies, np.outer(_OCTAVE, 1 / periods))
    top = min(_RMS_BAND_HZ[1], 0.4 * rate_hz)
    band = power[(frequencies >= min(_RMS_BAND_HZ[0], top / 4)) & (frequencies <= top)]
    return Psd(
        start=trace.start,
        end=trace.end,
        periods=periods,
        db=(sums[last] - sums[first]) / (last - first),
        rms=float(np.sqrt(band.sum() * rate_hz / size)),
        density_ug=float(np.sqrt(np.median(band)) / G * 1e6),
    )
