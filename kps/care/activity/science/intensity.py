"""Segments the activity level (VMU) into spans of low and medium-high intensity.

Times are ascending microseconds.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kps.common.timing import SECOND

LONGEST_STEP = 3 * SECOND
"""Samples further apart than this have a gap between them."""
WINDOWS = (15, 31, 61, 91)
CONTEXT = (max(WINDOWS) // 2 + 1) * LONGEST_STEP
"""A sample does not affect the classification further away than this."""
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Method:
    threshold: float = 0.06
    filter: Literal["median", "mean"] = "median"
    window: int = 61

    def __post_init__(self) -> None:
        if self.filter not in ("median", "mean"):
            raise ValueError(f"the filter must be median or mean, not {self.filter!r}")
        if self.window not in WINDOWS or not isinstance(self.window, int):
            raise ValueError(f"the window must be 15, 31, 61 or 91 samples, not {self.window}")
        if not 0 <= self.threshold < 16:
            raise ValueError(f"the threshold must be from 0 to 16 g, not {self.threshold}")


class Span(NamedTuple):
    start: int
    end: int
    high: bool


def smooth(
    times: NDArray[np.int64], vmu: NDArray[np.float64], method: Method
) -> NDArray[np.float64]:
    """Apply a centred median or mean filter whose window never crosses a gap."""
    half = method.window // 2
    if not len(vmu):
        return vmu
    gaps_before = np.concatenate([[0], np.cumsum(np.diff(times) > LONGEST_STEP)])
    places = np.arange(len(vmu)) + half * gaps_before
    padded = np.full(places[-1] + method.window, np.nan)
    padded[places + half] = vmu
    windows = sliding_window_view(padded, method.window)
    average = _medians if method.filter == "median" else _means
    batches = np.split(places, range(_ROWS_AT_ONCE, len(places), _ROWS_AT_ONCE))
    # Rounded, since the mean of 0.05 and 0.07 must not come out above 0.06.
    return np.round(np.concatenate([average(windows[batch]) for batch in batches]), 9)


def spans(times: NDArray[np.int64], vmu: NDArray[np.float64], method: Method) -> list[Span]:
    """Return the spans of equal intensity. `vmu` must contain no NaN.

    A sample lasts until the next one or, before a gap, for a second.
    """
    if not len(times):
        return []
    high = smooth(times, vmu, method) > method.threshold
    gap = np.diff(times) > LONGEST_STEP
    ends = np.append(np.where(gap, times[:-1] + SECOND, times[1:]), times[-1] + SECOND)
    lasts = np.append(np.flatnonzero(gap | (high[1:] != high[:-1])), len(times) - 1)
    firsts = np.append(0, lasts[:-1] + 1)
    return list(map(Span, times[firsts].tolist(), ends[lasts].tolist(), high[firsts].tolist()))


def clip_spans(found: list[Span], start: int, end: int) -> list[Span]:
    clipped = (Span(max(s.start, start), min(s.end, end), s.high) for s in found)
    return [span for span in clipped if span.start < span.end]


def active_and_monitored(found: list[Span]) -> tuple[int, int]:
    return sum(s.end - s.start for s in found if s.high), sum(s.end - s.start for s in found)


def _medians(windows: NDArray[np.float64]) -> NDArray[np.float64]:
    ordered, counts = np.sort(windows, axis=1), np.isfinite(windows).sum(axis=1)
    rows = np.arange(len(windows))
    medians: NDArray[np.float64] = (
        ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]
    ) / 2
    return medians


def _means(windows: NDArray[np.float64]) -> NDArray[np.float64]:
    means: NDArray[np.float64] = np.nanmean(windows, axis=1)
    return means
