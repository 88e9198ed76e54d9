"""Estimates the breathing rate in one window of a sound profile, or says why it cannot."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kps.care.breathing.science.rhythm import FASTEST, SLOWEST, Rhythm, find_rhythm, spectrum
from kps.dsp.frames import Floats
from ontology.sound import BANDS, FLOOR_DB, LEVEL, MEAN, PROFILE_HZ, VOICING

Kind = Literal["airflow", "breath sound"]

SHORTEST_S = 10
_COMPONENTS = 9
_MIN_SOUND_FRAMES = 4
"""Shorter sounds are clicks, rubbing or heart sounds."""
_SQUEEZE = 0.9
_SLOWEST_PULSE = 38.0
_SUSTAINED = 0.03
_SUSTAINED_IF_LOW = 0.7
"""The stricter threshold for rhythms under 120 Hz, where most heart sounds lie."""
_VOWEL, _MAX_VOWELS = 0.55, 0.4
_AIRFLOW_SHARE = 0.45


@dataclass(frozen=True)
class Estimate:
    rate: float | None
    quality: float = 0.0
    """From 0 to 1. A rate is reported only from 0.5 up."""
    kind: Kind | None = None
    reason: str | None = None


def estimate(profile: Floats) -> Estimate:
    """Estimate the rate from a profile with a row every 50 ms and no gap."""
    if len(profile) < SHORTEST_S * PROFILE_HZ:
        return Estimate(None, reason="too short")
    airflow = _from_airflow(profile)
    if airflow and airflow.rate and airflow.rate < _SLOWEST_PULSE:
        return airflow
    heard = _from_breath_sound(profile)
    if not (airflow and airflow.rate):
        return airflow if airflow and not heard.rate else heard
    # A wave this fast may be the pulse under a stethoscope, so prefer a slower breath sound.
    return heard if heard.rate and heard.rate < 0.8 * airflow.rate else airflow


def _from_airflow(profile: Floats) -> Estimate | None:
    """Estimate the rate from airflow on a nasal microphone. Return None if there is none."""
    wave = profile[:, MEAN] - _trend(profile[:, MEAN], 5)
    # A frame's mean keeps up to 4 % of a hum, which would beat slowly against the frames.
    if wave.std() < max(1e-5, 0.06 * 10 ** (np.median(profile[:, LEVEL]) / 20)):
        return None
    wave = wave.clip(*np.percentile(wave, [2, 98]))[:, None]
    wave -= wave.mean()
    rates, power = spectrum(wave, padding=1)
    if power[rates < 2.4 * FASTEST].sum() < 0.7 * power.sum():  # as flat as noise
        return None
    found = find_rhythm(wave)
    once, twice = (power[np.abs(rates / found.rate / n - 1) < 0.2].sum() for n in (1, 2))
    if once < 0.02 * twice:  # air must flow both ways in each breath
        found = found._replace(rate=2 * found.rate)
    share = _line_power(wave, found.rate, 0.2) / power.sum()
    if share < _AIRFLOW_SHARE or _quality(found, len(wave)) < 0.5:
        return None
    return _validated(found, wave[:, 0], "airflow")


def _from_breath_sound(profile: Floats) -> Estimate:
    from scipy.ndimage import grey_opening, uniform_filter1d

    levels = _audible(profile[:, BANDS])
    if not levels.shape[1]:
        return Estimate(None, reason="silence or a steady sound")
    if _is_speech(profile):
        return Estimate(None, reason="speech")
    lasting = grey_opening(uniform_filter1d(levels, 2, axis=0), size=(_MIN_SOUND_FRAMES, 1))
    components, pulses = _components(lasting), list[float]()
    for _ in range(4):
        found = find_rhythm(components, pulses)
        line = found.rate if found.rate >= _SLOWEST_PULSE else found.line
        if (
            _quality(found, len(levels)) < 0.5
            or line < _SLOWEST_PULSE
            or _is_sustained(levels, line)
        ):
            return _validated(found, components[:, 0], "breath sound")
        pulses.append(line)
    return Estimate(None, reason="no breathing rhythm")


def _audible(levels: Floats) -> Floats:
    """Return the bands that vary, floored to hide the leakage of steady tones."""
    low, usual, high = np.percentile(levels, [10, 50, 90], axis=0)
    steady = high - low < 1.0
    floor = usual[steady].max(initial=FLOOR_DB + 40) - 30
    audible: Floats = np.maximum(levels, floor)[:, ~steady & (high > floor + 1)]
    return audible


def _is_speech(profile: Floats) -> bool:
    loud = profile[:, LEVEL] >= np.percentile(profile[:, LEVEL], 90) - 10
    voiced = profile[:, VOICING] > _VOWEL
    # A hum is voiced in the pauses too, and breath may still be heard above it.
    return bool(voiced[loud].mean() > _MAX_VOWELS and voiced.mean() < 0.95)


def _components(levels: Floats) -> Floats:
    """Return the principal components of the band levels.

    The first is loudness, which peaks twice a breath. The next are timbre, which distinguishes
    inspiration from expiration.
    """
    from scipy.ndimage import uniform_filter1d

    swings = levels - _trend(levels, 10)
    swings = np.tanh(swings / (_SQUEEZE * 1.48 * np.median(np.abs(swings), axis=0) + 1e-3))
    swings -= swings.mean(axis=0)
    smooth = uniform_filter1d(swings, 3, axis=0)
    components: Floats = swings @ np.linalg.eigh(smooth.T @ smooth)[1][:, ::-1][:, :_COMPONENTS]
    return components


def _trend(series: Floats, seconds: int) -> Floats:
    """Approximate a Gaussian filter with an SD of `seconds` by three moving averages."""
    from scipy.ndimage import uniform_filter1d

    for _ in range(3):
        series = uniform_filter1d(series, 2 * seconds * PROFILE_HZ + 1, axis=0)
    return series


def _is_sustained(levels: Floats, rate: float) -> bool:
    """Return whether a rhythm consists of sustained sounds (breaths, not heartbeats)."""
    from scipy.ndimage import grey_opening

    amplitudes = 10 ** (levels / 20)
    low = _line_power(amplitudes[:, :2], rate, 0.08) > _line_power(amplitudes[:, 2:], rate, 0.08)
    amplitudes = (amplitudes / amplitudes.mean(axis=0))[:, min(3, levels.shape[1] // 2) :]
    lasting = grey_opening(amplitudes, size=(5, 1))
    share = _line_power(lasting, rate, 0.08) / _line_power(amplitudes, rate, 0.08)
    return share > (_SUSTAINED_IF_LOW if low else _SUSTAINED)


def _line_power(series: Floats, rate: float, share: float) -> float:
    """Return the spectral power near a rate and its second harmonic."""
    rates, power = spectrum(series - series.mean(axis=0), padding=1)
    reach = max(share, 60 * PROFILE_HZ / len(series) / rate)
    return float(power[np.minimum(abs(rates / rate - 1), abs(rates / rate / 2 - 1)) <= reach].sum())


def _quality(found: Rhythm, frames: int) -> float:
    # Roughly the most evidence that noise gives by chance. It grows with the window's length.
    by_chance, evidence = 6.5 + frames / PROFILE_HZ / 12, max(found.evidence, 0)
    return round(evidence / (evidence + by_chance), 3)


def _validated(found: Rhythm, leading: Floats, kind: Kind) -> Estimate:
    quality = _quality(found, len(leading))
    if quality < 0.5 or not SLOWEST * 0.97 <= found.rate <= FASTEST:
        return Estimate(None, min(quality, 0.499), reason="no breathing rhythm")
    lately = round(max(15, 2 * 60 / found.rate) * PROFILE_HZ)
    if len(leading) > 1.5 * lately and leading[-lately:].std() < 0.25 * leading[:-lately].std():
        return Estimate(None, reason="the breathing is no longer heard")
    return Estimate(round(found.rate, 2), quality, kind)
