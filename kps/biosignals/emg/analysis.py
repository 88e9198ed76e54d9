"""`sib analyze emg`."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import typer

from kps.biosignals.common import figures
from kps.biosignals.common.channels import Channel, channels_of
from kps.biosignals.common.options import Channels, validate_options
from kps.biosignals.emg.science.fatigue import BAND_HZ, Epochs, change_percent
from kps.biosignals.emg.science.velocity import Estimator, conduction_velocity, double_differentials
from kps.dsp.arrays import Floats
from kps.dsp.filters import band_pass
from ontology import SIB
from sib import BadInput, Finding, Recording

_MIN_RATE_HZ = 200
_TRENDS = {
    "conduction_velocity": "conduction velocity",
    "median_frequency_hz": "median frequency",
    "mean_frequency_hz": "mean frequency",
    "rms_uv": "RMS",
}


@validate_options
def emg(
    recording: Recording,
    channels: Channels = None,
    epoch_s: Annotated[float, typer.Option(min=0.1, max=600, help="An epoch's length.")] = 1.0,
    spacing_mm: Annotated[
        float, typer.Option(min=1, max=100, help="Between the electrodes of an array.")
    ] = 10.0,
    estimator: Annotated[
        Estimator, typer.Option(help="How the delay along an array is measured.")
    ] = Estimator.MATCHING,
) -> Finding:
    """Amplitude, mean and median frequency, conduction velocity and fatigue.

    Conduction velocity needs two to four channels of an array along the fibres, in their order.
    """
    notes: list[str] = []
    live = [
        _filtered(each)
        for each in channels_of(recording, SIB.Emg, channels, notes)
        if _alive(each, notes)
    ]
    if not live:
        raise BadInput("every EMG channel is flat: check the electrodes and their cables")
    cut = [channel.epochs(epoch_s) for channel in live]
    velocities = _velocities(cut, live[0].rate_hz, spacing_mm / 1000, estimator, notes)
    found = [_channel(channel, *own, velocities) for channel, own in zip(live, cut, strict=True)]
    figures.note_if_some_are_not_drawn(len(found), notes)
    return Finding(
        source=recording.source,
        values={"channels": found},
        tables=_tables(found),
        figures=lambda: [
            drawn
            for channel, result in zip(live[: figures.MAX_CHANNELS_DRAWN], found, strict=False)
            for drawn in (_signal_plot(channel), _fatigue_plot(result))
        ],
        notes=notes,
    )


def _alive(channel: Channel, notes: list[str]) -> bool:
    channel.require_rate(_MIN_RATE_HZ, "an EMG's spectrum")
    if np.ptp(channel.longest.values) > 0:
        return True
    notes.append(f"{channel.name} is flat, and was left out: check its electrodes.")
    return False


def _filtered(channel: Channel) -> Channel:
    segments = [
        replace(each, values=band_pass(each.values, channel.rate_hz, BAND_HZ[0] / 2, None, 4))
        for each in channel.segments
    ]
    return replace(channel, segments=segments)


def _velocities(
    cut: list[tuple[Floats, Floats]],
    rate_hz: float,
    spacing_m: float,
    estimator: Estimator,
    notes: list[str],
) -> Floats | None:
    starts, rows = cut[0]
    alike = all(np.array_equal(at, starts) and own.shape == rows.shape for at, own in cut)
    if not (2 <= len(cut) <= 4 and alike):
        return None
    pairs = zip(*double_differentials([own for _, own in cut]), strict=True)
    signed = np.array([conduction_velocity(*pair, rate_hz, spacing_m, estimator) for pair in pairs])
    if np.isfinite(signed).sum() < 0.5 * Epochs.of(rows, rate_hz).active.sum():
        notes.append("The channels are not delayed copies of each other: no conduction velocity.")
        return None
    if np.median(signed[np.isfinite(signed)]) < 0:
        notes.append("The potentials travel from the last channel towards the first.")
    return np.asarray(np.abs(signed))


def _channel(
    channel: Channel, starts: Floats, rows: Floats, velocities: Floats | None
) -> dict[str, Any]:
    epochs = Epochs.of(rows, channel.rate_hz)
    active = np.flatnonzero(epochs.active)
    if not len(active):
        raise BadInput(f"{channel.name} is flat in every whole epoch: check its electrodes")
    spectra, whole = [epochs.spectrum(at) for at in active.tolist()], epochs.spectrum(active)
    speeds = np.full(len(active), np.nan) if velocities is None else velocities[active]
    series = {
        "start_s": starts[active],
        "arv_uv": epochs.arv[active],
        "rms_uv": epochs.rms[active],
        "mean_frequency_hz": np.array([each.mean_hz for each in spectra]),
        "median_frequency_hz": np.array([each.median_hz for each in spectra]),
        "conduction_velocity": speeds,
    }
    sixth, known = max(1, round(len(active) / 6)), speeds[np.isfinite(speeds)]
    return {
        **channel.extent,
        "arv_uv": float(series["arv_uv"].mean()),
        "rms_uv": math.sqrt(np.mean(series["rms_uv"] ** 2)),
        "mean_frequency_hz": whole.mean_hz,
        "median_frequency_hz": whole.median_hz,
        "initial_median_frequency_hz": epochs.spectrum(active[:sixth]).median_hz,
        "final_median_frequency_hz": epochs.spectrum(active[-sixth:]).median_hz,
        "conduction_velocity": float(np.median(known)) if len(known) else math.nan,
        "change_percent": {key: change_percent(series["start_s"], series[key]) for key in _TRENDS},
        "epochs": series,
    }


def _first(values: Floats) -> float:
    return float(next(iter(values[np.isfinite(values)]), math.nan))


def _tables(found: list[dict[str, Any]]) -> list[Any]:
    whole = {
        "channel": "channel",
        "arv_uv": "ARV (µV)",
        "rms_uv": "RMS (µV)",
        "mean_frequency_hz": "mean (Hz)",
        "median_frequency_hz": "median (Hz)",
        "initial_median_frequency_hz": "median at first",
        "final_median_frequency_hz": "median at last",
        "conduction_velocity": "velocity (m/s)",
    }
    trends = [
        {
            "channel": each["channel"],
            "measure": label,
            "first": first,
            "change": each["change_percent"][key],
        }
        for each in found
        for key, label in _TRENDS.items()
        if math.isfinite(first := _first(each["epochs"][key]))
    ]
    headings = {
        "channel": "channel",
        "measure": "measure",
        "first": "first epoch",
        "change": "fitted change (%)",
    }
    return [figures.table("While active", found, whole), figures.table("Fatigue", trends, headings)]


def _signal_plot(channel: Channel) -> figures.Figure:
    seconds = np.concatenate([each.seconds for each in channel.segments])
    values = np.concatenate([each.values for each in channel.segments])
    trace = figures.line(channel.name, seconds, values, line={"width": 0.7})
    return figures.figure(channel.name, "Time (s)", "µV", [trace], height=220)


def _fatigue_plot(found: dict[str, Any]) -> figures.Figure:
    series = found["epochs"]
    traces = [
        figures.line(label, series["start_s"], 100 * series[key] / first)
        for key, label in _TRENDS.items()
        if (first := _first(series[key])) > 0
    ]
    return figures.figure(
        f"Fatigue plot of {found['channel']}", "Time (s)", "% of the first epoch", traces
    )
