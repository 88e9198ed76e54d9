"""Classical estimates of a power spectral density. Detrend a signal before giving it to them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from kps.dsp.arrays import Floats, grid

_SAMPLES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Spectrum:
    """A one-sided power spectral density on an even grid. Its area is the signal's power."""

    frequencies: Floats
    density: Floats
    resolution_hz: float | None = None
    """The frequency resolution. Zero padding refines `spacing_hz`, but not this."""

    @property
    def spacing_hz(self) -> float:
        return float(self.frequencies[1] - self.frequencies[0])

    def power(self, low_hz: float = 0, high_hz: float = math.inf) -> float:
        """Return the power from `low_hz` to just under `high_hz`."""
        return float(self.density[self._within(low_hz, high_hz)].sum() * self.spacing_hz)

    def band(self, low_hz: float, high_hz: float) -> "Spectrum":
        kept = self._within(low_hz, high_hz)
        return Spectrum(self.frequencies[kept], self.density[kept], self.resolution_hz)

    @property
    def peak_hz(self) -> float:
        return float(self.frequencies[self.density.argmax()]) if self.density.any() else math.nan

    @property
    def mean_hz(self) -> float:
        total = self.density.sum()
        return float(self.frequencies @ self.density / total) if total > 0 else math.nan

    @property
    def median_hz(self) -> float:
        """The first bin at which half the power is reached."""
        below = self.density.cumsum()
        if not below[-1] > 0:
            return math.nan
        return float(self.frequencies[np.searchsorted(below, below[-1] / 2)])

    def _within(self, low_hz: float, high_hz: float) -> slice:
        # A bin that lies on an edge must not change sides by rounding.
        first, last = np.searchsorted(self.frequencies, np.array([low_hz, high_hz]) * (1 - 1e-9))
        return slice(first, last)


def autocorrelation(x: Floats, lags: int, *, biased: bool = True) -> Floats:
    """Return the autocorrelation at the lags 0 to `lags`."""
    size = scipy.fft.next_fast_len(len(x) + lags)
    sums = np.fft.irfft(np.abs(np.fft.rfft(x, size)) ** 2, size)[: lags + 1]
    return sums / (len(x) if biased else len(x) - np.arange(lags + 1))


def one_sided(density: Floats, points: int) -> Floats:
    """Convert the first half of a two-sided density on `points` bins to a one-sided one."""
    doubled = 2 * density
    doubled[0] /= 2
    if points % 2 == 0:
        doubled[-1] /= 2
    return doubled


def correlogram(
    x: Floats, rate_hz: float, lags: int | None = None, window: Any = "hamming"
) -> Spectrum:
    """Estimate by Blackman-Tukey, by default with lags up to a tenth of the signal's length."""
    lags = lags or max(1, len(x) // 10)
    taper = scipy.signal.get_window(window, 2 * lags + 1, fftbins=False)[lags:]
    weighted = autocorrelation(x, lags) * taper
    points = 1 << (2 * lags).bit_length()
    signed = one_sided(2 * np.fft.rfft(weighted, points).real - weighted[0], points) / rate_hz
    # The window's sidelobes can go negative. Clipping them must not add to the power.
    density = np.maximum(signed, 0)
    density *= signed.sum() / (density.sum() or 1)
    frequencies = grid(len(density), rate_hz / points)
    return Spectrum(frequencies, density, rate_hz / lags)


def periodogram(
    x: Floats, rate_hz: float, window: Any = "boxcar", points: int | None = None
) -> Spectrum:
    frequencies, density = scipy.signal.periodogram(x, rate_hz, window, points, detrend=False)
    return Spectrum(frequencies, density, rate_hz / len(x))


def daniell(x: Floats, rate_hz: float, bins: int = 9) -> Spectrum:
    """Estimate by a moving average of the periodogram."""
    raw = periodogram(x, rate_hz)
    smoothed = np.maximum(scipy.ndimage.uniform_filter1d(raw.density, bins), 0)
    return Spectrum(raw.frequencies, smoothed, bins * raw.spacing_hz)


def bartlett(x: Floats, rate_hz: float, length: int) -> Spectrum:
    return welch(x, rate_hz, length, "boxcar", overlap=0)


def welch(
    x: Floats, rate_hz: float, length: int, window: Any = "hamming", overlap: float = 0.5
) -> Spectrum:
    length = min(length, len(x))
    step = max(1, length - int(length * overlap))
    return mean_periodogram(
        np.lib.stride_tricks.sliding_window_view(x, length)[::step], rate_hz, window
    )


def periodograms(rows: Floats, rate_hz: float, window: Any = "hamming") -> Floats:
    """Return the density of each row, at the frequencies of `numpy.fft.rfftfreq`."""
    taper = scipy.signal.get_window(window, rows.shape[1])
    density = np.abs(np.fft.rfft(rows * taper)) ** 2 / (rate_hz * (taper @ taper))
    return one_sided(density.T, len(taper)).T


def mean_periodogram(rows: Floats, rate_hz: float, window: Any = "hamming") -> Spectrum:
    """Average the rows' periodograms in batches, in less memory than `scipy.signal.welch`."""
    length = rows.shape[1]
    step = max(1, _SAMPLES_AT_ONCE // length)
    total = np.zeros(length // 2 + 1)
    for first in range(0, len(rows), step):
        total += periodograms(rows[first : first + step], rate_hz, window).sum(axis=0)
    spacing = rate_hz / length
    return Spectrum(grid(len(total), spacing), total / len(rows), spacing)
