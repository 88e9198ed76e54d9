"""Simulated ground motion: plausible waves for the demo and the tests."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

P_KM_S, S_KM_S, DEPTH_KM = 6.2, 3.55, 10.0


def earthquake(
    magnitude: float, distance_km: float, rate_hz: float, seconds: float, seed: int
) -> Floats:
    """Return acceleration in m/s² from the origin time: rows for vertical, north and east.

    The peaks follow the relations between magnitude, distance, Pd and PGV that early warning uses.
    """
    random, path_km = np.random.default_rng(seed), math.hypot(distance_km, DEPTH_KM)
    times = np.arange(round(seconds * rate_hz)) / rate_hz
    corner_hz = 10 ** (1.9 - 0.36 * magnitude)
    lasting_s = 0.5 / corner_hz + path_km / 40
    pd = 10 ** (0.729 * magnitude - 3.463 - 1.374 * math.log10(path_km)) / 100
    pgv = 10 ** (0.73 * math.log10(100 * pd) + 1.30) / 100

    def wave(arrival_s: float, rise_s: float) -> Floats:
        since = np.maximum(times - arrival_s, 0)
        envelope = (1 - np.exp(-((since / rise_s) ** 2))) * np.exp(-since / lasting_s)
        frequencies = np.fft.rfftfreq(len(times), 1 / rate_hz)
        shape = frequencies / (1 + (frequencies / corner_hz) ** 3) * np.exp(-0.12 * frequencies)
        white = np.fft.rfft(random.normal(size=len(times)))
        return np.asarray(envelope * np.fft.irfft(white * shape, len(times)))

    def slope(values: Floats) -> Floats:
        return np.diff(values, prepend=0) * rate_hz

    rows = []
    for p_share, s_share in ((1.0, 0.4), (0.4, 1.0), (0.4, 0.9)):
        p, s = wave(path_km / P_KM_S, 0.15), slope(wave(path_km / S_KM_S, 0.6))
        velocity = slope(p) * p_share * pd / np.abs(p).max() + s * s_share * pgv / np.abs(s).max()
        rows.append(slope(velocity))
    return np.array(rows)


def ambient_velocity(rate_hz: float, seconds: float, resonance_hz: float, seed: int) -> Floats:
    """Return three rows of ambient noise in m/s: ocean microseism and a site resonance."""
    random, count = np.random.default_rng(seed), round(seconds * rate_hz)
    frequencies = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 2e-3)
    acceleration = 2e-7 * np.sqrt(frequencies) + 8e-7 * np.exp(
        -(np.log(frequencies / 0.2) ** 2) * 4
    )
    ringing = 1 + 3 * np.exp(-(np.log(frequencies / resonance_hz) ** 2) * 12)
    gains = np.array([np.ones(len(frequencies)), ringing, ringing]) * math.sqrt(rate_hz / 2)
    white = np.fft.rfft(random.normal(size=(3, count)))
    return np.fft.irfft(white * gains * acceleration / (2 * np.pi * frequencies), count)
