"""Measures the first seconds of a P wave, and predicts the shaking and magnitude from them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kps.common.timing import SECOND
from kps.seismic.common.traces import Floats, Kind, Trace

WINDOW_S = 3
LOOKS_BACK = 20 * SECOND
_CORNERS_HZ = (0.075, 0.25, 0.75)
"""High-pass corners. A noisy sensor needs a higher one, and its Pd is then a lower bound."""
_CLEAR = 3.0
_DYING = 0.06


@dataclass(frozen=True)
class PWave:
    window_s: float
    pd: float | None
    """The peak displacement in metres. None if it is below the noise, or the trace is in counts."""
    tau_c: float | None
    flags: tuple[str, ...] = ()
    """`knock` and `tilt` say that the sensor moved, and not the ground."""


def p_wave(vertical: Trace, onset: int, window_s: float = WINDOW_S) -> PWave | None:
    """Measure Pd and τc causally. Return None unless the trace covers the window and 1 s before."""
    runs = vertical.between(onset - LOOKS_BACK, onset + round(window_s * SECOND)).runs(0.5)
    trace = next((run.filled() for run in runs if run.start < onset - SECOND < run.end), None)
    if trace is None or trace.end < onset + (window_s - 0.2) * SECOND:
        return None
    at = int(np.searchsorted(trace.micros, onset))
    values = trace.values - trace.values[:at].mean()
    flags = _disturbances(values[at:], trace)
    if trace.kind is Kind.COUNTS:
        return PWave(window_s, None, None, ("uncalibrated", *flags))
    for corner in _CORNERS_HZ:
        velocity, displacement = _integrated(values, trace, corner)
        pd, noise = np.abs(displacement[at:]).max(), np.abs(displacement[:at]).max()
        if pd > _CLEAR * noise:
            if corner != _CORNERS_HZ[0]:
                return PWave(window_s, float(pd), None, ("pd-floor", *flags))
            ratio = np.sum(displacement[at:] ** 2) / np.sum(velocity[at:] ** 2)
            return PWave(window_s, float(pd), 2 * math.pi * math.sqrt(ratio), flags)
    return PWave(window_s, None, None, flags)


def predicted_pgv(pd: float) -> float:
    """Predict the PGV from Pd, in SI (Zollo and others, 2010)."""
    return math.pow(10, 0.73 * math.log10(100 * pd) + 1.30) / 100


def magnitude_from_tau_c(tau_c: float) -> float:
    """Estimate the magnitude from τc (Zollo and others, 2010)."""
    return (math.log10(tau_c) + 1.19) / 0.21


def magnitude_from_pd(pd: float, hypocentral_km: float) -> float:
    """Estimate the magnitude from Pd (Wu and Zhao, 2006). It saturates at about 6.5."""
    return (math.log10(100 * pd) + 3.463 + 1.374 * math.log10(hypocentral_km)) / 0.729


def reach_km(magnitude: float, pgv: float) -> float:
    """Return the hypocentral distance within which the predicted PGV is at least `pgv`."""
    log_pd_cm = (math.log10(100 * pgv) - 1.30) / 0.73
    return math.pow(10, (0.729 * magnitude - 3.463 - log_pd_cm) / 1.374)


def _disturbances(after: Floats, trace: Trace) -> tuple[str, ...]:
    last = after[-max(2, round(trace.rate_hz / 2)) :]
    flags = []
    if last.std() < _DYING * np.abs(after).max() / 2:
        flags.append("knock")
    if trace.kind is Kind.ACCELERATION and abs(last.mean()) > 3 * last.std():
        flags.append("tilt")
    return tuple(flags)


def _integrated(values: Floats, trace: Trace, corner_hz: float) -> tuple[Floats, Floats]:
    from scipy.signal import lfilter

    highpass, integrating = _filters(round(trace.rate_hz, 2), corner_hz)
    velocity = lfilter(*(integrating if trace.kind is Kind.ACCELERATION else highpass), values)
    return lfilter(*highpass, velocity), lfilter(*integrating, velocity)


@lru_cache(maxsize=256)
def _filters(rate_hz: float, corner_hz: float) -> tuple[tuple[Floats, Floats], ...]:
    """Return a high-pass filter, and the same combined with trapezoidal integration."""
    from scipy.signal import butter

    b, a = butter(2, corner_hz, "highpass", fs=rate_hz)
    return (b, a), (b[0] / (2 * rate_hz) * np.array([1.0, 0.0, -1.0]), a)
