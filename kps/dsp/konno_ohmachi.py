"""Konno-Ohmachi smoothing: normalised weights (sin x / x)⁴, where x = b·log10(f / fc)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]

_STEP = 0.005
"""The grid's step in x. The error falls with its square."""
_MAX_WEIGHTS = 1 << 22


def smooth(frequencies: Floats, spectrum: Floats, b: float = 40) -> Floats:
    """Smooth a spectrum at each of its own frequencies. A value at 0 Hz is unchanged.

    The window has one shape in log f. So the spectrum is spread over an even grid of x, where the
    n² sums are one convolution.
    """
    from scipy import fft

    smoothed, positive = np.array(spectrum, dtype=np.float64), frequencies > 0
    if not positive.any():
        return smoothed
    x = b * np.log10(frequencies[positive])
    places = (x - x.min()) / _STEP
    cells = places.astype(np.intp)
    upper, count = places - cells, int(cells.max()) + 2
    size = fft.next_fast_len(2 * count, real=True)
    lags = np.arange(size)
    window = fft.rfft(_window(np.minimum(lags, size - lags) * _STEP)).real

    def summed(values: Floats) -> Floats:
        grid = np.bincount(cells, values * (1 - upper), count)
        grid += np.bincount(cells + 1, values * upper, count)
        sums = fft.irfft(fft.rfft(grid, size) * window, size)
        return np.asarray(sums[cells] * (1 - upper) + sums[cells + 1] * upper)

    smoothed[positive] = summed(smoothed[positive]) / summed(np.ones(len(x)))
    return smoothed


def smooth_at(frequencies: Floats, spectra: Floats, centres: Floats, b: float = 40) -> Floats:
    """Smooth exactly at a few `centres`, for spectra that run along the last axis."""
    positive = frequencies > 0
    x, spectra = b * np.log10(frequencies[positive]), spectra[..., positive]
    parts = []
    for some in np.array_split(centres, 1 + len(centres) * len(x) // _MAX_WEIGHTS):
        weights = _window(x[:, None] - b * np.log10(some))
        parts.append(spectra @ weights / weights.sum(axis=0))
    return np.concatenate(parts, axis=-1)


def _window(x: Floats) -> Floats:
    return np.asarray(np.square(np.square(np.sinc(x / np.pi))))
