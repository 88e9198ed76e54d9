"""Pieces of Plotly figures."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kps.seismic.common.traces import Floats, rounded

Figure = dict[str, Any]
_MOST_POINTS = 4000


def line(name: str, x: ArrayLike, y: ArrayLike, **style: object) -> dict[str, Any]:
    return {"name": name, "mode": "lines", "x": rounded(x), "y": rounded(y, 4), "line": style}


def band(name: str, x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> dict[str, Any]:
    outline = line(name, np.append(x, np.flip(x)), np.append(lower, np.flip(upper)), width=0)
    return outline | {"fill": "toself", "fillcolor": "rgba(31,111,139,.18)", "hoverinfo": "skip"}


def log_axis(title: str) -> dict[str, Any]:
    return {"type": "log", "title": {"text": title}, "exponentformat": "power", "dtick": 1}


def decimate(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Keep the lowest and highest point of each bucket, so that no peak is lost."""
    width = -(-2 * len(y) // _MOST_POINTS)
    if width <= 2:
        return x, y
    rows = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(rows)) * width
    kept = np.union1d(starts + rows.argmin(axis=1), starts + rows.argmax(axis=1))
    return x[kept], y[kept]
