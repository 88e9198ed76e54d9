"""Detects spikes, flat lines and drift, and merges several sensors into one record.

Each result depends only on nearby readings, so any period can be screened again on its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kps.common.timing import SECOND
from kps.rivers.science.rating.curve import Floats, Mask

Micros = NDArray[np.int64]

HOUR = 3600 * SECOND
CONTEXT = 6 * HOUR
"""Readings further apart than this do not affect each other's quality."""
_HANDOVER = HOUR
_LONGEST_SPIKE = 2
_MIN_FLAT_READINGS = 6


@dataclass(frozen=True)
class Series:
    times: Micros
    values: Floats

    @classmethod
    def joined(cls, parts: Sequence["Series"]) -> Self:
        """Merge series. Of two readings at one time, the earlier part's wins."""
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
    """Return which stages are plausible. The others are loggers' codes for a missing reading."""
    return (stage > -900) & (stage < 9000)


def spikes(series: Series, size: float) -> Floats:
    """Return the size of each spike, and 0 for other readings.

    A spike is one or two readings that differ from the two on either side by more than `size` plus
    three times the range of those. So a sharp flood peak is not a spike.
    """
    found = np.zeros(len(series))
    for width in range(1, min(_LONGEST_SPIKE, len(series) - 4) + 1):
        windows = sliding_window_view(series.values, width + 4)
        around = windows[:, [0, 1, -2, -1]]
        off = windows[:, 2:-2] - around.mean(axis=1, keepdims=True)
        close = series.times[width + 3 :] - series.times[: -width - 3] <= CONTEXT
        rows = np.flatnonzero(close & (np.abs(off).min(axis=1) > size + 3 * np.ptp(around, axis=1)))
        for step in range(width):
            found[rows + 2 + step] = off[rows, step]
    return found


def flat(series: Series, duration: int) -> Mask:
    """Return which readings follow `duration` of exactly the same value."""
    rows = np.arange(len(series))
    changed = np.diff(series.values, prepend=np.nan) != 0
    changed[1:] |= np.diff(series.times) > CONTEXT
    began = np.maximum.accumulate(np.where(changed, rows, 0))
    since = np.searchsorted(series.times, series.times - duration, side="right") - 1
    return np.asarray((began <= since) & (rows - since >= _MIN_FLAT_READINGS))


def drift(series: Series, staff: Series) -> Floats:
    """Return how far the sensor read above each staff reading, beyond the river's own movement.

    It is NaN where the sensor has no reading within an hour on either side.
    """
    if not len(series):
        return np.full(len(staff), np.nan)
    before = np.maximum(np.searchsorted(series.times, staff.times, side="right") - 1, 0)
    after = np.minimum(np.searchsorted(series.times, staff.times), len(series) - 1)
    waits = np.array([staff.times - series.times[before], series.times[after] - staff.times])
    low, high = np.sort([series.values[before], series.values[after]], axis=0)
    known = ((waits >= 0) & (waits <= HOUR)).all(axis=0)
    return np.where(known, np.clip(staff.values, low, high) - staff.values, np.nan)


def merge_ranked(ranked: Sequence[Series]) -> Series:
    """Merge series by rank, using a reading only if no better series has one in the hour before."""
    best = Series.joined([])
    for series in ranked:
        recent = np.searchsorted(best.times, [series.times - _HANDOVER, series.times + 1])
        best = Series.joined([best, series[recent[0] == recent[1]]])
    return best


@dataclass(frozen=True)
class Screened:
    spikes: Series
    """The size of each spike."""
    kept: Series
    is_flat: Mask
    """Which of the kept readings are on a flat line."""

    @classmethod
    def of(cls, series: Series, spike_m: float, flat_s: float) -> Self:
        sizes = spikes(series, spike_m)
        kept = series[sizes == 0]
        return cls(
            Series(series.times, sizes)[sizes != 0], kept, flat(kept, round(flat_s * SECOND))
        )


def best_of(sensors: Sequence[Screened]) -> Series:
    """Merge screened sensors. Flat lines are the last resort, since still water is flat too."""
    return merge_ranked(
        [s.kept[~s.is_flat] for s in sensors] + [s.kept[s.is_flat] for s in sensors]
    )


def apply_validated(raw: Series, imported: Series, decided: Series) -> tuple[Series, Mask]:
    """Return the working stages, and which of them are validated.

    An `imported` record may have its own times, so it also replaces the raw readings between them.
    The technician's `decided` readings take precedence over both.
    """
    after = np.searchsorted(imported.times, raw.times)
    bounds = np.concatenate([[-(2**61)], imported.times, [2**61]])
    series = Series.joined([decided, imported, raw[bounds[after + 1] - bounds[after] > CONTEXT]])
    return series, np.isin(series.times, np.concatenate([imported.times, decided.times]))
