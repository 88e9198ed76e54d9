"""Detects the R peaks of an ECG with one lead or several.

Each lead's energy in the QRS band is normalised to the nearby beats, and the leads are combined,
weighted by their momentary noise. Clear peaks are beats. A peak that splits a normal interval and
resembles no neighbour is then dropped, and long intervals are searched back for faint beats.
Nothing depends on the ECG's sign or scale.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from kps.dsp.arrays import Floats, Indices, Mask, around, running_median, unit_rows
from kps.dsp.filters import band_pass

MIN_RATE_HZ = 50
MIN_DURATION_S = 2.0

_WORKING_RATE_HZ = 120
_QRS_BAND_HZ = (5.0, 30.0)
_QRS_S = 0.09
_REFRACTORY_S = 0.22
_T_WAVE_S, _P_WAVE_S = 0.45, 0.35
"""How far after and before a QRS its T and P waves lie."""
_CLEAR, _ALONE, _FAINT = 0.35, 0.2, 0.08
"""Peak heights, as fractions of the usual beat's."""
_LESSER = 0.36
_NEIGHBOURS = 12
_BLOCK_S, _MARGIN_S = 1800, 60


@dataclass(frozen=True)
class Beats:
    samples: Floats
    """Where each R peak is, to a fraction of a sample."""
    prominence: Floats
    """The ratio of each beat's energy to the noise around it."""
    likeness: Floats
    """Each beat's best shape correlation with a neighbour."""
    typical: Mask
    """Whether it has the commonest shape, and so is not ventricular or distorted."""


@dataclass(frozen=True)
class _Peaks:
    """The candidate beats."""

    at: Indices
    seconds: Floats
    height: Floats
    noise: Floats
    shapes: Floats


