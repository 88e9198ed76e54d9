"""Calendar days in a time zone, and sets of periods. Times are microseconds since 1970."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, tzinfo

from kps.common.timing import Periods, merged, micros_of, moment

DAY = 86_400_000_000


def bounds(day: date, zone: tzinfo) -> tuple[int, int]:
    """A day may have 23 or 25 hours."""
    start, end = (datetime.combine(day + timedelta(later), time(), zone) for later in (0, 1))
    return micros_of(start), micros_of(end)


def days_in(periods: Iterable[list[int]], zone: tzinfo) -> list[date]:
    numbers: set[int] = set()
    for period in periods:
        first, last = (moment(edge).astimezone(zone).toordinal() for edge in period)
        numbers.update(range(first, last + 1))
    return [date.fromordinal(number) for number in sorted(numbers)]


def joined(periods: Iterable[list[int]]) -> Periods:
    """Periods less than half a day apart become one, which touches the same days."""
    return merged(periods, DAY // 2)
