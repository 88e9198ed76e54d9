"""Times in microseconds, and what processors that judge stored samples on a timer share."""

import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from sib import BadInput, Chunk, NotFound

if TYPE_CHECKING:  # an analysis need not wait for the client to load
    from numpy.typing import ArrayLike, NDArray

    from ontology import Stream
    from sib import Client, Context, Recording, Signal

SECOND = 1_000_000
Periods = list[list[int]]
"""Each is a first and a last time, in microseconds since 1970."""
_RECONNECT_S = 120
_OVERDUE = timedelta(seconds=5)
_STARTED = time.monotonic()
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def moment(micros: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(micros))  # timedelta refuses NumPy's integers


def micros_of(when: datetime) -> int:
    return (when - _EPOCH) // timedelta(microseconds=1)


def times_of(signal: "Signal") -> "NDArray[np.int64]":
    return signal.times.astype("datetime64[us]", copy=False).view(np.int64)


def origin_of(recording: "Recording") -> int:
    """The time of its first sample, from which an analysis's `_s` counts."""
    firsts = [int(times_of(each)[0]) for each in recording.signals if len(each.times)]
    if not firsts:
        raise BadInput("it holds no samples: give the file with the signal")
    return min(firsts)


def periods_of(chunk: Chunk, apart: int) -> Periods:
    """Samples further `apart` than this are in different periods."""
    pieces = np.split(chunk.micros, np.flatnonzero(np.diff(chunk.micros) > apart) + 1)
    return [[int(piece[0]), int(piece[-1])] for piece in pieces]


def merged(periods: Iterable[list[int]], apart: int) -> Periods:
    result: Periods = []
    for first, last in sorted(periods):
        if result and first - result[-1][1] < apart:
            result[-1][1] = max(result[-1][1], last)
        else:
            result.append([first, last])
    return result


def slices(start: int, end: int, longest: int) -> Iterator[tuple[int, int]]:
    """So that a long import is never in memory at once."""
    return ((first, min(first + longest, end)) for first in range(start, end, longest))


async def stored(client: "Client", stream: str, since: datetime, until: datetime) -> Chunk:
    """No samples where there is no such stream, or no longer."""
    try:
        return await client.signal(stream, since, until)
    except NotFound:
        return Chunk(stream, [], [])


async def replace_samples(
    kp: "Context", stream: "Stream", times: "ArrayLike", values: "ArrayLike", first: int, stop: int
) -> None:
    """Publishes a derived stream's samples, and blanks the others that it has in the period.

    Times are in microseconds.
    """
    micros = np.asarray(times, np.int64)
    old = await stored(kp.client, stream.iri, moment(first), moment(stop))
    if len(micros):
        kp.publish(Chunk(kp.publish(stream).iri, micros.view("datetime64[us]"), values))
    if len(stale := old[np.isfinite(old.values) & ~np.isin(old.micros, micros)]):
        kp.publish(Chunk(stream.iri, stale.times, np.full(len(stale), np.nan)))


def wake_within(kp: "Context", seconds: float, timer: str = "judge") -> None:
    """Sets a timer, unless it is already set for sooner. Its handler must call `woken`."""
    wake, pending = kp.now + timedelta(seconds=seconds), kp.state.setdefault("timers", {})
    if timer not in pending or wake < pending[timer]:
        pending[timer] = wake
        kp.set_timer(timer, wake)


def woken(kp: "Context", timer: str) -> None:
    kp.state.get("timers", {}).pop(timer, None)


async def after_outage(kp: "Context", silence_s: float) -> datetime | None:
    """When to look again for a silence that an outage may explain; None if none does.

    A timer that is overdue shows an outage, as does a recent start. Devices then get two minutes,
    or `silence_s` if that is less, to be heard again.
    """
    now = await kp.client.now()
    up_s = 0 if now - kp.now > _OVERDUE else time.monotonic() - _STARTED
    due = now + timedelta(seconds=min(_RECONNECT_S, silence_s) - up_s)
    return due if due > now else None
