"""Damped oscillators, solved exactly for an acceleration that is linear between its samples.

With the pole λ = -ξω + iω_d, one complex state z obeys z' = λz - a. Relative displacement, relative
velocity and absolute acceleration are the imaginary parts of z, λz and λ²z, over ω_d. The recursion
runs only from block to block; within a block, each response is a product of small matrices.
Only that product is in single precision, so its error of a millionth does not build up.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kps.seismic.common.traces import Floats

Complexes = NDArray[np.complex128]

_BLOCK = 16
_PERIODS_AT_ONCE = 128
_MIN_POINTS_PER_PERIOD = 10
"""A stiff oscillator peaks between samples, so evaluate it this often, as PEER and CESMD do."""
_ANGLES = np.radians(np.arange(180))
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


@dataclass(frozen=True)
class Spectra:
    periods: Floats
    sd: Floats
    sv: Floats
    sa: Floats
    """Absolute acceleration."""

    @property
    def psv(self) -> Floats:
        return self.sd * (2 * np.pi / self.periods)

    @property
    def psa(self) -> Floats:
        return self.sd * (2 * np.pi / self.periods) ** 2


@dataclass(frozen=True)
class _Step:
    """The linear maps that advance one block, for each period."""

    matrices: list[NDArray[np.float32]]
    """The matrices that map a block's row to its three responses."""
    gains: Floats
    """The most that samples no larger than 1 can add to each response."""
    factors: Complexes
    """The factors that map the state to each response."""
    pushes: Floats
    """The weights of the samples in the state at its end, as real and imaginary parts."""
    turn: Complexes
    """The weight of the state at its start."""


def spectra(acceleration: Floats, step_s: float, periods: Floats, damping: float = 0.05) -> Spectra:
    """Return the peak responses of oscillators that are at rest at the first sample."""
    peaks = np.zeros((len(periods), 3))
    for at, responses in enumerate(
        _responses(acceleration, step_s, periods, damping, only_peaks=True)
    ):
        peaks[at] = np.maximum(responses.max(axis=1), -responses.min(axis=1))
    return Spectra(periods, *peaks.T)


def rotd50(
    first: Floats, second: Floats, step_s: float, periods: Floats, damping: float = 0.05
) -> Floats:
    """Return the median over directions of the PSA of two orthogonal horizontals."""
    pairs = zip(*(_responses(a, step_s, periods, damping) for a in (first, second)), strict=True)
    medians = [median_peak(x[0].astype(np.float64), y[0].astype(np.float64)) for x, y in pairs]
    return np.asarray(np.array(medians) * (2 * np.pi / periods) ** 2)


def median_peak(first: Floats, second: Floats) -> float:
    """Return the median, over directions a degree apart, of the peak of a planar motion."""
    # Four extreme points give a floor under every direction's peak; few points lie beyond it.
    extremes = [np.abs(each).argmax() for each in (first, second, first + second, first - second)]
    peaks = np.abs(_DIRECTIONS @ np.stack([first[extremes], second[extremes]])).max(axis=1)
    beyond = first * first + second * second > peaks.min() ** 2
    points = np.stack([first[beyond], second[beyond]])
    for start in range(0, points.shape[1], 512):
        peaks = np.maximum(peaks, np.abs(_DIRECTIONS @ points[:, start : start + 512]).max(axis=1))
    return float(np.median(peaks))


