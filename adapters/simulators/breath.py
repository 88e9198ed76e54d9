"""Simulated breath, as a stethoscope or a microphone under the nose would hear it."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def cycles(
    rate: float, seconds: float, rate_hz: float, random: np.random.Generator, spread: float = 0.03
) -> Floats:
    """Return the breaths elapsed at each sample. `spread` is their lengths' relative SD."""
    lengths = 60 / rate * np.exp(random.normal(0, spread, int(seconds * rate / 30) + 4))
    starts = np.cumsum(lengths) - lengths[0] * random.uniform(1, 2)
    times = np.arange(round(seconds * rate_hz)) / rate_hz
    passed: Floats = np.interp(times, starts, np.arange(len(starts)))
    return passed


def flow(breaths: Floats, inward: float = 0.4, outward: float = 0.5) -> Floats:
    """Return the airflow, positive when inhaling.

    `inward` and `outward` are fractions of one breath; the rest is a pause.
    """
    phase = breaths % 1
    rising, falling = np.clip(phase / inward, 0, 1), np.clip((phase - inward) / outward, 0, 1)
    airflow: Floats = np.sin(np.pi * rising) - inward / outward * np.sin(np.pi * falling)
    return airflow


def hiss(
    count: int, rate_hz: float, low_hz: float, high_hz: float, random: np.random.Generator
) -> Floats:
    """Return band-limited noise with an RMS of 1."""
    hertz = np.fft.rfftfreq(count, 1 / rate_hz) + 1e-3
    gain = 1 / np.sqrt((1 + (low_hz / hertz) ** 4) * (1 + (hertz / high_hz) ** 8))
    noise: Floats = np.fft.irfft(np.fft.rfft(random.standard_normal(count)) * gain, count)
    return noise / float(noise.std())


def heart(count: int, rate_hz: float, pulse: float, random: np.random.Generator) -> Floats:
    since = cycles(pulse, count / rate_hz, rate_hz, random) % 1 * 60 / pulse
    beats = np.exp(-(((since - 0.08) / 0.03) ** 2)) + 0.6 * np.exp(-(((since - 0.38) / 0.02) ** 2))
    sounds: Floats = beats * hiss(count, rate_hz, 30, 110, random)
    return sounds


def stethoscope(
    airflow: Floats, rate_hz: float, random: np.random.Generator, out_hz: float = 450
) -> Floats:
    """Return breath sounds at a stethoscope: exhaling is lower and softer than inhaling."""
    count = len(airflow)
    inward = np.maximum(airflow, 0) * hiss(count, rate_hz, 120, 650, random)
    outward = np.maximum(-airflow, 0) * hiss(count, rate_hz, 120, out_hz, random)
    sound: Floats = 0.05 * inward + 0.04 * outward + random.normal(0, 0.003, count)
    return sound


def nasal(airflow: Floats, rate_hz: float, random: np.random.Generator) -> Floats:
    """Return the signal of a microphone under the nose, whose baseline follows the airflow."""
    rustle = np.abs(airflow) * hiss(len(airflow), rate_hz, 200, 1500, random)
    sound: Floats = 0.03 * airflow + 0.01 * rustle + random.normal(0, 0.005, len(airflow))
    return sound
