"""Signal-to-noise ratios, and what averaging and Wiener's filter can do about them."""

import math

import numpy as np

from kps.dsp.arrays import Floats

POOR_DB = 10.0


def random_snr_db(signal_sd: float, noise_sd: float) -> float:
    """Return a random signal's SNR: the ratio of the variances, in dB."""
    if noise_sd == 0:
        return math.inf
    return 20 * math.log10(signal_sd / noise_sd) if signal_sd > 0 else -math.inf


def waveform_snr_db(peak_to_peak: float, noise_sd: float) -> float:
    """Return a repeating waveform's SNR: its height over the 95 % span of Gaussian noise."""
    return random_snr_db(peak_to_peak, 4 * noise_sd)


def epochs_needed(gain_db: float) -> int:
    """Return how many epochs must be averaged to raise the SNR by `gain_db`."""
    return max(1, math.ceil(10 ** (gain_db / 10) - 1e-9))


def wiener_gain(measured_power: Floats, noise_power: Floats | float) -> Floats:
    signal = np.maximum(measured_power - noise_power, 0)
    return signal / np.maximum(signal + noise_power, 1e-300)


def wiener_deconvolve(measured: Floats, response: Floats, noise_variance: float) -> Floats:
    """Undo a circular convolution with `response`, in white noise unrelated to the signal."""
    spectrum, transfer = np.fft.rfft(measured), np.fft.rfft(response, len(measured))
    gain = wiener_gain(np.abs(spectrum) ** 2 / len(measured), noise_variance)
    passed = np.abs(transfer) > 1e-8 * np.abs(transfer).max()
    restored = np.divide(spectrum * gain, transfer, out=np.zeros_like(spectrum), where=passed)
    return np.fft.irfft(restored, len(measured))
