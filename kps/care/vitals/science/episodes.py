"""Detects the start and end of alarm episodes, with persistence and hysteresis."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kps.care.vitals.science.readings import GAP, NEVER, Readings

_EVIDENCE_READINGS = 5


class Excursion(NamedTuple):
    """One series' excursion beyond a limit, which has not yet persisted long enough."""

    since: int
    last: int
    credit: int
    """The time beyond the limit, less the time within it."""
    quoted: list[tuple[int, float]]


class Transition(NamedTuple):
    """The start or end of an episode."""

    at: int
    """The index of the deciding reading."""
    time: int
    """When the episode began, or ended."""
    quoted: list[tuple[int, float]]
    """The latest readings beyond the limit; none at an end."""


@dataclass
class Tracker:
    """Tracks the episodes of one rule, however the readings are split between calls.

    Each series accumulates its own excursion, so that a device which reads normal cannot mask one
    that does not. An episode ends when no series has been near the limit for the settling time.
    """

    runs: dict[str, Excursion] = field(default_factory=dict)
    open: bool = False
    last_unclear: int = NEVER
    """The time of the last streamed reading that was beyond or near the limit."""
    clear_since: int | None = None

    def follow(
        self,
        readings: Readings,
        beyond: NDArray[np.bool_],
        clear: NDArray[np.bool_],
        persistence: int,
        settling: int,
    ) -> Iterator[Transition]:
        """Yield the transitions that the readings cause. Durations are in microseconds."""
        suspects, at = np.flatnonzero(beyond), 0
        while at < len(readings):
            if not (self.open or self.runs):
                following = np.searchsorted(suspects, at)
                if following == len(suspects):
                    return
                at = int(suspects[following])
            if self.open:
                transition = self._settle(readings, at, bool(clear[at]), settling)
            else:
                transition = self._build(readings, at, bool(beyond[at]), persistence, settling)
            if transition:
                yield transition
            at += 1

    def _build(
        self, readings: Readings, at: int, beyond: bool, persistence: int, settling: int
    ) -> Transition | None:
        time, step = int(readings.times[at]), int(readings.steps[at])
        series = readings.sources[readings.origins[at]][0]
        self.runs = {
            key: r for key, old in self.runs.items() if time - (r := Excursion(*old)).last <= GAP
        }
        run = self.runs.pop(series, None)
        if not beyond:
            if run and run.credit > step and time - run.quoted[-1][0] < max(settling, GAP):
                self.runs[series] = run._replace(last=time, credit=run.credit - step)
            return None
        quoted = [(time, float(readings.values[at]))]
        if run:
            run = Excursion(
                run.since, time, run.credit + step, [*run.quoted, *quoted][-_EVIDENCE_READINGS:]
            )
        else:
            run = Excursion(time, time, 0, quoted)
        if run.credit < persistence and not readings.spot[at]:
            self.runs[series] = run
            return None
        self.runs, self.open, self.clear_since = {}, True, None
        self.last_unclear = NEVER if readings.spot[at] else time
        return Transition(at, run.since, run.quoted)

    def _settle(self, readings: Readings, at: int, clear: bool, settling: int) -> Transition | None:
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
        return Transition(at, self.clear_since, [])
