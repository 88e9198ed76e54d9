"""Puts the files of one test on the EMG's clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kps.biosignals.frp import inputs
from kps.biosignals.frp.inputs import Series
from kps.biosignals.frp.science import taps
from kps.common.samples import start_of
from ontology.frp import Muscle
from ontology.units import STANDARD_GRAVITY
from sib import BadInput, Recording

_SENSOR_RATE_HZ = 128
_OR_OFFSET = "or give the offset (--offset-s): the EMG's time less the sensor's, at any one moment"
_SETTLING_S = 0.2
"""The time that is skipped after the third tap."""


@dataclass(frozen=True)
class Trial:
    """One synchronised test. Times count from the EMG file's first sample."""

    source: str
    muscles: dict[Muscle, Series]
    bend: Series
    offset_s: float
    third_tap_s: float | None
    notes: list[str]


def group(recordings: Sequence[Recording]) -> list[list[Recording]]:
    """Group files into tests, each with its EMG first.

    Sensor files pair with EMG files in order.
    """
    emgs = [each for each in recordings if _has_emg(each)]
    sensors: dict[tuple[Path, str], list[Recording]] = {}
    for each in recordings:
        if not _has_emg(each) and inputs.has_motion(each):
            path = Path(each.source)
            sensors.setdefault((path.parent, path.stem.rpartition("_")[0]), []).append(each)
    if not emgs:
        raise BadInput(f"no file holds the EMG: give one with the channels {', '.join(Muscle)}")
    lacking = [each for each in emgs if not inputs.has_motion(each)]
    sets = list(sensors.values())
    if len(lacking) == 1 and len(sets) > 1:
        sets = [_one_recording(sets)]
    if sets and len(sets) != len(lacking):
        raise BadInput(
            f"there are {len(lacking)} EMG files that need a motion sensor's, and {len(sets)} "
            "recordings of a sensor: give each EMG file with its own"
        )
    return [[emg, *(sets.pop(0) if sets and not inputs.has_motion(emg) else ())] for emg in emgs]


def _has_emg(recording: Recording) -> bool:
    return bool(recording.signals and inputs.muscles_in(recording, []))


def _one_recording(sets: list[list[Recording]]) -> list[Recording]:
    """Merge renamed sensor files into one recording, provided that no two hold the same signal."""
    files = [each for own in sets for each in own]
    kinds = [kind for each in files for kind in {s.observed_property for s in each.signals}]
    if len(set(kinds)) < len(kinds):
        raise BadInput("the sensor's files are of several recordings: give only this test's")
    return files


def assemble(files: Sequence[Recording], offset_s: float | None = None) -> Trial:
    emg, *sensor = files
    notes: list[str] = []
    muscles = inputs.muscles_in(emg, notes)
    if not sensor:
        if not inputs.has_motion(emg):
            raise BadInput(
                "the trunk's movement is missing: add the x-IMU's _CalInertialAndMag.csv and "
                "_EulerAngles.csv, or a column `inclination (deg)`"
            )
        bend = inputs.bend_in(emg.signals, start_of(emg), 1, notes)
        shifted = Series(bend.seconds + (offset_s or 0), bend.values)
        return Trial(emg.source, muscles, shifted, offset_s or 0, None, notes)
    _require_one_length(sensor)
    signals = [signal for each in sensor for signal in each.signals]
    origin, third_tap_s = min(map(start_of, sensor)), None
    stretches = _time_scales(sensor)
    if offset_s is None:
        third_tap_s, offset_s, stretch = _by_taps(
            emg, inputs.acceleration_in(signals, origin), stretches, notes
        )
    else:
        stretch = min(
            stretches, key=lambda by: abs(np.log(by * _length_s(sensor[0]) / _length_s(emg)))
        )
    if stretch != 1:
        notes.append(
            f"The sensor's files fit the EMG at {_SENSOR_RATE_HZ} Hz, so that rate was used."
        )
    bend = inputs.bend_in(signals, origin, stretch, notes)
    seconds = bend.seconds + offset_s
    after = seconds >= (-np.inf if third_tap_s is None else third_tap_s + _SETTLING_S)
    return Trial(
        emg.source,
        muscles,
        Series(seconds[after], bend.values[after]),
        offset_s,
        third_tap_s,
        notes,
    )


def _length_s(recording: Recording) -> float:
    return max(1e-6, *(float(each.seconds[-1]) for each in recording.signals if len(each.times)))


def _require_one_length(sensor: Sequence[Recording]) -> None:
    lengths = [_length_s(each) for each in sensor]
    if max(lengths) - min(lengths) > 1:
        raise BadInput(
            f"the sensor's files last {min(lengths):.0f} s and {max(lengths):.0f} s, so they are "
            "not of one recording: give the files that share their name"
        )


def _time_scales(sensor: Sequence[Recording]) -> list[float]:
    """Return the candidate time scales: the reader may have guessed a rate other than 128 Hz."""
    guessed = all(any("--rate" in note for note in each.notes) for each in sensor)
    slowest = min(each.signals[0].rate_hz or _SENSOR_RATE_HZ for each in sensor)
    return (
        [1.0, slowest / _SENSOR_RATE_HZ] if guessed and slowest > 1.5 * _SENSOR_RATE_HZ else [1.0]
    )


def _by_taps(
    emg: Recording, felt: Series | None, stretches: list[float], notes: list[str]
) -> tuple[float, float, float]:
    """Return the third tap's time in the EMG, the offset, and the best time scale."""
    switch = inputs.switch_in(emg)
    if switch is None:
        raise BadInput(
            f"the EMG file has no foot switch to show the taps: export that too, {_OR_OFFSET}"
        )
    if felt is None:
        raise BadInput(
            f"the taps show only in the _CalInertialAndMag.csv: add that file, {_OR_OFFSET}"
        )
    on_switch = taps.switch_taps(switch.seconds, switch.values)
    on_sensor = taps.sensor_taps(felt.seconds, felt.values / STANDARD_GRAVITY)
    for where, found in (("foot switch", on_switch), ("motion sensor", on_sensor)):
        if len(found) < 3:
            raise BadInput(
                f"the {where} shows {len(found)} of the three taps: "
                f"repeat the test with three firm taps, {_OR_OFFSET}"
            )
    stretch = min(stretches, key=lambda by: taps.match(on_switch, on_sensor * by)[2])
    in_emg, in_sensor, mismatch = taps.match(on_switch, on_sensor * stretch)
    if mismatch > taps.MAX_MISMATCH_S:
        raise BadInput(
            f"the intervals between the taps differ by {mismatch:.1f} s, so these files are not "
            f"from one test: choose the files that were recorded together, {_OR_OFFSET}"
        )
    if mismatch > taps.USUAL_MISMATCH_S:
        notes.append(
            f"The intervals between the taps differ by {mismatch:.2f} s in the two recordings: "
            "make sure that these files are of one test."
        )
    return in_emg, in_emg - in_sensor, stretch
