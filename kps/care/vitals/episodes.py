"""Persistence and hysteresis: from readings to the beginnings and ends of episodes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kps.care.vitals.readings import GAP, NEVER, Readings

_QUOTED = 5


class Run(NamedTuple):
    """One series' case for an episode."""

    since: int
    last: int
    credit: int
    """The time beyond the limit, less the time within it."""
    quoted: list[tuple[int, float]]


class Turn(NamedTuple):
    at: int
    """The place of the deciding reading."""
    time: int
    """When the episode began, or ended."""
    quoted: list[tuple[int, float]]
    """The latest readings beyond the limit; none at an end."""


@dataclass
class Tracker:
    """Follows one rule. How the readings are cut into calls makes no difference.

    Each series makes its own case, so that a device which reads normal cannot hide one that does
    not. An episode ends when no series has been near the limit for a while.
    """

    runs: dict[str, Run] = field(default_factory=dict)
    open: bool = False
    last_unclear: int = NEVER
    """Of a stream."""
    clear_since: int | None = None

    def follow(
        self,
        readings: Readings,
        beyond: NDArray[np.bool_],
        clear: NDArray[np.bool_],
        persistence: int,
        settling: int,
    ) -> Iterator[Turn]:
        suspects, at = np.flatnonzero(beyond), 0
        while at < len(readings):
            if not (self.open or self.runs):
                following = np.searchsorted(suspects, at)
                if following == len(suspects):
                    return
                at = int(suspects[following])
            if self.open:
                turn = self._settle(readings, at, bool(clear[at]), settling)
            else:
                turn = self._build(readings, at, bool(beyond[at]), persistence, settling)
            if turn:
                yield turn
            at += 1

    def _build(
        self, readings: Readings, at: int, beyond: bool, persistence: int, settling: int
    ) -> Turn | None:
        time, step = int(readings.times[at]), int(readings.steps[at])
        series = readings.sources[readings.origins[at]][0]
        self.runs = {
            key: r for key, old in self.runs.items() if time - (r := Run(*old)).last <= GAP
        }
        run = self.runs.pop(series, None)
        if not beyond:
            if run and run.credit > step and time - run.quoted[-1][0] < max(settling, GAP):
                self.runs[series] = run._replace(last=time, credit=run.credit - step)
            return None
        quoted = [(time, float(readings.values[at]))]
        if run:
            run = Run(run.since, time, run.credit + step, [*run.quoted, *quoted][-_QUOTED:])
        else:
            run = Run(time, time, 0, quoted)
        if run.credit < persistence and not readings.spot[at]:
            self.runs[series] = run
            return None
        self.runs, self.open, self.clear_since = {}, True, None
        self.last_unclear = NEVER if readings.spot[at] else time
        return Turn(at, run.since, run.quoted)

    def _settle(self, readings: Readings, at: int, clear: bool, settling: int) -> Turn | None:
        time, spot = int(readings.times[at]), readings.spot[at]
        if not clear:
            self.clear_since = None
            self.last_unclear = self.last_unclear if spot else time
            return None
        if self.clear_since is None:
            self.clear_since = time
        if time - (self.last_unclear if spot else self.clear_since) < settling:
            return None
        self.open = False
        return Turn(at, self.clear_since, [])
