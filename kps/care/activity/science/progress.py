"""Classifies a day incrementally. The result does not depend on how the samples are chunked."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kps.care.activity.science.intensity import CONTEXT, LONGEST_STEP, Method, clip_spans, spans


class Levels(NamedTuple):
    """A subject's activity level, which may come from several devices."""

    times: NDArray[np.int64]
    vmu: NDArray[np.float64]
    streams: NDArray[np.str_]

    @classmethod
    def of(cls, streams: dict[str, tuple[NDArray[np.int64], NDArray[np.float64]]]) -> "Levels":
        """Merge streams. Where two overlap the first wins, so that no second counts twice."""
        merged = cls(np.empty(0, np.int64), np.empty(0), np.empty(0, object))
        for stream, (times, vmu) in streams.items():
            before, after = np.searchsorted(
                merged.times, [times - LONGEST_STEP, times + LONGEST_STEP]
            )
            kept = np.isfinite(vmu) & (before == after)
            added = (times[kept], vmu[kept], np.full(kept.sum(), stream, object))
            columns = [np.concatenate(pair) for pair in zip(merged, added, strict=True)]
            order = np.argsort(columns[0])
            merged = cls(*(column[order] for column in columns))
        return merged


class Interval(NamedTuple):
    start: int
    end: int
    high: bool
    streams: list[str]


@dataclass
class Progress:
    """A day's results so far: final before `frontier`, and resumable from `context`."""

    end: int
    frontier: int
    context: int
    running: Interval | None = None
    """The interval that reaches the frontier, and may go on."""
    active: int = 0
    monitored: int = 0
    streams: list[str] = field(default_factory=list)

    @classmethod
    def over(cls, start: int, end: int) -> "Progress":
        return cls(end, start, start - CONTEXT)

    def advance(self, levels: Levels, method: Method, *, to_the_end: bool) -> list[Interval]:
        """Process more samples, and return the intervals that were added or extended.

        Unless `to_the_end`, stop before the results that later samples could change.
        """
        times, half = levels.times, method.window // 2
        if to_the_end:
            until = self.end
        elif len(times) > half:
            until = max(self.frontier, min(self.end, int(times[-1 - half])))
        else:
            until = self.frontier
        intervals = [Interval(*self.running)] if self.running else []
        for start, end, high in clip_spans(spans(times, levels.vmu, method), self.frontier, until):
            first, last = np.searchsorted(times, (start + 1, end))
            streams = set(levels.streams[max(0, first - 1) : last].tolist())
            self.active += (end - start) * high
            self.monitored += end - start
            self.streams = sorted({*self.streams, *streams})
            if intervals and (intervals[-1].end, intervals[-1].high) == (start, high):
                start, _, _, earlier = intervals.pop()
                streams.update(earlier)
            intervals.append(Interval(start, end, high, sorted(streams)))
        if (passed := int(np.searchsorted(times, until))) > half:
            self.context = int(times[passed - half - 1])
        self.frontier = until
        goes_on = intervals and intervals[-1].end == until < self.end
        self.running = intervals[-1] if goes_on else None
        return intervals
