"""Plotly figures of activity."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

_COLOURS = {
    "Intensity": {"low": "#9fc3d1", "medium-high": "#d1662b"},
    "Bouts": {"lying": "#4b5d8f", "still": "#9fc3d1", "walking": "#e0a030", "running": "#b8432a"},
}
_MAX_POINTS = 20_000


def band(
    intervals: Sequence[tuple[object, object, str]], axis_title: str, title: str = "Intensity"
) -> dict[str, Any]:
    """Draw (start, end, kind) intervals as a coloured band."""
    traces = []
    for name, colour in _COLOURS[title].items():
        chosen = [(start, end) for start, end, kind in intervals if kind == name]
        traces.append(
            {
                "name": name,
                "x": [x for start, end in chosen for x in (start, start, end, end, None)],
                "y": [0, 1, 1, 0, None] * len(chosen),
                "mode": "none",
                "fill": "toself",
                "fillcolor": colour,
                "hoverinfo": "name",
            }
        )
    layout = {
        "title": {"text": title},
        "height": 170,
        "showlegend": True,
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
        "xaxis": {"title": {"text": axis_title}},
        "yaxis": {"visible": False, "fixedrange": True},
    }
    return {"data": traces, "layout": layout}


def level(
    seconds: NDArray[np.float64],
    vmu: NDArray[np.float64],
    filtered: NDArray[np.float64],
    threshold: float,
) -> dict[str, Any]:
    every = slice(None, None, 1 + len(seconds) // _MAX_POINTS)
    x, line = seconds[every], {"mode": "lines"}
    traces = [
        {**line, "name": "measured", "x": x, "y": vmu[every], "line": {"color": "#c3ccd4"}},
        {**line, "name": "filtered", "x": x, "y": filtered[every], "line": {"color": "#1f6f8b"}},
        {
            **line,
            "name": "threshold",
            "x": x[[0, -1]],
            "y": [threshold] * 2,
            "line": {"dash": "dash", "color": "#d1662b"},
        },
    ]
    layout = {
        "title": {"text": "Activity level"},
        "xaxis": {"title": {"text": "Time (s)"}},
        "yaxis": {"title": {"text": "VMU (g)"}},
    }
    return {"data": traces, "layout": layout}


def daily_index(days: Sequence[date], indices: Sequence[float]) -> dict[str, Any]:
    layout = {
        "title": {"text": "Daily activity index"},
        "height": 240,
        "xaxis": {"type": "category"},
        "yaxis": {"tickformat": ".0%", "rangemode": "tozero"},
    }
    return {"data": [{"type": "bar", "x": list(days), "y": list(indices)}], "layout": layout}
