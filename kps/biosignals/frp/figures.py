"""The plots of a test, and of the change across visits."""

from collections.abc import Mapping, Sequence

import numpy as np

from kps.biosignals.common.figures import Figure, figure, line
from kps.biosignals.frp.assessment import Assessment
from kps.biosignals.frp.science.phases import PHASES
from ontology.frp import Muscle

_SHADES = dict(zip(PHASES, ("#c3ccd4", "#f3e3b5", "#bfe0cb", "#f4cdb6"), strict=True))
_LEGEND = {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"}


def muscle_plot(assessment: Assessment, muscle: Muscle) -> Figure:
    """Draw the filtered EMG, with the bend and the phases over it."""
    emg, bend, cycles = assessment.filtered[muscle], assessment.bend, assessment.cycles
    shapes = [
        {
            "type": "rect",
            "x0": start,
            "x1": end,
            "y0": 0,
            "y1": 1,
            "yref": "paper",
            "layer": "below",
            "line": {"width": 0},
            "fillcolor": _SHADES[phase],
            "opacity": 0.6,
            "name": phase,
            "showlegend": number == 1,
            "label": {
                "text": f"{number}" * (phase == "full flexion"),
                "textposition": "bottom center",
            },
        }
        for number, cycle in enumerate(cycles, 1)
        for phase, (start, end) in cycle.phases.items()
        if phase != "standing"
    ]
    traces = [
        line("EMG", emg.seconds.round(4), emg.values.round(1), 12_000, line={"width": 0.6}),
        line(
            "bend",
            bend.seconds.round(3),
            bend.values.round(1),
            1500,
            yaxis="y2",
            line={"color": "#1c2733", "width": 1.5},
        ),
    ]
    return figure(
        f"{muscle}: {muscle.label}",
        "Time (s)",
        "µV",
        traces,
        shapes=shapes,
        legend=_LEGEND,
        height=280,
        xaxis={"range": [cycles[0].edges_s[0], min(cycles[-1].edges_s[-1] + 2, emg.seconds[-1])]},
        yaxis2={
            "title": {"text": "Bend (°)"},
            "overlaying": "y",
            "side": "right",
            "showgrid": False,
            "zeroline": False,
            "automargin": True,
            "tickmode": "auto",
        },
    )


def activation_plot(assessment: Assessment) -> Figure:
    bars = [
        {
            "type": "bar",
            "name": muscle.value,
            "x": PHASES,
            "y": [np.mean([event.activation_percent[phase] for event in own]) for phase in PHASES],
        }
        for muscle in Muscle
        if (own := [event for event in assessment.events if event.muscle is muscle])
    ]
    return figure("Mean activation", "", "% of the cycle's peak", bars, legend=_LEGEND, height=280)


def change_plot(
    visits: Sequence[str], ratios: Mapping[Muscle, Sequence[float | None]], threshold: float
) -> Figure:
    traces = [
        {"name": muscle.value, "x": list(visits), "y": list(each), "mode": "lines+markers"}
        for muscle, each in ratios.items()
    ]
    limit = {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": threshold,
        "y1": threshold,
        "line": {"dash": "dash", "width": 1},
        "label": {"text": "relaxation is present below", "textposition": "start", "yanchor": "top"},
    }
    return figure(
        "Mean ratio at each visit",
        "",
        "Ratio",
        traces,
        shapes=[limit],
        legend=_LEGEND,
        xaxis={"type": "category"},
        yaxis={"rangemode": "tozero"},
    )
