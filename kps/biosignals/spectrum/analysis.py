"""`sib analyze spectrum`."""

from typing import Annotated, Any

import numpy as np
import typer

from kps.biosignals.common import figures
from kps.biosignals.common.channels import Channel, channels_of
from kps.biosignals.common.options import Channels, validate_options
from kps.biosignals.spectrum.science import (
    Method,
    TimeFrequency,
    Window,
    estimate,
    time_frequency_map,
)
from kps.dsp.arrays import Floats
from kps.dsp.filters import detrend
from ontology import SIB
from sib import BadInput, Finding, Recording

_MIN_SAMPLES = 16
_HEADINGS = {
    "channel": "channel",
    "power": "power",
    "peak_frequency_hz": "peak (Hz)",
    "mean_frequency_hz": "mean (Hz)",
    "median_frequency_hz": "median (Hz)",
    "resolution_hz": "resolution (Hz)",
    "spacing_hz": "spacing (Hz)",
    "order": "order",
}


@validate_options
def spectrum(
    recording: Recording,
    channels: Channels = None,
    method: Annotated[
        Method, typer.Option(help="The estimator; the last three are autoregressive.")
    ] = Method.WELCH,
    window: Annotated[
        Window, typer.Option(help="The taper of welch and correlogram.")
    ] = Window.HAMMING,
    segment_s: Annotated[
        float | None, typer.Option(min=0, max=1e7, help="A segment's length, or the longest lag.")
    ] = None,
    order: Annotated[
        int | None,
        typer.Option(min=1, max=200, help="Of an autoregressive model. [default: chosen]"),
    ] = None,
    time_frequency: Annotated[
        TimeFrequency, typer.Option(help="Adds a map of the spectrum over time.")
    ] = TimeFrequency.NONE,
    sigma: Annotated[
        float,
        typer.Option(min=0.01, max=1e6, help="The Choi-Williams kernel's; less smooths more."),
    ] = 1.0,
    from_s: Annotated[float, typer.Option(min=0, help="Leaves out what comes earlier.")] = 0,
    to_s: Annotated[float | None, typer.Option(min=0, help="Leaves out what comes later.")] = None,
) -> Finding:
    """The power spectrum of any signal, and a map of how it changes."""
    notes: list[str] = []
    if recording.find(SIB.SoundProfile):
        notes.append("Sound is kept as band levels: these are spectra of its loudness over time.")
    found = []
    for channel in channels_of(recording, None, channels, notes):
        start_s, x = _samples(channel, from_s, to_s)
        if len(x) < _MIN_SAMPLES or np.ptp(x) == 0:
            notes.append(f"{channel.name} is flat or has under {_MIN_SAMPLES} samples: left out.")
            continue
        if len(channel.segments) > 1:
            notes.append(f"Of {channel.name}, the longest stretch without a gap was analysed.")
        x, rate_hz = detrend(x), channel.rate_hz
        length = max(8, round(segment_s * rate_hz)) if segment_s else None
        result = {"channel": channel.name, "unit": channel.unit, "start_s": start_s}
        result["end_s"] = start_s + (len(x) - 1) / rate_hz
        result |= _spectrum(x, rate_hz, method, window, length, order)
        if time_frequency is not TimeFrequency.NONE:
            made = time_frequency_map(x, rate_hz, time_frequency, length, sigma)
            result["map"] = {
                "kind": time_frequency.value,
                "times_s": start_s + made.seconds,
                "frequencies_hz": made.frequencies,
                "values": made.values,
            }
        found.append(result)
    if not found:
        raise BadInput(f"no channel has {_MIN_SAMPLES} samples that vary, in the time asked for")
    figures.note_if_some_are_not_drawn(len(found), notes)
    return Finding(
        source=recording.source,
        values={"method": method.value, "channels": found},
        tables=[figures.table(f"Spectrum ({method})", found, _HEADINGS)],
        figures=lambda: [f for each in found[: figures.MAX_CHANNELS_DRAWN] for f in _figures(each)],
        notes=notes,
    )


def _samples(channel: Channel, from_s: float, to_s: float | None) -> tuple[float, Floats]:
    """Return the start time and samples of the longest gapless part of the requested period."""
    parts = []
    for segment in channel.segments:
        limits = segment.origin + 1e6 * np.array([from_s, np.inf if to_s is None else to_s])
        bounded = np.clip(limits, segment.micros[0], segment.micros[-1] + 1).astype(np.int64)
        first, last = np.searchsorted(segment.micros, bounded)
        parts.append(
            (float(segment.seconds_at(np.array([float(first)]))[0]), segment.values[first:last])
        )
    return max(parts, key=lambda part: len(part[1]))


def _spectrum(
    x: Floats, rate_hz: float, method: Method, window: Window, length: int | None, order: int | None
) -> dict[str, Any]:
    try:
        found, order = estimate(x, rate_hz, method, window, length, order)
    except ValueError as error:
        raise BadInput(str(error)) from None
    if not found.density.any():
        raise BadInput("a channel is a straight line, which has no spectrum: leave it out")
    return {
        "power": found.power(),
        "peak_frequency_hz": found.peak_hz,
        "mean_frequency_hz": found.mean_hz,
        "median_frequency_hz": found.median_hz,
        "resolution_hz": found.resolution_hz,
        "spacing_hz": found.spacing_hz,
        "order": order,
        "frequencies_hz": found.frequencies,
        "density": found.density,
    }


def _figures(found: dict[str, Any]) -> list[figures.Figure]:
    name, unit = found["channel"], f"({found['unit']})²/Hz" if found["unit"] else "Power/Hz"
    trace = figures.line(name, found["frequencies_hz"][1:], found["density"][1:])
    axis = {"type": "log", "exponentformat": "power"}
    drawn = [figures.figure(f"Spectrum of {name}", "Hz", unit, [trace], yaxis=axis)]
    if made := found.get("map"):
        shares = made["values"] / np.abs(made["values"]).max()
        if made["kind"] == TimeFrequency.SPECTROGRAM:
            decibels = 10 * np.log10(np.maximum(shares, 1e-6))
            look = {
                "z": decibels.round(1),
                "colorscale": "Viridis",
                "colorbar": {"title": {"text": "dB"}},
            }
        else:
            look = {"z": shares.round(3), "colorscale": "RdBu", "zmid": 0}
        heat = {"type": "heatmap", "x": made["times_s"], "y": made["frequencies_hz"], **look}
        drawn.append(
            figures.figure(
                f"{made['kind'].title()} of {name}", "Time (s)", "Hz", [heat], height=400
            )
        )
    return drawn
