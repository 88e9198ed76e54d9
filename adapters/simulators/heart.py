"""Simulated ECGs, made of bell-shaped waves around given beat times."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Waves = Sequence[tuple[float, float, float]]
"""Each wave's time from the R peak (s), width (s) and height (mV)."""

SHAPES: dict[str, Waves] = {
    "normal": [
        (-0.17, 0.022, 0.13),
        (-0.025, 0.008, -0.1),
        (0, 0.01, 1.1),
        (0.028, 0.009, -0.25),
        (0.26, 0.045, 0.3),
    ],
    "tall T": [(-0.17, 0.022, 0.1), (0, 0.01, 0.8), (0.028, 0.009, -0.3), (0.3, 0.036, 1.0)],
    "tall P": [(-0.22, 0.024, 0.3), (-0.02, 0.009, 0.12), (0, 0.014, -0.6), (0.28, 0.05, 0.12)],
    "ventricular": [(0, 0.03, -1.7), (0.07, 0.025, 0.3), (0.27, 0.065, 0.6)],
    "paced": [(-0.05, 0.002, 2.0), (0, 0.028, -1.6), (0.075, 0.022, -0.5), (0.31, 0.06, 0.9)],
    "blocked P": [(-0.17, 0.022, 0.13)],
}
_BEFORE_S, _AFTER_S = 0.35, 0.6


def ecg(
    seconds: Floats,
    beats_s: Floats,
    shapes: Sequence[str] | None = None,
    heights: Floats | None = None,
) -> Floats:
    """Return the ECG in mV at `seconds`. By default beats are normal and of full height."""
    values = np.zeros(len(seconds))
    for at, beat in enumerate(beats_s):
        first, last = np.searchsorted(seconds, (beat - _BEFORE_S, beat + _AFTER_S))
        when, width, height = np.array(SHAPES[shapes[at] if shapes else "normal"]).T
        bells = np.exp(-0.5 * ((seconds[first:last, None] - beat - when) / width) ** 2)
        values[first:last] += bells @ height * (1 if heights is None else heights[at])
    return values


def sinus_beats(first: int, count: int, interval_s: float = 0.85) -> Floats:
    """Return beat times, modulated by blood pressure at 0.1 Hz and breathing at 0.25 Hz."""
    even = np.arange(first, first + count) * interval_s
    return even + 0.06 * np.sin(2 * np.pi * 0.1 * even) + 0.018 * np.sin(2 * np.pi * 0.25 * even)
