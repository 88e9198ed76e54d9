"""Conversions and interval arithmetic for times in microseconds since 1970."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # an analysis need not wait for the client to load
    pass

SECOND = 1_000_000
Periods = list[list[int]]
"""Each is a first and a last time, in microseconds since 1970."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(micros: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(micros))  # timedelta refuses NumPy's integers


def to_micros(when: datetime) -> int:
    return (when - _EPOCH) // timedelta(microseconds=1)


def merge_periods(periods: Iterable[list[int]], apart: int) -> Periods:
    """Sort periods, and merge those separated by less than `apart`."""
    result: Periods = []
    for first, last in sorted(periods):
        if result and first - result[-1][1] < apart:
            result[-1][1] = max(result[-1][1], last)
        else:
            result.append([first, last])
    return result


def slices(start: int, end: int, longest: int) -> Iterator[tuple[int, int]]:
    """Split a period into slices, so that a long import is never in memory at once."""
    return ((first, min(first + longest, end)) for first in range(start, end, longest))
