"""Finds the cycles of a test and their four phases, from the trunk's bend.

Stillness places each boundary roughly. It places it late for a slow mover, who creeps under any
speed limit for a second or more; so a smooth movement is then fitted, and its ends are taken.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from kps.dsp.arrays import Floats, Mask, running_median
from kps.dsp.filters import band_pass

PHASES = ("standing", "flexion", "full flexion", "extension")
MIN_BEND_DEG = 15
_SMOOTHING_S = 100 / 128
_STILL_S_PER_DEG = 0.09
_STANDING_S = 4.0
_MIN_HOLD_S = 0.5
_NEAR = 0.15
"""Within this share of the bend of either end, stillness is a phase. Between, it is a pause."""

Profile = Callable[[Floats], Floats]
_PROFILES: list[Profile] = [
    lambda u: u,
    lambda u: (1 - np.cos(np.pi * u)) / 2,
    lambda u: u**3 * (10 - 15 * u + 6 * u**2),
    lambda u: u**2 * (6 - 8 * u + 3 * u**2),
    lambda u: u**3 * (4 - 3 * u),
]
"""How a movement may go from 0 to 1: steadily, as a half cosine, with the least jerk, or with its
greatest speed early or late."""


@dataclass(frozen=True)
class Cycle:
    edges_s: tuple[float, ...]
    """Where each of the `PHASES` begins, and where the last ends."""
    bend_deg: float

    @property
    def phases(self) -> dict[str, tuple[float, float]]:
        return dict(zip(PHASES, pairwise(self.edges_s), strict=True))


@dataclass(frozen=True)
class Bending:
    bend_deg: Floats
    """Zero when standing, and positive forwards."""
    cycles: list[Cycle]
    incomplete_s: list[float]
    """The time of each bend that lacks a start, a hold or a return."""


@dataclass(frozen=True)
class _Move:
    """A flexion or an extension, in samples."""

    start: int
    end: int
    since: int
    until: int
    """The move's fit includes the stillness from `since` up to `until`."""


