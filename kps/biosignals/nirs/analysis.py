"""`sib analyze nirs`."""

import re
from typing import Annotated, Any

import numpy as np
import typer

from kps.biosignals.common import figures
from kps.biosignals.common.channels import Channel, channels_of
from kps.biosignals.common.options import Channels, validate_options
from kps.biosignals.nirs.science import (
    BANDS_HZ,
    MIN_SPECTRUM_S,
    concentration_changes,
    slow_spectrum,
)
from kps.dsp.arrays import Floats
from kps.dsp.filters import band_pass
from kps.dsp.spectra import Spectrum
from ontology import SIB
from sib import BadInput, Finding, Recording

EXTINCTION = "760=0.586/1.54852,850=1.058/0.69132"
"""The default extinction coefficients, from Scott Prahl's compilation."""
_SPECIES = {"o2hb": "O2Hb", "hhb": "HHb"}
_WAVELENGTH = re.compile(r"(.*?)[ _-]*(?<!\d)([6-9]\d\d) ?(?:nm)?", re.I)
_COEFFICIENTS = re.compile(r"\s*(\d{3})\s*=\s*(\d{1,4}(?:\.\d+)?)\s*/\s*(\d{1,4}(?:\.\d+)?)\s*")
_PULSE_ABOVE_HZ = 0.3


@validate_options
def nirs(
    recording: Recording,
    channels: Channels = None,
    distance_cm: Annotated[
        float, typer.Option(min=0.1, max=10, help="From the light source to the detector.")
    ] = 3.0,
    path_factor: Annotated[
        float, typer.Option(min=1, max=20, help="The differential path-length factor.")
    ] = 6.0,
    baseline_s: Annotated[
        float,
        typer.Option(
            min=0, max=3600, help="Changes count from the mean of this much of the start."
        ),
    ] = 10.0,
    extinction: Annotated[
        str, typer.Option(help="For each wavelength in nm, that of O2Hb/HHb in 1/(mM cm).")
    ] = EXTINCTION,
) -> Finding:
    """Changes of oxy- and deoxyhaemoglobin, and their slow bands.

    Each channel's name ends with its wavelength, as in `NIRS left 760 nm`.
    """
    coefficients, notes = _coefficients(extinction), list[str]()
    found, spectra = [], []
    for site, lights in _sites(channels_of(recording, SIB.NirsIntensity, channels, notes)).items():
        first = next(iter(lights.values()))
        seconds, changes = _changes(
            site, lights, coefficients, distance_cm * path_factor, baseline_s
        )
        own = _spectra(first, seconds, changes, notes)
        found.append({**first.extent, "channel": site, **_summary(first, seconds, changes, own)})
        spectra.append(own)
    figures.note_if_some_are_not_drawn(len(found), notes)
    rows = [
        {"site": each["channel"], "species": label, "peak": each[f"{key}_peak_umol_l"]}
        | {band: (each["band_shares"] or {}).get(key, {}).get(band) for band in BANDS_HZ}
        for each in found
        for key, label in _SPECIES.items()
    ]
    headings = {"site": "site", "species": "species", "peak": "largest slow change (µmol/l)"}
    headings |= {b: f"{b if len(b) > 1 else b.upper()} share" for b in BANDS_HZ}
    return Finding(
        source=recording.source,
        values={"bands_hz": BANDS_HZ, "channels": found},
        tables=[figures.table("Haemoglobin", rows, headings)],
        figures=lambda: [
            drawn
            for pair in zip(found[: figures.MAX_CHANNELS_DRAWN], spectra, strict=False)
            for drawn in _figures(*pair)
        ],
        notes=list(dict.fromkeys(notes)),
    )


def _coefficients(text: str) -> dict[int, tuple[float, float]]:
    found = [_COEFFICIENTS.fullmatch(part) for part in text.split(",")]
    if not all(found):
        raise BadInput(f"the extinction {text!r} must look like {EXTINCTION}")
    return {int(each[1]): (float(each[2]), float(each[3])) for each in found if each}


