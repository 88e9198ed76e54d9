"""Plotly figures of curves and hydrographs."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kps.rivers.science.rating.curve import Curve, Floats, Mask
from kps.rivers.science.rating.points import Points

Figure = dict[str, Any]
Rows = NDArray[np.intp]

BLUE, ORANGE, GREY = "#1f6f8b", "#d1662b", "#5a6775"
ALERT_COLOURS = {"attention": "#c9a100", "warning": "#d1662b", "danger": "#b3261e"}
_BAND = {"mode": "none", "fill": "toself", "fillcolor": "#1f6f8b26", "hoverinfo": "skip"}
_LEGEND = {"orientation": "h", "y": 0, "yref": "container", "yanchor": "bottom"}
_LOG = {"type": "log", "dtick": "D2", "tickformat": "~g"}
_STAGE, _DISCHARGE = "Stage (m)", "Discharge (m³/s)"
_MAX_POINTS = 3000
_MIN_GAP_S, _GAP_IN_STEPS = 7200, 4


def _layout(title: str, x: str, y: str, height: int = 380, **axes: dict[str, Any]) -> Figure:
    return {
        "title": {"text": title},
        "height": height,
        "legend": _LEGEND,
        **axes,
        "xaxis": {"title": {"text": x}, **axes.get("xaxis", {})},
        "yaxis": {"title": {"text": y}, **axes.get("yaxis", {})},
    }


def _line(name: str, x: object, y: object, colour: str, dash: str = "solid") -> Figure:
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": {"color": colour, "dash": dash}}


def _markers(points: Points, used: Mask, outliers: Mask, x: Floats, y: Floats) -> list[Figure]:
    """Return marker traces. Each point's `customdata` is its index in `points`."""
    groups = (
        ("gaugings", used & ~outliers & ~points.modelled, "circle", BLUE),
        ("modelled", used & ~outliers & points.modelled, "diamond", "#8452a1"),
        ("outliers", used & outliers, "x", "#b3261e"),
        ("left out", ~used, "circle-open", "#8794a1"),
    )
    return [
        {
            "name": name,
            "x": x[chosen].tolist(),
            "y": y[chosen].tolist(),
            "customdata": np.flatnonzero(chosen).tolist(),
            "mode": "markers",
            "marker": {"symbol": symbol, "color": colour, "size": 8},
        }
        for name, chosen, symbol, colour in groups
        if chosen.any()
    ]


def rating(
    curve: Curve,
    points: Points,
    used: Mask,
    outliers: Mask,
    *,
    logarithmic: bool = False,
    old: Curve | None = None,
    section: Sequence[Sequence[float]] | None = None,
) -> Figure:
    """Draw stage against discharge. On logarithmic axes the first segment is straight."""
    zero = curve.segments[0].offset
    top = max([curve.highest, *points.stage[used]])
    least = max(0.7 * (min([curve.lowest, *points.stage[used]]) - zero), 1e-3 * (top - zero))
    stage = np.union1d(zero + np.geomspace(least, 1.15 * (top - zero), 150), curve.joins)
    stage = np.union1d(stage, [max(curve.lowest, stage[0]), curve.highest])
    base = zero if logarithmic else 0
    height, (lower, upper) = (stage - base).tolist(), curve.interval(stage)
    discharge, inside = curve.discharge(stage), ~curve.extrapolated(stage)
    traces = [
        {**_BAND, "name": "95 %", "x": [*lower, *upper[::-1]], "y": height + height[::-1]},
        _line("extrapolated", discharge.tolist(), height, BLUE, "dot"),
        _line("curve", discharge[inside].tolist(), (stage - base)[inside].tolist(), BLUE),
        *(
            [_line("old curve", old.discharge(stage).tolist(), height, ORANGE, "dash")]
            if old
            else []
        ),
        *_markers(points, used, outliers, points.discharge, points.stage - base),
    ]
    if logarithmic:
        axis = f"Height above zero flow at {zero:.3f} m (m)"
        layout = _layout("Logarithmic axes", _DISCHARGE, axis, 460, xaxis=_LOG, yaxis=_LOG)
        return {"data": traces, "layout": layout}
    layout = _layout("Rating curve", _DISCHARGE, _STAGE, 460)
    if section:
        across, bed = np.transpose(section).tolist()
        traces.append({**_line("bed", across, bed, "#8a6d3b"), "xaxis": "x2"})
        layout["xaxis"]["domain"] = [0, 0.7]
        layout["xaxis2"] = {"domain": [0.75, 1], "title": {"text": "Across (m)"}}
    return {"data": traces, "layout": layout}


def residuals(curve: Curve, points: Points, used: Mask, outliers: Mask) -> Figure:
    rated = curve.discharge(points.stage)
    off = 100 * (points.discharge / np.where(rated > 0, rated, np.nan) - 1)
    stage = np.linspace(points.stage[used].min(), points.stage[used].max(), 100)
    spread = curve.spread(stage)
    edge = 100 * np.expm1([*-spread, *spread[::-1]])
    reach = 1.2 * max(np.nanmax(np.abs(off[used])), np.abs(edge).max())
    traces = [
        {**_BAND, "name": "95 %", "x": [*stage, *stage[::-1]], "y": edge.tolist()},
        *_markers(points, used, outliers, points.stage, off),
    ]
    axis = {"range": [-min(reach, 105), reach]}
    return {
        "data": traces,
        "layout": _layout("Residuals", _STAGE, "Gauged less rated (%)", 460, yaxis=axis),
    }


