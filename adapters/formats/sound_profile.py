"""Reduces sound to its profile (`ontology.sound`), a block at a time.

The sound itself is never kept: an hour of it would take gigabytes, and holds what was said.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ontology import sound

Samples = NDArray[np.float32]

_WORKING_HZ = 4000
_PHASES = 8
_PITCHES_HZ = (70, 400)
_VOICE_HZ = (100, 1000)
_FULL_SCALE = 0.99
"""Eight bits reach only 127/128."""


class Profiler:
    """Computes the profile of one channel of sound, whose full scale is 1.

    The result does not depend on the sizes of the blocks.
    """

    def __init__(self, rate_hz: float) -> None:
        self._factor = max(1, int(rate_hz // _WORKING_HZ))
        working_hz = rate_hz / self._factor
        self._hop = round(working_hz / sound.PROFILE_HZ)
        self.frame = self._hop * self._factor
        """The number of samples in each row of the profile."""
        self._pending: Samples = np.empty(0, np.float32)
        self._before: Samples | None = None
        self._lowpass = _lowpass(self._factor)
        self._window = np.hanning(2 * self._hop + 2)[1:-1].astype(np.float32)
        self._size = 1 << (2 * self._hop).bit_length()
        hertz = np.fft.rfftfreq(self._size, 1 / working_hz)
        band = np.digitize(hertz, sound.BAND_EDGES_HZ)[:, None] - 1
        scale = 2 / (self._size * np.square(self._window).sum())
        self._bands = ((band == np.arange(len(sound.BAND_EDGES_HZ) - 1)) * scale).astype(np.float32)
        self._voice = slice(*hertz.searchsorted(_VOICE_HZ))
        lags = np.arange(1 / _PITCHES_HZ[1], 1 / _PITCHES_HZ[0], 1 / 4000)
        voice = hertz[self._voice]
        blur = np.maximum(0, 1 - np.abs(voice[:, None] - voice) / 120)
        self._blur = (blur / blur.sum(axis=0)).astype(np.float32)
        cosines = np.cos(2 * np.pi * voice[:, None] * lags).astype(np.float32)
        self._ripples = cosines - self._blur @ cosines

    def feed(self, samples: Samples) -> NDArray[np.float64]:
        """Return the profile rows that these samples complete."""
        if len(self._pending):
            samples = np.concatenate([self._pending, samples])
        whole = len(samples) // self.frame * self.frame
        frames, self._pending = samples[:whole].reshape(-1, self.frame), samples[whole:].copy()
        rows = np.zeros((len(frames), len(sound.CHANNELS)))
        if not whole:
            return rows
        mean, highest, lowest = (
            np.einsum("ij->i", frames) / self.frame,
            frames.max(axis=1),
            frames.min(axis=1),
        )
        centred = frames - mean[:, None]
        rows[:, sound.MEAN] = _rounded(mean, 2**-20)
        power = np.vecdot(centred, centred) / self.frame
        rows[:, sound.LEVEL] = _rounded(_decibels(power), 2**-7)
        rows[:, sound.HIGHEST], rows[:, sound.LOWEST] = highest, lowest
        rows[:, sound.CLIPPED] = _clipped(frames, highest, lowest, power)
        spectra = self._spectra(samples[:whole])
        rows[:, sound.VOICING] = _rounded(self._voicing(spectra), 2**-6)
        rows[:, sound.BANDS] = _rounded(_decibels(spectra @ self._bands), 2**-2)
        return rows

    def _spectra(self, samples: Samples) -> Samples:
        """Return a power spectrum for each frame, windowed together with the previous frame."""
        from scipy.fft import rfft

        reach = self.frame + (len(self._lowpass) - 1) * self._factor
        if self._before is None:
            self._before = np.pad(samples[: self.frame], (reach, 0), "symmetric")[:reach]
        samples = np.concatenate([self._before, samples])
        self._before = samples[-reach:].copy()
        phases = self._lowpass @ samples.reshape(-1, self._factor).T
        count = phases.shape[1] - len(phases) + 1
        decimated = phases[0, :count].copy()
        for at in range(1, len(phases)):
            decimated += phases[at, at : at + count]
        windows = sliding_window_view(decimated, 2 * self._hop)[:: self._hop]
        padded = np.zeros((len(windows), self._size), np.float32)
        centred = windows - np.einsum("ij->i", windows)[:, None] / (2 * self._hop)
        np.multiply(centred, self._window, out=padded[:, : 2 * self._hop])
        powers: Samples = np.square(np.abs(rfft(padded)))
        return powers

    def _voicing(self, spectra: Samples) -> Samples:
        """Score how evenly the spectral peaks are spaced: 0.2 for hiss, over 0.5 for a vowel."""
        voice_band = spectra[:, self._voice]
        envelope = voice_band @ self._blur
        # Only what is within 30 dB of the loudest part counts; the rest may be the noise floor.
        envelope += envelope.max(axis=1, keepdims=True) * 1e-3 + 1e-20
        flattened = voice_band / envelope
        voicing: Samples = (flattened @ self._ripples).max(axis=1) / (flattened.sum(axis=1) + 1e-9)
        return voicing


def _lowpass(factor: int) -> Samples:
    """Return a polyphase decimation filter, a row a phase, to apply as one matrix product."""
    if factor == 1:
        return np.ones((1, 1), np.float32)
    places = np.arange(_PHASES * factor) - (_PHASES * factor - 1) / 2
    taps = np.sinc(places / factor) * np.kaiser(len(places), 5)
    shaped: Samples = (taps / taps.sum()).reshape(_PHASES, factor).astype(np.float32)
    return shaped


def _clipped(
    frames: Samples, highest: Samples, lowest: Samples, power: Samples
) -> NDArray[np.bool_]:
    """Mark frames that reach full scale, or have flat tops as when the amplifier clips first."""
    clipped = (highest >= _FULL_SCALE) | (lowest <= -_FULL_SCALE)
    span = highest - lowest
    loud = ~clipped & (span > 0.5) & (np.sqrt(power) > 0.2 * span)
    fewest = 0.1 * frames.shape[1]
    if loud.any() and np.count_nonzero(repeats := frames[:, 1:] == frames[:, :-1]) > fewest:
        rows = np.flatnonzero(loud & (repeats.sum(axis=1, dtype=np.uint16) > fewest))
        for extreme in (highest, lowest):
            flat = repeats[rows] & (frames[rows, 1:] == extreme[rows, None])
            clipped[rows] |= np.count_nonzero(flat, axis=1) > fewest
    return clipped


def _decibels(power: Samples) -> Samples:
    levels: Samples = 10 * np.log10(np.maximum(power, 10 ** (sound.FLOOR_DB / 10)))
    return levels


def _rounded(values: Samples, step: float) -> Samples:
    """Round to a multiple of `step`. A power of two compresses well in the signal store."""
    rounded: Samples = np.rint(values / step) * step
    return rounded
