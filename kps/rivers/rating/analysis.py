"""`sib analyze rating` and `sib analyze shifts`."""

from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import typer

from kps.rivers import figures
from kps.rivers.common.curves import curve_of, points_of, sort_gaugings
from kps.rivers.rating import summary
from kps.rivers.science.rating.curve import Curve, Floats
from kps.rivers.science.rating.points import Points
from kps.rivers.science.rating.shifts import TOLERANCE, history, moment_of_change
from ontology import SIB
from ontology.rivers import Gauging, GaugingExclusion, RatingCurve
from sib import BadInput, Finding, Recording, Table


def rating(
    recording: Recording,
    at: Annotated[
        str | None,
        typer.Option(metavar="1.2,1.5", help="The table's stages in metres, such as 1.2,1.5."),
    ] = None,
    segments: Annotated[
        int | None, typer.Option(help="1 to 4. [default: chosen by the evidence]")
    ] = None,
    zero_stage: Annotated[
        float | None, typer.Option(help="The stage of zero flow in metres, if it is known.")
    ] = None,
    method: Annotated[str, typer.Option(help="bayesian, or the published baseline.")] = "bayesian",
) -> Finding:
    """A rating curve from gaugings, or the table of an official curve."""
    asked = None if at is None else _stages(at)
    notes: list[str] = []
    quality: dict[str, Any] = {}
    if official := [each for each in recording.records if isinstance(each, RatingCurve)]:
        curve, method, points = curve_of(official[0]), official[0].method, Points.of([], [])
        outliers = np.zeros(0, dtype=bool)
        notes.append("An official curve states no uncertainty: the interval is an assumed 10 %.")
    else:
        points = _points(recording, notes)
        found = summary.fitted(points, method, segments, zero_stage)
        curve, outliers = found.curve, found.outliers
        notes += summary.warnings(found, points) + _flow_where_none_was(curve, recording)
        quality = {"gaugings": len(points), "outliers": int(outliers.sum())}
        quality |= summary.errors(found, points)
    if asked is None:
        asked = summary.round_stages(curve.lowest, max([curve.highest, *points.stage[~outliers]]))
    elif beyond := int(curve.extrapolated(asked).sum()):
        notes.append(
            f"Extrapolated: {beyond} of the stages of --at, which are in metres. "
            f"The curve's range is {curve.lowest:.3f} to {curve.highest:.3f} m."
        )
    table, equations = summary.rating_table(curve, asked), summary.equations(curve)
    shown = curve, points, np.ones(len(points), dtype=bool), outliers
    return Finding(
        source=recording.source,
        values={
            "segments": equations,
            "table": table,
            "method": method,
            "gauged_range": [curve.lowest, curve.highest],
            **quality,
        },
        tables=_tables(equations, quality, table),
        figures=lambda: [
            figures.rating(*shown),
            figures.rating(*shown, logarithmic=True),
            *([figures.residuals(*shown)] if len(points) else []),
        ],
        notes=notes,
    )


def _flow_where_none_was(curve: Curve, recording: Recording) -> list[str]:
    dry = [each.stage for each in _not_excluded(recording) if each.discharge == 0]
    if not dry or not (rated := float(curve.discharge(max(dry)))) > 0:
        return []
    return [
        f"No flow was gauged at {max(dry):.3f} m, where the curve gives {rated:.3g} m³/s. "
        "If the flow stops there, give that stage as --zero-stage."
    ]


def _tables(
    equations: list[dict[str, Any]], quality: dict[str, Any], table: list[dict[str, Any]]
) -> list[Table]:
    spelt = [(f"{each['from_stage']:.12g}", each["equation"]) for each in equations]
    errors = [100 * value if "error" in key else value for key, value in quality.items()]
    fit = Table("Fit", ("gaugings", "outliers", "RMS error (%)", "standard error (%)"), [errors])
    columns = ("stage (m)", "discharge (m³/s)", "lower (95 %)", "upper (95 %)", "extrapolated")
    rows = [[f"{row['stage']:.10g}", *list(row.values())[1:]] for row in table]
    return [
        Table("Equations, in m and m³/s", ("from stage", "equation"), spelt),
        *([fit] if quality else []),
        Table("Rating table", columns, rows),
    ]


