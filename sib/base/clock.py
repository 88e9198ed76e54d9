"""Time: the broker's clock, and conversions between its three forms."""

import time
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from sib.errors import BadInput

if TYPE_CHECKING:
    import numpy as np

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


class Clock:
    """The time of the space. It can run fast, for tests and the demo."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._started = time.time()

    def micros(self) -> int:
        return round((self._started + (time.time() - self._started) * self.speed) * SECOND)


def to_micros(moment: "datetime | np.datetime64") -> int:
    if not isinstance(moment, datetime):
        return int(moment.astype("datetime64[us]").astype("int64"))
    if moment.utcoffset() is None:
        raise BadInput(f"{moment} has no time zone: give it one, such as datetime.UTC")
    return (moment - _EPOCH) // _MICROSECOND


def from_micros(micros: int) -> datetime:
    return _EPOCH + int(micros) * _MICROSECOND


def to_datetime(moment: "np.datetime64") -> datetime:
    """Convert one of a chunk's times to a datetime in UTC."""
    return from_micros(to_micros(moment))
