"""Adds a candidate sensor's noise to reference earthquakes, and measures the errors it causes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from kps.common.timing import SECOND
from kps.dsp.konno_ohmachi import smooth_at
from kps.seismic.common.traces import NO_CALIBRATION, Floats, G, Kind, Trace
from kps.seismic.motion.science import oscillator
from kps.seismic.motion.science.conditioning import Filter, condition
from kps.seismic.motion.science.parameters import HEADLINE_PERIODS, peaks_and_durations
from kps.seismic.noise.science.psd import contiguous_runs, psd
from kps.seismic.onsite_warning.science.onset import onsets, p_onset
from ontology.seismic import Grade

TOLERANCE = 0.1
_CHECKED_MEASURES = ("pga", "pgv", "psa_0.3", "psa_1")
_PICKED_WITHIN = SECOND // 2
_CLEAR_DB = 10
_MIN_NOISE_S = 20
_GRADES = ((Grade.HIGH, 0.0005 * G), (Grade.MEDIUM, 0.01 * G))
"""Each grade's weakest usable PGA: half the felt level, and a tenth of the damaging one."""
_SEARCHED_PGA = (1e-6 * G, G)
_LONGEST_EVENT = 300 * SECOND


@dataclass(frozen=True)
class Reference:
    name: str
    traces: Sequence[Trace]
    magnitude: float | None = None
    distance_m: float | None = None


@dataclass(frozen=True, eq=False)
class Qualification:
    grade: Grade
    smallest_magnitude: float | None
    weakest_pga: float
    density_ug: float
    events: list[dict[str, Any]]
    spectra: list[tuple[str, Floats, Floats]]
    """The noise's, and each earthquake's: a name, frequencies, and dB re 1 (m/s²)²/Hz."""


def qualify(candidate: Sequence[Trace], references: Sequence[Reference]) -> Qualification:
    """Grade a sensor from its noise. Raise `ValueError` if the records are unfit."""
    for trace in (*candidate, *(trace for each in references for trace in each.traces)):
        if trace.kind is Kind.COUNTS:
            raise ValueError(f"{trace.code} {NO_CALIBRATION}")
    if not references:
        raise ValueError("there is no earthquake to try the sensor on")
    noise = _quiet(candidate)
    frequencies = np.geomspace(0.1, min(40, 0.4 * noise[0].rate_hz), 100)
    floor = _level(noise, frequencies)
    events: list[dict[str, Any]] = []
    spectra: list[tuple[str, Floats, Floats]] = [("sensor noise", frequencies, floor)]
    for reference in references:
        trial = _Trial(reference.traces, noise)
        level = _level(trial.strong_part(), frequencies)
        errors, picked = trial.outcome(1.0)
        events.append(
            {
                "name": reference.name,
                "magnitude": reference.magnitude,
                "distance_m": reference.distance_m,
                "pga": trial.pga,
                "clear_band_hz": _clear_band(frequencies, level - floor),
                "errors": errors,
                "p_picked": picked,
                "usable": _usable(errors, picked),
                "weakest_usable_pga": trial.weakest_usable_pga(),
            }
        )
        spectra.append((reference.name, frequencies, level))
    weakest = float(np.median([event["weakest_usable_pga"] for event in events]))
    magnitudes = [e["magnitude"] for e in events if e["usable"] and e["magnitude"] is not None]
    return Qualification(
        grade=next((grade for grade, most in _GRADES if weakest <= most), Grade.LOW),
        smallest_magnitude=min(magnitudes, default=None),
        weakest_pga=weakest,
        density_ug=max(psd(trace).density_ug for trace in noise),
        events=events,
        spectra=spectra,
    )


class _Trial:
    """An earthquake at the candidate's rate, so that only the noise makes the difference."""

    def __init__(self, traces: Sequence[Trace], noise: Sequence[Trace]) -> None:
        self._clean = [_resampled(trace, noise[0].rate_hz) for trace in traces]
        self._noise = []
        for at, trace in enumerate(self._clean):
            alike = [each for each in noise if each.vertical == trace.vertical] or noise
            values = alike[at % len(alike)].values
            self._noise.append(np.pad(values, (0, len(trace)), mode="reflect")[: len(trace)])
        self._truth, self._onset = _measures(self._clean), p_onset(self._clean)
        self.pga = max(each["pga"] for each in self._truth)
        if not self.pga > 0:
            raise ValueError(f"{traces[0].code} shows no motion")

    def strong_part(self) -> list[Trace]:
        parts = []
        for trace in self._clean:
            energy = np.cumsum(trace.values**2)
            first, last = np.searchsorted(energy, energy[-1] * np.array([0.05, 0.95]))
            margin = max(0, round(10 * trace.rate_hz) - (last - first)) // 2
            parts.append(trace[max(0, first - margin) : last + margin + 1])
        return parts

    def outcome(self, scale: float) -> tuple[dict[str, float], bool | None]:
        """Return the worst component's relative errors, and whether the P wave is picked.

        The earthquake is scaled by `scale`. The second value is None if the reference has no pick.
        """
        noisy = [
            replace(trace, values=trace.values + noise / scale)
            for trace, noise in zip(self._clean, self._noise, strict=True)
        ]
        pairs = list(zip(_measures(noisy), self._truth, strict=True))
        errors = {
            name: max((got[name] / true[name] - 1 for got, true in pairs if true[name]), key=abs)
            for name in pairs[0][1]
        }
        if self._onset is None:
            return errors, None
        onset = p_onset(noisy)
        return errors, onset is not None and abs(onset.time - self._onset.time) <= _PICKED_WITHIN

    def weakest_usable_pga(self) -> float:
        failing, passing = _SEARCHED_PGA
        for _ in range(7):
            pga = float(np.sqrt(failing * passing))
            usable = _usable(*self.outcome(pga / self.pga))
            failing, passing = (failing, pga) if usable else (pga, passing)
        return passing