def _responses(
    acceleration: Floats, step_s: float, periods: Floats, damping: float, only_peaks: bool = False
) -> Iterator[NDArray[np.float32]]:
    """Yield a row of displacements for each period, in an order that depends only on their number.

    With `only_peaks`, yield a row of each of the three responses, in the blocks that may hold a
    peak.
    """
    steps = len(acceleration) - 1
    blocks = max(1, -(-steps // _BLOCK))
    padded = np.pad(acceleration, (0, blocks * _BLOCK - steps))
    samples = np.column_stack([padded[:-1].reshape(blocks, _BLOCK), padded[_BLOCK::_BLOCK]])
    # A block's row holds its samples, the one that ends it, and the state at its start.
    inputs = np.zeros((blocks, _BLOCK + 3), dtype=np.float32)
    inputs[:, :-2] = samples
    kinds, largest = 3 if only_peaks else 1, np.abs(inputs).max(axis=1)
    for first in range(0, len(periods), _PERIODS_AT_ONCE):
        step = _block_step(step_s, tuple(periods[first : first + _PERIODS_AT_ONCE]), damping)
        starts = _states(samples, step.pushes, step.turn).T.astype(np.complex64, order="C")
        wanted = _may_peak(step, starts, largest) if only_peaks else np.ones(starts.shape, bool)
        for matrix, start, chosen in zip(
            step.matrices, starts, map(np.flatnonzero, wanted), strict=True
        ):
            rows = inputs.take(chosen, axis=0)
            rows[:, -2:] = start.take(chosen).view(np.float32).reshape(-1, 2)
            responses = matrix[:kinds].reshape(-1, _BLOCK + 3) @ rows.T
            past_the_end = slice(steps - (blocks - 1) * _BLOCK, None)
            responses.reshape(kinds, _BLOCK, -1, len(rows))[:, past_the_end, :, -1] = 0
            yield responses.reshape(kinds, -1)


def _may_peak(step: _Step, starts: NDArray[np.complex64], largest: Floats) -> NDArray[np.bool_]:
    """Return, by period and block, whether the block may hold a peak. The last always may.

    It may if an upper bound on its responses reaches the response at the start of some block.
    """
    factors = step.factors.astype(np.complex64)
    floors = np.stack([np.abs((starts * each[:, None]).imag).max(1) for each in factors.T], axis=1)
    floors = np.maximum(floors, 1e-20)
    by_state = (np.abs(factors) / floors).max(axis=1, keepdims=True)
    by_samples = (step.gains / floors).max(axis=1, keepdims=True)
    wanted: NDArray[np.bool_] = by_state * np.abs(starts) + by_samples * largest >= 0.999
    wanted[:, -1] = True
    return wanted


def _states(samples: Floats, pushes: Floats, turn: Complexes) -> Complexes:
    """Return the state at the start of each block: z[k + 1] = turn·z[k] + push[k].

    There is a column for each period. Groups of blocks are advanced in parallel and then joined, in
    2√n steps instead of n.
    """
    size = math.isqrt(len(samples)) + 1
    groups = -(-len(samples) // size)
    earlier = np.pad(samples[:-1], ((1, groups * size - len(samples)), (0, 0)))
    states = (earlier @ pushes).view(np.complex128).reshape(groups, size, -1)
    for step in range(1, size):
        states[:, step] += turn * states[:, step - 1]
    carried = np.cumprod(np.broadcast_to(turn, states.shape[1:]), axis=0)
    for group in range(1, groups):
        states[group] += carried * states[group - 1, -1]
    return states.reshape(groups * size, -1)[: len(samples)]


@lru_cache(maxsize=64)
def _block_step(step_s: float, periods: tuple[float, ...], damping: float) -> _Step:
    poles = (2 * np.pi / np.array(periods) * complex(-damping, math.sqrt(1 - damping**2)))[:, None]
    turns, places = poles * step_s, np.arange(_BLOCK + 1)
    powers = np.exp(turns * places)
    of_end = (np.expm1(turns) - turns) / (turns * poles)
    of_start = np.expm1(turns) / poles - of_end
    lags = places[1:, None] - places
    forced = -(of_start * powers)[:, np.maximum(lags - 1, 0)] * (lags > 0)
    forced -= (of_end * powers)[:, np.maximum(lags, 0)] * ((lags >= 0) & (places > 0))
    free = powers[:, 1:, None]
    states = np.concatenate([forced, free, 1j * free], axis=2)
    factors = poles ** np.arange(3) / poles.imag
    matrices = []
    for period, pole, rows, factor in zip(periods, poles[:, 0], states, factors, strict=True):
        parts = min(
            _MIN_POINTS_PER_PERIOD, math.ceil(_MIN_POINTS_PER_PERIOD * step_s / period - 1e-6)
        )
        looks = _between_samples(rows, pole, step_s, parts) if parts > 1 else rows
        matrices.append((factor[:, None] * looks.ravel()).imag.astype(np.float32))
    gains = np.array(
        [np.abs(each).reshape(3, -1, _BLOCK + 3)[..., :-2].sum(2).max(1) for each in matrices]
    )
    pushes = np.ascontiguousarray(forced[:, -1].T).view(np.float64)
    return _Step(matrices, gains, factors, pushes, powers[:, -1])


def _between_samples(rows: Complexes, pole: complex, step_s: float, parts: int) -> Complexes:
    """Interpolate the state's weights after each step to each fraction of a step."""
    columns = np.eye(_BLOCK + 3)
    before = np.vstack([columns[-2] + 1j * columns[-1], rows[:-1]])[:, None]
    level, slope = columns[:_BLOCK, None], np.diff(columns, axis=0)[:_BLOCK, None] / step_s
    turns = (pole * step_s * np.arange(1, parts + 1) / parts)[:, None]
    forced = level * np.expm1(turns) / pole + slope * (np.expm1(turns) - turns) / pole**2
    return np.asarray(np.exp(turns) * before - forced)
