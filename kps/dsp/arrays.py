"""Array types, and ways to cut and join arrays.

Throughout `kps.dsp`, time runs along the first axis. Its modules say `import scipy`, which loads a
subpackage such as `scipy.signal` only on first use, so a processor can import them cheaply.
"""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def epochs(x: Floats, length: int) -> Floats:
    """Return a row for each whole epoch of `length` samples."""
    return x[: len(x) // length * length].reshape(-1, length)


def grid(count: int, step: float) -> Floats:
    """Return `count` multiples of `step`, from 0."""
    return np.arange(count, dtype=np.float64) * step


def around(x: Floats, centres: Indices, before: int, after: int) -> Floats:
    """Return a window around each centre, ends included. Beyond `x`, repeat its edge samples."""
    return np.asarray(x[np.clip(centres[:, None] + np.arange(-before, after + 1), 0, len(x) - 1)])


def runs(mask: Mask) -> Indices:
    """Return the start and stop index of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def rising_edges(x: Floats, low: float, high: float) -> Indices:
    """Return the indices where `x` first exceeds `high` after having been under `low`."""
    decided = np.flatnonzero((x < low) | (x > high))
    above = x[decided] > high
    return decided[1:][above[1:] & ~above[:-1]]


def running_median(x: Floats, size: int) -> Floats:
    # SciPy's quick method for one dimension needs at least as many samples as the window.
    return scipy.ndimage.median_filter(x, max(1, min(size, len(x) - 1) | 1), mode="reflect")


def decimate(x: NDArray[Any], y: NDArray[Any], most: int) -> tuple[Floats, Floats]:
    """Reduce a line to about `most` points, keeping each bucket's extremes so no peak is lost."""
    if len(y) <= most:
        return x, y
    width = -(-2 * len(y) // most)
    rows = np.nan_to_num(np.pad(y, (0, -len(y) % width), mode="edge")).reshape(-1, width)
    starts = np.arange(len(rows)) * width
    kept = np.union1d(starts + rows.argmin(axis=1), starts + rows.argmax(axis=1))
    return x[kept], y[kept]


def unit_rows(rows: Floats) -> Floats:
    """Centre and normalise each row, so that a dot product is a correlation."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    scaled: Floats = centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)
    return scaled
