"""Readings of one property, from streams and spot observations alike. Times are microseconds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from kps.common.timing import SECOND

GAP = 60 * SECOND
"""Samples further apart than this are not contiguous."""
GAIN_WINDOW = 84 * 3600 * SECOND
"""Three days, and half a day's grace for the hour of weighing."""
_DENSE = 5 * SECOND
NEVER = -(1 << 61)


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings in time order, as parallel arrays."""

    times: NDArray[np.int64]
    values: NDArray[np.float64]
    steps: NDArray[np.int64]
    """The time since the previous contiguous reading, or 0."""
    spot: NDArray[np.bool_]
    """Whether each is a spot reading, to which persistence does not apply."""
    origins: NDArray[np.intp]
    """The index of each reading's source in `sources`."""
    sources: Sequence[tuple[str, str]]
    """Each source's series key, and the IRI of its stream or observation."""

    @classmethod
    def of(
        cls,
        source: tuple[str, str],
        times: NDArray[np.int64],
        values: NDArray[np.float64],
        *,
        stream: bool,
        before: Sequence[int] = (),
    ) -> Self:
        """Build the readings of one series. `before` has the times of its two previous ones.

        A stream's samples are spot readings while they come more than a minute apart, and
        observations are a stream while they come at most five seconds apart.
        """
        steps = np.diff(np.concatenate([np.array([NEVER, NEVER, *before][-2:]), times]))
        apart = steps > GAP
        spot = apart[1:] & apart[:-1] if stream else steps[1:] > _DENSE
        steps = np.where(spot | apart[1:], 0, steps[1:])
        return cls(times, values, steps, spot, np.zeros(len(times), np.intp), [source])

    @classmethod
    def joined(cls, parts: Sequence["Readings"]) -> "Readings":
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0, *(len(part.sources) for part in parts)])
        whole = cls(
            np.concatenate([np.zeros(0, np.int64), *(part.times for part in parts)]),
            np.concatenate([np.zeros(0), *(part.values for part in parts)]),
            np.concatenate([np.zeros(0, np.int64), *(part.steps for part in parts)]),
            np.concatenate([np.zeros(0, np.bool_), *(part.spot for part in parts)]),
            np.concatenate(
                [np.zeros(0, np.intp), *(p.origins + offsets[n] for n, p in enumerate(parts))]
            ),
            [source for part in parts for source in part.sources],
        )
        return whole[np.argsort(whole.times, kind="stable")]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, chosen: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Readings":
        columns = (self.times, self.values, self.steps, self.spot, self.origins)
        times, values, steps, spot, origins = columns
        return Readings(
            times[chosen],
            values[chosen],
            steps[chosen],
            spot[chosen],
            origins[chosen],
            self.sources,
        )

    def all_spot(self) -> Self:
        return replace(self, spot=np.ones(len(self), np.bool_))


def gains(weights: Readings, history: Readings) -> Readings:
    """Return each weight minus the lowest of `history` in the three days before it."""
    firsts = np.searchsorted(history.times, weights.times - GAIN_WINDOW)
    lasts = np.searchsorted(history.times, weights.times)
    least = [
        history.values[first:last].min(initial=weight)
        for first, last, weight in zip(firsts, lasts, weights.values, strict=True)
    ]
    return replace(weights, values=np.round(weights.values - least, 3))
