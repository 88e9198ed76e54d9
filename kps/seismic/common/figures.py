"""Pieces of Plotly figures."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kps.seismic.common.traces import rounded

Figure = dict[str, Any]


def line(name: str, x: ArrayLike, y: ArrayLike, **style: object) -> dict[str, Any]:
    return {"name": name, "mode": "lines", "x": rounded(x), "y": rounded(y, 4), "line": style}


def band(name: str, x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> dict[str, Any]:
    outline = line(name, np.append(x, np.flip(x)), np.append(lower, np.flip(upper)), width=0)
    return outline | {"fill": "toself", "fillcolor": "rgba(31,111,139,.18)", "hoverinfo": "skip"}


def log_axis(title: str) -> dict[str, Any]:
    return {"type": "log", "title": {"text": title}, "exponentformat": "power", "dtick": 1}
