"""An event's strong-motion parameters, in SI."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kps.common.timing import SECOND
from kps.dsp.konno_ohmachi import smooth
from kps.seismic.common.traces import Floats, G, Kind, Trace, horizontal_pair
from kps.seismic.motion.science import oscillator
from kps.seismic.motion.science.conditioning import Filter, Motion, condition, integral, screen
from kps.seismic.onsite_warning.science.onset import p_onset
from kps.seismic.onsite_warning.science.p_wave import PWave, p_wave

HEADLINE_PERIODS = (0.1, 0.3, 1.0, 3.0)
PERIODS = tuple(sorted({*HEADLINE_PERIODS, *(float(f"{p:.2g}") for p in np.logspace(-2, 1, 61))}))
_HOUSNER_PERIODS = np.concatenate([np.arange(10, 50) / 100, np.arange(25, 126) / 50])
_LONGEST = 1800 * SECOND
_BRIDGED_S = 120


@dataclass(frozen=True)
class Method:
    filter: Filter | None = field(default_factory=Filter)
    periods: Sequence[float] = PERIODS
    damping: float = 0.05
    threshold: float | None = None
    """The threshold of the bracketed and uniform durations, in m/s². None means PGA / 10."""

    def __post_init__(self) -> None:
        if not 0 < len(self.periods) <= 2000 or not all(1e-4 <= p <= 100 for p in self.periods):
            raise ValueError("give up to 2000 periods, each from 0.0001 to 100 s")
        if not 0 <= self.damping < 1:
            raise ValueError(f"damping {self.damping} must be a fraction below 1, such as 0.05")
        if self.threshold is not None and not self.threshold > 0:
            raise ValueError("the threshold of the durations must be above 0 m/s²")


@dataclass(frozen=True, eq=False)
class Component:
    """One component's measures. An uncalibrated one has only its trace and flags."""

    trace: Trace
    flags: list[str]
    motion: Motion | None = None
    scalars: dict[str, float] = field(default_factory=dict)
    spectra: oscillator.Spectra | None = None


@dataclass(frozen=True, eq=False)
class Event:
    components: list[Component]
    onset: int | None
    p_wave: PWave | None
    rotd50: dict[str, Any] | None


def measure_event(traces: Sequence[Trace], method: Method) -> Event:
    """Measure one instrument's traces. Of a long record, use the half hour around its peak."""
    cut = [_around_peak(trace) for trace in traces]
    components = [measure_component(trace, method) for trace in cut]
    for each, whole in zip(components, traces, strict=True):
        each.flags.extend(["excerpt"] * (len(each.trace) < len(whole)))
    onset, vertical = p_onset(cut), next((trace for trace in cut if trace.vertical), None)
    first_seconds = p_wave(vertical, onset.time) if onset and vertical else None
    motions = [each.motion for each in components if each.motion]
    return Event(components, onset.time if onset else None, first_seconds, _rotd50(motions, method))


def measure_component(trace: Trace, method: Method) -> Component:
    if trace.kind is Kind.COUNTS:
        return Component(trace, [*screen(trace), "uncalibrated"])
    motion = condition(trace, method.filter)
    values, step_s = motion.acceleration.values, 1 / motion.acceleration.rate_hz
    found = oscillator.spectra(values, step_s, np.array(method.periods), method.damping)
    housner = oscillator.spectra(values, step_s, _HOUSNER_PERIODS, method.damping)
    scalars = {
        **peaks_and_durations(motion, method.threshold),
        "housner": float(np.trapezoid(housner.psv, _HOUSNER_PERIODS)),
        "predominant_hz": _predominant(*fourier(motion.acceleration)),
    }
    return Component(trace, motion.flags, motion, scalars, found)


def peaks_and_durations(motion: Motion, threshold: float | None = None) -> dict[str, float]:
    size, rate_hz = np.abs(motion.acceleration.values), motion.acceleration.rate_hz
    energy = integral(size**2, rate_hz)
    t5, t75, t95 = np.interp(
        energy[-1] * np.array([0.05, 0.75, 0.95]), energy, np.arange(len(size))
    )
    strong = np.flatnonzero((size >= (threshold or size.max() / 10)) & (size > 0))
    return {
        "pga": float(size.max()),
        "pgv": float(np.abs(motion.velocity).max()),
        "pgd": float(np.abs(motion.displacement).max()),
        "arias": float(np.pi / (2 * G) * energy[-1]),
        "cav": float(integral(size, rate_hz)[-1]),
        "d5_75_s": float(t75 - t5) / rate_hz,
        "d5_95_s": float(t95 - t5) / rate_hz,
        "bracketed_s": float(np.ptp(strong)) / rate_hz if len(strong) else 0.0,
        "uniform_s": len(strong) / rate_hz,
    }


def fourier(acceleration: Trace) -> tuple[Floats, Floats]:
    """Return the frequencies and the smoothed Fourier amplitudes, in m/s."""
    from scipy import fft

    values, rate_hz = acceleration.values, acceleration.rate_hz
    size = fft.next_fast_len(len(values), real=True)
    frequencies = np.arange(1, size // 2 + 1) * (rate_hz / size)
    return frequencies, smooth(frequencies, np.abs(fft.rfft(values, size))[1:] / rate_hz)


def _predominant(frequencies: Floats, amplitudes: Floats) -> float:
    return float(frequencies[amplitudes.argmax()]) if len(frequencies) else 0.0


def _rotd50(motions: Sequence[Motion], method: Method) -> dict[str, Any] | None:
    pair = horizontal_pair([motion.acceleration for motion in motions])
    speeds = horizontal_pair([replace(m.acceleration, values=m.velocity) for m in motions])
    if pair is None or speeds is None:
        return None
    periods, (first, second) = np.array(method.periods), pair
    return {
        "pga": oscillator.median_peak(first.values, second.values),
        "pgv": oscillator.median_peak(speeds[0].values, speeds[1].values),
        "periods_s": periods,
        "psa": oscillator.rotd50(
            first.values, second.values, 1 / first.rate_hz, periods, method.damping
        ),
    }


def _around_peak(trace: Trace) -> Trace:
    runs = [run for run in trace.runs(_BRIDGED_S) if len(run) > 1] or [trace[:1]]
    run = max(runs, key=lambda each: np.ptp(each.values))
    if run.end - run.start <= _LONGEST:
        return run
    peak = int(run.micros[np.abs(run.values - np.median(run.values)).argmax()])
    return run.between(peak - _LONGEST // 2, peak + _LONGEST // 2)
