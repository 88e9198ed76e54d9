"""`sib analyze ecg`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

import numpy as np
import typer

from kps.biosignals.common.channels import Channel, channels_of
from kps.biosignals.common.figures import Figure
from kps.biosignals.common.options import Channels, validate_options
from kps.biosignals.ecg import figures
from kps.biosignals.ecg.science import variability
from kps.biosignals.ecg.science.beats import MIN_DURATION_S, MIN_RATE_HZ
from kps.biosignals.ecg.science.quality import SNR_DEFINITION, Grade
from kps.biosignals.ecg.science.variability import Bands, Intervals
from kps.biosignals.ecg.tracing import HumFilter, Tracing, intervals_of, trace
from kps.common.samples import start_of, times_of
from kps.dsp.arrays import Floats
from kps.dsp.mains import hum_frequency
from kps.dsp.noise import POOR_DB
from kps.dsp.spectra import Spectrum
from ontology import SIB
from sib import BadInput, Finding, Recording, Table

_MAX_LEADS = 3


class MainsFrequency(StrEnum):
    AUTO = "auto"
    FIFTY = "50"
    SIXTY = "60"
    OFF = "off"


@dataclass(frozen=True)
class _Source:
    values: dict[str, Any]
    beats_s: Floats
    intervals: Intervals
    figures: Callable[[], list[Figure]] = list


@validate_options
def ecg(
    recording: Recording,
    channels: Channels = None,
    mains: Annotated[
        MainsFrequency, typer.Option(help="The frequency of the hum to remove.")
    ] = MainsFrequency.AUTO,
    mains_filter: Annotated[
        HumFilter, typer.Option(help="How to remove the hum.")
    ] = HumFilter.NOTCH,
    bands: Annotated[
        Bands, typer.Option(help="LF and HF meet at 0.15 Hz (clinical) or at 0.14 Hz (narrow).")
    ] = Bands.CLINICAL,
    order: Annotated[
        int, typer.Option(min=2, max=50, help="The order of Burg's model of the intervals.")
    ] = 16,
    strip_s: Annotated[float, typer.Option(min=0, help="Where the plotted ECG begins.")] = 0,
) -> Finding:
    """Heartbeats, signal quality and heart rate variability.

    From an ECG, or where there is none from a strap's R-R intervals.
    """
    notes: list[str] = []
    if channels or recording.find(SIB.Ecg) or not recording.find(SIB.RrInterval):
        source = _from_ecg(recording, channels, mains, mains_filter, strip_s, notes)
    else:
        source = _from_intervals(recording)
    spectra = variability.spectra(source.intervals, order)
    hrv = _variability(source.intervals, spectra, bands, notes)
    return Finding(
        source=recording.source,
        values={"beats_s": source.beats_s, "hrv": hrv, **source.values},
        tables=_tables(len(source.beats_s), hrv, source.values.get("quality")),
        figures=lambda: [
            *source.figures(),
            figures.tachogram(source.intervals),
            *([figures.variability(spectra, bands)] if spectra else []),
        ],
        notes=notes,
    )


def _from_ecg(
    recording: Recording,
    wanted: str | None,
    mains: MainsFrequency,
    how: HumFilter,
    strip_s: float,
    notes: list[str],
) -> _Source:
    every = channels_of(recording, SIB.Ecg, wanted, notes)
    every = _not_flat(every, notes) or every
    first = every[0]
    first.require_rate(MIN_RATE_HZ, "finding beats")
    leads = [each for each in every if each.rate_hz == first.rate_hz][
        : None if wanted else _MAX_LEADS
    ]
    if len(leads) < len(every):
        notes.append(f"Only {len(leads)} of its {len(every)} leads were used (see --channels).")
    if mains is MainsFrequency.AUTO:
        found = (hum_frequency(lead.longest.values, lead.rate_hz) for lead in leads)
        hum_hz = next(filter(None, found), None)
    else:
        hum_hz = None if mains is MainsFrequency.OFF else float(mains)
    if hum_hz and hum_hz >= first.rate_hz / 2:
        raise BadInput(
            f"{first.rate_hz:g} samples a second cannot hold {mains} Hz: use --mains off"
        )
    tracings = trace(leads, hum_hz, how)
    values = {
        "channel": " + ".join(lead.name for lead in leads),
        "start_s": tracings[0].lead.start_s,
        "end_s": tracings[-1].lead.end_s,
        "mains_hz": hum_hz,
        "quality": _quality(tracings, notes),
    }
    return _Source(
        values,
        np.concatenate([each.beats_s for each in tracings]).round(4),
        intervals_of(tracings),
        lambda: [figures.strip(tracings, first.name, first.rate_hz, strip_s)],
    )


def _not_flat(leads: list[Channel], notes: list[str]) -> list[Channel]:
    live = [lead for lead in leads if any(np.ptp(each.values) for each in lead.segments)]
    names = {lead.name for lead in live}
    notes += [
        f"{lead.name} is flat: check the electrodes." for lead in leads if lead.name not in names
    ]
    return live


def _from_intervals(recording: Recording) -> _Source:
    signal = max(recording.find(SIB.RrInterval), key=lambda each: len(each.times))
    valid = np.isfinite(signal.values) & (signal.values > 0)
    if signal.values.ndim > 1 or not valid.any():
        raise BadInput("it has no valid R-R interval: check that the strap was worn")
    seconds, ms = (times_of(signal)[valid] - start_of(recording)) / 1e6, signal.values[valid]
    values = {"channel": "R-R interval", "start_s": seconds[0], "end_s": seconds[-1]}
    return _Source(values, seconds, Intervals.screened(seconds, ms, np.ones(len(ms), bool)))


def _quality(tracings: list[Tracing], notes: list[str]) -> dict[str, Any]:
    windows = [window for each in tracings for window in each.windows]
    seconds = {
        grade: sum(w["end_s"] - w["start_s"] for w in windows if w["grade"] == grade)
        for grade in Grade
    }
    total = sum(seconds.values()) or math.inf
    snr_db = max(tracings, key=lambda each: len(each.beats_s)).snr_db
    if all(each.lead.end_s - each.lead.start_s < MIN_DURATION_S for each in tracings):
        notes.append(f"Finding beats needs {MIN_DURATION_S:g} s without a gap: record for longer.")
    elif not any(len(each.beats_s) for each in tracings):
        notes.append("No heartbeat was found: check the electrodes, and that this is an ECG.")
    elif lost := seconds[Grade.UNUSABLE]:
        notes.append(f"For {lost:.0f} s no ECG could be told from the noise, and no beat is given.")
    if snr_db < POOR_DB:
        notes.append(f"The first lead's SNR is poor ({snr_db:.0f} dB): check its electrodes.")
    return {
        "usable_share": (seconds[Grade.GOOD] + seconds[Grade.NOISY]) / total,
        "good_share": seconds[Grade.GOOD] / total,
        "snr_db": snr_db,
        "snr_definition": SNR_DEFINITION,
        "poor_windows": [window for window in windows if window["grade"] != Grade.GOOD],
    }


def _variability(
    intervals: Intervals, spectra: dict[str, Spectrum], bands: Bands, notes: list[str]
) -> dict[str, Any]:
    share = float(intervals.normal.mean()) if len(intervals.ms) else 0.0
    if len(intervals.ms) and share < variability.MIN_COVERAGE:
        notes.append(
            f"Only {share:.0%} of the intervals are normal, so the variability may not "
            "describe a sinus rhythm."
        )
    if intervals.normal.sum() < variability.MIN_INTERVALS:
        notes.append(
            f"The rate and its variability need {variability.MIN_INTERVALS} normal intervals."
        )
    elif not spectra:
        notes.append("LF and HF need two minutes that are four fifths normal intervals.")
    by_burg = variability.band_powers(spectra.get("burg"), bands)
    return {
        "intervals": len(intervals.ms),
        "normal_share": share,
        **variability.time_domain(intervals),
        "bands": bands.value,
        **variability.band_powers(spectra.get("welch"), bands),
        **{f"burg_{key}": value for key, value in by_burg.items()},
    }


def _tables(beats: int, hrv: dict[str, Any], quality: dict[str, Any] | None) -> list[Table]:
    rows: list[tuple[str, object]] = [
        ("beats", beats),
        ("normal intervals (%)", 100 * hrv["normal_share"]),
        ("mean heart rate (/min)", hrv["mean_rate_per_min"]),
        ("SDNN (ms)", hrv["sdnn_ms"]),
        ("RMSSD (ms)", hrv["rmssd_ms"]),
        ("pNN50 (%)", hrv["pnn50_percent"]),
    ]
    if quality:
        rows += [
            ("usable ECG (%)", 100 * quality["usable_share"]),
            (f"SNR (dB): {SNR_DEFINITION}", quality["snr_db"]),
        ]
    keys = ("vlf_ms2", "lf_ms2", "hf_ms2", "lf_share", "hf_share", "lf_hf")
    return [
        Table("Beats and variability", ("measure", "value"), rows),
        Table(
            f"Spectrum, in the {hrv['bands']} bands",
            ("method", "VLF (ms²)", "LF (ms²)", "HF (ms²)", "LF share", "HF share", "LF/HF"),
            [[m, *(hrv[p + key] for key in keys)] for m, p in (("Welch", ""), ("Burg", "burg_"))],
        ),
    ]