def _usable(errors: dict[str, float], picked: bool | None) -> bool:
    return picked is not False and all(abs(errors[name]) <= TOLERANCE for name in _CHECKED_MEASURES)


def _measures(traces: Sequence[Trace]) -> list[dict[str, float]]:
    found = []
    for trace in traces:
        motion, periods = condition(trace, Filter()), np.array(HEADLINE_PERIODS)
        scalars = peaks_and_durations(motion)
        psa = oscillator.spectra(motion.acceleration.values, 1 / trace.rate_hz, periods).psa
        found.append(
            {name: scalars[name] for name in ("pga", "pgv", "pgd", "arias", "cav", "d5_95_s")}
            | {f"psa_{period:g}": float(value) for period, value in zip(periods, psa, strict=True)}
        )
    return found


def _quiet(candidate: Sequence[Trace]) -> list[Trace]:
    """Return the longest stretch without a gap or an earthquake, as acceleration."""
    leading = next((trace for trace in candidate if trace.vertical), candidate[0])
    found = onsets(leading)
    shaken = sorted({(each.time, each.quiet or leading.end) for each in found})
    strong = {each.quiet or leading.end for each in found if each.trigger.snr >= 5}
    starts, ends = [leading.start], []
    for start, end in shaken:
        if end in strong and start >= starts[-1]:
            ends.append(start - 5 * SECOND)
            starts.append(end + 30 * SECOND)
    start, end = max(zip(starts, [*ends, leading.end], strict=True), key=lambda p: p[1] - p[0])
    parts = [trace.between(start, min(end, start + 3600 * SECOND)) for trace in candidate]
    runs = [
        run for part in parts if len(part) for run in sorted(contiguous_runs(part), key=len)[-1:]
    ]
    if len(runs) < len(parts) or any(len(run) < _MIN_NOISE_S * run.rate_hz for run in runs):
        raise ValueError(
            f"{leading.code} has no {_MIN_NOISE_S} s of noise alone: record it at rest"
        )
    if leading.rate_hz < 10:
        raise ValueError(
            f"{leading.code} is sampled too slowly for earthquakes: 10 Hz is the least"
        )
    return [_centred(run) for run in runs]


def _centred(trace: Trace) -> Trace:
    return condition(replace(trace, from_counts=True), None).acceleration


def _resampled(trace: Trace, rate_hz: float) -> Trace:
    from scipy.signal import resample_poly

    peak = int(trace.micros[np.abs(trace.values - trace.values.mean()).argmax()])
    even = _centred(trace.between(peak - _LONGEST_EVENT, peak + _LONGEST_EVENT))
    ratio = Fraction(rate_hz / even.rate_hz).limit_denominator(200)
    values = resample_poly(even.values, ratio.numerator, ratio.denominator, padtype="line")
    rate_hz = even.rate_hz * float(ratio)
    micros = even.start + np.rint(np.arange(len(values)) * (SECOND / rate_hz)).astype(np.int64)
    return replace(even, micros=micros, values=values, rate_hz=rate_hz)


def _level(traces: Sequence[Trace], centres: Floats) -> Floats:
    """Return the components' mean PSD in dB."""
    from scipy.signal import welch

    powers = []
    for trace in traces:
        size = min(len(trace), round(60 * trace.rate_hz))
        frequencies, power = welch(trace.values, trace.rate_hz, ("tukey", 0.2), size)
        powers.append(smooth_at(frequencies, power, centres))
    return np.asarray(10 * np.log10(np.mean(powers, axis=0) + 1e-40))


def _clear_band(frequencies: Floats, margin_db: Floats) -> list[float] | None:
    """Return the band around the widest margin in which the signal is 10 dB above the noise."""
    best, unclear = int(margin_db.argmax()), np.flatnonzero(margin_db < _CLEAR_DB)
    if margin_db[best] < _CLEAR_DB:
        return None
    first = max(unclear[unclear < best], default=-1) + 1
    last = min(unclear[unclear > best], default=len(frequencies)) - 1
    return [float(f"{frequencies[at]:.3g}") for at in (first, last)]
