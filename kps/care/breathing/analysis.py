"""`sib analyze respiration`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from kps.care.breathing import figures
from kps.care.breathing.science import levels
from kps.care.breathing.science.baseline import CUTOFF_HZ, baseline
from kps.care.breathing.science.rate import estimate
from kps.care.breathing.science.timeline import Method, overall, windows
from kps.common.timing import SECOND
from ontology import SIB
from ontology.sound import CHANNELS, PROFILE_HZ
from sib import BadInput, Finding, Recording, Signal, Table, read


def respiration(
    recording: Recording,
    method: Annotated[str, typer.Option(help="default, or baseline (nasal only).")] = "default",
    cutoff_hz: Annotated[
        float, typer.Option(help="Of the baseline method's low-pass.")
    ] = CUTOFF_HZ,
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="TONE.wav", help="A calibrator's tone, recorded at the same gain."),
    ] = None,
    calibration_db: Annotated[float, typer.Option(help="The calibrator's sound level.")] = 94.0,
    sensitivity: Annotated[
        float | None, typer.Option(help="The microphone's, at the converter, in mV/Pa.")
    ] = None,
    vref: Annotated[float | None, typer.Option(help="The converter's span, in volts.")] = None,
) -> Finding:
    """The breathing rate and the sound level, from a nasal microphone or a stethoscope."""
    chosen, profile = _method(method, cutoff_hz), _profile(recording)
    full_scale_db = _calibration(calibration, calibration_db, sensitivity, vref)
    times, rows = profile.times.view(np.int64), profile.values
    origin, found = int(times[0]), windows(times, rows, int(times[0]), chosen)
    whole = overall(times, rows, found, chosen)
    rates = [
        {
            "start_s": (start - origin) / SECOND,
            "end_s": (end - origin) / SECOND,
            "rate_per_min": each.rate,
            "quality": each.quality,
            "reason": each.reason,
        }
        for start, end, each in found
    ]
    level = _level(profile, full_scale_db)
    notes = [f"There is no rate: {whole.reason}."] if whole.rate is None else []
    if level["clipped"]:
        notes.append(
            f"{level['clipped_s']:g} s of it is clipped, so its levels read low: lower the gain."
        )
    if full_scale_db is None:
        notes.append("Levels are relative to full scale (see --calibration, or --sensitivity).")
    summary = [whole.rate, whole.quality, whole.kind]
    heard = [f"{level[key]:.1f}" for key in ("leq_db", "lmax_db", "lpeak_db")]
    tables = [
        Table("Breathing", ("rate (/min)", "quality", "from"), [summary]),
        Table(f"Sound level ({level['unit']})", ("Leq", "Lmax", "Lpeak"), [heard]),
    ]
    return Finding(
        source=recording.source,
        values={
            "rate_per_min": whole.rate,
            "quality": whole.quality,
            "signal": whole.kind,
            "reason": whole.reason,
            "rates": rates,
            "level": level,
            "parameters": {"method": method},
        },
        tables=tables,
        figures=lambda: [
            *figures.rate(
                [each["end_s"] for each in rates],
                [each.estimate.rate for each in found],
                [each.estimate.quality for each in found],
                "Time (s)",
            ),
            figures.bands(profile.seconds, rows),
            figures.level(level["times_s"], level["levels_db"], level["unit"], "Time (s)"),
        ],
        notes=notes,
    )


def _level(profile: Signal, full_scale_db: float | None) -> dict[str, Any]:
    times, rows, offset = profile.times.view(np.int64), profile.values, full_scale_db or 0
    seconds, each = levels.each_second(times - times[0], rows)
    whole, clipped = levels.levels(rows), levels.clipped_share(rows)
    return {
        "unit": "dBFS" if full_scale_db is None else "dB SPL",
        "full_scale_db": full_scale_db,
        **{f"{name}_db": round(value + offset, 2) for name, value in whole._asdict().items()},
        "clipped": clipped > 0,
        "clipped_s": round(clipped * len(rows) / PROFILE_HZ, 2),
        "times_s": seconds / SECOND,
        "levels_db": np.round(each + offset, 2),
    }


def _profile(recording: Recording) -> Signal:
    for profile in recording.find(SIB.SoundProfile):
        if profile.channels == CHANNELS:
            return profile
    raise BadInput("there is no sound in it: give a WAV file")


def _method(name: str, cutoff_hz: float) -> Method:
    if name not in ("default", "baseline"):
        raise BadInput(f"--method must be default or baseline, not {name!r}")
    if not 0.05 <= cutoff_hz <= 5:
        raise BadInput(f"--cutoff-hz must be from 0.05 to 5 Hz, not {cutoff_hz}")
    return estimate if name == "default" else partial(baseline, cutoff_hz=cutoff_hz)


def _calibration(
    tone: Path | None, tone_db: float, sensitivity: float | None, vref: float | None
) -> float | None:
    if (sensitivity is None) != (vref is None) or (tone and sensitivity is not None):
        raise BadInput("calibrate with --calibration, or else with both --sensitivity and --vref")
    if sensitivity is not None and vref is not None:
        if not (0 < sensitivity < 1e9 and 0 < vref < 1e3):
            raise BadInput("--sensitivity, in mV/Pa, and --vref, in volts, must be above 0")
        return levels.calibrate_from_sensitivity(sensitivity, vref)
    try:
        return (
            None
            if tone is None
            else levels.calibrate_from_tone(_profile(read(tone)).values, tone_db)
        )
    except (ValueError, BadInput) as error:
        raise BadInput(f"--calibration {tone}: {error}") from None