def find_beats(leads: Floats, rate_hz: float) -> Beats:
    """Detect the beats in gapless samples, with one column for each lead."""
    leads = leads.reshape(len(leads), -1)
    # Blocks begin on whole working seconds, so that the result does not depend on where they do.
    factor = max(1, int(rate_hz // _WORKING_RATE_HZ))
    second = factor * 4 * round(rate_hz / factor / 4)
    block, margin = _BLOCK_S * second, _MARGIN_S * second
    parts = []
    for first in range(0, len(leads), block):
        start = max(0, first - margin)
        found = _in_block(leads[start : first + block + margin], rate_hz, factor)
        samples = found.samples + start
        own = (samples >= first) & (samples < first + block)
        parts.append(
            [each[own] for each in (samples, found.prominence, found.likeness, found.typical)]
        )
    return Beats(*map(np.concatenate, zip(*parts, strict=True)))


def _in_block(leads: Floats, rate_hz: float, factor: int) -> Beats:
    working_hz = rate_hz / factor
    live = [lead for lead in leads.T if np.ptp(lead) > 0]
    nothing = Beats(np.empty(0), np.empty(0), np.empty(0), np.empty(0, bool))
    if not live or len(leads) < MIN_DURATION_S * rate_hz:
        return nothing
    slow = [_decimated(lead, factor) for lead in live]
    energies, noises = zip(*(_scaled_energy(lead, working_hz) for lead in slow), strict=True)
    weights = np.array([1 / (noise**2 + 0.1**2) for noise in noises])
    weights /= weights.sum(axis=0)
    peaks = _peaks(slow, np.array(energies), np.array(noises), weights, working_hz)
    chosen = _choose(peaks)
    if not len(chosen):
        return nothing
    best = live[int(weights.mean(axis=1).argmax())]
    return Beats(
        _apexes(best, peaks.at[chosen] * factor + factor // 2, rate_hz),
        peaks.height[chosen] / peaks.noise[chosen],
        _likeness(peaks.shapes, chosen, chosen),
        _typical(peaks.shapes[chosen], peaks.seconds[chosen]),
    )


def _decimated(lead: Floats, factor: int) -> Floats:
    whole = len(lead) // factor * factor
    total = lead[:whole:factor].copy()
    for phase in range(1, factor):
        total += lead[phase:whole:factor]
    return total


def _scaled_energy(lead: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Return the QRS band's envelope and noise floor, relative to the local beat height."""
    filtered = band_pass(lead, rate_hz, *_QRS_BAND_HZ)
    rounding = 1e-9 * float(np.abs(lead).max())
    # Size shows a wide beat among narrow ones, and slope a small narrow beat among large wide ones.
    size = _scaled_envelope(filtered, rate_hz, rounding)
    slope = _scaled_envelope(np.gradient(filtered), rate_hz, rounding)
    envelope = np.maximum(size, 0.9 * slope)
    half = round(rate_hz / 4)
    sparse = np.pad(envelope[::4], half, mode="reflect")
    floor = scipy.ndimage.percentile_filter(sparse, 35, 2 * half + 1)[half:-half]
    # A flat lead is disconnected, so give it a high noise floor.
    return envelope, np.repeat(np.where(floor < 1e-7, 1, np.maximum(floor, 0.005)), 4)[: len(lead)]


def _scaled_envelope(filtered: Floats, rate_hz: float, rounding: float) -> Floats:
    power = scipy.ndimage.uniform_filter1d(filtered**2, round(_QRS_S * rate_hz) | 1)
    envelope, second = np.sqrt(np.maximum(power, 0)), 4 * round(rate_hz / 4)
    highest = np.maximum.reduceat(envelope, np.arange(0, len(envelope), second))
    # Two seconds hold a beat at any usual rate. A pause or a loose lead must not pass for one.
    highest = np.maximum(highest, np.append(highest[1:], 0))
    usual = np.maximum(running_median(highest, 11), 0.25 * running_median(highest, 61))
    usual[usual < max(rounding, 1e-3 * float(np.quantile(highest, 0.9)))] = np.inf
    scaled: Floats = envelope / np.repeat(usual, second)[: len(envelope)]
    return scaled


def _peaks(
    leads: list[Floats], energies: Floats, noises: Floats, weights: Floats, rate_hz: float
) -> _Peaks:
    # One lead's artefact must not outvote the others by its size alone.
    limited = np.minimum(energies, 1 + 0.2 * (energies - 1))
    joined = np.pad((weights * limited).sum(axis=0), 1)
    at = scipy.signal.find_peaks(joined, _FAINT, distance=round(_REFRACTORY_S * rate_hz))[0]
    height, at = joined[at], at - 1
    reach, slack = round(0.11 * rate_hz), round(0.04 * rate_hz)
    centres = _steepest(leads, weights, at, slack)
    parts = [
        unit_rows(_remove_baseline(around(lead, centres, reach, reach))) * np.sqrt(weight.mean())
        for lead, weight in zip(leads, weights, strict=True)
    ]
    noise = (weights[:, at] * noises[:, at]).sum(axis=0)
    return _Peaks(at, at / rate_hz, height, noise, np.hstack(parts))


def _steepest(leads: list[Floats], weights: Floats, at: Indices, slack: int) -> Indices:
    """Return each candidate's apex, a sharper anchor for comparing shapes than the envelope."""
    rows = _remove_baseline(
        around(leads[int(weights.mean(axis=1).argmax())], at, 2 * slack, 2 * slack)
    )
    return at + _apex_columns(rows[:, slack:-slack]) - slack


def _remove_baseline(rows: Floats) -> Floats:
    """Subtract the line from each row's first sample to its last."""
    ramp = np.linspace(0, 1, rows.shape[1])
    return rows - rows[:, :1] * (1 - ramp) - rows[:, -1:] * ramp


def _apex_columns(rows: Floats) -> Indices:
    """Return each row's apex, preferring the usual polarity so that R and S do not alternate."""
    if not len(rows):
        return np.empty(0, np.intp)
    up, down = rows.max(axis=1), -rows.min(axis=1)
    bias = 2.0 if np.median(up - down) >= 0 else 0.5
    return np.asarray(np.where(up * bias >= down, rows.argmax(axis=1), rows.argmin(axis=1)))


def _choose(peaks: _Peaks) -> Indices:
    height, noise = peaks.height, peaks.noise
    possible = ~_is_p_or_t_wave(peaks)
    clear = possible & (height > np.clip(2.2 * noise, _CLEAR, 0.6))
    chosen = np.flatnonzero(clear | (possible & (height > np.maximum(_ALONE, 3 * noise))))
    if len(chosen) < 4:
        return chosen
    chosen = _drop_false_beats(peaks, chosen)
    return _search_back(peaks, chosen, possible)


def _is_p_or_t_wave(peaks: _Peaks) -> Mask:
    """Return which peaks are much lower than a peak close by."""
    height, apart = np.minimum(peaks.height, 1.1), np.diff(peaks.seconds)
    lesser = np.zeros(len(height), bool)
    lesser[1:] = _lesser_waves(height[:-1], height[1:], apart < _T_WAVE_S)
    lesser[:-1] |= _lesser_waves(height[1:], height[:-1], apart < _P_WAVE_S)
    return lesser


def _lesser_waves(beat: Floats, wave: Floats, close: Mask) -> Mask:
    """Return which waves are small beside their beat. The limit rises if all waves are tall."""
    share, clear = wave / beat, np.flatnonzero(beat > 0.7)
    limit = np.full(len(beat), _LESSER)
    if len(clear) > 15:
        usual = scipy.ndimage.percentile_filter((share * close)[clear], 35, 15)
        limit = np.clip(1.7 * np.interp(np.arange(len(beat)), clear, usual), _LESSER, 0.8)
    return close & (share < limit)


def _irregularity(seconds: Floats) -> Floats:
    """Return each interval's irregularity: near 0 in a regular rhythm, and 0.2 in fibrillation."""
    logs = np.log(np.diff(seconds))
    return np.asarray(
        np.min([running_median(np.abs(logs - np.roll(logs, lag)), 41) for lag in (1, 2, 3)], 0)
    )


def _usual_intervals(seconds: Floats) -> Floats:
    """Return the local median interval. Pairs are averaged first, to cope with bigeminy."""
    intervals = np.diff(seconds)
    paired = (intervals + np.append(intervals[1:], intervals[-1])) / 2
    return running_median(paired, 25)


def _likeness(shapes: Floats, asked: Indices, beats: Indices) -> Floats:
    near = np.searchsorted(beats, asked)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    others = beats[np.clip(near, 0, len(beats) - 1)]
    correlations = np.einsum("ik,ijk->ij", shapes[asked], shapes[others])
    best: Floats = np.where(others == asked[:, None], 0, correlations).max(axis=1)
    return best


def _drop_false_beats(peaks: _Peaks, chosen: Indices) -> Indices:
    """Drop poorly shaped peaks whose removal restores the rhythm."""
    likeness = _likeness(peaks.shapes, chosen, chosen)
    # An erratic rhythm tells little, so there a peak must also be unclear to be doubted.
    erratic = np.pad(_irregularity(peaks.seconds[chosen]) > 0.16, (1, 0), mode="edge")
    shortfall = 0.5 * np.maximum(0, 0.7 - peaks.height[chosen])
    merits = likeness - np.where(erratic, 0.8, 0.88 + shortfall)
    merits[erratic & (peaks.height[chosen] > 3.5 * peaks.noise[chosen])] = 0
    while len(chosen) >= 4:
        seconds, height = peaks.seconds[chosen], peaks.height[chosen]
        span = (seconds[2:] - seconds[:-2]) / _usual_intervals(seconds)[1:]
        crowded = np.minimum(np.diff(seconds)[1:], np.diff(seconds)[:-1]) < 0.26
        needless = np.pad((span < 1.3) | (crowded & (span < 1.7)), 1)
        # A ventricular beat can fall between two others, but it is strong in a quiet stretch.
        strong = (height > 0.6) & (height > 8 * peaks.noise[chosen]) & ~np.pad(crowded, 1)
        merit = np.where(needless & ~strong & (merits < 0), merits, np.inf)
        worst = (merit < np.roll(merit, 1)) & (merit <= np.roll(merit, -1))
        if not worst.any():
            break
        chosen, merits = chosen[~worst], merits[~worst]
    return chosen


def _search_back(peaks: _Peaks, chosen: Indices, possible: Mask) -> Indices:
    """Add the best faint peak in each long interval, until none is left."""
    usual = np.interp(
        peaks.seconds, peaks.seconds[chosen[1:]], _usual_intervals(peaks.seconds[chosen])
    )
    possible = possible & (peaks.height > np.minimum(1.8 * peaks.noise, 0.4))
    while True:
        spare = np.setdiff1d(np.flatnonzero(possible), chosen, assume_unique=True)
        spare = spare[(spare > chosen[0]) & (spare < chosen[-1])]
        gap = np.searchsorted(chosen, spare)
        since = peaks.seconds[spare] - peaks.seconds[chosen[gap - 1]]
        until = peaks.seconds[chosen[gap]] - peaks.seconds[spare]
        room = np.clip(0.5 * usual[spare], 0.28, 0.42)
        fits = (since + until > 1.5 * usual[spare]) & (since > room) & (until > room)
        spare, gap = spare[fits], gap[fits]
        height, likeness = peaks.height[spare], _likeness(peaks.shapes, spare, chosen)
        credible = (height > _ALONE) | (likeness > 0.9)
        if not credible.any():
            return chosen
        spare, gap, merit = spare[credible], gap[credible], (height * (1 + likeness))[credible]
        order = np.lexsort((-merit, gap))
        chosen = np.union1d(chosen, spare[order][np.unique(gap[order], return_index=True)[1]])


def _typical(shapes: Floats, seconds: Floats) -> Mask:
    """Return which beats match the median shape of the non-premature beats nearby."""
    waited = np.diff(seconds, prepend=-np.inf)
    typical = []
    for group in np.array_split(np.arange(len(shapes)), max(1, len(shapes) // 200)):
        unhurried = group[waited[group] >= np.median(waited[group])]
        typical.append(shapes[group] @ unit_rows(np.median(shapes[unhurried], axis=0)) > 0.8)
    return np.concatenate(typical)


def _apexes(lead: Floats, centres: Indices, rate_hz: float) -> Floats:
    reach, beyond = round(0.06 * rate_hz), round(0.05 * rate_hz)
    rows = _remove_baseline(around(lead, centres, reach + beyond, reach + beyond))
    column = _apex_columns(rows[:, beyond:-beyond]) + beyond
    before, apex, after = (rows[np.arange(len(rows)), column + step] for step in (-1, 0, 1))
    bend = before - 2 * apex + after
    vertex = np.divide(before - after, 2 * bend, out=np.zeros(len(rows)), where=bend != 0)
    located = centres + column - reach - beyond + np.clip(vertex, -0.5, 0.5)
    return np.asarray(np.clip(located, 0, len(lead) - 1))
