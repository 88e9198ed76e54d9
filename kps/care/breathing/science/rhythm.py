"""Finds the rate at which several series repeat, and weighs the evidence that they do.

A rhythm puts lines in the spectrum at its rate and at the multiples of it. Each candidate rate is
credited for the lines that stand above the smooth background, and charged for those that are
missing. So a faint line at the true rate outvotes a strong one at twice the rate, which alone
leaves it unexplained; and half the rate loses, because it predicts lines that are not there.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kps.dsp.frames import Floats
from ontology.sound import PROFILE_HZ

Singles = NDArray[np.float32]

SLOWEST, FASTEST = 5.5, 95.0
"""Breaths a minute: 6 to 90, and a margin."""
MIN_BREATHS = 3
_CANDIDATES = np.geomspace(SLOWEST, FASTEST, 480)
_HARMONICS = np.arange(1, 7)
_LINES = _HARMONICS[:, None] * _CANDIDATES
_EXPECTED = np.array([0.9, 0.75, 0.4, 0.4, 0.2, 0.2])
"""The chance that each harmonic of a breath shows as a line."""
_LINE_HALF_WIDTHS = np.array([0.0, 0.03, 0.08])
"""Half the width of a line, as a share of its rate: from paced to free breathing."""
_LINE = 3.0
"""The height of a line that just shows, in standard deviations of the background."""
_HIGHEST = 400.0
_SEEN_ITSELF_FROM = 25.0
_PADDING = 4
_FITTED = slice(2 * _PADDING, None, _PADDING // 2)
_ORDER = 4
_KNEE = 10.0
_NARROWEST = 0.3
_LEADING = (3, 6, 9)
_CLIP = 2.7


class Rhythm(NamedTuple):
    rate: float
    evidence: float
    """A log-likelihood ratio against no rhythm."""
    line: float
    """The multiple of the rate that gave the most evidence."""


def find_rhythm(series: Floats, ignored: Sequence[float] = ()) -> Rhythm:
    """Return the best-supported rate in `series`.

    `series` has one row a frame and uncorrelated columns, the strongest first. Spectral lines near
    the `ignored` rates and their harmonics are excluded.
    """
    minutes = len(series) / PROFILE_HZ / 60
    rates, power = spectrum(series)
    background = _background(power, len(series))
    for line in np.outer(ignored, _HARMONICS).ravel():
        near = np.abs(rates - line) <= max(0.07 * line, 2 / minutes)
        power[near] = background[near]
    bands = _bands(len(series))
    widths = sorted({min(each, series.shape[1]) for each in _LEADING})
    heights = np.cumsum(power / background, axis=1)[:, np.subtract(widths, 1)].T / np.c_[widths]
    counts = np.multiply.outer(widths, bands.freedom).astype(np.float32)
    ratios = _LINE * (_deviates(_means(heights, bands), counts) - _LINE / 2)
    ratio = _log_mean_exp(ratios)
    ratio[:, _LINES > _HIGHEST] = 0
    # Mix the likelihoods of a visible and an absent line. Above 30 the second is negligible.
    capped, expected = np.minimum(ratio, 30), _EXPECTED[:, None].astype(np.float32)
    credits = np.log(1 - expected + expected * np.exp(capped)) + ratio - capped
    evidence = credits.sum(axis=1)
    evidence[:, _CANDIDATES * minutes < MIN_BREATHS] = -np.inf
    # Require a fast rate's fundamental, or a heartbeat could pass for its third harmonic.
    evidence[(ratio[:, 0] < 0) & (_CANDIDATES > _SEEN_ITSELF_FROM)] = -np.inf
    kind, best = np.unravel_index(evidence.argmax(), evidence.shape)
    harmonic = int(credits[kind, :2, best].argmax()) + 1
    reach = max(2 * _LINE_HALF_WIDTHS[kind] * _LINES[harmonic - 1, best], 1 / minutes)
    centre = _centre(rates, power.sum(axis=1), _LINES[harmonic - 1, best], reach)
    strongest = float(_LINES[credits[kind, :, best].argmax(), best])
    return Rhythm(centre / harmonic, float(evidence[kind, best]), strongest)


class _Bands(NamedTuple):
    """The spectral band of each candidate's harmonics, for each line width."""

    bins: NDArray[np.intp]
    """The bins of each band's upper and lower edges."""
    fractions: Floats
    per_bin: Floats
    freedom: Floats


