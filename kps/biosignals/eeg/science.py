"""Computes the band powers and entropies of each epoch of an EEG."""

import math
from collections.abc import Mapping

import numpy as np

from kps.dsp.arrays import Floats
from kps.dsp.entropy import approximate_and_sample_entropy, renyi_entropy, shannon_entropy
from kps.dsp.filters import detrend
from kps.dsp.spectra import Spectrum, welch

Edges = Mapping[str, tuple[float, float]]

BANDS = "delta=0.5-4,theta=4-8,alpha=8-13,beta=13-30,gamma=30-40"
ENTROPIES = ("spectral_entropy", "renyi_entropy", "approximate_entropy", "sample_entropy")
_SEGMENT_S = 2
_MAX_COMPARED = 2048
"""The number of an epoch's samples used for the entropies whose cost is quadratic."""


def describe(rows: Floats, rate_hz: float, bands: Edges) -> tuple[dict[str, Floats], Spectrum]:
    """Return each epoch's band powers and entropies, and the mean spectrum.

    A band above the Nyquist frequency is NaN.
    """
    lowest, highest = min(e[0] for e in bands.values()), max(e[1] for e in bands.values())
    columns, total = [], np.zeros(1)
    for row in rows:
        spectrum = welch(detrend(row), rate_hz, round(_SEGMENT_S * rate_hz))
        within, total = spectrum.band(lowest, highest).density, total + spectrum.density
        powers = [spectrum.power(*e) if e[1] <= rate_hz / 2 else math.nan for e in bands.values()]
        entropies = approximate_and_sample_entropy(row[:_MAX_COMPARED])
        columns.append([*powers, shannon_entropy(within), renyi_entropy(within), *entropies])
    names = [*(f"{name}_uv2" for name in bands), *ENTROPIES]
    mean = Spectrum(spectrum.frequencies, total / len(rows), spectrum.resolution_hz)
    return dict(zip(names, np.array(columns).T, strict=True)), mean


def amplitude_class(peak_to_peak_uv: float) -> str:
    return "low" if peak_to_peak_uv < 30 else "high" if peak_to_peak_uv > 70 else "medium"