def local_times(seconds: Floats, zone: tzinfo) -> list[str]:
    return [
        f"{datetime.fromtimestamp(each, UTC).astimezone(zone):%Y-%m-%d %H:%M:%S}"
        for each in seconds.tolist()
    ]


def _runs(seconds: Floats, values: Floats) -> list[Rows]:
    """Return the rows to draw, split at steps that are hours long and unusually long."""
    present = np.flatnonzero(np.isfinite(values))
    if not len(present):
        return []
    steps = np.diff(seconds[present])
    beside = np.concatenate([[np.inf], steps, [np.inf]])
    usual = np.minimum(beside[:-2], beside[2:])
    gaps = np.flatnonzero(steps > np.maximum(_MIN_GAP_S, _GAP_IN_STEPS * usual))
    ends = present[np.concatenate([[0, -1], gaps, gaps + 1])]
    rows = np.union1d(_decimate(present, values), ends)
    return np.split(rows, np.searchsorted(rows, present[gaps + 1]))


def _join_with_gaps(parts: Iterable[Sequence[Any]]) -> list[Any]:
    """Join parts with None, which Plotly draws as a gap."""
    return [value for part in parts for value in (None, *part)][1:]


def _over_time(name: str, seconds: Floats, values: Floats, zone: tzinfo, colour: str) -> Figure:
    runs = _runs(seconds, values)
    times = _join_with_gaps(local_times(seconds[rows], zone) for rows in runs)
    line = _line(name, times, _join_with_gaps(values[rows].tolist() for rows in runs), colour)
    if any(len(rows) == 1 for rows in runs):  # a line of one point is not drawn
        sizes = _join_with_gaps([4] if len(rows) == 1 else [0] * len(rows) for rows in runs)
        line |= {"mode": "lines+markers", "marker": {"size": [each or 0 for each in sizes]}}
    return line


def _decimate(present: Rows, values: Floats) -> Rows:
    """Keep the lowest and highest row of each bucket, so that no peak is lost."""
    if len(present) <= _MAX_POINTS:
        return present
    stretches = np.array_split(present, _MAX_POINTS // 2)
    return np.unique([rows[[values[rows].argmin(), values[rows].argmax()]] for rows in stretches])


def stages(
    series: Mapping[str, tuple[Floats, Floats]], thresholds: Mapping[str, float], zone: tzinfo
) -> Figure:
    """Draw (seconds, stages) series and the thresholds. The last series is highlighted."""
    traces = []
    for place, (name, (seconds, stage)) in enumerate(series.items(), 1):
        colour = BLUE if place == len(series) else "#b6c0c9"
        traces.append(_over_time(name, seconds, stage, zone, colour))
    ends = traces[-1]["x"][:1] + traces[-1]["x"][-1:]
    traces += [
        _line(name, ends, [stage] * 2, ALERT_COLOURS[name], "dash")
        for name, stage in thresholds.items()
    ]
    return {"data": traces, "layout": _layout("Stage", f"Time ({zone})", _STAGE)}


def hydrograph(seconds: Floats, flows: Floats, zone: tzinfo) -> Figure:
    """Draw discharge over time. `flows` has the columns of the discharge stream."""
    discharge, lower, upper, extrapolated = flows.T
    runs, line = _runs(seconds, discharge), _over_time("discharge", seconds, discharge, zone, BLUE)
    around = _join_with_gaps(
        local_times(seconds[np.append(rows, rows[::-1])], zone) for rows in runs
    )
    edge = _join_with_gaps(np.append(lower[rows], upper[rows[::-1]]).tolist() for rows in runs)
    traces = [{**_BAND, "name": "95 %", "x": around, "y": edge}, line]
    if (extrapolated > 0).any():
        flagged = np.where(extrapolated > 0, discharge, np.nan)
        beyond = _join_with_gaps(flagged[rows].tolist() for rows in runs)
        traces.append({**_line("extrapolated", line["x"], beyond, ORANGE), "mode": "lines+markers"})
        traces[-1]["marker"] = {"size": 3}
    return {"data": traces, "layout": _layout("Discharge", f"Time ({zone})", _DISCHARGE)}


def comparison(
    old: Curve | None, new: Curve, seconds: Floats, stage: Floats, points: Points, zone: tzinfo
) -> Figure:
    """Draw discharge over time under both curves, with the period's gaugings."""
    gauged = points[(points.seconds >= seconds[0]) & (points.seconds <= seconds[-1])]
    traces = [
        _over_time(name, seconds, curve.discharge(stage).round(4), zone, colour)
        for name, curve, colour in (("old curve", old, ORANGE), ("new curve", new, BLUE))
        if curve
    ]
    traces.append(
        {
            "name": "gaugings",
            "x": local_times(gauged.seconds, zone),
            "y": gauged.discharge.tolist(),
            "mode": "markers",
            "marker": {"color": "#1c2733", "size": 9},
        }
    )
    title = "Discharge under each curve"
    layout = _layout(title, f"Time ({zone})", _DISCHARGE, yaxis=_LOG)
    return {"data": traces, "layout": layout}


def bed(points: Points, measured: Floats, fitted: Floats, zone: tzinfo) -> Figure:
    times = local_times(points.seconds, zone)
    steps = _line("periods", times, fitted.tolist(), ORANGE)
    steps["line"]["shape"] = "hv"
    dots = {"name": "gaugings", "x": times, "y": measured.tolist(), "mode": "markers"}
    layout = _layout("Height of the control", f"Time ({zone})", "Over the first period's (m)")
    return {"data": [dots, steps], "layout": layout}
