"""Detects, causally, when a vertical channel starts and stops shaking.

Each of four bands has an STA/LTA of its energy, in frames of a tenth of a second. The long-term
average is geometric, so neither a spike nor an earthquake desensitises it for long. The state is a
few hundred bytes, and the result does not depend on how the samples are chunked.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kps.common.timing import SECOND
from kps.seismic.common.traces import Floats, Micros

MIN_RATE_HZ = 20
_BANDS = ((1.0, 3.0, 10), (3.0, 8.0, 5), (8.0, 20.0, 3), (18.0, 45.0, 2))
"""The corners in Hz, and the frames of the short-term average."""
_FRAME_S = 0.1
_MEMORY = 10
_WARM_UP = 12
_BACKGROUND_FRAMES = 100
_ON = 6.0
_CONFIRM_FRAMES = 5
_SUSTAINED = 4.0
_RETRIGGER = 30.0
"""Energy this far above the recent peak is a new onset, even while the ground is shaking."""
_PEAK_DECAY = 0.98
_GROWING = 700_000
"""For so many microseconds after a trigger, more growth is part of the same onset."""
_QUIET_FRAMES = 40
_LONGEST = 300 * SECOND
_BRIDGED, _OUTAGE = 3 * SECOND, 60 * SECOND
_DEAD_FRAMES = 10


@dataclass(frozen=True)
class Trigger:
    time: int
    """When the energy rose."""
    confirmed: int
    """When it had lasted for long enough to be more than a spike."""
    snr: float


@dataclass(frozen=True)
class Quiet:
    time: int
    snr: float
    """The highest SNR during the shaking."""


@dataclass
class Detector:
    """An STA/LTA detector. Its `vars()` can be stored, and passed back as arguments."""

    rate_hz: float
    last: int | None = None
    """The time of the newest sample."""
    offset: float = 0.0
    filters: Floats = field(default_factory=lambda: np.empty(0))
    unframed: Floats = field(default_factory=lambda: np.empty(0))
    recent: Floats = field(default_factory=lambda: np.empty(0))
    """The last frames' energies, a row a frame."""
    frames: int = 0
    background: Floats = field(default_factory=lambda: np.empty(0))
    """The logarithm of the long-term average."""
    noise: Floats = field(default_factory=lambda: np.empty(0))
    """The background before the shaking."""
    shaking_since: int | None = None
    peak: Floats = field(default_factory=lambda: np.empty(0))
    snr: float = 0.0
    """The highest SNR of the current shaking."""
    quiet_frames: int = 0
    candidate: int | None = None
    candidate_bar: Floats = field(default_factory=lambda: np.empty(0))
    candidate_frames: int = 0
    flat_samples: int = 0
    last_value: float = 0.0

    def feed(self, micros: Micros, values: Floats) -> list[Trigger | Quiet]:
        """Process the samples newer than `last`, and return the events.

        A long gap resets the state.
        """
        new = np.isfinite(values)
        if self.last is not None:
            new &= micros > self.last
        micros, values = micros[new], values[new]
        alive = self._alive(values)
        micros, values = micros[alive], values[alive]
        if not len(micros) or self.rate_hz < MIN_RATE_HZ:
            return []
        found: list[Trigger | Quiet] = []
        breaks = np.flatnonzero(np.diff(micros) > _BRIDGED) + 1
        for first, last in zip([0, *breaks], [*breaks, len(micros)], strict=True):
            if self.last is None or micros[first] - self.last > _BRIDGED:
                found += self._interrupt(int(micros[first]))
                self._restart(float(values[first]))
            found += self._advance(micros[first:last], values[first:last])
        return found

    def _interrupt(self, resumed: int) -> list[Quiet]:
        """Handle a gap.

        Only a long one ends the shaking, since an earthquake may cut a link briefly.
        """
        self.candidate = None
        if self.shaking_since is None or self.last is None or resumed - self.last < _OUTAGE:
            return []
        self.shaking_since = None
        return [Quiet(self.last, self.snr)]

    def _alive(self, values: Floats) -> NDArray[np.bool_]:
        """Mask the constant padding that some archives put in gaps, whose end would be an onset."""
        if not len(values):
            return np.ones(0, dtype=bool)
        places = np.arange(1, len(values) + 1)
        changed = np.diff(values, prepend=self.last_value) != 0
        flat = places - np.maximum.accumulate(np.where(changed, places, -self.flat_samples))
        self.flat_samples, self.last_value = int(flat[-1]), float(values[-1])
        return flat < _DEAD_FRAMES * _frame(self.rate_hz)

    def _restart(self, offset: float) -> None:
        bands = len(_filters(self.rate_hz))
        self.offset, self.frames = offset, 0
        self.filters = np.zeros((bands, 4))
        self.unframed, self.recent = np.zeros((0, bands)), np.zeros((2 * _MEMORY, bands))
        self.background = np.zeros(bands)

    def _advance(self, micros: Micros, values: Floats) -> list[Trigger | Quiet]:
        from scipy.signal import lfilter

        size, held, centred = _frame(self.rate_hz), len(self.unframed), values - self.offset
        squares = np.empty((held + len(values), len(self.filters)))
        squares[:held] = self.unframed
        for band, (b, a) in enumerate(_filters(self.rate_hz)):
            filtered, self.filters[band] = lfilter(b, a, centred, zi=self.filters[band])
            squares[held:, band] = filtered * filtered
        count = len(squares) // size
        self.last, self.unframed = int(micros[-1]), squares[count * size :].copy()
        if not count:
            return []
        energies = squares[: count * size].reshape(count, size, -1).mean(axis=1)
        history = np.concatenate([self.recent, energies])
        self.recent = history[-2 * _MEMORY :]
        short, earlier = self._averages(history)
        background = self._background(earlier)
        times = micros[size - 1 - held :: size]
        rising = np.asarray((short > _ON * background).any(axis=1))
        rising[: max(0, _WARM_UP + _MEMORY - self.frames)] = False
        self.frames += count
        found: list[Trigger | Quiet] = []
        for at, is_rising in enumerate(rising.tolist()):
            if is_rising or self.shaking_since is not None or self.candidate is not None:
                time, lately = int(times[at]), history[at + 1 : at + 1 + 2 * _MEMORY][-7:]
                found += self._watch(time, is_rising, short[at], background[at], lately)
                if self.shaking_since is not None:
                    found += self._follow(time, short[at], earlier[at])
        return found

    def _averages(self, history: Floats) -> tuple[Floats, Floats]:
        """Return the short-term average at each new frame, and that of a second earlier."""
        count, bands = len(history) - _MEMORY, history.shape[1]
        sums = np.zeros((count, bands))
        weights = _weights(bands)
        for back in range(_MEMORY):
            sums += history[_MEMORY - back : _MEMORY - back + count] * weights[back]
        return sums[_MEMORY:], sums[:-_MEMORY]

    def _background(self, earlier: Floats) -> Floats:
        from scipy.signal import lfilter

        # At the start a short-term average has fewer frames than it was weighted for.
        seen = self.frames + np.arange(1, len(earlier) + 1) - _MEMORY
        filled = _weights(earlier.shape[1]).cumsum(axis=0)[np.clip(seen, 1, _MEMORY) - 1]
        logs = np.where(seen[:, None] > 2, np.log(earlier / filled + 1e-40), 0)
        keep = 1 - 1 / _BACKGROUND_FRAMES
        means, _ = lfilter([1 - keep], [1, -keep], logs, axis=0, zi=keep * self.background[None])
        self.background = means[-1]
        return np.asarray(np.exp(means / (1 - keep ** np.maximum(seen - 2, 1))[:, None]))

    def _watch(
        self, time: int, rising: bool, short: Floats, background: Floats, lately: Floats
    ) -> list[Trigger]:
        if self.candidate is None:
            if rising and self.shaking_since is None:
                self.candidate, self.candidate_frames, self.candidate_bar = time, 0, background
            elif rising and not self._just_began(time) and (short > _RETRIGGER * self.peak).any():
                self.candidate, self.candidate_frames, self.candidate_bar = time, 0, self.peak
            return []
        self.candidate_frames += 1
        if self.candidate_frames < _CONFIRM_FRAMES:
            return []
        began, self.candidate = self.candidate, None
        ratios = np.sort(lately, axis=0)[-3] / self.candidate_bar  # what three frames reached
        if not (ratios > _SUSTAINED).any():
            return []
        if self.shaking_since is None:
            self.noise, self.snr = self.candidate_bar, 0.0
        self.shaking_since, self.quiet_frames = time, 0
        self.peak = np.maximum(ratios, _ON) * self.candidate_bar
        return [Trigger(began, time, float(np.sqrt(ratios.max())))]

    def _just_began(self, time: int) -> bool:
        return self.shaking_since is not None and time - self.shaking_since < _GROWING

    def _follow(self, time: int, short: Floats, earlier: Floats) -> list[Quiet]:
        assert self.shaking_since is not None
        reached = short if self._just_began(time) else earlier
        self.peak = np.maximum(self.peak * _PEAK_DECAY, np.maximum(reached, self.noise))
        level = float((short / self.noise).max())
        self.snr = max(self.snr, level**0.5)
        self.quiet_frames = self.quiet_frames + 1 if level < _ON else 0
        if self.candidate is None and (
            self.quiet_frames >= _QUIET_FRAMES or time - self.shaking_since >= _LONGEST
        ):
            self.shaking_since = None
            return [Quiet(time, self.snr)]
        return []


def _frame(rate_hz: float) -> int:
    return max(1, round(rate_hz * _FRAME_S))


def bands(rate_hz: float) -> list[tuple[float, float]]:
    """Return the bands that the sampling rate supports."""
    top = 0.45 * rate_hz
    return [(low, min(high, top)) for low, high, _ in _BANDS if top > 1.45 * low]


@lru_cache(maxsize=64)
def _filters(rate_hz: float) -> list[tuple[Floats, Floats]]:
    from scipy.signal import butter

    return [butter(2, band, "bandpass", fs=rate_hz) for band in bands(rate_hz)]


@lru_cache(maxsize=4)
def _weights(count: int) -> Floats:
    lengths = np.array([frames for _, _, frames in _BANDS[:count]])
    return np.asarray((np.arange(_MEMORY)[:, None] < lengths) / lengths)
