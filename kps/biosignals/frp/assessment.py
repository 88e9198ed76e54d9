"""Assesses a synchronised test: the ratio and the verdicts of each muscle in each cycle."""

from dataclasses import dataclass, replace

import numpy as np

from kps.biosignals.frp import quality_flags
from kps.biosignals.frp.inputs import Series
from kps.biosignals.frp.science.cleaning import clean
from kps.biosignals.frp.science.phases import MIN_BEND_DEG, PHASES, Cycle, find_cycles
from kps.biosignals.frp.science.rules import MIDDLE_S, Rules, rms_parts
from kps.biosignals.frp.trial import Trial
from kps.dsp.arrays import Floats, Mask, runs
from ontology.frp import Likelihood, Muscle
from sib import BadInput

_MIN_EMG_RATE_HZ, _MIN_BEND_RATE_HZ = 500, 8
_MAX_BEND_RATE_HZ = 128
_MIN_OVERLAP_S = 4
_LOST_S = 0.1
"""A channel that stays at one value, or has no sample, for this long has lost its signal."""
_MIN_RECORDED = 0.9
"""The fraction of samples needed. Short gaps are interpolated, which lowers the amplitude."""
_USUAL_CYCLES = 4
_GUARD = 0.02


@dataclass(frozen=True)
class Event:
    muscle: Muscle
    cycle: int
    ratio: float
    present: bool
    borderline: bool
    rms_uv: float | None
    likelihood: Likelihood | None
    activation_percent: dict[str, float]
    """Each phase's mean, against the peak of the cycle's envelope."""


@dataclass(frozen=True)
class Assessment:
    rules: Rules
    bend: Series
    cycles: list[Cycle]
    filtered: dict[Muscle, Series]
    events: list[Event]
    notes: list[str]

    @property
    def mean_ratio(self) -> float:
        return float(np.mean([event.ratio for event in self.events]))

    @property
    def conclusion(self) -> str:
        present, near = (
            sum(getattr(e, key) for e in self.events) for key in ("present", "borderline")
        )
        doubt = f" Near the threshold, and to be judged by eye: {near}." if near else ""
        return (
            f"Flexion-relaxation is present in {present} of {len(self.events)} events "
            f"(mean ratio {self.mean_ratio:.2f}).{doubt} This test alone does not diagnose."
        )


def assess(trial: Trial, rules: Rules) -> Assessment:
    notes = list(trial.notes)
    muscles = _working(trial.muscles, notes)
    bend, cycles = _cycles(trial.bend, [*muscles.values()], notes)
    rate_hz = min(each.rate_hz for each in muscles.values())
    if rate_hz < _MIN_EMG_RATE_HZ:
        raise BadInput(f"the EMG has {rate_hz:g} samples a second: export it raw, at 1 kHz or more")
    seconds = max(muscles.values(), key=lambda each: len(each.seconds)).evenly(rate_hz).seconds
    raw = np.column_stack([each.at(seconds) for each in muscles.values()])
    filtered = {m: Series(seconds, x) for m, x in zip(muscles, clean(raw, rate_hz).T, strict=True)}
    levels = {
        muscle: np.mean([[*_means(series, cycle).values()] for cycle in cycles], axis=0)
        for muscle, series in filtered.items()
    }
    for muscle in _unresponsive(levels):
        notes.append(_dead(muscle, "shows only noise"))
        del filtered[muscle], levels[muscle]
    events = [
        _event(muscle, number, cycles[number - 1], series, rate_hz, rules)
        for muscle, series in filtered.items()
        for number in _valid_cycles(muscle, muscles[muscle], series, cycles, notes)
    ]
    if not events:
        raise BadInput(
            "no muscle has a sound signal in any cycle: check the electrodes and the amplifier's "
            "gain, and repeat the test"
        )
    quality_flags.check_timing(filtered, levels, bend, cycles, notes)
    quality_flags.note_unvarying(levels, notes)
    if not quality_flags.in_microvolts(levels, rules, notes):
        events = [replace(event, rms_uv=None, likelihood=None) for event in events]
    elif any(event.rms_uv is None for event in events):
        notes.append(
            f"A bend held for under {MIDDLE_S} s has no RMS verdict: have it held for 4 s."
        )
    return Assessment(rules, bend, cycles, filtered, events, notes)


def _dead(muscle: Muscle, symptom: str) -> str:
    return (
        f"{muscle} ({muscle.label}) is a dead channel: it {symptom}, and was left out. "
        "Check its electrodes and cable, and repeat the test."
    )


def _working(muscles: dict[Muscle, Series], notes: list[str]) -> dict[Muscle, Series]:
    working = {muscle: each for muscle, each in muscles.items() if np.ptp(each.values) > 0}
    if not working:
        raise BadInput("every EMG channel is dead: check the amplifier, and repeat the test")
    notes += [
        _dead(m, "is flat" if m in muscles else "has no samples")
        for m in Muscle
        if m not in working
    ]
    return working


