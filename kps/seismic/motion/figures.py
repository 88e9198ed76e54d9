"""The tables and figures of strong motion, for reports and for the console alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kps.common.timing import SECOND
from kps.dsp.arrays import decimate
from kps.seismic.common.figures import Figure, line, log_axis
from kps.seismic.common.traces import Floats, G, Trace
from kps.seismic.motion.science.conditioning import Motion
from kps.seismic.motion.science.parameters import HEADLINE_PERIODS, fourier
from sib import Table

_MAX_POINTS = 4000
PARAMETERS = {
    "pga": "PGA (m/s²)",
    "pgv": "PGV (m/s)",
    "pgd": "PGD (m)",
    "arias": "Arias intensity (m/s)",
    "cav": "CAV (m/s)",
    "d5_75_s": "Significant duration, 5–75 % (s)",
    "d5_95_s": "Significant duration, 5–95 % (s)",
    "bracketed_s": "Bracketed duration (s)",
    "uniform_s": "Uniform duration (s)",
    "housner": "Housner intensity (m)",
    "predominant_hz": "Predominant frequency (Hz)",
}
FLAGS = {
    "gap": "has gaps, bridged by straight lines: its peaks may be too low",
    "spike": "has a spike, which may be what its peaks show",
    "clipped": "is clipped: the true motion was stronger",
    "flat": "never changes: its sensor may be dead",
    "excerpt": "is long or broken, so only the part around its peak was measured",
}


def parameter_table(
    components: Sequence[Mapping[str, Any]], rotd50: Mapping[str, Any] | None
) -> Table:
    """Tabulate components, each with a `name`, the parameters, `periods_s` and `psa`."""
    columns = [*components, *([{"name": "RotD50", **rotd50}] if rotd50 else [])]
    rows = [[label, *(each.get(key) for each in columns)] for key, label in PARAMETERS.items()]
    rows.insert(1, ["PGA (g)", *(each["pga"] / G for each in columns)])
    periods = list(columns[0]["periods_s"])
    for at, period in enumerate(periods):
        if period in HEADLINE_PERIODS or len(periods) <= 12:
            rows.append([f"PSA at {period:g} s (m/s²)", *(float(c["psa"][at]) for c in columns)])
    return Table("Parameters", ["", *(each["name"] for each in columns)], rows)


def response_spectra(
    components: Sequence[Mapping[str, Any]], rotd50: Mapping[str, Any] | None, damping: float
) -> Figure:
    lines = [line(each["name"], each["periods_s"], each["psa"]) for each in components]
    if rotd50:
        lines.append(
            line("RotD50", rotd50["periods_s"], rotd50["psa"], dash="dash", color="#1c2733")
        )
    layout = {
        "title": {"text": f"Response spectra, {100 * damping:g} % damping"},
        "height": 380,
        "xaxis": log_axis("Period (s)"),
        "yaxis": log_axis("PSA (m/s²)"),
    }
    return {"data": lines, "layout": layout}


def motion_figures(motions: Sequence[Motion], start: int, onset: int | None) -> list[Figure]:
    traces = [motion.acceleration for motion in motions]
    drawn = [
        waveforms(title, traces, values, start, onset)
        for title, values in (
            ("Acceleration (m/s²)", [trace.values for trace in traces]),
            ("Velocity (m/s)", [motion.velocity for motion in motions]),
            ("Displacement (m)", [motion.displacement for motion in motions]),
        )
    ]
    lines = []
    for trace in (each for each in traces if len(each) > 3):
        frequencies, amplitudes = fourier(trace)
        shown = np.geomspace(max(0.05, frequencies[0]), frequencies[-1], 300)
        lines.append(line(trace.name, shown, np.interp(shown, frequencies, amplitudes)))
    layout = {
        "title": {"text": "Fourier spectra, smoothed"},
        "xaxis": log_axis("Frequency (Hz)"),
        "yaxis": log_axis("Amplitude (m/s)"),
    }
    return [*drawn, {"data": lines, "layout": layout}]


def waveforms(
    title: str, traces: Sequence[Trace], values: Sequence[Floats], start: int, onset: int | None
) -> Figure:
    """Draw traces one above the other, on one scale."""
    layout: dict[str, Any] = {
        "title": {"text": title},
        "height": 110 + 80 * len(traces),
        "grid": {"rows": len(traces), "columns": 1, "pattern": "coupled"},
        "xaxis": {"title": {"text": "Time (s)"}},
        "showlegend": False,
    }
    lines = []
    for at, (trace, each) in enumerate(zip(traces, values, strict=True)):
        number = str(at + 1) if at else ""
        seconds, shown = decimate((trace.micros - start) / SECOND, each, _MAX_POINTS)
        lines.append(line(trace.name, seconds, shown, width=1) | {"yaxis": f"y{number}"})
        layout[f"yaxis{number}"] = {
            "title": {"text": trace.name},
            **({"matches": "y"} if at else {}),
        }
    if onset is not None:
        x = (onset - start) / SECOND
        mark = {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1}
        layout["shapes"] = [mark | {"line": {"color": "#b3261e", "width": 1, "dash": "dot"}}]
        label = {"text": "P", "x": x, "y": 1, "yref": "paper", "yanchor": "bottom"}
        layout["annotations"] = [label | {"showarrow": False}]
    return {"data": lines, "layout": layout}
