"""`sib analyze eeg`."""

import math
import re
from typing import Annotated, Any

import numpy as np
import typer

from kps.biosignals.common import figures
from kps.biosignals.common.channels import Channel, channels_of
from kps.biosignals.common.options import Channels, validate_options
from kps.biosignals.eeg.science import BANDS, ENTROPIES, Edges, amplitude_class, describe
from kps.dsp.arrays import Floats
from kps.dsp.spectra import Spectrum
from ontology import SIB
from sib import BadInput, Finding, Recording

_BAND = re.compile(r"\s*(\w+)\s*=\s*(\d+(?:\.\d+)?)\s*-\s*(\d+(?:\.\d+)?)\s*", re.A)
_MIN_RATE_HZ = 30


@validate_options
def eeg(
    recording: Recording,
    channels: Channels = None,
    epoch_s: Annotated[float, typer.Option(min=1, max=600, help="An epoch's length.")] = 2.0,
    bands: Annotated[str, typer.Option(help="Each band's name and edges in Hz.")] = BANDS,
) -> Finding:
    """Band powers, and spectral, approximate and sample entropy over time."""
    edges, notes = _edges(bands), list[str]()
    found = [
        _channel(c, epoch_s, edges, notes) for c in channels_of(recording, SIB.Eeg, channels, notes)
    ]
    results = [result for result, _ in found]
    figures.note_if_some_are_not_drawn(len(found), notes)
    powers = {f"{name}_uv2": f"{name} (µV²)" for name in edges}
    shares = {f"{name}_share": name for name in edges}
    entropies = {key: key.removesuffix("_entropy") for key in ENTROPIES}
    return Finding(
        source=recording.source,
        values={"bands_hz": edges, "channels": results},
        tables=[
            figures.table(title, results, {"channel": "channel", **headings})
            for title, headings in (
                ("Mean band power", {**powers, "amplitude": "amplitude"}),
                ("Share of the bands' power", shares),
                ("Mean entropy", entropies),
            )
        ],
        figures=lambda: _figures(found[: figures.MAX_CHANNELS_DRAWN], edges),
        notes=notes,
    )


def _edges(text: str) -> dict[str, tuple[float, float]]:
    edges = {}
    for part in text.split(","):
        found = _BAND.fullmatch(part)
        if not found or not float(found[2]) < float(found[3]):
            raise BadInput(f"the band {part!r} must look like alpha=8-13")
        edges[found[1]] = (float(found[2]), float(found[3]))
    return edges


def _channel(
    channel: Channel, epoch_s: float, edges: Edges, notes: list[str]
) -> tuple[dict[str, Any], Spectrum]:
    channel.require_rate(_MIN_RATE_HZ, "an EEG's spectrum")
    starts, rows = channel.epochs(epoch_s)
    series, spectrum = describe(rows, channel.rate_hz, edges)
    heights = np.ptp(rows, axis=1)
    if flat := int((heights == 0).sum()):
        notes.append(f"{channel.name} is flat in {flat} of {len(rows)} epochs, which do not count.")
    means = {key: _mean(values[heights > 0]) for key, values in series.items()}
    total = float(np.nansum([means[f"{name}_uv2"] for name in edges])) or math.nan
    return {
        **channel.extent,
        **means,
        **{f"{name}_share": means[f"{name}_uv2"] / total for name in edges},
        "amplitude": amplitude_class(4 * float(np.median(rows.std(axis=1)))),
        "epochs": {"start_s": starts, **series},
    }, spectrum


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def _figures(found: list[tuple[dict[str, Any], Spectrum]], edges: Edges) -> list[figures.Figure]:
    highest = max(high for _, high in edges.values())
    spectra = [
        figures.density(result["channel"], s.band(0.5, 1.25 * highest)) for result, s in found
    ]
    drawn = [figures.figure("Mean spectrum", "Hz", "µV²/Hz", spectra, yaxis={"type": "log"})]
    for result, _ in found:
        name, series = result["channel"], result["epochs"]
        powers = [figures.line(band, series["start_s"], series[f"{band}_uv2"]) for band in edges]
        entropies = [
            figures.line(k.removesuffix("_entropy"), series["start_s"], series[k])
            for k in ENTROPIES
        ]
        drawn += [
            figures.figure(
                f"Band power of {name}", "Time (s)", "µV²", powers, yaxis={"type": "log"}
            ),
            figures.figure(f"Entropy of {name}", "Time (s)", "nats", entropies),
        ]
    return drawn
