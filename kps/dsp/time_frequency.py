"""Time-frequency distributions: spectrogram, Wigner-Ville and Choi-Williams.

Each map has a column every `hop` samples, and looks at a bounded window around it. So its cost
follows from the columns asked for, whatever the signal's length.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from kps.dsp.arrays import Floats, Indices, grid

Complex = NDArray[np.complex128]

_KERNEL_DEVIATIONS = 3


@dataclass(frozen=True)
class TimeFrequencyMap:
    seconds: Floats
    frequencies: Floats
    values: Floats
    """One row for each frequency, and one column for each time."""


def analytic(x: Floats) -> Complex:
    """Return the analytic signal: `x` without its negative frequencies."""
    return np.asarray(scipy.signal.hilbert(x), np.complex128)


def stft(x: Floats | Complex, length: int, points: int, hop: int = 1) -> Complex:
    """Return the short-time Fourier transform, with a centred Hamming window of `length`."""
    padded = np.pad(x, (length // 2, length - length // 2))
    rows = np.lib.stride_tricks.sliding_window_view(padded, length)[: len(x) : hop]
    spectra = np.fft.fft(rows * scipy.signal.get_window("hamming", length), points)
    return np.asarray(spectra[:, : points // 2 + 1].T, np.complex128)


def spectrogram(x: Floats | Complex, rate_hz: float, length: int, hop: int = 1) -> TimeFrequencyMap:
    power = np.abs(stft(x, length, length, hop)) ** 2
    seconds = np.arange(0, len(x), hop) / rate_hz
    return TimeFrequencyMap(seconds, grid(len(power), rate_hz / length), power)


def wigner_ville(
    z: Floats | Complex, rate_hz: float, points: int, hop: int = 1
) -> TimeFrequencyMap:
    """Return the Wigner-Ville map. Pass the analytic signal: a real one aliases above rate / 4."""
    return choi_williams(z, rate_hz, points, hop, sigma=math.inf)


def choi_williams(
    z: Floats | Complex, rate_hz: float, points: int, hop: int = 1, sigma: float = 1.0
) -> TimeFrequencyMap:
    """Return the Choi-Williams map. A smaller `sigma` smooths each lag more along time."""
    columns, lags = np.arange(0, len(z), hop), (points - 1) // 2
    widest = min(len(z), 4 * points, _kernel_reach(lags, sigma))
    segments = _segments(z, columns, lags + widest)
    centre = lags + widest
    products = np.zeros((len(columns), points // 2 + 1), np.complex128)
    for lag in range(lags + 1):
        reach = min(widest, _kernel_reach(lag, sigma))
        offsets = np.arange(-reach, reach + 1)
        weights = np.exp(-sigma * offsets**2 / (16 * lag**2)) if reach else np.ones(1)
        later = segments[:, centre + lag - reach : centre + lag + reach + 1]
        earlier = segments[:, centre - lag - reach : centre - lag + reach + 1]
        products[:, lag] = (later * earlier.conj()) @ (weights / weights.sum())
    values = np.asarray(np.fft.hfft(products, points).T, np.float64)
    return TimeFrequencyMap(columns / rate_hz, grid(points, rate_hz / 2 / points), values)


def _kernel_reach(lag: int, sigma: float) -> int:
    return math.ceil(_KERNEL_DEVIATIONS * lag * math.sqrt(8 / sigma))


def _segments(z: Floats | Complex, columns: Indices, reach: int) -> Complex:
    """Return a window around each column, padded with zeros beyond the signal's ends."""
    at = columns[:, None] + np.arange(-reach, reach + 1)
    inside = (at >= 0) & (at < len(z))
    return np.where(inside, z[np.clip(at, 0, len(z) - 1)], 0).astype(np.complex128)
