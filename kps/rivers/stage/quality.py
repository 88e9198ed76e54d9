"""Finds spikes, flat lines and drift, and makes one record of several sensors.

Each verdict depends only on the readings near it, so any stretch can be judged again alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kps.common.timing import SECOND
from kps.rivers.rating.curve import Floats, Mask

Micros = NDArray[np.int64]

HOUR = 3600 * SECOND
NEAR = 6 * HOUR
"""Readings further apart say nothing of each other's quality."""
_HANDOVER = HOUR
_LONGEST_SPIKE = 2
_LEAST_FLAT_READINGS = 6


@dataclass(frozen=True)
class Series:
    times: Micros
    values: Floats

    @classmethod
    def joined(cls, parts: Sequence["Series"]) -> Self:
        """Of two readings at one time, that of the earlier part stays."""
        times = np.concatenate([np.empty(0, np.int64), *(part.times for part in parts)])
        times, rows = np.unique(times, return_index=True)
        return cls(times, np.concatenate([[], *(part.values for part in parts)])[rows])

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Series":
        return Series(self.times[rows], self.values[rows])

    @property
    def present(self) -> "Series":
        return self[np.isfinite(self.values)]

    def between(self, start: int, end: int) -> "Series":
        return self[slice(*np.searchsorted(self.times, (start, end)))]


def is_possible(stage: Floats) -> Mask:
    """No river is this far from any datum: such a value is a logger's code for no reading."""
    return (stage > -900) & (stage < 9000)


def spikes(series: Series, size: float) -> Floats:
    """How far each spike stands out; 0 for other readings.

    A spike is one or two readings that leave the two on either side by more than `size`, and by
    more than three times what those differ among themselves. So a sharp flood peak is none.
    """
    found = np.zeros(len(series))
    for width in range(1, min(_LONGEST_SPIKE, len(series) - 4) + 1):
        windows = sliding_window_view(series.values, width + 4)
        around = windows[:, [0, 1, -2, -1]]
        off = windows[:, 2:-2] - around.mean(axis=1, keepdims=True)
        close = series.times[width + 3 :] - series.times[: -width - 3] <= NEAR
        rows = np.flatnonzero(close & (np.abs(off).min(axis=1) > size + 3 * np.ptp(around, axis=1)))
        for step in range(width):
            found[rows + 2 + step] = off[rows, step]
    return found


def flat(series: Series, duration: int) -> Mask:
    """The readings before which the sensor had given just that value for `duration`."""
    rows = np.arange(len(series))
    changed = np.diff(series.values, prepend=np.nan) != 0
    changed[1:] |= np.diff(series.times) > NEAR
    began = np.maximum.accumulate(np.where(changed, rows, 0))
    since = np.searchsorted(series.times, series.times - duration, side="right") - 1
    return np.asarray((began <= since) & (rows - since >= _LEAST_FLAT_READINGS))


def drift(series: Series, staff: Series) -> Floats:
    """By how much the sensor read above each staff reading, beyond the river's own movement.

    NaN where it has no reading within an hour on either side.
    """
    if not len(series):
        return np.full(len(staff), np.nan)
    before = np.maximum(np.searchsorted(series.times, staff.times, side="right") - 1, 0)
    after = np.minimum(np.searchsorted(series.times, staff.times), len(series) - 1)
    waits = np.array([staff.times - series.times[before], series.times[after] - staff.times])
    low, high = np.sort([series.values[before], series.values[after]], axis=0)
    known = ((waits >= 0) & (waits <= HOUR)).all(axis=0)
    return np.where(known, np.clip(staff.values, low, high) - staff.values, np.nan)


def merged(ranked: Sequence[Series]) -> Series:
    """A reading is used only if no better series has one in the hour before it."""
    best = Series.joined([])
    for series in ranked:
        recent = np.searchsorted(best.times, [series.times - _HANDOVER, series.times + 1])
        best = Series.joined([best, series[recent[0] == recent[1]]])
    return best


@dataclass(frozen=True)
class Screened:
    spikes: Series
    """How far each stands out."""
    kept: Series
    is_flat: Mask
    """Of those kept."""

    @classmethod
    def of(cls, series: Series, spike_m: float, flat_s: float) -> Self:
        sizes = spikes(series, spike_m)
        kept = series[sizes == 0]
        return cls(
            Series(series.times, sizes)[sizes != 0], kept, flat(kept, round(flat_s * SECOND))
        )


def best_of(sensors: Sequence[Screened]) -> Series:
    """Still water can be flat too, so a flat line is used where there is nothing better."""
    return merged([s.kept[~s.is_flat] for s in sensors] + [s.kept[s.is_flat] for s in sensors])


def validated_over(raw: Series, imported: Series, decided: Series) -> tuple[Series, Mask]:
    """The stages to work with, and which of them are validated.

    An `imported` record may have times of its own, so it replaces the raw readings between its own
    too. What was `decided` reading by reading goes before both.
    """
    after = np.searchsorted(imported.times, raw.times)
    bounds = np.concatenate([[-(2**61)], imported.times, [2**61]])
    series = Series.joined([decided, imported, raw[bounds[after + 1] - bounds[after] > NEAR]])
    return series, np.isin(series.times, np.concatenate([imported.times, decided.times]))