@lru_cache(maxsize=4)
def _bands(frames: int) -> _Bands:
    minutes, rates = frames / PROFILE_HZ / 60, _rates(_PADDING * frames)
    half = np.maximum(_LINE_HALF_WIDTHS[:, None, None] * _LINES, _NARROWEST / minutes)
    half = np.minimum(half, _CANDIDATES / 4)
    places = np.array([_LINES + half, _LINES - half]) / rates[1] + 0.5
    bins = np.minimum(places.astype(np.intp), len(rates) - 1)
    freedom = np.sqrt(1 + np.square(1.6 * half * minutes))
    return _Bands(bins, places - bins, rates[1] / 2 / half, freedom)


def _means(heights: Floats, bands: _Bands) -> Singles:
    """Return the mean of each row of `heights` in each band."""
    before = np.cumsum(heights, axis=1) - heights
    sums = heights.take(bands.bins, axis=1)
    sums *= bands.fractions
    sums += before.take(bands.bins, axis=1)
    means: Singles = ((sums[:, 0] - sums[:, 1]) * bands.per_bin).astype(np.float32)
    return means


def _deviates(means: Singles, count: Singles) -> Singles:
    """Convert means of `count` powers to normal deviates (Wilson–Hilferty)."""
    spread = 1 / np.sqrt(9 * count)
    deviates: Singles = (np.exp(np.log(np.maximum(means, 1e-20)) / 3) - 1) / spread + spread
    return deviates


def _log_mean_exp(values: Singles) -> Singles:
    top = values.max(axis=0)
    mean: Singles = top + np.log(np.exp(np.maximum(values - top, -30)).mean(axis=0))
    return mean


def _centre(rates: Floats, power: Floats, near: float, reach: float) -> float:
    """Return a line's spectral centroid: the mean rate, whereas its peak is the mode."""
    for _ in range(3):
        near = float(np.average(rates, weights=power * (np.abs(rates - near) <= reach)))
    return near


def spectrum(series: Floats, padding: int = _PADDING) -> tuple[Floats, Floats]:
    from scipy.fft import rfft

    size = padding * len(series)
    rates = _rates(size)
    tapered = np.ascontiguousarray(series.T * _taper(len(series)), np.float32)
    return rates, np.abs(rfft(tapered, size)[:, : len(rates)].T).astype(np.float64) ** 2 + 1e-30


@lru_cache(maxsize=8)
def _rates(size: int) -> Floats:
    rates = np.arange(size // 2 + 1, dtype=np.float64) * (60 * PROFILE_HZ / size)
    return rates[rates <= _HIGHEST]


@lru_cache(maxsize=4)
def _taper(frames: int) -> Floats:
    edge = np.minimum(np.arange(frames), np.arange(frames)[::-1]) + 0.5
    taper: Floats = np.sin(np.minimum(edge / (0.1 * frames), 1) * np.pi / 2) ** 2
    return taper


@lru_cache(maxsize=4)
def _polynomials(frames: int) -> tuple[Floats, Floats]:
    """Return a polynomial basis in log rate, and its pseudo-inverse."""
    lowest = 2 / (frames / PROFILE_HZ / 60)
    rates = np.maximum(_rates(_PADDING * frames), lowest)
    basis = np.vander(np.log((rates + _KNEE) / 60), _ORDER + 1)
    return basis, np.linalg.pinv(basis[_FITTED])


def _background(power: Floats, frames: int) -> Floats:
    """Fit a smooth background to log power over log rate, with the peaks clipped."""
    basis, solver = _polynomials(frames)
    curve = solver @ (np.log(power[_FITTED]) + np.euler_gamma)
    for _ in range(4):
        ratios = np.minimum(power[_FITTED] / np.exp(basis[_FITTED] @ curve), _CLIP)
        curve += solver @ (ratios - (1 - np.exp(-_CLIP)))
    background: Floats = np.exp(basis @ curve)
    return background