def _sites(channels: list[Channel]) -> dict[str, dict[int, Channel]]:
    sites: dict[str, dict[int, Channel]] = {}
    for channel in channels:
        if found := _WAVELENGTH.fullmatch(channel.name):
            sites.setdefault(found[1] or "NIRS", {})[int(found[2])] = channel
    if not sites or min(map(len, sites.values())) < 2:
        raise BadInput(
            "each site needs two wavelengths: name the columns like `NIRS 760 nm,NIRS 850 nm`"
        )
    return sites


def _changes(
    site: str,
    lights: dict[int, Channel],
    coefficients: dict[int, tuple[float, float]],
    path_cm: float,
    baseline_s: float,
) -> tuple[Floats, Floats]:
    if unknown := sorted(lights.keys() - coefficients.keys()):
        raise BadInput(f"no extinction is known at {unknown[0]} nm: give it with --extinction")
    series = [
        (
            np.concatenate([s.seconds for s in each.segments]),
            np.concatenate([s.values for s in each.segments]),
        )
        for each in lights.values()
    ]
    seconds = series[0][0]
    # Many devices light one wavelength at a time.
    intensities = np.column_stack([np.interp(seconds, *each) for each in series])
    baseline = intensities[seconds <= seconds[0] + baseline_s].mean(axis=0)
    try:
        extinction = np.array([coefficients[nm] for nm in lights])
        return seconds, concentration_changes(intensities, baseline, extinction, path_cm)
    except ValueError as error:
        raise BadInput(f"{site}: {error}") from None


def _spectra(
    channel: Channel, seconds: Floats, changes: Floats, notes: list[str]
) -> dict[str, Spectrum]:
    whole = changes[(seconds >= channel.longest.start_s) & (seconds <= channel.longest.end_s)]
    if len(whole) < MIN_SPECTRUM_S * channel.rate_hz or channel.rate_hz < 0.6:
        notes.append(f"The slow bands need {MIN_SPECTRUM_S} s without a gap, at 0.6 Hz or more.")
        return {}
    return {
        key: slow_spectrum(each, channel.rate_hz)
        for key, each in zip(_SPECIES, whole.T, strict=True)
    }


def _summary(
    channel: Channel, seconds: Floats, changes: Floats, spectra: dict[str, Spectrum]
) -> dict[str, Any]:
    slow = band_pass(changes, channel.rate_hz, None, _PULSE_ABOVE_HZ)
    found: dict[str, Any] = {"times_s": seconds}
    for at, key in enumerate(_SPECIES):
        found[f"{key}_umol_l"] = changes[:, at]
        found[f"{key}_peak_umol_l"] = float(slow[np.abs(slow[:, at]).argmax(), at])
    shares = {
        key: {band: spectrum.power(*edges) / spectrum.power() for band, edges in BANDS_HZ.items()}
        for key, spectrum in spectra.items()
        if spectrum.power() > 0
    }
    return {**found, "band_shares": shares or None}


def _figures(found: dict[str, Any], spectra: dict[str, Spectrum]) -> list[figures.Figure]:
    colours = {"o2hb": {"color": "#b3261e"}, "hhb": {"color": "#1f6f8b"}}
    site = found["channel"]
    changes = [
        figures.line(label, found["times_s"], found[f"{key}_umol_l"], line=colours[key])
        for key, label in _SPECIES.items()
    ]
    waves = [
        figures.density(_SPECIES[key], spectrum.band(0.01, 0.35)) | {"line": colours[key]}
        for key, spectrum in spectra.items()
    ]
    drawn = [figures.figure(f"Haemoglobin at {site}", "Time (s)", "Change (µmol/l)", changes)]
    if waves:
        drawn.append(
            figures.figure(
                f"Slow waves at {site}", "Hz", "(µmol/l)²/Hz", waves, yaxis={"type": "log"}
            )
        )
    return drawn
