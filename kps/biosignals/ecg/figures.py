"""Figures of an ECG and its intervals."""

import numpy as np

from kps.biosignals.common.figures import Figure, density, dots, figure, line
from kps.biosignals.ecg.science.variability import EDGES_HZ, Bands, Intervals
from kps.biosignals.ecg.tracing import Tracing
from kps.dsp.spectra import Spectrum

_STRIP_S = 10


def strip(tracings: list[Tracing], name: str, rate_hz: float, from_s: float) -> Figure:
    with_beats = [each for each in tracings if len(each.beats_s)] or tracings
    tracing = next((each for each in with_beats if each.lead.end_s > from_s), with_beats[-1])
    lead, length = tracing.lead, round(_STRIP_S * rate_hz)
    first = max(0, min(round((from_s - lead.start_s) * rate_hz), len(lead.values) - length))
    values = lead.values[first : first + length]
    seconds = lead.seconds_at(first + np.arange(len(values), dtype=np.float64))
    beats = tracing.beats_s[(tracing.beats_s >= seconds[0]) & (tracing.beats_s <= seconds[-1])]
    traces = [
        line(name, seconds, values),
        dots("R peaks", beats, np.interp(beats, seconds, values), 8),
    ]
    return figure("Ten seconds of the ECG", "Time (s)", "mV", traces)


def tachogram(intervals: Intervals) -> Figure:
    traces = [
        dots(name, intervals.seconds[chosen], intervals.ms[chosen], 4)
        for name, chosen in (("normal", intervals.normal), ("left out", ~intervals.normal))
    ]
    return figure("R-R intervals", "Time (s)", "ms", traces, showlegend=True)


def variability(spectra: dict[str, Spectrum], bands: Bands) -> Figure:
    shapes = [
        {
            "type": "rect",
            "x0": low,
            "x1": high,
            "y0": 0,
            "y1": 1,
            "yref": "paper",
            "layer": "below",
            "line": {"width": 0},
            "fillcolor": colour,
            "label": {"text": name.upper(), "textposition": "top right"},
        }
        for name, colour in (("lf", "#e3eff4"), ("hf", "#fbeee5"))
        for low, high in [EDGES_HZ[bands][name]]
    ]
    traces = [
        density(method.title(), spectrum.band(0.003, 0.5)) for method, spectrum in spectra.items()
    ]
    return figure(
        "Spectrum of the normal intervals",
        "Hz",
        "ms²/Hz",
        traces,
        shapes=shapes,
        yaxis={"type": "log"},
    )
