"""The ratio of the horizontal to the vertical spectrum of ambient noise."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kps.common.timing import SECOND
from kps.dsp.konno_ohmachi import smooth_at
from kps.seismic.common.traces import Floats, Kind, Trace
from kps.seismic.noise.science.psd import contiguous_runs

_POINTS = 400
_ACCELEROMETER = re.compile(r"[A-Z][NLG].")
WARNINGS = {
    "accelerometer": "An accelerometer is usually too noisy for a site study: the curve may show "
    "only its own noise. Use a seismometer.",
    "uncalibrated": "It is in counts, so the three components were taken to have one gain.",
    "few-cycles": "The record holds too few cycles of the peak frequency: record for longer.",
    "no-clear-peak": "The curve has no peak above 2 that falls to half on both sides.",
}


@dataclass(frozen=True, eq=False)
class Curve:
    frequencies: Floats
    ratio: Floats
    """The geometric mean over the windows."""
    spread: Floats
    """The geometric standard deviation."""
    windows: int
    peak_hz: float | None
    peak_ratio: float | None
    flags: list[str]


def hv_ratio(
    traces: Sequence[Trace], window_s: float = 60, band_hz: tuple[float, float] = (0.2, 20)
) -> Curve:
    """Compute the H/V curve from the windows with no gap. Raise `ValueError` for unfit traces."""
    from scipy.signal import detrend
    from scipy.signal.windows import tukey

    ordered = sorted(traces, key=lambda trace: trace.vertical)
    if [trace.vertical for trace in ordered] != [False, False, True]:
        names = ", ".join(trace.name for trace in traces)
        raise ValueError(f"H/V needs a vertical and two horizontals, not only {names}")
    if len({(round(trace.rate_hz, 1), trace.kind) for trace in traces}) > 1:
        raise ValueError("H/V needs components of one rate, and all calibrated or none")
    rate_hz = ordered[0].rate_hz
    low, high = max(band_hz[0], 5 / window_s), min(band_hz[1], 0.4 * rate_hz)
    if not low < high:
        raise ValueError("the band, the window and the rate leave no frequency to look at")
    size = round(window_s * rate_hz)
    windows = _windows(ordered, size)
    if not windows:
        raise ValueError(f"its components share no unbroken {window_s:g} s: shorten --window-s")
    frequencies, centres = np.fft.rfftfreq(size, 1 / rate_hz), np.geomspace(low, high, _POINTS)
    spectra = np.abs(np.fft.rfft(detrend(np.array(windows)) * tukey(size, 0.1)))
    gains = np.abs([trace.to_acceleration(frequencies) for trace in ordered])
    spectra = spectra * (gains / gains[2].clip(1e-30))
    first, second, vertical = smooth_at(frequencies, spectra, centres).transpose(1, 0, 2)
    logs = np.log(np.sqrt((first**2 + second**2) / 2) / vertical)
    ratio, peak = np.exp(logs.mean(axis=0)), _peak(logs.mean(axis=0))
    shown = {
        "accelerometer": ordered[2].kind is Kind.ACCELERATION
        or bool(_ACCELEROMETER.fullmatch(ordered[2].name)),
        "uncalibrated": ordered[2].kind is Kind.COUNTS,
        "few-cycles": peak is not None and centres[peak] * window_s * len(windows) < 200,
        "no-clear-peak": peak is None or not _is_clear(centres, ratio, peak),
    }
    return Curve(
        frequencies=centres,
        ratio=ratio,
        spread=np.exp(logs.std(axis=0)),
        windows=len(windows),
        peak_hz=None if peak is None else float(centres[peak]),
        peak_ratio=None if peak is None else float(ratio[peak]),
        flags=[flag for flag, is_shown in shown.items() if is_shown],
    )


def _windows(traces: Sequence[Trace], size: int) -> list[list[Floats]]:
    runs = [contiguous_runs(trace) for trace in traces]
    length, found = round(size / traces[0].rate_hz * SECOND), []
    earliest = max(trace.start for trace in traces)
    for leading in runs[0]:
        for start in range(max(earliest, leading.start), leading.end, length):
            parts = [
                run.values[first : first + size]
                for each in runs
                for run in each
                if run.start <= start + SECOND / run.rate_hz and start < run.end
                for first in [np.searchsorted(run.micros, start)]
            ]
            if [len(part) for part in parts] == [size] * 3 and all(map(np.ptp, parts)):
                found.append(parts)
    return found


def _peak(curve: Floats) -> int | None:
    """Return the index of the highest local maximum, if any."""
    crests = np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:])) + 1
    return int(crests[curve[crests].argmax()]) if len(crests) else None


def _is_clear(frequencies: Floats, ratio: Floats, peak: int) -> bool:
    """Return whether a peak meets SESAME's amplitude criteria."""
    octaves, halved = np.log2(frequencies / frequencies[peak]), ratio < ratio[peak] / 2
    sides = ((octaves >= -2) & (octaves < 0), (octaves > 0) & (octaves <= 2))
    return bool(ratio[peak] > 2 and all(halved[side].any() for side in sides))
