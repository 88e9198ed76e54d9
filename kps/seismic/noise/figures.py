"""The figures of noise, for reports and for the console alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kps.seismic.common.figures import Figure, band, line, log_axis
from kps.seismic.noise.science import peterson
from kps.seismic.noise.science.psd import Distribution


def distribution_figure(code: str, found: Distribution) -> Figure:
    """Draw how often each level occurs at each period, with Peterson's models."""
    periods, hours = found.periods, len(found.db)
    edges = np.arange(np.floor(found.db.min()) - 1, found.db.max() + 2)
    shares = np.array([np.histogram(column, edges)[0] for column in found.db.T]).T * (100 / hours)
    step = 2 ** (1 / 16)
    heat = {
        "type": "heatmap",
        "x": [*(periods / step).tolist(), periods[-1] * step],
        "y": edges.tolist(),
        "z": [[round(share, 1) or None for share in row] for row in shares.tolist()],
        "colorscale": [[0, "#d5e7ee"], [1, "#1f6f8b"]],
        "colorbar": {"title": {"text": "% of hours"}, "thickness": 12},
        "hoverongaps": False,
    }
    modelled = np.geomspace(0.1, max(periods[-1], 10), 300)
    low, high = peterson.models(modelled)
    lines = [
        line("median", periods, found.percentile(50), color="#d1662b"),
        line("Peterson's high", modelled, high, color="#5a6775", dash="dash"),
        line("Peterson's low", modelled, low, color="#5a6775"),
    ]
    layout = {
        "title": {"text": f"Noise of {code}"},
        "height": 430,
        "legend": {"orientation": "h", "y": -0.18},
        "xaxis": log_axis("Period (s)"),
        "yaxis": {"title": {"text": "dB re 1 (m/s²)²/Hz"}},
    }
    return {"data": [heat] * (hours > 1) + lines, "layout": layout}


def hv_figure(instrument: str, curve: Mapping[str, Any], peak_hz: float | None) -> Figure:
    frequencies = curve["frequencies_hz"]
    peak = "" if peak_hz is None else f", with its peak at {peak_hz:.3g} Hz"
    layout = {
        "title": {"text": f"H/V of {instrument or 'the record'}{peak}"},
        "xaxis": log_axis("Frequency (Hz)") | {"tickvals": [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50]},
        "yaxis": {"title": {"text": "H/V"}, "rangemode": "tozero"},
    }
    lines = [
        band("± one deviation", frequencies, curve["lower"], curve["upper"]),
        line("mean", frequencies, curve["ratio"], color="#1f6f8b"),
    ]
    return {"data": lines, "layout": layout}
