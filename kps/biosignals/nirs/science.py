"""The modified Beer-Lambert law, and the bands of cerebral autoregulation."""

import numpy as np

from kps.dsp.arrays import Floats
from kps.dsp.autoregressive import burg, choose_order
from kps.dsp.filters import detrend, resample
from kps.dsp.spectra import Spectrum

BANDS_HZ = {"b": (0.02, 0.06), "m": (0.06, 0.14), "breathing": (0.15, 0.3)}
MIN_SPECTRUM_S = 100
_SLOW_RATE_HZ = 1.0
_MIN_ORDER = 12
_WORST_CONDITION = 50


def concentration_changes(
    intensities: Floats, baseline: Floats, extinction: Floats, path_cm: float
) -> Floats:
    """Return the changes of O2Hb and HHb in µmol/l, one row for each sample.

    `intensities` has a column and `extinction` a row for each wavelength, the latter in 1/(mM cm).
    `path_cm` is the distance from source to detector times the path factor.
    """
    if not (intensities > 0).all():
        raise ValueError("a light intensity is zero or less: give raw intensities, not differences")
    singular = np.linalg.svd(extinction, compute_uv=False)
    if not singular[-1] * _WORST_CONDITION > singular[0]:
        raise ValueError(
            "these wavelengths cannot tell the two haemoglobins apart: "
            "use one on either side of 800 nm, and check their extinction coefficients"
        )
    changes: Floats = (
        1000 * np.log10(baseline / intensities) @ np.linalg.pinv(extinction * path_cm).T
    )
    return changes


def slow_spectrum(change: Floats, rate_hz: float) -> Spectrum:
    """Return a Burg spectrum, downsampled so that a small model resolves the slowest band."""
    slow_hz = min(rate_hz, _SLOW_RATE_HZ)
    slow = resample(detrend(change), rate_hz, slow_hz)
    return burg(slow, max(_MIN_ORDER, choose_order(slow))).spectrum(slow_hz)
