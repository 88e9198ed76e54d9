"""The published breathing rate for a microphone under the nose: low-pass, and count the peaks."""

from kps.care.breathing.science.rate import SHORTEST_S, Estimate
from kps.dsp.frames import Floats
from ontology.sound import MEAN, PROFILE_HZ

CUTOFF_HZ = 0.9
_PROMINENCE = 0.002
_MIN_APART_S = 0.2


def baseline(profile: Floats, cutoff_hz: float = CUTOFF_HZ) -> Estimate:
    """Estimate the rate by counting peaks. It has no quality measure, and counts artefacts too."""
    from scipy.signal import butter, find_peaks, sosfiltfilt

    if len(profile) < SHORTEST_S * PROFILE_HZ:
        return Estimate(None, reason="too short")
    wave = profile[:, MEAN] - profile[:, MEAN].mean()
    smooth = sosfiltfilt(butter(2, cutoff_hz, fs=PROFILE_HZ, output="sos"), wave)
    peaks, _ = find_peaks(smooth, distance=_MIN_APART_S * PROFILE_HZ, prominence=_PROMINENCE)
    if not len(peaks):
        return Estimate(None, reason="no peaks")
    return Estimate(round(len(peaks) * 60 * PROFILE_HZ / len(wave), 2), float("nan"), "airflow")
