"""An EMG's descriptors, epoch by epoch."""

import math
from dataclasses import dataclass

import numpy as np

from kps.dsp.arrays import Floats, Indices, Mask
from kps.dsp.spectra import Spectrum, periodograms

BAND_HZ = (20.0, 450.0)
_SEGMENT_S = 0.5
_RESTING_SHARE = 0.25
"""An epoch whose RMS is under this share of the strong epochs' is rest."""


@dataclass(frozen=True)
class Epochs:
    arv: Floats
    rms: Floats
    frequencies: Floats
    densities: Floats
    """One row for each epoch."""

    @classmethod
    def of(cls, rows: Floats, rate_hz: float) -> "Epochs":
        length = min(rows.shape[1], round(_SEGMENT_S * rate_hz))
        starts = range(0, rows.shape[1] - length + 1, max(1, length // 2))
        total = np.zeros((len(rows), length // 2 + 1))
        for at in starts:
            total += periodograms(rows[:, at : at + length], rate_hz)
        frequencies = np.arange(total.shape[1]) * (rate_hz / length)
        rms = np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1])
        return cls(np.abs(rows).mean(axis=1), rms, frequencies, total / len(starts))

    @property
    def active(self) -> Mask:
        return self.rms > _RESTING_SHARE * np.quantile(self.rms, 0.9)

    def spectrum(self, chosen: int | Indices) -> Spectrum:
        """Return the spectrum of one epoch, or the mean of several."""
        pooled = np.atleast_2d(self.densities[chosen]).mean(axis=0)
        return Spectrum(self.frequencies, pooled).band(*BAND_HZ)


def change_percent(seconds: Floats, values: Floats) -> float:
    """Return the change along the fitted line from the first time to the last, in percent."""
    known = np.isfinite(values)
    if known.sum() < 3:
        return math.nan
    fitted = np.polynomial.Polynomial.fit(seconds[known], values[known], 1)(seconds[known][[0, -1]])
    return float(100 * (fitted[1] / fitted[0] - 1)) if fitted[0] > 0 else math.nan
