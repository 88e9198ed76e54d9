"""Finds and removes the hum of the mains."""

import math

import numpy as np
import scipy

from kps.dsp.arrays import Floats, epochs
from kps.dsp.filters import resample, zero_phase

_MAX_SECONDS_SEARCHED = 120
_MIN_PROMINENCE = 4.0
_BLOCK = 1 << 20


def hum_frequency(x: Floats, rate_hz: float) -> float | None:
    """Return 50 or 60 if a line there is well above the nearby spectrum, and else None."""
    rows = epochs(x, max(1, round(rate_hz)))
    candidates = [hz for hz in (50, 60) if hz + 3 < rate_hz / 2]
    if not len(rows) or not candidates:
        return None
    rows = rows[:: -(-len(rows) // _MAX_SECONDS_SEARCHED)]
    power = scipy.signal.periodogram(rows, window="hann")[1].mean(axis=0)
    sides = np.array([-5, -4, -3, 3, 4, 5])
    prominence = {
        hz: power[hz] / max(np.median(power.take(hz + sides, mode="clip")), 1e-300)
        for hz in candidates
    }
    strongest = max(prominence, key=lambda hz: prominence[hz])
    return float(strongest) if prominence[strongest] > _MIN_PROMINENCE else None


def notch_sections(
    rate_hz: float, hum_hz: float, width_hz: float = 2, gain: float = 0.01
) -> Floats:
    """Design a notch with `gain` at `hum_hz`, and `width_hz` between the 3 dB points."""
    cosine, shrink = math.cos(2 * math.pi * hum_hz / rate_hz), math.pi * width_hz / rate_hz
    zeros, poles = (
        np.array([1, -2 * radius * cosine, radius**2]) for radius in (1 - gain * shrink, 1 - shrink)
    )
    return np.concatenate([zeros * poles.sum() / zeros.sum(), poles])[None]


def notch(x: Floats, rate_hz: float, hum_hz: float, width_hz: float = 2) -> Floats:
    """Apply a zero-phase notch, in blocks that overlap by its settling time."""
    sections, margin = notch_sections(rate_hz, hum_hz, width_hz), round(10 * rate_hz / width_hz)
    cleaned = np.empty(len(x))
    for first in range(0, len(x), _BLOCK):
        start = max(0, first - margin)
        own = x[start : first + _BLOCK + margin]
        before, after = (_lead_in(end, rate_hz, hum_hz) for end in (own, own[::-1]))
        block = zero_phase(sections, np.concatenate([before, own, after[::-1]]))
        cleaned[first : first + _BLOCK] = block[len(before) : -len(after)][first - start :][:_BLOCK]
    return cleaned


def _lead_in(x: Floats, rate_hz: float, hum_hz: float) -> Floats:
    """Return a second of hum to prepend to `x`. Without it the notch rings as high as a QRS."""
    count, opening = round(rate_hz), x[: round(0.25 * rate_hz)]
    turns = 2 * np.pi * hum_hz / rate_hz * np.arange(-count, len(opening))
    waves = np.column_stack([np.cos(turns), np.sin(turns), np.ones(len(turns))])
    hum = waves[:, :2] @ np.linalg.lstsq(waves[count:], opening)[0][:2]
    return np.asarray(hum[:count] + x[0] - hum[count])


def comb(x: Floats, rate_hz: float, hum_hz: float) -> Floats:
    """Subtract the signal one period earlier, which nulls every harmonic but distorts the rest."""
    period = math.ceil(rate_hz / hum_hz - 1e-9)
    if not math.isclose(period * hum_hz, rate_hz):
        fitting_hz = period * hum_hz
        combed = comb(resample(x, rate_hz, fitting_hz), fitting_hz, hum_hz)
        return resample(combed, fitting_hz, rate_hz)[: len(x)]
    return np.concatenate([np.zeros(min(period, len(x))), x[period:] - x[:-period]])


def adaptive(x: Floats, rate_hz: float, hum_hz: float, step: float = 0.005) -> Floats:
    """Subtract a tracked sine, corrected at each sample by `step`, in the unit of `x`."""
    twice_cosine = 2 * math.cos(2 * math.pi * hum_hz / rate_hz)
    cleaned = np.empty(len(x))
    hum = earlier = 0.0
    last = float(x[0])
    for at, sample in enumerate(np.ascontiguousarray(x).data):
        hum, earlier = twice_cosine * hum - earlier, hum
        change = sample - hum - last
        hum += step if change > 0 else -step if change < 0 else 0.0
        cleaned[at] = last = sample - hum
    return cleaned
