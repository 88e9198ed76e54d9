"""Autoregressive models and their spectra, for records too short for the classical methods."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from kps.dsp.arrays import Floats, grid
from kps.dsp.spectra import Spectrum, autocorrelation, one_sided

HIGHEST_SCANNED = 50
_GRID = 1 << 16
"""The spectrum's number of points. Fewer could miss a sharp peak, and lose its power."""


@dataclass(frozen=True)
class Model:
    """An AR model: x[n] + a[1] x[n-1] + ... is white noise of `variance`."""

    a: Floats
    variance: float

    @property
    def order(self) -> int:
        return len(self.a) - 1

    def spectrum(self, rate_hz: float) -> Spectrum:
        """Return the model's spectrum. Measure power by a band's area, not by a peak's height."""
        density = (
            self.variance / rate_hz / np.maximum(np.abs(np.fft.rfft(self.a, _GRID)) ** 2, 1e-300)
        )
        return Spectrum(grid(len(density), rate_hz / _GRID), one_sided(density, _GRID))


def yule_walker(x: Floats, order: int) -> Model:
    r = autocorrelation(x - x.mean(), order)
    a = np.concatenate([[1.0], -scipy.linalg.solve_toeplitz(r[:-1], r[1:])])
    return Model(a, float(a @ r))


def burg(x: Floats, order: int) -> Model:
    return [*_burg_stages(x, order)][-1]


def modified_covariance(x: Floats, order: int) -> Model:
    """Fit by least squares on forward and backward errors. The model may be unstable."""
    rows = np.lib.stride_tricks.sliding_window_view(x - x.mean(), order + 1)
    products = np.zeros((order + 1, order + 1))
    for first in range(0, len(rows), 1 << 14):
        block = np.array(rows[first : first + (1 << 14)])
        products += block.T @ block
    products = products + products[::-1, ::-1]
    a = np.concatenate([[1.0], np.linalg.lstsq(products[1:, 1:], -products[1:, 0])[0]])
    return Model(a, max(0.0, float(a @ products[0])) / (2 * len(rows)))


def choose_order(x: Floats) -> int:
    """Return the lowest order from 2 whose residual variance is within 5 % of the highest's."""
    models = [*_burg_stages(x, max(2, min(HIGHEST_SCANNED, len(x) // 3)))][1:]
    return next(m.order for m in models if m.variance <= 1.05 * models[-1].variance)


def _burg_stages(x: Floats, order: int) -> Iterator[Model]:
    forward = backward = x - x.mean()
    a, variance = np.ones(1), float(forward @ forward) / len(x)
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        energy = forward @ forward + backward @ backward
        k = float(-2 * (forward @ backward) / energy) if energy > 0 else 0.0
        forward, backward = forward + k * backward, backward + k * forward
        a = np.append(a, 0)
        a, variance = a + k * a[::-1], variance * max(0.0, 1 - k * k)
        yield Model(a, variance)
