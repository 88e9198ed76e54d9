"""Simulated EMG, EEG and NIRS recordings, each with a known effect in it."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SPACING_M = 0.01
_EXTINCTION = np.array([[0.586, 1.54852], [1.058, 0.69132]])
"""At 760 and 850 nm, of O2Hb and HHb, in 1/(mM cm)."""


def tiring_muscle(velocities: Floats, rate_hz: int = 1000, seed: int = 0) -> Floats:
    """Return EMG in µV from four electrodes in a row, a second for each conduction velocity."""
    rng, hz = np.random.default_rng(seed), np.fft.rfftfreq(rate_hz, 1 / rate_hz)
    seconds = []
    for velocity in velocities:
        # Slower conduction stretches the same potentials in time.
        scaled = hz * 4.5 / velocity
        source = np.fft.rfft(rng.normal(size=rate_hz)) * scaled**2 * np.exp(-scaled / 45)
        delays = np.exp(-2j * np.pi * np.outer(hz, np.arange(4) * SPACING_M / velocity))
        waves = np.fft.irfft(source[:, None] * delays, axis=0)
        seconds.append(200 * waves / waves.std() + rng.normal(0, 3, waves.shape))
    return np.concatenate(seconds)


def stimulated_eeg(seconds: Floats, onsets_s: Floats, noise_uv: float = 6, seed: int = 0) -> Floats:
    """Return EEG in µV: waxing and waning alpha, and a peak 0.3 s after each onset."""
    rng = np.random.default_rng(seed)
    since = seconds - onsets_s[np.maximum(np.searchsorted(onsets_s, seconds, "right") - 1, 0)]
    response = sum(
        height * np.exp(-0.5 * ((since - at) / width) ** 2)
        for at, width, height in ((0.1, 0.02, -6), (0.3, 0.04, 12))
    )
    turns = 10 * seconds + rng.normal(0, 0.01, len(seconds)).cumsum()
    alpha = noise_uv * (1.3 + np.sin(seconds / 9)) * np.sin(2 * np.pi * turns)
    return np.asarray(response + alpha + rng.normal(0, noise_uv, len(seconds)))


def breath_hold(seconds: Floats, seed: int = 0) -> Floats:
    """Return light at 760 and 850 nm. Half way, O2Hb rises by 3 µmol/l and HHb falls by 1."""
    hold = np.exp(-0.5 * ((seconds - seconds[-1] / 2) / 12) ** 2)
    waves = 0.2 * np.sin(2 * np.pi * 0.1 * seconds) + 0.1 * np.sin(2 * np.pi * 1.1 * seconds)
    changes_mm = np.column_stack([3 * hold + waves, -hold]) / 1000
    noise = np.random.default_rng(seed).normal(1, 1e-3, changes_mm.shape)
    return np.asarray(1000 * 10 ** -(3 * 6 * changes_mm @ _EXTINCTION.T) * noise)
