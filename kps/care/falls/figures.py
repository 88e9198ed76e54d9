"""Plotly figures of falls."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kps.dsp.frames import Floats, Micros, lengths
from ontology.units import STANDARD_GRAVITY

_MAX_POINTS = 10_000


def acceleration(
    times: Micros,
    values: Floats,
    origin: int,
    predictions_s: Sequence[float],
    falls_s: Sequence[float],
    title: str = "Acceleration",
    axis_title: str = "Time (s)",
) -> dict[str, Any]:
    seconds, size = (times - origin) / 1e6, lengths(values) / STANDARD_GRAVITY
    if len(size) > _MAX_POINTS:
        # Each stretch keeps its extremes, since a dip and a peak are what a fall looks like.
        firsts = np.arange(0, len(size), 2 * len(size) // _MAX_POINTS + 1)
        extremes = np.fmin.reduceat(size, firsts), np.fmax.reduceat(size, firsts)
        seconds, size = np.repeat(seconds[firsts], 2), np.column_stack(extremes).ravel()
    top = float(np.nanmax(size, initial=1))
    line = {"color": "#1f6f8b", "width": 1}
    traces = [{"name": "magnitude", "x": seconds, "y": size, "mode": "lines", "line": line}]
    for name, marks, style in (
        ("prediction", predictions_s, {"color": "#e0a030", "dash": "dash"}),
        ("confirmed fall", falls_s, {"color": "#b8432a", "dash": "dot"}),
    ):
        x = [each for mark in marks for each in (mark, mark, None)]
        y = [0, top, None] * len(marks)
        traces.append({"name": name, "x": x, "y": y, "mode": "lines", "line": style})
    layout = {
        "title": {"text": title},
        "xaxis": {"title": {"text": axis_title}},
        "yaxis": {"title": {"text": "Acceleration (g)"}, "rangemode": "tozero"},
    }
    return {"data": traces, "layout": layout}
