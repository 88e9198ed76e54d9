"""`sib analyze noise` and `sib analyze hvsr`."""

from typing import Annotated, Any

import numpy as np
import typer

from kps.common.timing import SECOND
from kps.seismic.common.instruments import Instrument, for_each_instrument
from kps.seismic.common.options import parse_numbers
from kps.seismic.common.traces import NO_CALIBRATION, Kind
from kps.seismic.noise import figures
from kps.seismic.noise.science import peterson
from kps.seismic.noise.science.hvsr import WARNINGS, hv_ratio
from kps.seismic.noise.science.psd import HOUR, Distribution, hourly
from sib import BadInput, Finding, Recording, Table

_TABLED_PERIODS = (0.125, 1.0, 8.0, 32.0, 128.0)


def noise(recordings: list[Recording]) -> list[Finding]:
    """Hourly noise spectra, and their distribution against Peterson's models."""
    return for_each_instrument(recordings, _noise)


def hvsr(
    recordings: list[Recording],
    window_s: Annotated[float, typer.Option(min=5, max=3600, help="The length of a window.")] = 60,
    band: Annotated[str, typer.Option(help="Where to look for the peak, in Hz.")] = "0.2,20",
) -> list[Finding]:
    """The H/V spectral ratio of ambient noise, and its peak."""
    low_hz, high_hz = parse_numbers(band, "--band", "0.2,20", 2)
    return for_each_instrument(recordings, lambda each: _hvsr(each, window_s, (low_hz, high_hz)))


def _noise(instrument: Instrument) -> Finding:
    components: list[dict[str, Any]] = []
    distributions, notes = {}, []
    for trace in instrument.traces:
        if trace.kind is Kind.COUNTS:
            notes.append(f"{trace.code} {NO_CALIBRATION}.")
            continue
        if not (hours := hourly(trace)):
            notes.append(f"{trace.code} has too few unbroken samples for a spectrum.")
            continue
        if (length := hours[0].end - hours[0].start) < HOUR - SECOND:
            notes.append(f"{trace.code} has no unbroken hour: {length / SECOND:.0f} s were used.")
        if trace.kind is Kind.VELOCITY and not trace.response:
            notes.append(f"{trace.code} has no response, and was taken to be flat in velocity.")
        found = distributions[trace.code] = Distribution.of([(h.periods, h.db) for h in hours])
        low, high = peterson.models(found.periods)
        components.append(
            {
                "name": trace.name,
                "code": trace.code,
                "hours": len(hours),
                "rms": float(np.median([hour.rms for hour in hours])),
                "density_ug_per_root_hz": float(np.median([hour.density_ug for hour in hours])),
                "periods_s": found.periods,
                "median_db": found.percentile(50),
                "p10_db": found.percentile(10),
                "p90_db": found.percentile(90),
                "low_model_db": low,
                "high_model_db": high,
                "starts_s": [(hour.start - instrument.start) / SECOND for hour in hours],
                "hourly_db": found.db.round(2),
            }
        )
    if not components:
        raise BadInput(notes[0].rstrip("."))
    return instrument.finding(
        {"components": components},
        tables=_noise_tables(components),
        figures=lambda: [figures.distribution_figure(*each) for each in distributions.items()],
        notes=notes,
    )


def _noise_tables(components: list[dict[str, Any]]) -> list[Table]:
    totals = [
        [c[k] for k in ("code", "hours", "rms", "density_ug_per_root_hz")] for c in components
    ]
    keys = ("p10_db", "median_db", "p90_db", "low_model_db", "high_model_db")
    levels = [
        [each["code"], float(period), *(float(each[key][at]) for key in keys)]
        for each in components
        for at, period in enumerate(each["periods_s"])
        if period in _TABLED_PERIODS
    ]
    columns = ("channel", "period (s)", "10 %", "median", "90 %", "low model", "high model")
    return [
        Table("Noise", ("channel", "spectra", "RMS (m/s²)", "density (µg/√Hz)"), totals),
        Table("Levels, in dB re 1 (m/s²)²/Hz", columns, levels),
    ]


def _hvsr(instrument: Instrument, window_s: float, band_hz: tuple[float, float]) -> Finding:
    try:
        curve = hv_ratio(instrument.traces, window_s, band_hz)
    except ValueError as error:
        raise BadInput(str(error)) from None
    values = {
        "peak_hz": curve.peak_hz,
        "peak_ratio": curve.peak_ratio,
        "windows": curve.windows,
        "flags": curve.flags,
        "frequencies_hz": curve.frequencies,
        "ratio": curve.ratio,
        "lower": curve.ratio / curve.spread,
        "upper": curve.ratio * curve.spread,
    }
    peak = [curve.peak_hz, curve.peak_ratio, curve.windows]
    return instrument.finding(
        values,
        tables=[Table("H/V", ("peak (Hz)", "ratio at the peak", "windows"), [peak])],
        figures=lambda: [figures.hv_figure(instrument.code, values, curve.peak_hz)],
        notes=[WARNINGS[flag] for flag in curve.flags],
    )
