"""Brings an inertial signal of any rate to 50 frames a second, with NumPy alone.

Frame `n` is the signal's mean over the 20 ms that end `n` × 20 ms after 1970. So two sensors'
frames line up, and no frame depends on where a chunk or a recording happens to begin.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Micros = NDArray[np.int64]

RATE = 50
STEP = 1_000_000 // RATE
LONGEST_STEP = 500_000
"""Samples further apart than this have a gap between them."""
_SAMPLES_AT_ONCE = 100_000


class Run(NamedTuple):
    """Contiguous frames."""

    first: int
    values: Floats
    known_at: Micros
    """The time of the sample that completed each frame."""

    @property
    def stop(self) -> int:
        return self.first + len(self.values)

    def between(self, first: int, stop: int) -> "Run":
        part = slice(max(0, first - self.first), max(0, stop - self.first))
        return Run(max(first, self.first), self.values[part], self.known_at[part])


class Framer:
    """Converts samples to frames incrementally, skipping missing and out-of-order ones."""

    def __init__(self) -> None:
        self._times: Micros = np.empty(0, np.int64)
        self._values: Floats = np.empty((0, 3))
        self._next = -(1 << 62)

    def feed(self, times: Micros, values: Floats) -> list[Run]:
        usable = np.vecdot(values, values) < 1e12
        if len(self._times):
            usable &= times > self._times[-1]
        if np.count_nonzero(usable) < len(times):
            times, values = times[usable], values[usable]
        times = np.concatenate([self._times, times])
        values = np.concatenate([self._values, values])
        if not len(times):
            return []
        unfinished = max(0, int(times.searchsorted(times[-1] // STEP * STEP, "right")) - 1)
        self._times, self._values = times[unfinished:], values[unfinished:]
        edges = [0, len(times)]
        if times[-1] - times[0] > LONGEST_STEP:
            edges[1:1] = (np.flatnonzero(np.diff(times) > LONGEST_STEP) + 1).tolist()
        runs = (_framed(times[a:b], values[a:b]) for a, b in pairwise(edges) if b - a > 1)
        fresh = [run.between(self._next, run.stop) for run in runs]
        self._next = int(times[-1]) // STEP + 1
        return [run for run in fresh if len(run.values)]


def frames_of(times: Micros, values: Floats) -> list[Run]:
    """Convert a whole signal to runs of frames."""
    framer = Framer()
    groups: list[list[Run]] = []
    for at in range(0, len(times), _SAMPLES_AT_ONCE):
        part = slice(at, at + _SAMPLES_AT_ONCE)
        for run in framer.feed(times[part], values[part]):
            if not groups or groups[-1][-1].stop != run.first:
                groups.append([])
            groups[-1].append(run)
    return [
        Run(
            group[0].first,
            np.concatenate([run.values for run in group]),
            np.concatenate([run.known_at for run in group]),
        )
        for group in groups
    ]


def _framed(times: Micros, values: Floats) -> Run:
    """Average the linearly interpolated signal over each frame, which suits any sampling rate."""
    opening = -(-int(times[0]) // STEP)
    edges = np.arange(opening * STEP, int(times[-1]) + 1, STEP)
    after = np.maximum(times.searchsorted(edges), 1)
    halves = (times[1:] - times[:-1])[:, None] / (2 * STEP)
    areas = ((values[1:] + values[:-1]) * halves).cumsum(axis=0)
    known_at, before, reached = times[after], after - 1, values.take(after, axis=0)
    back, rise = (known_at - edges)[:, None] / STEP, reached - values.take(before, axis=0)
    overshoot = back * (reached - rise * (back / (4 * halves.take(before, axis=0))))
    integral = areas.take(before, axis=0) - overshoot
    return Run(opening + 1, integral[1:] - integral[:-1], known_at[1:])


def lengths(vectors: Floats) -> Floats:
    found: Floats = np.sqrt(np.vecdot(vectors, vectors))
    return found


def dots(first: Floats, second: Floats) -> Floats:
    found: Floats = np.vecdot(first, second)
    return found


def directions(vectors: Floats) -> Floats:
    return vectors / (lengths(vectors)[..., None] + 1e-9)


def degrees_between(first: Floats, second: Floats) -> Floats:
    cosines = dots(directions(first), directions(second))
    found: Floats = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    return found
