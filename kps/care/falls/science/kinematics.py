"""Computes features of trunk motion that are independent of the sensor's orientation.

The gyroscope rotates each acceleration into a fixed frame, where the mean of the last three seconds
is gravity. All averages are finite, so features depend only on the last `MEMORY` frames.
"""

import math

import numpy as np
from numpy.typing import NDArray

from kps.dsp.frames import RATE, Floats, directions, dots, lengths

CHANNELS = 14
LAGS = np.array([0, 1, 2, 4, 7, 11, 17, 26, 40, 64, 100])
"""The edges, in frames before now, of the stretches over which each channel is averaged."""
_GRAVITY, _STANCE, _LATELY = 3 * RATE, 3 * RATE, RATE // 2
MEMORY = _GRAVITY + _STANCE + int(LAGS[-1])
_WIDTHS = np.diff(LAGS)[:, None].astype(np.float32)
_SKEW = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3)


class _DelayLine:
    """The latest rows of a series, which is taken as zero before it began."""

    def __init__(self, frames: int, width: int) -> None:
        self._rows: Floats = np.zeros((frames, width))

    def extended(self, rows: Floats) -> Floats:
        joined = np.concatenate([self._rows, rows])
        self._rows = joined[len(rows) :]
        return joined


def _trailing(sums: Floats, count: int, frames: int) -> Floats:
    """Return the trailing means over `frames` for the last `count` rows of cumulative sums."""
    return (sums[-count:] - sums[-count - frames : -frames]) / frames


def _cross(a: Floats, b: Floats) -> Floats:
    """Return row-wise cross products, several times faster than `np.cross` on a few rows."""
    crossed: Floats = (a[:, :, None] * b[:, None]).reshape(-1, 9) @ _SKEW
    return crossed


class Kinematics:
    """Computes the motion channels of one contiguous run. Every channel is zero at rest."""

    def __init__(self) -> None:
        self._attitude = (1.0, 0.0, 0.0, 0.0)
        self._steadied = _DelayLine(_GRAVITY, 3)
        self._ups = _DelayLine(_STANCE, 3)

    def channels(self, force: Floats, angular_velocity: Floats) -> Floats:
        """Return the channels for an acceleration in g and an angular velocity in rad/s."""
        count, rotations = len(force), self._rotations(angular_velocity)
        steadied = self._steadied.extended(dots(rotations, force[:, None]))
        sums = steadied.cumsum(axis=0)
        back = rotations.transpose(0, 2, 1)
        gravity = dots(back, _trailing(sums, count, _GRAVITY)[:, None])
        lately = dots(back, _trailing(sums, count, _LATELY)[:, None])
        up = directions(gravity)
        ups = self._ups.extended(up)
        stance = directions(_trailing(ups.cumsum(axis=0), count, _STANCE))
        earlier = ups[-count - _LATELY : -_LATELY]
        rising, spin = dots(force, up), dots(angular_velocity, up)
        sideways = force - rising[:, None] * up
        drift = lately - dots(lately, up)[:, None] * up
        lean = stance - dots(stance, up)[:, None] * up
        towards = lean / (lengths(lean)[:, None] + 0.05)
        tipping = _cross(angular_velocity, up)
        tipping_rate = lengths(tipping)
        described = [
            lengths(force) - 1,
            rising - 1,
            dots(force, stance) - 1,
            lengths(sideways),
            dots(sideways, towards),
            dots(sideways, tipping) / (tipping_rate + 0.3),
            lengths(drift),
            dots(drift, towards),
            lengths(steadied[-count:] - steadied[-count - 1 : -1]),
            tipping_rate / 2,
            dots(tipping, towards) / 2,
            np.abs(spin) / 2,
            lengths(up - stance),
            lengths(up - earlier) * dots(earlier, earlier),
        ]
        # Compressed, so that a heel strike does not drown what follows it.
        compressed: Floats = np.arcsinh(2 * np.array(described).T)
        return compressed

    def _rotations(self, angular_velocity: Floats) -> Floats:
        w, x, y, z = self._attitude
        matrices = []
        for p, q, r in (angular_velocity / (2 * RATE)).tolist():
            w, x, y, z = (
                w - x * p - y * q - z * r,
                x + w * p + y * r - z * q,
                y + w * q - x * r + z * p,
                z + w * r + x * q - y * p,
            )
            size = math.sqrt(w * w + x * x + y * y + z * z)
            w, x, y, z = w / size, x / size, y / size, z / size
            matrices += [0.5 - y * y - z * z, x * y - w * z, x * z + w * y]
            matrices += [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x]
            matrices += [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y]
        self._attitude = (w, x, y, z)
        return np.array(matrices, np.float64).reshape(-1, 3, 3) * 2.0


class History:
    """Keeps cumulative sums of the channels. The first `LAGS[-1] + 1` rows are earlier frames."""

    def __init__(self) -> None:
        self._past = _DelayLine(int(LAGS[-1]) + 1, CHANNELS)

    def sums(self, channels: Floats) -> Floats:
        return self._past.extended(channels).cumsum(axis=0)


def features(sums: NDArray[np.floating], rows: NDArray[np.intp]) -> NDArray[np.float32]:
    """Return each channel's mean over each lag interval, for some rows of `History.sums`."""
    at_edges = sums.take(rows[:, None] - LAGS, axis=0)
    totals: NDArray[np.float32] = (at_edges[:, :-1] - at_edges[:, 1:]).astype(np.float32)
    totals /= _WIDTHS
    return totals.reshape(len(rows), (len(LAGS) - 1) * CHANNELS)
