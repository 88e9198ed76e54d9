"""`sib analyze activity` and `sib analyze calibration`."""

import re
from dataclasses import asdict, replace
from datetime import UTC
from typing import Annotated, Any

import numpy as np
import typer
from numpy.typing import NDArray

from kps.care.activity import figures
from kps.care.activity.science.calibration import METHODS, Trial, threshold
from kps.care.activity.science.intensity import (
    Method,
    Span,
    active_and_monitored,
    clip_spans,
    smooth,
    spans,
)
from kps.care.common.days import day_bounds, days_in
from kps.care.common.sensors import accelerometers, has_three_axes, samples, site_of
from kps.care.movement.science.bouts import Bout, bouts_of, classify, initial_upright
from kps.care.movement.science.gait import SecondFeatures, extract_features
from kps.common.samples import start_of
from kps.common.timing import SECOND
from ontology import SIB
from ontology.activity import Activity, Intensity
from sib import BadInput, Finding, Recording, Table

Filter = Annotated[
    str, typer.Option("--filter", help="Smooths the activity level: median or mean.")
]
Window = Annotated[int, typer.Option(help="The smoothing's length, in samples: 15, 31, 61 or 91.")]


def activity(
    recording: Recording,
    threshold: Annotated[
        float, typer.Option(help="An activity level above this, in g, is medium-high.")
    ] = 0.06,
    filter_: Filter = "median",
    window: Window = 61,
    up: Annotated[
        str | None,
        typer.Option(help="The axis that reads +1 g upright, such as -y. [default: from walking]"),
    ] = None,
) -> Finding:
    """Intensity and the daily index; from raw acceleration also lying, still, walking, running."""
    method, seconds = _method(threshold, filter_, window), _seconds(recording)
    times, vmu = _levels(recording, seconds)
    origin = start_of(recording)
    intensity = _intensity(recording, times, vmu, method, origin)
    return intensity if seconds is None else _with_bouts(intensity, recording, seconds, up, origin)


def _intensity(
    recording: Recording,
    times: NDArray[np.int64],
    vmu: NDArray[np.float64],
    method: Method,
    origin: int,
) -> Finding:
    found = spans(times, vmu, method)
    rows = [
        (
            max(0, span.start - origin) / SECOND,
            (span.end - origin) / SECOND,
            (Intensity.MEDIUM_HIGH if span.high else Intensity.LOW).value,
        )
        for span in found
    ]
    days = _days(found, recording)
    seconds = (times - origin) / SECOND
    return Finding(
        source=recording.source,
        values={
            "intervals": [
                dict(zip(("start_s", "end_s", "intensity"), r, strict=True)) for r in rows
            ],
            "days": days,
            "parameters": asdict(method),
        },
        tables=[
            Table(
                "Days",
                ("day", "active (s)", "monitored (s)", "index"),
                [[*d.values()] for d in days],
            ),
            Table("Intervals", ("start (s)", "end (s)", "intensity"), rows),
        ],
        figures=lambda: [
            figures.level(seconds, vmu, smooth(times, vmu, method), method.threshold),
            figures.band(rows, "Time (s)"),
        ],
    )


def _with_bouts(
    finding: Finding, recording: Recording, seconds: SecondFeatures, up: str | None, origin: int
) -> Finding:
    walked = initial_upright(seconds) if up is None else _axis(up)
    bouts = bouts_of(seconds.starts, classify(seconds, walked)[0])
    rows = [
        (max(0, start * SECOND - origin) / SECOND, (end * SECOND - origin) / SECOND, kind.value)
        for start, end, kind in bouts
    ]
    totals = _totals(bouts, recording)
    unknown = "With no walking to show which way is up, lying counts as still (see --up)."
    return replace(
        finding,
        values={
            **finding.values,
            "bouts": [dict(zip(("start_s", "end_s", "activity"), r, strict=True)) for r in rows],
            "totals": totals,
        },
        tables=[
            Table(
                "Totals", ("day", *(f"{a} (s)" for a in Activity)), [[*t.values()] for t in totals]
            ),
            *finding.tables,
            Table("Bouts", ("start (s)", "end (s)", "activity"), rows),
        ],
        figures=lambda: [*finding.figures(), figures.band(rows, "Time (s)", "Bouts")],
        notes=[] if len(walked) else [unknown],
    )


