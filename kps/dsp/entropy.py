"""Measures of a signal's irregularity, in nats. NaN stands for one that is undefined."""

import math

import numpy as np

from kps.dsp.arrays import Floats, Mask

MAX_SAMPLES = 8192
"""The longest input for approximate and sample entropy, whose cost is quadratic."""


def shannon_entropy(density: Floats) -> float:
    if not density.any():
        return math.nan
    shares = density[density > 0] / density.sum()
    return float(-shares @ np.log(shares)) + 0.0


def renyi_entropy(density: Floats) -> float:
    """Return the Rényi entropy of order 2."""
    return -math.log(density @ density / density.sum() ** 2) + 0.0 if density.any() else math.nan


def approximate_and_sample_entropy(
    x: Floats, length: int = 2, tolerance: float | None = None
) -> tuple[float, float]:
    """Return the approximate entropy and the sample entropy.

    Both count the windows of `length` that differ by less than `tolerance` at every sample. The
    default tolerance is 0.2 standard deviations.
    """
    if len(x) > MAX_SAMPLES:
        raise ValueError(f"an epoch may have at most {MAX_SAMPLES} samples: choose a shorter one")
    tolerance = 0.2 * float(x.std()) if tolerance is None else tolerance
    if not tolerance > 0 or len(x) <= length + 1:
        return math.nan, math.nan
    near = (x[:, None] < x + tolerance) & (x[:, None] > x - tolerance)
    alike = near
    for shift in range(1, length):
        alike = alike[:-1, :-1] & near[shift:, shift:]
    longer = alike[:-1, :-1] & near[length:, length:]
    pairs, longer_pairs = (np.count_nonzero(m) - len(m) for m in (alike[:-1, :-1], longer))
    sample = math.log(pairs / longer_pairs) if longer_pairs > 0 else math.nan
    return _mean_log_share(alike) - _mean_log_share(longer), sample


def _mean_log_share(alike: Mask) -> float:
    counts = np.maximum(alike.view(np.uint8).sum(axis=1, dtype=np.uint16), 1)
    return float(np.log(counts / len(alike)).mean())
