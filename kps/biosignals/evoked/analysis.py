"""`sib analyze evoked`."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import typer

from kps.biosignals.common import figures
from kps.biosignals.common.channels import Channel, channels_of
from kps.biosignals.common.options import Channels, validate_options
from kps.biosignals.evoked import science
from kps.biosignals.evoked.stimuli import MIN_STIMULI, is_marker, stimuli_in
from kps.dsp.arrays import Floats, around
from kps.dsp.noise import POOR_DB, epochs_needed
from ontology import SIB
from sib import BadInput, Finding, Recording

SNR_DEFINITION = "20 log10(peak to peak / 4 SD of the noise)"
_MIN_SNR_TO_ALIGN_DB = -3
_SIGNIFICANCE = 0.01
_MAX_SAMPLES = 50_000_000


@dataclass(frozen=True)
class _Method:
    before_s: float
    after_s: float
    jitter_s: float
    target_db: float


@validate_options
def evoked(
    recording: Recording,
    channels: Channels = None,
    every_s: Annotated[
        float | None,
        typer.Option(min=0.005, max=600, help="Without markers: a stimulus this often, from 0 s."),
    ] = None,
    before_s: Annotated[float, typer.Option(min=0, max=10, help="The baseline's length.")] = 0.1,
    after_s: Annotated[float, typer.Option(min=0.002, max=30, help="The response's length.")] = 0.5,
    jitter_s: Annotated[
        float, typer.Option(min=0, max=1, help="The largest delay to correct; 0 for none.")
    ] = 0.03,
    target_db: Annotated[float, typer.Option(min=0, max=60, help="The SNR that is wanted.")] = 10.0,
) -> Finding:
    """The average response to a stimulus, its SNR, and how many stimuli are needed.

    The stimuli are EDF+ annotations, or the rises of a channel named marker, stimulus or trigger.
    """
    notes: list[str] = []
    # A marker's samples keep their place in time, and must not be taken for the EEG.
    shown = [
        s if not is_marker(s) else replace(s, observed_property=SIB.Marker)
        for s in recording.signals
    ]
    leads = channels_of(replace(recording, signals=shown), SIB.Eeg, channels, notes)
    stimuli = _regular(leads[0], every_s) if every_s else stimuli_in(recording)
    if not stimuli:
        raise BadInput(
            f"no marker in it shows {MIN_STIMULI} stimuli or more: "
            "add a column named marker that rises at each, or give --every-s"
        )
    method = _Method(before_s, after_s, jitter_s, target_db)
    found = [
        {**lead.extent, "stimulus": name, **_response(lead, onsets, method, notes)}
        for name, onsets in stimuli.items()
        for lead in leads
    ]
    figures.note_if_some_are_not_drawn(len(found), notes)
    headings = {
        "channel": "channel",
        "stimulus": "stimulus",
        "stimuli": "averaged",
        "detected": "response",
        "peak_to_peak_uv": "height (µV)",
        "latency_s": "latency (s)",
        "jitter_sd_s": "jitter (s)",
        "snr_db": "SNR (dB)",
        "stimuli_needed": f"needed for {target_db:g} dB",
    }
    return Finding(
        source=recording.source,
        values={"snr_definition": SNR_DEFINITION, "channels": found},
        tables=[figures.table(f"Responses; SNR is {SNR_DEFINITION}", found, headings)],
        figures=lambda: [f for each in found[: figures.MAX_CHANNELS_DRAWN] for f in _figures(each)],
        notes=list(dict.fromkeys(notes)),
    )


def _regular(lead: Channel, every_s: float) -> dict[str, Floats]:
    return {f"every {every_s:g} s": np.arange(0, lead.segments[-1].end_s, every_s)}


def _epochs(lead: Channel, onsets: Floats, before: int, after: int, margin: int) -> Floats:
    """Cut the epochs, with `margin` extra samples at either end. None reaches into a gap."""
    if len(onsets) * (before + after + 2 * margin) > _MAX_SAMPLES:
        raise BadInput("its epochs hold over 50 million samples: shorten them, or the recording")
    rows = []
    for segment in lead.segments:
        own = onsets[(onsets >= segment.start_s) & (onsets <= segment.end_s)]
        at = np.searchsorted(segment.micros, segment.origin + (own - 0.5 / lead.rate_hz) * 1e6)
        at = at[(at >= before) & (at + after < len(segment.values))]
        rows.append(around(segment.values, at, before + margin, after + margin))
    whole = np.concatenate(rows)
    if len(whole) < MIN_STIMULI:
        raise BadInput(
            f"only {len(whole)} stimuli have a whole epoch of {lead.name} around them, "
            f"and {MIN_STIMULI} are needed: record more, or shorten --after-s"
        )
    baseline = whole[:, margin : margin + before] if before else whole
    levelled: Floats = whole - baseline.mean(axis=1, keepdims=True)
    return levelled


def _response(lead: Channel, onsets: Floats, method: _Method, notes: list[str]) -> dict[str, Any]:
    before, after, most = (
        round(seconds * lead.rate_hz)
        for seconds in (method.before_s, method.after_s, method.jitter_s)
    )
    wide = _epochs(lead, onsets, before, max(2, after), most)
    plain = rows = wide[:, most : wide.shape[1] - most]
    chance, jitter_sd = science.sign_flip_p_value(plain[:, before:]), math.nan
    detected = chance < _SIGNIFICANCE
    if most and detected:
        delays = science.jitter(wide, most)
        realigned = science.aligned(wide, delays, most)
        # Noisy epochs line up by their alpha waves, and that too looks like a gain.
        was_db, is_db = (science.epoch_snr_db(each[:, before:]) for each in (plain, realigned))
        if was_db > _MIN_SNR_TO_ALIGN_DB or is_db > POOR_DB:
            rows, jitter_sd = realigned, float(delays.std()) / lead.rate_hz
        else:
            notes.append("A response without a jitter figure was too noisy to be realigned.")
    average, single_db = rows.mean(axis=0), science.epoch_snr_db(rows[:, before:])
    counts, curve = science.snr_curve(rows[:, before:])
    return {
        "stimuli": len(rows),
        "detected": detected,
        "p_value": chance,
        "peak_to_peak_uv": float(np.ptp(average[before:])),
        "latency_s": int(np.abs(average[before:]).argmax()) / lead.rate_hz if detected else None,
        "jitter_sd_s": jitter_sd,
        "epoch_snr_db": single_db,
        "snr_db": single_db + 10 * math.log10(len(rows)),
        "stimuli_needed": epochs_needed(method.target_db - single_db) if detected else None,
        "times_s": (np.arange(len(average)) - before) / lead.rate_hz,
        "average_uv": average,
        "uncorrected_average_uv": plain.mean(axis=0),
        "snr_curve": {"stimuli": counts, "snr_db": curve},
    }


def _figures(found: dict[str, Any]) -> list[figures.Figure]:
    name, curve = f"{found['channel']} after {found['stimulus']}", found["snr_curve"]
    averages = [figures.line("average", found["times_s"], found["average_uv"])]
    if math.isfinite(found["jitter_sd_s"]):
        averages.append(
            figures.line("before realigning", found["times_s"], found["uncorrected_average_uv"])
        )
    expected = found["epoch_snr_db"] + 10 * np.log10(curve["stimuli"])
    gains = [
        figures.line("measured", curve["stimuli"], curve["snr_db"]),
        figures.line("√M law", curve["stimuli"], expected, line={"dash": "dash"}),
    ]
    return [
        figures.figure(name, "Time since the stimulus (s)", "µV", averages),
        figures.figure(f"SNR of {name}", "Stimuli averaged", "dB", gains),
    ]
