"""Plotly figures of breathing and sound."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kps.dsp.frames import Floats
from ontology.sound import BAND_EDGES_HZ, BANDS, FLOOR_DB, PROFILE_HZ

_BANDS_SHOWN_S = 120


def rate(
    times: Sequence[object],
    rates: Sequence[float | None],
    qualities: Sequence[float],
    axis_title: str,
) -> list[dict[str, Any]]:
    """Return the figure of rate and quality in a list, which is empty with no windows."""
    both = {"x": times, "mode": "lines+markers", "marker": {"size": 5}}
    faint = {"color": "#9aa7b2", "dash": "dot"}
    traces = [
        {**both, "name": "rate", "y": rates, "line": {"color": "#1f6f8b"}},
        {**both, "name": "quality", "y": qualities, "yaxis": "y2", "line": faint},
    ]
    highest = max((each for each in rates if each), default=20)
    right = {"overlaying": "y", "side": "right", "showgrid": False, "automargin": True}
    layout = {
        "title": {"text": "Breathing rate from sound"},
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
        "xaxis": {"title": {"text": axis_title}},
        "yaxis": {"title": {"text": "Breaths a minute"}, "range": [0, 1.5 * highest]},
        "yaxis2": {"title": {"text": "Quality"}, "range": [0, 1.05], "tickmode": "auto", **right},
    }
    return [{"data": traces, "layout": layout}] if len(times) else []


def bands(seconds: Floats, profile: Floats) -> dict[str, Any]:
    shown = profile[: _BANDS_SHOWN_S * PROFILE_HZ, BANDS]
    heard = shown.max(axis=0) > FLOOR_DB
    trace = {
        "type": "heatmap",
        "x": seconds[: len(shown)],
        "y": [str(low) for low in np.array(BAND_EDGES_HZ[:-1])[heard]],
        "z": (shown - np.median(shown, axis=0)).T[heard].tolist(),
        "zmin": -10,
        "zmax": 15,
        "colorscale": "Viridis",
        "colorbar": {"title": {"text": "dB"}},
    }
    part = f", first {_BANDS_SHOWN_S} s" if len(shown) < len(profile) else ""
    layout = {
        "title": {"text": f"Each band about its usual level{part}"},
        "xaxis": {"title": {"text": "Time (s)"}},
        "yaxis": {"title": {"text": "Band (Hz)"}, "type": "category"},
    }
    return {"data": [trace], "layout": layout}


def level(times: ArrayLike, decibels: Floats, unit: str, axis_title: str) -> dict[str, Any]:
    layout = {
        "title": {"text": "Sound level"},
        "height": 240,
        "xaxis": {"title": {"text": axis_title}},
        "yaxis": {"title": {"text": unit}},
    }
    trace = {"x": times, "y": decibels, "mode": "lines", "line": {"color": "#1f6f8b", "width": 1}}
    return {"data": [trace], "layout": layout}
