"""Grades the signal quality of each few seconds of an ECG, from the beats found in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from kps.biosignals.ecg.science.beats import Beats
from kps.dsp.arrays import Floats, Indices, Mask, around
from kps.dsp.noise import waveform_snr_db

WINDOW_S = 10
SNR_DEFINITION = "20 log10(QRS peak to peak / 4 SD of the T-P gap)"
_QRS_REACH_S = 0.06
_MIN_QRS_MV, _MIN_QRS_STEPS = 0.02, 3.5


class Grade(StrEnum):
    GOOD = "good"
    NOISY = "noisy"
    """Its beats are reported, but its intervals are not used."""
    UNUSABLE = "unusable"
    """No ECG can be distinguished from the noise, so nothing in it is used."""


@dataclass(frozen=True)
class Grading:
    edges: Floats
    """The windows' boundaries, in samples."""
    grades: list[Grade]
    window_of_beat: Indices


def grade(beats: Beats, leads: Sequence[Floats], rate_hz: float) -> Grading:
    """Grade each window. `leads` are the unfiltered samples."""
    samples = len(leads[0])
    flicker = np.all(
        [_is_quantisation_noise(lead, beats.samples, rate_hz) for lead in leads], axis=0
    )
    prominence = np.where(flicker, 0, beats.prominence)
    edges = np.linspace(0, samples - 1, max(1, round(samples / rate_hz / WINDOW_S)) + 1)
    window = np.searchsorted(edges[1:-1], beats.samples, "right")
    bounds = np.searchsorted(window, np.arange(1, len(edges) - 1))
    pairs = zip(np.split(prominence, bounds), np.split(beats.likeness, bounds), strict=True)
    return Grading(edges, [_grade(*pair) for pair in pairs], window)


def _is_quantisation_noise(lead: Floats, beats: Floats, rate_hz: float) -> Mask:
    """Return which beats are only steps of the converter's last bit on a flat line."""
    reach = round(_QRS_REACH_S * rate_hz)
    rows = around(lead, beats.astype(np.intp), reach, reach)
    steps = np.abs(np.diff(rows))
    finest = steps.min(axis=1, where=steps > 0, initial=np.inf)
    return np.asarray(np.ptp(rows, axis=1) < np.minimum(_MIN_QRS_MV, _MIN_QRS_STEPS * finest))


def _grade(prominence: Floats, likeness: Floats) -> Grade:
    if not len(prominence):
        return Grade.UNUSABLE
    # Noise has peaks too, but they neither stand out nor repeat. Those of a hum only repeat.
    standing, alike = np.quantile(prominence, 0.75), np.quantile(likeness, 0.25)
    if standing < (2.4 if np.median(likeness) < 0.9 else 1.5):
        return Grade.UNUSABLE
    return Grade.GOOD if alike > 0.85 else Grade.NOISY


def snr_db(lead: Floats, beats: Floats, rate_hz: float) -> float:
    """Return the median beat's SNR, with detrended noise taken 60 % of the way to the next beat."""
    if len(beats) < 2:
        return np.nan
    chosen = slice(None, None, 1 + len(beats) // 2000)
    peaks = beats[:-1][chosen].astype(np.intp)
    gaps = (beats[:-1] + 0.6 * np.diff(beats))[chosen].astype(np.intp)
    qrs, reach = round(_QRS_REACH_S * rate_hz), max(2, round(0.03 * rate_hz))
    quiet, ramp = around(lead, gaps, reach, reach), np.linspace(-1, 1, 2 * reach + 1)
    quiet -= np.outer(quiet @ ramp / (ramp @ ramp), ramp)
    height = np.median(np.ptp(around(lead, peaks, qrs, qrs), axis=1))
    if not height:
        return np.nan
    return waveform_snr_db(float(height), float(np.median(quiet.std(axis=1))))
