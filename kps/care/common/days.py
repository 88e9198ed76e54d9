"""Calendar days in a time zone, and sets of periods. Times are microseconds since 1970."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, tzinfo

from kps.common.timing import Periods, merge_periods, to_datetime, to_micros

DAY = 86_400_000_000


def day_bounds(day: date, zone: tzinfo) -> tuple[int, int]:
    """Return the start and end of a local day, which may have 23 or 25 hours."""
    start, end = (datetime.combine(day + timedelta(later), time(), zone) for later in (0, 1))
    return to_micros(start), to_micros(end)


def days_in(periods: Iterable[list[int]], zone: tzinfo) -> list[date]:
    numbers: set[int] = set()
    for period in periods:
        first, last = (to_datetime(edge).astimezone(zone).toordinal() for edge in period)
        numbers.update(range(first, last + 1))
    return [date.fromordinal(number) for number in sorted(numbers)]


def merge_by_day(periods: Iterable[list[int]]) -> Periods:
    """Merge periods less than half a day apart. The result touches the same days."""
    return merge_periods(periods, DAY // 2)
