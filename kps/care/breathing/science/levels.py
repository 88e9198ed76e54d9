"""Unweighted sound levels from a profile, in dB relative to full scale.

Adding the calibration, the sound pressure level of full scale, makes them dB re 20 µPa.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kps.common.timing import SECOND
from kps.dsp.frames import Floats
from ontology.sound import CLIPPED, FLOOR_DB, HIGHEST, LEVEL, LOWEST, MEAN, PROFILE_HZ

_REFERENCE_PA = 20e-6
_FAST_S = 0.125
_STEADY_DB = 0.5


class Levels(NamedTuple):
    leq: float
    lmax: float
    """The maximum level, with the fast (125 ms) time weighting."""
    lpeak: float


def levels(profile: Floats) -> Levels:
    """Return the equivalent, maximum and peak levels."""
    power = _power(profile)
    decay = np.exp(-np.arange(PROFILE_HZ) / PROFILE_HZ / _FAST_S)
    fast = np.convolve(power, decay / decay.sum())
    peak = np.abs(profile[:, [HIGHEST, LOWEST]] - profile[:, MEAN].mean())
    return Levels(*_decibels(np.array([power.mean(), fast.max(), peak.max() ** 2])).tolist())


def each_second(times: NDArray[np.int64], profile: Floats) -> tuple[NDArray[np.int64], Floats]:
    """Return the start of each second, in microseconds, and its Leq."""
    seconds, firsts, counts = np.unique(times // SECOND, return_index=True, return_counts=True)
    return seconds * SECOND, _decibels(np.add.reduceat(_power(profile), firsts) / counts)


def clipped_share(profile: Floats) -> float:
    """Return the fraction of frames that are clipped."""
    return float(profile[:, CLIPPED].mean())


def calibrate_from_tone(profile: Floats, tone_db: float) -> float:
    """Return the full-scale level in dB SPL, from a recording of a calibrator's tone."""
    loud = profile[profile[:, LEVEL] > np.percentile(profile[:, LEVEL], 75) - 10]
    steady = loud[np.abs(loud[:, LEVEL] - np.median(loud[:, LEVEL])) < _STEADY_DB]
    crests = (steady[:, HIGHEST] - steady[:, LOWEST]) / 2 / 10 ** (steady[:, LEVEL] / 20)
    tonal = len(steady) and np.median(crests) < 2
    if len(steady) < 0.7 * len(loud) or not tonal or steady[:, LEVEL].max() < -100:
        raise ValueError("it is not a steady tone: record the calibrator for a few seconds")
    if clipped_share(steady) > 0.01:
        raise ValueError("the tone is clipped: lower the gain, and record everything again")
    return tone_db - levels(steady).leq


def calibrate_from_sensitivity(millivolts_per_pascal: float, reference_volts: float) -> float:
    """Return the full-scale level in dB SPL. Full scale is half the reference voltage."""
    return 20 * math.log10(reference_volts / 2 / (millivolts_per_pascal / 1000) / _REFERENCE_PA)


def _slow_component(profile: Floats) -> Floats:
    """Return the variation that is slower than a frame, without the converter's DC offset."""
    swing: Floats = profile[:, MEAN] - profile[:, MEAN].mean()
    return swing


def _power(profile: Floats) -> Floats:
    power: Floats = 10 ** (profile[:, LEVEL] / 10) + _slow_component(profile) ** 2
    return power


def _decibels(power: Floats) -> Floats:
    decibels: Floats = 10 * np.log10(np.maximum(power, 10 ** (FLOOR_DB / 10)))
    return decibels
