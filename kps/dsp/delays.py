"""The delay of one signal behind another, in samples. It is negative if the second leads."""

import math

import numpy as np
import scipy

from kps.dsp.arrays import Floats


def correlation_delay(first: Floats, second: Floats, most: int | None = None) -> int:
    """Return the whole-sample lag, up to `most`, with the highest cross-correlation."""
    lags = np.arange(1 - len(first), len(second))
    allowed = np.abs(lags) <= (len(lags) if most is None else most)
    return int(lags[allowed][scipy.signal.correlate(second, first)[allowed].argmax()])


def matching_delay(first: Floats, second: Floats, most: int | None = None) -> tuple[float, float]:
    """Return the fractional delay by spectral matching, and the correlation at that delay."""
    a, b = np.fft.rfft(first)[1:], np.fft.rfft(second)[1:]
    cross, turns = b * a.conj(), 2j * np.pi * np.fft.rfftfreq(len(first))[1:]
    scale = float(np.linalg.norm(a) * np.linalg.norm(b))
    if not scale > 0:
        return math.nan, 0.0
    coarse = correlation_delay(first, second, most)
    best = scipy.optimize.minimize_scalar(
        lambda delay: -float((cross @ np.exp(turns * delay)).real) / scale,
        bounds=(coarse - 1, coarse + 1),
        method="bounded",
    )
    return float(best.x), -float(best.fun)


def phase_delay(first: Floats, second: Floats) -> float:
    """Return the delay from the slope of the cross-spectrum's phase, weighted by magnitude."""
    coarse = correlation_delay(first, second)
    angular = 2 * np.pi * np.fft.rfftfreq(len(first))
    # With the whole samples taken out, the phase that is left needs no unwrapping.
    cross = np.fft.rfft(second) * np.fft.rfft(first).conj() * np.exp(1j * angular * coarse)
    weighted = np.abs(cross) * angular
    return coarse - float(weighted @ np.angle(cross) / (weighted @ angular))