def _axis(name: str) -> NDArray[np.float64]:
    if not re.fullmatch("[-+]?[xyz]", name):
        raise BadInput(f"--up {name!r} must be x, y or z, with a minus if it points down")
    return np.eye(3)[["xyz".index(name[-1])]] * (-1 if name[0] == "-" else 1)


def _totals(bouts: list[Bout], recording: Recording) -> list[dict[str, Any]]:
    zone, periods = recording.zone or UTC, [[b.start * SECOND, b.end * SECOND - 1] for b in bouts]
    days = {"undated": (periods[0][0], periods[-1][1] + 1)}
    if recording.dated:
        days = {day.isoformat(): day_bounds(day, zone) for day in days_in(periods, zone)}
    totals = []
    for day, (first, stop) in days.items():
        spent = dict.fromkeys(Activity, 0)
        for start, end, activity in bouts:
            spent[activity] += max(0, min(end, stop // SECOND) - max(start, first // SECOND))
        totals.append({"day": day, **{f"{activity}_s": s for activity, s in spent.items()}})
    return totals


def calibration(
    recordings: list[Recording], filter_: Filter = "median", window: Window = 61
) -> list[Finding]:
    """Activity thresholds from 3 minutes seated, 3 on a step and 3 standing.

    Give one file a person. With several, the last result is the group's.
    """
    method, trials = _method(0, filter_, window), []
    for recording in recordings:
        try:
            trials.append(Trial.of(*_levels(recording, None), method))
        except (ValueError, BadInput) as error:
            named = f"{recording.source}: " if len(recordings) > 1 else ""
            raise BadInput(f"{named}{error}") from None
    findings = [_thresholds(r.source, [trial]) for r, trial in zip(recordings, trials, strict=True)]
    return findings + ([_thresholds("the group", trials)] if len(trials) > 1 else [])


def _thresholds(source: str, trials: list[Trial]) -> Finding:
    found = {method: round(threshold(trials, method), 4) for method in METHODS}
    rows = [(name + " (default)" * (name == "means"), value) for name, value in found.items()]
    return Finding(
        source=source,
        values={"threshold_g": found["means"], "thresholds_g": found},
        tables=[Table("Thresholds", ("method", "threshold (g)"), rows)],
    )


def _method(threshold: float, filter_: Any, window: int) -> Method:
    try:
        return Method(threshold, filter_, window)
    except ValueError as error:
        raise BadInput(str(error)) from None


def _seconds(recording: Recording) -> SecondFeatures | None:
    """Return per-second features of the raw acceleration, or None if there is none."""
    raw = any(map(has_three_axes, recording.find(SIB.Acceleration)))
    if not recording.find(SIB.Acceleration) or (recording.find(SIB.ActivityLevel) and not raw):
        return None
    on_trunk = [each for each in accelerometers(recording) if site_of(each.name) == "trunk"]
    if not on_trunk:
        raise BadInput("its accelerometer is on a limb or the neck: give one on the trunk or waist")
    seconds = extract_features(*samples(on_trunk[0]))
    for times, worn in map(samples, recording.find(SIB.Worn)):
        seconds = seconds.where(~np.isin(seconds.starts, times[worn == 0] // SECOND))
    if not len(seconds.starts):
        raise BadInput("it has less than a second of acceleration from a worn sensor")
    return seconds


def _levels(
    recording: Recording, seconds: SecondFeatures | None
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return the device's activity level, or else one computed from the acceleration."""
    if not recording.find(SIB.ActivityLevel) and (seconds := seconds or _seconds(recording)):
        return seconds.starts * SECOND, seconds.vmu
    signal = recording.signal(SIB.ActivityLevel)
    valid = np.isfinite(signal.values)
    if not valid.any():
        raise BadInput("it has no valid activity level: check that the strap was worn")
    return signal.times[valid].astype(np.int64), signal.values[valid]


def _days(found: list[Span], recording: Recording) -> list[dict[str, Any]]:
    zone, totals = recording.zone or UTC, []
    if recording.dated:
        for day in days_in(([span.start, span.end - 1] for span in found), zone):
            totals.append((day.isoformat(), clip_spans(found, *day_bounds(day, zone))))
    else:
        totals.append(("undated", found))
    return [
        {"day": day, "active_s": a / SECOND, "monitored_s": m / SECOND, "index": a / m}
        for day, part in totals
        for a, m in [active_and_monitored(part)]
    ]
