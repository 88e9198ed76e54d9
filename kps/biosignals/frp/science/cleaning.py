"""Removes movement artefacts, mains hum and heartbeats from a lumbar EMG."""

import numpy as np

from kps.biosignals.ecg.science.beats import find_beats
from kps.dsp.arrays import Floats, Indices, around, epochs
from kps.dsp.filters import band_pass, zero_phase
from kps.dsp.mains import notch_sections
from kps.dsp.spectra import periodograms

BAND_HZ = (30.0, 450.0)
_ORDER = 6
_MIN_PROMINENCE = 3.0
_HEARTBEAT_S = 0.09


def clean(emg: Floats, rate_hz: float) -> Floats:
    """Return the cleaned EMG, with one column for each muscle."""
    humless = np.column_stack([_without_hum(each, rate_hz) for each in emg.T])
    filtered = band_pass(humless, rate_hz, *BAND_HZ, _ORDER)
    beats = _heartbeats(humless, rate_hz)
    for each in filtered.T if len(beats) else ():
        _subtract_heartbeats(each, beats, round(_HEARTBEAT_S * rate_hz))
    return filtered


def _without_hum(x: Floats, rate_hz: float) -> Floats:
    """Notch each harmonic of 50 or 60 Hz that shows while the muscle is quietest."""
    rows = epochs(x, round(rate_hz))
    quiet = rows[np.argsort(np.diff(rows).var(axis=1))[: max(8, len(rows) // 3)]]
    power = periodograms(quiet, rate_hz, "hann").mean(axis=0)
    sides = np.array([-6, -5, -4, -3, 3, 4, 5, 6])
    sections = [
        notch_sections(rate_hz, hz, gain=0)
        for hz in sorted({*range(50, 451, 50), *range(60, 451, 60)})
        if hz + 6 < len(power) and power[hz] > _MIN_PROMINENCE * np.median(power[hz + sides])
    ]
    return zero_phase(np.vstack(sections), x) if sections else x


def _heartbeats(emg: Floats, rate_hz: float) -> Indices:
    """Return the heartbeats' indices, or none unless the ECG is clear below the EMG band."""
    beats = find_beats(band_pass(emg, rate_hz, None, 35, 4), rate_hz)
    clear = beats.typical & (beats.likeness > 0.85)
    if clear.sum() < 0.4 * len(emg) / rate_hz or np.median(beats.prominence[clear]) < 3:
        return np.empty(0, np.intp)
    return np.rint(beats.samples[clear]).astype(np.intp)


def _subtract_heartbeats(x: Floats, beats: Indices, reach: int) -> None:
    """Subtract the mean QRS in place, since the band-pass leaves its sharpest part."""
    beats = beats[(beats >= reach) & (beats < len(x) - reach)]
    rows = around(x, beats, reach, reach)
    weights = 1 / (rows.var(axis=1) + 1e-12)
    template = weights @ rows / weights.sum()
    # By chance alone, the template's variance would be about one over the sum of the weights.
    if template.var() > 3 / weights.sum():
        for beat in beats:
            x[beat - reach : beat + reach + 1] -= template
