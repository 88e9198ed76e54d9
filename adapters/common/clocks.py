"""Converts the local or relative times in a file to UTC."""

from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from sib import BadInput, ReadOptions, to_datetime

Times = NDArray[np.datetime64]

_MICROSECOND = timedelta(microseconds=1)
_DAY = np.timedelta64(1, "D")
_EARLIEST, _LATEST = np.datetime64("1800-01-02"), np.datetime64("2199-12-30")


def to_utc(
    local: Times, options: ReadOptions, notes: list[str], *, device_clock: bool = False
) -> Times:
    """Convert naive times in `options.zone` to UTC, across daylight saving changes.

    A `device_clock` may ignore such a change; it then keeps its first offset.
    """
    local = local.astype("datetime64[us]")
    if not len(local):
        return local
    check_years(local.min(), local.max())
    if options.zone is None:
        note_once(notes, "Its clock names no time zone, and was read as UTC (see --timezone).")
        return local
    try:
        return local - _offsets(local, options.zone)
    except BadInput:
        if not device_clock:
            raise
        note_once(notes, "Its clock ignored a change of daylight saving, so one offset was used.")
        return local - _offset(local[0], options.zone)


def check_years(earliest: np.datetime64, latest: np.datetime64) -> None:
    """Raise `BadInput` if a time lies before 1800 or after 2199."""
    if not (earliest >= _EARLIEST and latest <= _LATEST):
        raise BadInput("it has a date before 1800 or after 2199: correct it")


def first_time(start: datetime | None, options: ReadOptions, notes: list[str]) -> np.datetime64:
    """Return `start` in UTC, or the Unix epoch for a recording with no start."""
    if start is None:
        return np.datetime64(0, "us")
    first, offset = np.datetime64(start.replace(tzinfo=None), "us"), start.utcoffset()
    check_years(first, first)
    utc: np.datetime64 = (
        to_utc(np.array([first]), options, notes)[0]
        if offset is None
        else first - np.timedelta64(offset)
    )
    return utc


def from_seconds(seconds: NDArray[np.float64], options: ReadOptions, notes: list[str]) -> Times:
    """Convert relative seconds to times that begin at `options.start`, or at the Unix epoch."""
    if not np.ptp(seconds) < 5e9:
        raise BadInput("its times span more than 150 years: check their unit")
    since = np.rint((seconds - seconds.min()) * 1e6).astype("timedelta64[us]")
    times: Times = first_time(options.start, options, notes) + since
    return times


def note_once(notes: list[str], note: str) -> None:
    if note not in notes:
        notes.append(note)


def _offset(local: np.datetime64, zone: tzinfo, fold: int = 0) -> np.timedelta64:
    offset = to_datetime(local).replace(tzinfo=zone, fold=fold).utcoffset() or timedelta()
    return np.timedelta64(offset // _MICROSECOND, "us")


def _offsets(local: Times, zone: tzinfo) -> NDArray[np.timedelta64]:
    days, day_of = np.unique(local.astype("datetime64[D]"), return_inverse=True)
    opening = np.array([_offset(day, zone) for day in days])
    closing = np.array([_offset(day + _DAY, zone, 1) for day in days])
    offsets = opening[day_of]
    for day in np.flatnonzero(opening != closing):
        rows = np.flatnonzero(day_of == day)
        if local[0] > local[-1]:
            rows = rows[::-1]  # the newest row comes first
        offsets[rows] = _across_change(local[rows], zone)
    return offsets


def _across_change(local: Times, zone: tzinfo) -> NDArray[np.timedelta64]:
    minutes, minute_of = np.unique(local.astype("datetime64[m]"), return_inverse=True)
    early, late = (
        np.array([_offset(minute, zone, fold) for minute in minutes])[minute_of] for fold in (0, 1)
    )
    fix = "write the times with their offset, or give a fixed one, such as --timezone +01:00"
    if (skipped := np.flatnonzero(early < late)).size:
        raise BadInput(f"{_format_minute(local[skipped[0]])} does not exist in {zone}: {fix}")
    if (ambiguous := np.flatnonzero(early > late)).size:
        # The repeated hour can be resolved only if the times visibly step back once.
        steps = np.flatnonzero(local[ambiguous][1:] <= local[ambiguous][:-1])
        if len(steps) != 1:
            raise BadInput(f"{_format_minute(local[ambiguous[0]])} occurs twice in {zone}: {fix}")
        second = ambiguous[steps[0] + 1 :]
        early[second] = late[second]
    return early


def _format_minute(local: np.datetime64) -> str:
    return f"{to_datetime(local):%Y-%m-%d %H:%M}"