def find_cycles(seconds: Floats, angle_deg: Floats, rate_hz: float) -> Bending:
    """Find the cycles in evenly spaced samples that begin with the person standing."""
    width = max(3, round(_SMOOTHING_S * rate_hz))
    smooth = scipy.ndimage.uniform_filter1d(angle_deg, width, mode="nearest")
    # A moving mean lags at the ends, where a recording may stop just as the person is upright.
    smooth[-1] = np.polyval(np.polyfit(np.arange(-width // 4, 0), angle_deg[-width // 4 :], 1), 0)
    lowest, highest = np.quantile(smooth, (0.02, 0.98))
    sign, upright = (1, lowest) if smooth[0] - lowest <= highest - smooth[0] else (-1, highest)
    bend, smooth = sign * (angle_deg - upright), sign * (smooth - upright)
    depth = max(MIN_BEND_DEG, 0.35 * (highest - lowest))
    peaks = _peaks(smooth, depth)
    if not peaks:
        return Bending(bend, [], [])
    still = _stillness(smooth, rate_hz, width)
    valleys = [a + int(smooth[a:b].argmin()) for a, b in pairwise([0, *peaks, len(smooth)])]
    rough = [
        _moves(smooth, still, a, p, b, rate_hz)
        for p, (a, b) in zip(peaks, pairwise(valleys), strict=True)
    ]
    moves = [move for pair in rough if pair for move in pair]
    edges = np.interp(_fitted(bend, moves, rate_hz), np.arange(len(bend)), seconds).reshape(-1, 4)
    cycles, free_since = [], float(seconds[0])
    for own in np.maximum.accumulate(edges.ravel()).reshape(-1, 4).tolist():
        held = smooth[(seconds >= own[1]) & (seconds <= own[2])]
        cycles.append(Cycle((max(free_since, own[0] - _STANDING_S), *own), float(np.median(held))))
        free_since = own[-1]
    return Bending(
        bend, cycles, [float(seconds[p]) for p, pair in zip(peaks, rough, strict=True) if not pair]
    )


def _peaks(smooth: Floats, depth: float) -> list[int]:
    """Return the deepest point of each bend, including one that the recording cuts short."""
    found = scipy.signal.find_peaks(np.pad(smooth, 1), prominence=depth)[0] - 1
    peaks: list[int] = []
    for peak in found.tolist():
        # Two peaks of exactly one height are both prominent.
        if not peaks or smooth[peaks[-1] : peak].min() < smooth[peak] - depth / 2:
            peaks.append(peak)
    return peaks


def _stillness(smooth: Floats, rate_hz: float, width: int) -> Mask:
    speed = np.abs(np.gradient(smooth)) * rate_hz
    slowness = scipy.ndimage.uniform_filter1d(running_median(1 / np.maximum(speed, 0.1), 3), width)
    # Someone who never bends much faster than the limit gets a lower one.
    limit = max(_STILL_S_PER_DEG, 2.5 / float(np.quantile(speed, 0.95) + 1e-9))
    # The mean alone spreads a pause's stillness over a quick movement next to it.
    return (slowness > limit) & (speed < 1 / limit)


def _moves(
    smooth: Floats, still: Mask, before: int, peak: int, after: int, rate_hz: float
) -> tuple[_Move, _Move] | None:
    """Return a cycle's flexion and extension, or None if it is incomplete.

    `before` and `after` are the most upright samples around it.
    """
    top, first, last = smooth[peak], smooth[before], smooth[after]
    cut_off = after >= len(smooth) - 2 and not still[after] and last > 0.04 * top
    begun = before <= 1 and not still[before] and first > 0.04 * top
    if max(first, last) > 0.3 * top or cut_off or begun:
        return None
    share = smooth[before : after + 1] / top
    held = before + np.flatnonzero(still[before : after + 1] & (share > 1 - _NEAR))
    if not len(held) or held[-1] - held[0] < _MIN_HOLD_S * rate_hz:
        return None
    rising = still[before:peak] & (smooth[before:peak] < first + _NEAR * top)
    falling = still[peak:after] & (smooth[peak:after] < last + _NEAR * top)
    start = before + int(np.flatnonzero(rising)[-1]) if rising.any() else before
    end = peak + int(falling.argmax()) if falling.any() else after
    middle = int(held[0] + held[-1]) // 2
    # The rests on either side reach as far as the person stays upright and still.
    upright = still & (smooth < max(first, last) + 0.05 * top)
    reach = round(3 * rate_hz)
    since = max(0, start - reach)
    until = min(len(smooth) - 1, end + reach)
    since += int(upright[since : start + 1].argmax())
    until -= int(upright[end : until + 1][::-1].argmax())
    return _Move(start, int(held[0]), since, middle), _Move(int(held[-1]), end, middle, until)


def _fitted(bend: Floats, moves: list[_Move], rate_hz: float) -> Floats:
    """Return each move's start and end, from the profile that fits this person best."""
    if not moves:
        return np.empty(0)
    steady = band_pass(bend, rate_hz, None, 2.0, 3)
    pieces = [_pieces(steady, move, rate_hz) for move in moves]
    fits = [
        [[_fit(bend, profile, *piece) for piece in own] for own in pieces] for profile in _PROFILES
    ]
    best = min(fits, key=lambda each: sum(fit[2] for own in each for fit in own))
    edges = []
    for move, own in zip(moves, best, strict=True):
        slack = 0.5 * rate_hz + 0.4 * (move.end - move.start)
        middle = (move.start + move.end) / 2
        earliest = max(move.since, move.start - slack)
        latest = min(move.until - 1, move.end + slack)
        edges.append(np.clip(own[0][0], earliest, min(middle, move.start + slack)))
        edges.append(np.clip(own[-1][1], max(middle, move.end - slack), latest))
    return np.array(edges)


def _pieces(steady: Floats, move: _Move, rate_hz: float) -> list[tuple[int, int, int, int]]:
    """Return the ranges to fit, with initial ends. With a pause, only the first and last leg."""
    path = (steady[move.start : move.end + 1] - steady[move.start]) * np.sign(
        steady[move.end] - steady[move.start]
    )
    speed = scipy.ndimage.uniform_filter1d(np.gradient(path), max(1, round(0.2 * rate_hz)))
    fastest = speed.max()
    pauses = scipy.signal.find_peaks(-speed, -0.3 * fastest, prominence=0.4 * fastest)[0]
    if not len(pauses):
        return [(move.since, move.until, move.start, move.end)]
    opening, closing = int(pauses[0]), int(pauses[-1])
    arrives = move.start + int((path > 0.8 * path[opening]).argmax())
    leaves = move.start + int(np.flatnonzero(path < 0.8 * path[closing] + 0.2 * path[-1])[-1])
    return [
        (move.since, arrives, move.start, arrives + (arrives - move.start) // 2 + 1),
        (leaves, move.until, leaves - (move.end - leaves) // 2 - 1, move.end),
    ]


def _fit(
    bend: Floats, profile: Profile, since: int, until: int, start: int, end: int
) -> tuple[float, float, float]:
    """Fit a profile, and return the movement's start and end and the mean squared error."""
    at, y = np.arange(since, until + 1, dtype=np.float64), bend[since : until + 1]
    if len(at) < 6:
        return start, end, 1.0

    def errors(ends: Floats) -> Floats:
        shape = profile(np.clip((at - ends[0]) / max(ends[1] - ends[0], 1.0), 0, 1))
        shape, level = shape - shape.mean(), y - y.mean()
        left: Floats = level - shape * (shape @ level / (shape @ shape + 1e-12))
        return left

    ends = np.array([start, end], np.float64)
    # An end that lies beyond the samples can stall the search, so it is begun twice.
    for _ in range(2):
        ends = scipy.optimize.leastsq(errors, ends, full_output=True, ftol=1e-5, factor=0.1)[0]
    return float(ends[0]), float(ends[1]), float(np.mean(errors(ends) ** 2))
