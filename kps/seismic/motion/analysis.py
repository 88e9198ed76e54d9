"""`sib analyze motion`."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from kps.common.timing import SECOND, to_datetime
from kps.seismic.common.figures import Figure
from kps.seismic.common.instruments import Instrument, for_each_instrument
from kps.seismic.common.options import parse_numbers
from kps.seismic.common.traces import NO_CALIBRATION
from kps.seismic.motion import figures
from kps.seismic.motion.science import parameters
from kps.seismic.motion.science.conditioning import Filter
from kps.seismic.motion.science.parameters import Component, Event, Method
from kps.seismic.onsite_warning.science.p_wave import magnitude_from_tau_c, predicted_pgv
from sib import BadInput, Finding, Recording, Table

_ONSET = {
    "p_onset_s": "onset (s)",
    "pd": "Pd (m)",
    "tau_c_s": "τc (s)",
    "predicted_pgv": "predicted PGV (m/s)",
}


def motion(
    recordings: list[Recording],
    periods: Annotated[
        str | None,
        typer.Option(help="Of the spectra, in seconds, such as 0.1,1. [default: 0.01 to 10 s]"),
    ] = None,
    processed: Annotated[bool, typer.Option("--processed", help="Do not filter.")] = False,
    band: Annotated[str, typer.Option(help="The filter's corners in Hz.")] = "0.1,20",
    order: Annotated[int, typer.Option(help="The filter's order.")] = 2,
    damping: Annotated[float, typer.Option(help="As a fraction of critical.")] = 0.05,
    threshold: Annotated[
        float | None,
        typer.Option(help="Of bracketed and uniform duration, in m/s². [default: PGA / 10]"),
    ] = None,
) -> list[Finding]:
    """Strong-motion parameters, response spectra and the P onset.

    The files of one instrument's components give one result. Give StationXML along with miniSEED.
    """
    low_hz, high_hz = parse_numbers(band, "--band", "0.1,20", 2)
    asked = (
        parameters.PERIODS if periods is None else parse_numbers(periods, "--periods", "0.1,0.3,1")
    )
    try:
        filter_ = None if processed else Filter(low_hz, high_hz, order)
        method = Method(filter_, asked, damping, threshold)
    except ValueError as error:
        raise BadInput(str(error)) from None
    return for_each_instrument(recordings, lambda instrument: _finding(instrument, method))


def _finding(instrument: Instrument, method: Method) -> Finding:
    method = replace(method, filter=None) if instrument.processed else method
    try:
        event = parameters.measure_event(instrument.traces, method)
    except ValueError as error:
        raise BadInput(str(error)) from None
    components = [_values(each) for each in event.components]
    measured = [each for each in components if each["pga"] is not None]
    onset = _onset(event, instrument)
    tables = [figures.parameter_table(measured, event.rotd50)] if measured else []
    if event.onset is not None:
        tables.append(Table("P wave", [*_ONSET.values()], [[onset[key] for key in _ONSET]]))

    def draw() -> list[Figure]:
        motions = [each.motion for each in event.components if each.motion]
        if not motions:
            traces = [each.trace for each in event.components]
            centred = [trace.values - trace.values.mean() for trace in traces]
            return [figures.waveforms("Counts", traces, centred, instrument.start, event.onset)]
        drawn = figures.motion_figures(motions, instrument.start, event.onset)
        return [*drawn, figures.response_spectra(measured, event.rotd50, method.damping)]

    values = {"components": components, "rotd50": event.rotd50, **onset, "damping": method.damping}
    return instrument.finding(values, tables=tables, figures=draw, notes=_notes(event))


def _values(component: Component) -> dict[str, Any]:
    trace, spectra = component.trace, component.spectra
    return {
        "name": trace.name,
        "code": trace.code,
        "source": trace.source,
        "vertical": trace.vertical,
        "rate_hz": trace.rate_hz,
        "filter_hz": component.motion and component.motion.band_hz,
        "flags": component.flags,
        **dict.fromkeys(figures.PARAMETERS),
        **component.scalars,
        "periods_s": spectra and spectra.periods,
        **{name: spectra and getattr(spectra, name) for name in ("psa", "sa", "psv", "sv", "sd")},
    }


def _onset(event: Event, instrument: Instrument) -> dict[str, Any]:
    onset, wave = event.onset, event.p_wave
    pd, tau_c = (wave.pd, wave.tau_c) if wave else (None, None)
    return {
        "p_onset_s": None if onset is None else (onset - instrument.start) / SECOND,
        "p_onset": to_datetime(onset) if onset is not None and instrument.dated else None,
        "pd": pd,
        "tau_c_s": tau_c,
        "predicted_pgv": pd and predicted_pgv(pd),
        "tau_c_magnitude": tau_c and round(magnitude_from_tau_c(tau_c), 1),
    }


def _notes(event: Event) -> list[str]:
    meanings = figures.FLAGS | {"uncalibrated": NO_CALIBRATION}
    notes = [f"{c.trace.code} {meanings[flag]}." for c in event.components for flag in c.flags]
    bands = {each.motion.band_hz for each in event.components if each.motion}
    for low, high in filter(None, bands):
        notes.append(f"Filtered from {low:g} to {high:.3g} Hz; --processed leaves it as it is.")
    if None in bands:
        notes.append("Taken as processed, and not filtered.")
    if event.onset is None:
        lacking = not any(each.trace.vertical for each in event.components)
        notes.append("No P onset: " + ("it has no vertical." if lacking else "none stands out."))
    return notes
