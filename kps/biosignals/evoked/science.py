"""Synchronous averaging. `rows` holds an epoch for each stimulus."""

import numpy as np
import scipy

from kps.dsp.arrays import Floats, Indices
from kps.dsp.noise import waveform_snr_db

_ROUNDS = 8
_SHUFFLES = 499
_MAX_SHUFFLED = 2000


def jitter(rows: Floats, most: int) -> Indices:
    """Estimate each epoch's delay in samples, relative to the median.

    It is measured against the mean of the others, since an epoch's noise always matches itself.
    `rows` reach `most` samples beyond the part that is compared, at either end.
    """
    delays = np.zeros(len(rows), np.intp)
    for _ in range(_ROUNDS):
        shifted = aligned(rows, delays, most)
        others = shifted.sum(axis=0) - shifted
        others -= others.mean(axis=1, keepdims=True)
        fits = scipy.signal.fftconvolve(rows, others[:, ::-1], "valid", axes=1).argmax(axis=1)
        found = np.clip(fits - int(np.median(fits)), -most, most)
        if np.array_equal(found, delays):
            break
        delays = found
    return delays


def aligned(rows: Floats, delays: Indices, most: int) -> Floats:
    columns = delays[:, None] + np.arange(most, rows.shape[1] - most)
    return np.take_along_axis(rows, columns, axis=1)


def epoch_snr_db(rows: Floats) -> float:
    """Return the SNR of a single epoch: the average's height over the variation between epochs."""
    noise_sd = float(np.sqrt(rows.var(axis=0, ddof=1).mean()))
    return waveform_snr_db(float(np.ptp(rows.mean(axis=0))), noise_sd)


def snr_curve(rows: Floats) -> tuple[Indices, Floats]:
    """Return the SNR for each even number of epochs, with the noise from the ± average."""
    pairs = len(rows) // 2
    counts = 2 * np.arange(1, pairs + 1)
    noise = (rows[: 2 * pairs : 2] - rows[1 : 2 * pairs : 2]).cumsum(axis=0) / counts[:, None]
    height = float(np.ptp(rows.mean(axis=0)))
    return counts, np.array(
        [waveform_snr_db(height, sd) for sd in np.sqrt((noise**2).mean(axis=1))]
    )


def sign_flip_p_value(rows: Floats) -> float:
    """Return how often epochs with random signs give an average at least as large."""
    rows = rows[:_MAX_SHUFFLED]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SHUFFLES, len(rows)))
    as_large = (signs @ rows).var(axis=1) >= rows.sum(axis=0).var() * (1 - 1e-9)
    return float(1 + as_large.sum()) / (1 + _SHUFFLES)
