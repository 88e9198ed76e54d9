"""Picks a trigger's onset time, and finds the P wave among a record's onsets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kps.common.timing import SECOND
from kps.seismic.common.traces import Floats, Micros, Trace
from kps.seismic.onsite_warning.science.detector import MIN_RATE_HZ, Detector, Trigger, bands

LOOKS_BACK = 8 * SECOND
_SEARCH_BEFORE_S, _SEARCH_AFTER_S = 3.0, 0.15
_LONGEST_LULL = 12 * SECOND
"""The longest time between a P wave that has faded into the noise and its S wave."""
_LATER_MUST_WIN_BY = 0.5
_USUAL_S_OVER_P = 10


@dataclass(frozen=True)
class Onset:
    time: int
    trigger: Trigger
    quiet: int | None = None
    """The time at which its shaking ended."""


def onset_time(vertical: Trace, trigger: Trigger) -> int:
    """Pick the onset by Akaike's criterion, in the bands that carry the signal.

    It uses only the samples that the detector had seen.
    """
    window = vertical.between(trigger.time - LOOKS_BACK, trigger.confirmed + 1)
    if len(window) < 2:
        return trigger.time
    window = window.runs(bridged_s=3)[-1].filled()
    rate_hz, at = window.rate_hz, int(np.searchsorted(window.micros, trigger.time))
    if at < rate_hz or at >= len(window) - 1:
        return trigger.time
    carried, calm = bands(vertical.rate_hz), max(round(rate_hz), at - round(rate_hz))
    split = [_filtered(window.values, vertical.rate_hz, *band) for band in carried]
    gains = np.array([np.mean(y[at:] ** 2) / (np.mean(y[:calm] ** 2) + 1e-40) for y in split])
    clear = np.flatnonzero(gains >= min(gains.max(), max(3, np.sqrt(gains.max()))))
    top = None if clear[-1] == len(carried) - 1 else 1.5 * carried[clear[-1]][1]
    filtered = _filtered(window.values, vertical.rate_hz, carried[clear[0]][0], top)
    first = max(round(0.3 * rate_hz), at - round(_SEARCH_BEFORE_S * rate_hz))
    last = at + max(3, round(_SEARCH_AFTER_S * rate_hz))
    return int(window.micros[first + _rise(filtered[first:last] ** 2)])


def onsets(vertical: Trace) -> list[Onset]:
    """Return the onsets that the live picker would have found."""
    found: list[Onset] = []
    shaking: list[Trigger] = []
    for event in Detector(vertical.rate_hz).feed(vertical.micros, vertical.values):
        if isinstance(event, Trigger):
            shaking.append(event)
        else:
            found += [Onset(onset_time(vertical, each), each, event.time) for each in shaking]
            shaking = []
    return found + [Onset(onset_time(vertical, each), each) for each in shaking]


def p_onset(traces: Sequence[Trace]) -> Onset | None:
    """Return the most P-like of the onsets that lead to a record's strongest shaking.

    A P wave is a sharp rise, mostly vertical, and not far weaker than its S wave. A lone component
    is picked whatever its direction.
    """
    usable = [trace for trace in traces if trace.rate_hz >= MIN_RATE_HZ]
    vertical = next((t for t in usable if t.vertical), usable[0] if len(usable) == 1 else None)
    if vertical is None or not (found := onsets(vertical)):
        return None
    others = [trace for trace in usable if trace is not vertical]
    upright, level = _Energy([vertical]), _Energy(others or [vertical])
    strongest = max(found, key=lambda onset: upright.peak(onset) + level.peak(onset))
    chain = [onset for onset in found if onset.quiet == strongest.quiet]
    earlier = [onset for onset in found if onset.time < chain[0].time]
    if others and earlier and chain[0].time - earlier[-1].time < _LONGEST_LULL:
        chain = [onset for onset in earlier if onset.quiet == earlier[-1].quiet] + chain
    peak, loudest = _Energy(usable).peak_time(strongest), upright.peak(strongest)

    def likeness(onset: Onset) -> float:
        after, before = (onset.time, onset.time + SECOND // 2), (onset.time - SECOND, onset.time)
        lasting = upright.mean(onset.time, onset.time + 2 * SECOND)
        rise = np.log(max(upright.mean(*after), lasting) / upright.mean(*before)) / 2
        faintness = np.log(loudest / lasting + 1e-40) / 2 - np.log(_USUAL_S_OVER_P)
        flatness = np.log(level.mean(*after) / upright.mean(*after)) / 2
        return float(min(rise, 2.5) - 0.7 * flatness - 0.7 * max(0, faintness))

    best = chain[0]
    for onset in chain[1:]:
        if onset.time <= peak and likeness(onset) > likeness(best) + _LATER_MUST_WIN_BY:
            best = onset
    return best


class _Energy:
    """The mean over some components of their energy above 2 Hz."""

    def __init__(self, traces: Sequence[Trace]) -> None:
        self._traces = [
            (trace.micros, _filtered(trace.values, trace.rate_hz, 2.0, None) ** 2)
            for trace in traces
        ]

    def _parts(self, start: int, end: int | None) -> list[tuple[Micros, Floats]]:
        parts = []
        for micros, energy in self._traces:
            first, last = np.searchsorted(micros, (start, end or micros[-1]))
            parts += [(micros[first:last], energy[first:last])] * bool(last > first)
        return parts

    def mean(self, start: int, end: int) -> float:
        means = [float(energy.mean()) for _, energy in self._parts(start, end)]
        return sum(means) / max(1, len(means)) + 1e-40

    def peak(self, onset: Onset) -> float:
        """Return the peak of a one-second running mean, which suppresses spikes."""
        parts = self._parts(onset.time, onset.quiet)
        return max((float(_running(*part).max()) for part in parts), default=0.0)

    def peak_time(self, onset: Onset) -> int:
        parts = self._parts(onset.time, onset.quiet)
        peaks = [(energy.max(), micros[energy.argmax()]) for micros, energy in parts]
        return int(max(peaks)[1]) if peaks else onset.time


def _running(micros: Micros, energy: Floats) -> Floats:
    sums = np.cumsum(np.sqrt(energy))
    count = max(1, int(np.searchsorted(micros, micros[0] + SECOND)))
    return np.asarray(((sums - np.pad(sums, (count, 0))[: len(sums)]) / count) ** 2)


def _rise(energy: Floats) -> int:
    """Return the index that best splits the energy into a quieter and a louder part."""
    count, sums = len(energy), np.cumsum(energy)
    places = np.arange(3, count - 2)
    if not len(places):
        return count // 2
    before = sums[places - 1] / places + 1e-40
    after = (sums[-1] - sums[places - 1]) / (count - places) + 1e-40
    criterion = places * np.log(before) + (count - places) * np.log(after)
    return int(places[np.argmin(np.where(after > before, criterion, np.inf))])


def _filtered(values: Floats, rate_hz: float, low: float, high: float | None) -> Floats:
    from scipy.signal import lfilter

    return np.asarray(lfilter(*_butterworth(rate_hz, low, high), values - values[0]))


@lru_cache(maxsize=256)
def _butterworth(rate_hz: float, low: float, high: float | None) -> tuple[Floats, Floats]:
    from scipy.signal import butter

    if high is None:
        return butter(2, low, "highpass", fs=rate_hz)
    return butter(2, (low, min(high, 0.45 * rate_hz)), "bandpass", fs=rate_hz)
