"""Builds the console's tables and figures from the stored seismic results."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from urllib.parse import urlencode

import numpy as np

from kps.common.timing import to_micros
from kps.seismic.common.figures import Figure
from kps.seismic.common.store import read_instruments
from kps.seismic.common.traces import G, Kind
from kps.seismic.motion import figures as motion_figures
from kps.seismic.motion.processor import method_of
from kps.seismic.motion.science.conditioning import condition
from kps.seismic.noise import figures as noise_figures
from kps.seismic.noise.science.hvsr import WARNINGS
from kps.seismic.noise.science.psd import Distribution
from ontology import Station, subject_iri
from ontology.seismic import ComponentMotion, Earthquake, HvRatio, NoiseSpectrum, Pick, StrongMotion
from sib import Client, Finding, Link, Table

MAX_HOURS = 1500


def link(text: str, path: str, id_: str) -> Link:
    return Link(text, f"{path}?{urlencode({'id': id_})}")


def format_time(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S.%f}"[:-4] + " UTC"


def motions_table(motions: Sequence[StrongMotion]) -> Table:
    rows = [
        [
            link(format_time(each.onset or each.start), "/seismic/event", each.iri),
            link(each.instrument or each.subject, "/subject", each.subject),
            each.pga / G,
            100 * each.pgv,
            ", ".join([*each.flags, *["still shaking"] * bool(each.provisional)]) or None,
        ]
        for each in reversed(motions)
    ]
    return Table("Strong motion", ("P onset", "instrument", "PGA (g)", "PGV (cm/s)", "flags"), rows)


def earthquakes_table(earthquakes: Sequence[Earthquake]) -> Table:
    rows = [
        [
            link(format_time(each.origin_time), "/seismic/earthquake", each.iri),
            each.magnitude,
            f"{each.epicentre.latitude:.2f}, {each.epicentre.longitude:.2f}",
            each.stations,
            round((each.declared - each.origin_time).total_seconds(), 1),
        ]
        for each in reversed(earthquakes)
    ]
    columns = ("origin time", "magnitude from Pd", "epicentre", "stations", "declared after (s)")
    return Table("Earthquakes", columns, rows)


async def earthquake_finding(sib: Client, earthquake: Earthquake) -> Finding:
    """Describe an earthquake, with those of its stations that the caller may see."""
    found = [await sib.get(Pick, iri) for iri in earthquake.derived_from[:200]]
    rows = []
    for pick in sorted(filter(None, found), key=lambda pick: pick.start):
        station = await sib.get(Station, subject_iri(pick.subject))
        place = station and station.position
        motions = await sib.records(StrongMotion, subject=pick.subject, until=pick.start, last=3)
        motion = next((each for each in motions if each.end > pick.start), None)
        rows.append(
            [
                link((station and station.name) or pick.subject, "/subject", pick.subject),
                place and round(place.distance_m(earthquake.epicentre) / 1000),
                round((pick.start - earthquake.origin_time).total_seconds(), 2),
                pick.pd and 100 * pick.pd,
                pick.tau_c,
                motion and link(f"{motion.pga / G:.3g}", "/seismic/event", motion.iri),
                motion and 100 * motion.pgv,
            ]
        )
    columns = ("station", "km", "P after (s)", "Pd (cm)", "τc (s)", "PGA (g)", "PGV (cm/s)")
    return Finding(
        source=earthquake.iri,
        tables=[earthquakes_table([earthquake]), Table("Stations", columns, rows)],
        notes=["These are estimates from the first seconds of the P wave, and no catalogue's."],
    )


async def event_finding(sib: Client, motion: StrongMotion) -> Finding:
    """Describe an event: its stored parameters, and its waveforms conditioned as they were then."""
    stored = await sib.records(ComponentMotion, subject=motion.subject, motion=motion.iri)
    components = [{"name": c.code.rpartition(".")[2], **vars(c), **c.spectra} for c in stored]
    start, onset = to_micros(motion.start), to_micros(motion.onset) if motion.onset else None
    found = await read_instruments(
        sib, motion.subject, start, to_micros(motion.end), motion.instrument
    )
    traces = [t for t in found.get(motion.instrument, ()) if t.kind is not Kind.COUNTS]
    method = method_of(motion.parameters or {})

    def draw() -> list[Figure]:
        motions = [condition(trace, method.filter) for trace in traces]
        drawn = motion_figures.motion_figures(motions, start, onset) if motions else []
        return [*drawn, motion_figures.response_spectra(components, motion.rotd50, method.damping)]

    figures = await asyncio.to_thread(draw)
    notes = [
        f"{c.code} {motion_figures.FLAGS.get(flag, flag)}." for c in stored for flag in c.flags
    ]
    return Finding(
        source=motion.iri,
        tables=[motion_figures.parameter_table(components, motion.rotd50)] if components else [],
        figures=lambda: figures,
        notes=notes + ["The shaking goes on, so these values may grow."] * bool(motion.provisional),
    )


async def noise_finding(sib: Client, station: str) -> Finding | None:
    """Describe a station's noise over its latest stored hours."""
    by_channel: dict[str, list[NoiseSpectrum]] = defaultdict(list)
    for spectrum in await sib.records(NoiseSpectrum, subject=station, last=MAX_HOURS):
        by_channel[spectrum.code].append(spectrum)
    ratios = {r.instrument: r for r in await sib.records(HvRatio, subject=station, last=10)}
    if not by_channel and not ratios:
        return None

    def draw() -> list[Figure]:
        return [
            noise_figures.distribution_figure(
                code, Distribution.of([(h.psd["periods_s"], h.psd["db"]) for h in hours])
            )
            for code, hours in sorted(by_channel.items())
        ] + [noise_figures.hv_figure(r.instrument, r.curve, r.peak_hz) for r in ratios.values()]

    figures = await asyncio.to_thread(draw)
    rows = [
        [
            code,
            len(hours),
            hours[-1].end,
            *np.median([(h.rms, h.density_ug) for h in hours], axis=0),
        ]
        for code, hours in sorted(by_channel.items())
    ]
    columns = ("channel", "hourly spectra", "until", "RMS (m/s²)", "density (µg/√Hz)")
    return Finding(
        source=station,
        tables=[Table("", columns, rows)],
        figures=lambda: figures,
        notes=[
            f"H/V of {r.instrument}: {WARNINGS.get(f, f)}" for r in ratios.values() for f in r.flags
        ],
    )
