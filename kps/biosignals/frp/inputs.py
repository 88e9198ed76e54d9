"""Finds the muscles, the switch and the movement in a test's files, whatever they call them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kps.biosignals.common.channels import name_and_unit, volts_in
from kps.biosignals.frp.science import inclination
from kps.common.samples import start_of, times_of
from kps.dsp.arrays import Floats
from kps.dsp.frames import degrees_between
from ontology import SIB
from ontology.frp import Muscle
from sib import BadInput, Recording, Signal

_MAX_DISAGREEMENT_DEG = 8
LONGEST_S = 1800


@dataclass(frozen=True)
class Series:
    seconds: Floats
    values: Floats

    @classmethod
    def of(cls, signal: Signal, origin: int) -> "Series":
        valid = np.isfinite(signal.values).reshape(len(signal.values), -1).all(axis=1)
        if valid.sum() < 16:
            raise BadInput(
                f"its {name_and_unit(signal)[0]} has hardly any samples: export it again"
            )
        series = cls((times_of(signal)[valid] - origin) / 1e6, signal.values[valid])
        if series.seconds[-1] > LONGEST_S:
            raise BadInput(f"it lasts over {LONGEST_S // 60} minutes: cut the test out of it")
        return series

    @property
    def rate_hz(self) -> float:
        steps = np.diff(self.seconds)
        usual = np.quantile(steps, 0.5, method="lower")
        return float(f"{1 / steps[steps <= 1.55 * usual].mean():.5g}")

    def at(self, seconds: Floats) -> Floats:
        if self.values.ndim == 1:
            return np.interp(seconds, self.seconds, self.values)
        return np.column_stack([np.interp(seconds, self.seconds, each) for each in self.values.T])

    def evenly(self, rate_hz: float) -> "Series":
        count = round((self.seconds[-1] - self.seconds[0]) * rate_hz) + 1
        seconds = self.seconds[0] + np.arange(count) / rate_hz
        return Series(seconds, self.at(seconds))


def muscle_named(name: str | None) -> Muscle | None:
    words = set(re.findall("[a-z]+", (name or "").lower()))
    return next((m for m in Muscle if m.lower() in words or set(m.label.split()) <= words), None)


def muscles_in(recording: Recording, notes: list[str]) -> dict[Muscle, Series]:
    """Return each muscle's EMG in µV. The result is empty if the recording has none."""
    emg = [each for each in recording.find(SIB.Emg) if each.values.ndim == 1]
    named = [(m, s) for s in emg + recording.find(SIB.Signal) if (m := muscle_named(s.name))]
    if len(dict(named)) < len(named):
        raise BadInput("two channels have one muscle's name: rename or delete one")
    if not named and len(emg) == len(Muscle):
        named = list(zip(Muscle, emg, strict=True))
        notes.append(f"The EMG channels name no muscle, and were taken as {', '.join(Muscle)}.")
    elif emg and not named:
        raise BadInput(f"its EMG channels must be named after the muscles: {', '.join(Muscle)}")
    found = {}
    for muscle, signal in sorted(named, key=lambda pair: [*Muscle].index(pair[0])):
        in_uv = signal.values * ((volts_in(name_and_unit(signal)[1]) or 1e-6) / 1e-6)
        if np.isfinite(in_uv).sum() >= 16:
            found[muscle] = Series.of(replace(signal, values=in_uv), start_of(recording))
    return found


def switch_in(recording: Recording) -> Series | None:
    found = recording.find(SIB.FootSwitch) or _called("switch|foot|fsw", recording.signals)
    return Series.of(found[0], start_of(recording)) if found else None


def has_motion(recording: Recording) -> bool:
    signals = recording.signals
    return bool(_angle(signals) or _roll_and_pitch(signals) or _vector(SIB.Acceleration, signals))


def acceleration_in(signals: Sequence[Signal], origin: int) -> Series | None:
    found = _vector(SIB.Acceleration, signals)
    return Series.of(found, origin) if found else None


def bend_in(signals: Sequence[Signal], origin: int, stretch: float, notes: list[str]) -> Series:
    """Return the bend in degrees from the best source, with its times multiplied by `stretch`."""

    def series(signal: Signal) -> Series:
        found = Series.of(signal, origin)
        return Series(found.seconds * stretch, found.values)

    angle = _angle(signals)
    both = _roll_and_pitch(signals)
    if both and not (angle and angle.observed_property == SIB.TrunkInclination):
        given = series(both)
        return Series(
            given.seconds, inclination.bend_of(inclination.up_from_angles(*given.values.T))
        )
    if angle:
        given = series(_in_degrees(angle))
        return Series(given.seconds, np.unwrap(given.values, period=360))
    accelerometer, gyroscope = (
        _vector(kind, signals) for kind in (SIB.Acceleration, SIB.AngularRate)
    )
    assert accelerometer is not None
    felt = series(accelerometer)
    felt = felt.evenly(felt.rate_hz)
    up = inclination.up_from_acceleration(felt.values, felt.rate_hz)
    source = "the accelerometer alone"
    if gyroscope:
        fused = inclination.up_from_inertia(
            felt.values, series(gyroscope).at(felt.seconds), felt.rate_hz
        )
        if np.quantile(degrees_between(fused, up), 0.9) < _MAX_DISAGREEMENT_DEG:
            up, source = fused, "the accelerometer and the gyroscope"
        else:
            source += ", since the gyroscope disagrees with it"
    notes.append(f"No angles were given, so the bend was estimated from {source}.")
    return Series(felt.seconds, inclination.bend_of(up))


def _called(pattern: str, signals: Sequence[Signal]) -> list[Signal]:
    return [
        each
        for each in signals
        if each.observed_property in (SIB.Signal, SIB.Orientation)
        and each.values.ndim == 1
        and re.search(pattern, each.name or "", re.I)
    ]


def _vector(observed: str, signals: Sequence[Signal]) -> Signal | None:
    return next(
        (s for s in signals if s.observed_property == observed and s.values.shape[1:] == (3,)), None
    )


def _in_degrees(signal: Signal) -> Signal:
    in_radians = name_and_unit(signal)[1].lower().startswith("rad")
    return replace(signal, values=np.degrees(signal.values)) if in_radians else signal


def _angle(signals: Sequence[Signal]) -> Signal | None:
    found = [
        *(each for each in signals if each.observed_property == SIB.TrunkInclination),
        *_called("inclin|bend|flexion|tilt|trunk|roll|pitch|^angle", signals),
        *(each for each in signals if each.observed_property == SIB.Posture),
        *(
            each
            for each in signals
            if each.observed_property == SIB.Orientation and each.channels in (["roll"], ["pitch"])
        ),
    ]
    return next(
        (replace(s, values=s.values.ravel()) for s in found if s.values.size == len(s.times)), None
    )


def _roll_and_pitch(signals: Sequence[Signal]) -> Signal | None:
    for each in signals:
        if each.observed_property == SIB.Orientation and {"roll", "pitch"} <= {
            *(each.channels or ())
        }:
            columns = [(each.channels or []).index(name) for name in ("roll", "pitch")]
            return replace(each, values=each.values[:, columns])
    rolls, pitches = _called("roll", signals), _called("pitch", signals)
    if not (rolls and pitches):
        return None
    times, *rows = np.intersect1d(rolls[0].times, pitches[0].times, return_indices=True)
    angles = [_in_degrees(s).values[at] for s, at in zip((rolls[0], pitches[0]), rows, strict=True)]
    return replace(rolls[0], times=times, values=np.column_stack(angles))