def _stages(text: str) -> Floats:
    try:
        stages = np.array([float(each) for each in text.split(",")])
        if (np.abs(stages) < 1e4).all():
            return stages
    except ValueError:
        pass
    raise BadInput(f"--at {text[:40]!r} must be stages in metres, such as 1.2,1.5")


def _not_excluded(recording: Recording) -> list[Gauging]:
    excluded = {each.gauging for each in recording.records if isinstance(each, GaugingExclusion)}
    return [g for g in recording.records if isinstance(g, Gauging) and g.iri not in excluded]


def _gaugings(recording: Recording, notes: list[str]) -> list[Gauging]:
    given = [each for each in recording.records if isinstance(each, Gauging)]
    usable = [each for each in _not_excluded(recording) if each.discharge > 0]
    if len(usable) < len(given):
        notes.append(f"Left out, as excluded or without flow: {len(given) - len(usable)} gaugings.")
    return sort_gaugings(usable)


def _points(recording: Recording, notes: list[str]) -> Points:
    if any(isinstance(each, Gauging) for each in recording.records):
        return points_of(_gaugings(recording, notes))
    if not (recording.find(SIB.Stage) and recording.find(SIB.Discharge)):
        raise BadInput("it has no gaugings: give columns such as `stage (m),discharge (m3/s)`")
    stage, discharge = recording.signal(SIB.Stage), recording.signal(SIB.Discharge)
    _, here, there = np.intersect1d(stage.times, discharge.times, return_indices=True)
    points = Points.of(stage.values[here], discharge.values[there])
    return points[points.discharge > 0]


def shifts(
    recordings: list[Recording],
    tolerance: Annotated[
        float, typer.Option(min=0, max=1, help="Curves that differ by a smaller fraction are one.")
    ] = TOLERANCE,
) -> list[Finding]:
    """When a river's bed moved, from one station's dated gaugings.

    With a file of its stages as well, each shift has its moment.
    """
    notes: list[str] = []
    unused = [
        Finding(source=each.source, error="it has neither gaugings nor stages")
        for each in recordings
        if not each.find(SIB.Stage) and not any(isinstance(r, Gauging) for r in each.records)
    ]
    gaugings = sort_gaugings(
        each for recording in recordings for each in _gaugings(recording, notes)
    )
    points = points_of([each for each in gaugings if each.measured and not each.modelled])
    if len(points) < 8:
        raise BadInput(f"it takes 8 gaugings with dates, and there are {len(points)}")
    try:
        curve, periods = history(points, tolerance)
    except ValueError as error:
        raise BadInput(str(error)) from None
    seconds, stage = _hydrograph(recordings)
    zone, found = recordings[0].zone or UTC, []
    for old, new in pairwise(periods):
        curves: tuple[Curve, Curve] = curve.raised(old.offset), curve.raised(new.offset)
        after, before = points.seconds[[new.after, new.before]].tolist()
        between = (seconds > after) & (seconds < before)
        moment = moment_of_change(*curves, seconds[between], stage[between])
        found.append(
            {
                "moment": None if moment is None else datetime.fromtimestamp(moment, zone),
                "after": datetime.fromtimestamp(after, zone),
                "before": datetime.fromtimestamp(before, zone),
                "bed_change": round(new.offset - old.offset, 3),
                "gaugings": new.end - new.first,
            }
        )
    if not found:
        notes.append(f"One curve holds for all {len(points)} gaugings.")
    columns = ("moment", "after", "before", "bed change (m)", "gaugings since")
    measured = points.stage - curve.stage(points.discharge) - periods[0].offset
    level = np.concatenate([[p.offset - periods[0].offset] * (p.end - p.first) for p in periods])
    finding = Finding(
        source=next(each.source for each in recordings if gaugings[0] in each.records),
        values={"shifts": found},
        tables=[Table("Shifts", columns, [[*each.values()] for each in found])] if found else [],
        figures=lambda: [figures.bed(points, measured, level, zone)],
        notes=notes,
    )
    return [finding, *unused]


def _hydrograph(recordings: list[Recording]) -> tuple[Floats, Floats]:
    signals = [signal for recording in recordings for signal in recording.find(SIB.Stage)]
    seconds = np.concatenate([[], *(each.times.astype(np.int64) / 1e6 for each in signals)])
    order = np.argsort(seconds, kind="stable")
    return seconds[order], np.concatenate([[], *(each.values for each in signals)])[order]
