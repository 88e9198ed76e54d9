"""Filtering, resampling and detrending. Designs come from `scipy.signal`."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy

from kps.dsp.arrays import Floats


@lru_cache(maxsize=64)
def butterworth(rate_hz: float, low_hz: float | None, high_hz: float | None, order: int) -> Floats:
    """Design second-order sections, with `order` poles for each edge.

    An upper edge at or above the Nyquist frequency is left out.
    """
    if high_hz is not None and high_hz >= 0.49 * rate_hz:
        high_hz = None
    if low_hz and high_hz:
        return scipy.signal.butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")
    if low_hz:
        return scipy.signal.butter(order, low_hz, "highpass", fs=rate_hz, output="sos")
    if high_hz:
        return scipy.signal.butter(order, high_hz, "lowpass", fs=rate_hz, output="sos")
    return np.array([[1.0, 0, 0, 1, 0, 0]])


def zero_phase(sections: Floats, x: Floats) -> Floats:
    """Filter forwards and backwards, for no delay and twice the attenuation in dB."""
    padding = min(len(x) - 1, 6 * len(sections) + 3)
    return np.asarray(scipy.signal.sosfiltfilt(sections, x, axis=0, padlen=padding), np.float64)


def band_pass(
    x: Floats, rate_hz: float, low_hz: float | None, high_hz: float | None, order: int = 2
) -> Floats:
    return zero_phase(butterworth(rate_hz, low_hz, high_hz, order), x)


class BlockFilter:
    """Filters one signal as it arrives. How it is cut into blocks makes no difference."""

    def __init__(self, sections: Floats) -> None:
        self._sections = sections
        self._state: Floats = np.zeros((len(sections), 2))

    def __call__(self, block: Floats) -> Floats:
        if not len(block):
            return block
        filtered, self._state = scipy.signal.sosfilt(self._sections, block, zi=self._state)
        return filtered


def resample(x: Floats, rate_hz: float, new_rate_hz: float) -> Floats:
    """Resample with an anti-aliasing filter."""
    ratio = Fraction(new_rate_hz / rate_hz).limit_denominator(2000)
    return scipy.signal.resample_poly(x, ratio.numerator, ratio.denominator, padtype="line")


def detrend(x: Floats, order: int = 1) -> Floats:
    """Subtract the best-fitting polynomial of that order."""
    if order <= 1:
        x, ramp = x - x.mean(), np.linspace(-1, 1, len(x))
        return np.asarray(x - ramp * (ramp @ x / (ramp @ ramp)) if order else x)
    at = np.arange(len(x))
    trend: Floats = np.polynomial.Polynomial.fit(at, x, order)(at)
    return x - trend
