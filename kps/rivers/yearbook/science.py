"""Computes daily means and extremes of a series, interpolating linearly between readings."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kps.rivers.science.rating.curve import Floats
from kps.rivers.science.stage_quality import Micros, Series


@dataclass(frozen=True)
class Day:
    coverage: float
    mean: float
    minimum: float
    minimum_at: int
    maximum: float
    maximum_at: int


def daily(series: Series, midnights: Micros, longest_gap: int) -> list[Day | None]:
    """Summarise the day after each midnight but the last. A day with no data gives None."""
    series = series.present
    if not len(series):
        return [None] * (len(midnights) - 1)
    origin = int(midnights[0])
    times = np.union1d(series.times, midnights)
    values = np.interp(times - origin, series.times - origin, series.values)
    following = np.searchsorted(series.times, times[:-1], side="right")
    gaps = np.concatenate([[longest_gap + 1], np.diff(series.times), [longest_gap + 1]])
    covered = np.diff(times) * (gaps[following] <= longest_gap)
    volumes = covered * (values[1:] + values[:-1]) / 2
    read = np.isin(times, series.times)
    starts = np.searchsorted(times, midnights).tolist()
    days: list[Day | None] = []
    for first, end in pairwise(starts):
        steps = slice(first, end)
        # Midnight counts for a day's extremes only if the interval next to it is covered.
        known = np.append(read[steps] | (covered[steps] > 0), covered[end - 1] > 0)
        rows = first + np.flatnonzero(known)
        length = int(times[end] - times[first])
        days.append(
            _day(times[rows], values[rows], int(covered[steps].sum()), volumes[steps].sum(), length)
            if len(rows)
            else None
        )
    return days


def _day(times: Micros, values: Floats, covered: int, volume: float, length: int) -> Day:
    low, high = values.argmin(), values.argmax()
    return Day(
        covered / length,
        float(volume / covered if covered else values.mean()),
        float(values[low]),
        int(times[low]),
        float(values[high]),
        int(times[high]),
    )