def _cycles(bend: Series, muscles: list[Series], notes: list[str]) -> tuple[Series, list[Cycle]]:
    first, last = min(m.seconds[0] for m in muscles), max(m.seconds[-1] for m in muscles)
    shared = bend.seconds[(bend.seconds >= first) & (bend.seconds <= last)]
    if len(shared) < 2 or shared[-1] - shared[0] < _MIN_OVERLAP_S:
        raise BadInput(
            "the EMG and the movement hardly overlap: check the files, and the offset's sign"
        )
    if bend.rate_hz < _MIN_BEND_RATE_HZ:
        raise BadInput(f"the movement has {bend.rate_hz:g} samples a second: record it at 128")
    # The recorded cycles are found first, so that a bend which the EMG cuts short is seen whole.
    rate_hz = min(bend.rate_hz, _MAX_BEND_RATE_HZ)
    even = bend.evenly(rate_hz)
    found = find_cycles(even.seconds, even.values, rate_hz)
    gaps = np.flatnonzero(np.diff(bend.seconds) > max(0.5, 3 / rate_hz))
    cycles, incomplete = [], list(found.incomplete_s)
    for cycle in found.cycles:
        start, hold, *_, end = cycle.edges_s[1:]
        broken = ((bend.seconds[gaps] < end) & (bend.seconds[gaps + 1] > start)).any()
        if broken or start < first or end > last + _LOST_S:
            incomplete.append(hold)
        else:
            cycles.append(cycle)
    if not cycles:
        raise BadInput(
            f"it has no complete cycle: record the patient standing, bending by {MIN_BEND_DEG}° "
            "or more, holding for 4 s and rising again, with the sensor on the back"
        )
    notes += [
        f"The cycle at {seconds:.0f} s is incomplete, and was left out: a cycle needs a start "
        "from standing, a held bend and a full return, all recorded. Repeat the test to add it."
        for seconds in sorted(incomplete)
    ]
    if len(cycles) != _USUAL_CYCLES:
        notes.append(f"Complete cycles: {len(cycles)}, where the protocol has {_USUAL_CYCLES}.")
    return Series(even.seconds, found.bend_deg), cycles


def _within(series: Series, start_s: float, end_s: float) -> slice:
    first, last = np.searchsorted(series.seconds, (start_s, end_s))
    first = min(first, len(series.seconds) - 1)
    return slice(first, max(last, first + 1))


def _means(series: Series, cycle: Cycle) -> dict[str, float]:
    _, bending, held, rising, upright = cycle.edges_s
    # A slow movement's ends are uncertain, and a moment of it would outweigh a silent muscle.
    after, before = (
        min(_GUARD * s, (rising - held) / 8) for s in (held - bending, upright - rising)
    )
    spans = {**cycle.phases, "full flexion": (held + after, rising - before)}
    return {
        phase: float(np.abs(series.values[_within(series, *span)]).mean())
        for phase, span in spans.items()
    }


def _valid_cycles(
    muscle: Muscle, raw: Series, filtered: Series, cycles: list[Cycle], notes: list[str]
) -> list[int]:
    """Return the numbers of the cycles with a valid signal in full flexion and extension."""
    lost, sound = _lost(raw, filtered.seconds), []
    for number, cycle in enumerate(cycles, 1):
        during, own = (_within(each, *cycle.edges_s[2::2]) for each in (filtered, raw))
        if lost[during].any() or len(raw.values[own]) < _MIN_RECORDED * len(lost[during]):
            fault, cure = "lost its signal", "fix its electrodes and cable"
        elif quality_flags.clipped(raw, own):
            fault, cure = "reached the amplifier's limit", "lower the gain"
        else:
            sound.append(number)
            continue
        notes.append(
            f"{muscle} {fault} in cycle {number}, which was left out for it: "
            f"{cure}, and repeat the test."
        )
    return sound


def _unresponsive(levels: quality_flags.Levels) -> list[Muscle]:
    """Return the muscles with only faint, constant noise, as from a loose electrode."""
    faint = max(Rules.rms_high_uv, 0.25 * max(each.max() for each in levels.values()))
    return [m for m, each in levels.items() if each.max() < min(faint, 1.3 * each[1:].min())]


def _lost(raw: Series, seconds: Floats) -> Mask:
    changes = raw.seconds[np.append(True, np.diff(raw.values) != 0)]
    changes = np.concatenate([seconds[:1], changes, seconds[-1:]])
    lost = np.zeros(len(seconds), bool)
    for first, last in runs(np.diff(changes) > _LOST_S):
        lost[slice(*np.searchsorted(seconds, changes[[first, last]]))] = True
    return lost


def _event(
    muscle: Muscle, number: int, cycle: Cycle, series: Series, rate_hz: float, rules: Rules
) -> Event:
    means = _means(series, cycle)
    ratio = round(means["full flexion"] / max(means["extension"], 1e-12), 4)
    parts = rms_parts(series.values[_within(series, *cycle.phases["full flexion"])], rate_hz)
    total = np.abs(series.values[_within(series, cycle.edges_s[0], cycle.edges_s[-1])]).cumsum()
    width = round(0.15 * rate_hz)
    peak = max(float((total[width:] - total[:-width]).max()) / width, *means.values(), 1e-12)
    return Event(
        muscle,
        number,
        ratio,
        rules.present(ratio),
        rules.borderline(ratio),
        None if parts is None else round(float(parts.mean()), 3),
        None if parts is None else rules.likelihood(parts),
        {phase: round(100 * means[phase] / peak, 1) for phase in PHASES},
    )
