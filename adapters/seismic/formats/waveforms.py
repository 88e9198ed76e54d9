"""miniSEED, SAC and K-NET, through ObsPy."""

import io
import re
import struct
from dataclasses import replace
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from adapters.common.clocks import first_time
from adapters.common.truncation import handle_truncation
from adapters.seismic import components
from adapters.seismic.components import Component, EventWindow, Site
from adapters.seismic.formats import ascii, catalogue
from adapters.seismic.formats.stationxml import Inventory, read_inventories
from adapters.seismic.obspy_support import obspy_reading
from ontology import SIB
from ontology.seismic import SeismicChannel
from sib import BadInput, Reader, ReadOptions, Recording, to_datetime

_MSEED = re.compile(rb"[\d \0]{6}[DRQMV][ \0*]")
_SAC_HEADER, _SAC_VERSION_AT = 632, 304
_SAC_KINDS = {7: SIB.GroundVelocity, 8: SIB.GroundAcceleration}
_MIN_NANOMETRES = 1e4
"""A weaker record that claims nm/s² or nm/s is far more likely to be in g, gal or SI."""


def component_from_trace(trace: Any, rate_hz: float | None = None) -> Component:
    """Convert an ObsPy trace to a component in counts."""
    stats = trace.stats
    site, rate_hz = Site(f"{stats.network}.{stats.station}"), rate_hz or float(stats.sampling_rate)
    return Component(
        site=site,
        code=f"{site.code}.{stats.location.strip(' -')}.{stats.channel}",
        times=components.regular(stats.starttime.datetime, rate_hz, len(trace.data)),
        values=np.asarray(trace.data, dtype=np.float64),
        rate_hz=rate_hz,
    )


def holds_motion(trace: Any) -> bool:
    """Return whether a trace is ground motion, and not a log or a state-of-health channel."""
    housekeeping = re.fullmatch(r"LOG|ACE|OCF|.[CDEIKMOQRW].", trace.stats.channel)
    return trace.data.dtype.kind in "iuf" and trace.stats.sampling_rate > 0 and not housekeeping


def sac_rate(interval: float) -> float:
    """Return the roundest rate that matches the stored interval to float32 precision."""
    for digits in range(1, 7):
        for rate in (float(f"{1 / interval:.{digits}g}"), 1 / float(f"{interval:.{digits}g}")):
            if abs(rate * interval - 1) < 2.5e-7:
                return rate
    return 1 / interval


def _described(
    component: Component, inventory: Inventory, options: ReadOptions, notes: list[str]
) -> Component:
    """Add the site, calibration and earthquake from the accompanying files."""
    start, end = to_datetime(component.times[0]), to_datetime(component.times[-1])
    site = inventory.sites.get(component.site.code, component.site)
    epochs = inventory.during(component.code, start, end)
    if not epochs and any(epoch.code == component.code for epoch in inventory.epochs):
        notes.append(f"No epoch of {component.code} in the StationXML covers {start:%Y-%m-%d}.")
    cut = component.cut or catalogue.find_event_window(options.others, start, end, site.position)
    component = replace(component, site=site, epochs=epochs or component.epochs, cut=cut)
    if any(e.sensitivity for e in epochs) and (component.values != component.values.round()).any():
        if options.unit is not None:
            bare = [replace(each, sensitivity=None, response=None) for each in epochs]
            return replace(component, epochs=bare)
        notes.append(
            f"{component.code} is not in whole counts, yet was calibrated by the StationXML: "
            "if it is already corrected, give its --unit."
        )
    return component


def _read_mseed(path: Path, options: ReadOptions) -> Recording:
    notes: list[str] = []
    inventory = read_inventories(options.others)
    with obspy_reading("miniSEED", notes) as obspy:
        traces = obspy.read(io.BytesIO(path.read_bytes()), format="MSEED")
    if others := sorted({trace.id for trace in traces if not holds_motion(trace)}):
        notes.append(f"These are not ground motion, and were left out: {', '.join(others)}.")
    if path.stat().st_size % min(trace.stats.mseed.record_length for trace in traces):
        handle_truncation("it ends within a record", options, notes)
    found = [
        _described(component_from_trace(trace), inventory, options, notes)
        for trace in traces
        if holds_motion(trace) and len(trace.data)
    ]
    return components.recording_of(path, "miniSEED", found, options, [*dict.fromkeys(notes)])


def _is_sac(_: Path, head: bytes) -> bool:
    return len(head) >= _SAC_HEADER and any(
        struct.unpack_from(f"{order}i", head, _SAC_VERSION_AT)[0] in (6, 7)
        and 0 < struct.unpack_from(f"{order}f", head)[0] < 1e5
        for order in "<>"
    )


def _read_sac(path: Path, options: ReadOptions) -> Recording:
    notes: list[str] = []
    with obspy_reading("SAC") as obspy:
        (trace,) = obspy.read(io.BytesIO(path.read_bytes()), format="SAC")
    header = {key: float(v) for key, v in trace.stats.sac.items() if not isinstance(v, str)}
    header = {key: value for key, value in header.items() if np.isfinite(value)}
    if not header.get("leven", 1) or header.get("iftype", 1) != 1 or not len(trace.data):
        raise BadInput("it is not an evenly sampled time series")
    component = component_from_trace(trace, sac_rate(header["delta"]))
    place = components.position(header.get("stla"), header.get("stlo"))
    site = replace(component.site, position=place, elevation_m=header.get("stel"))
    code = component.code
    # A station with an accelerometer and a seismometer may call both verticals Z.
    if len(trace.stats.channel) < 3 and (sensor := trace.stats.sac.get("kinst", "").strip()):
        code = f"{site.code}.{sensor.replace('.', '')}.{trace.stats.channel}"
    component = replace(component, site=site, code=code)
    # Inclination is often left at 0, so a Z, N or E in the code takes precedence.
    if header.get("cmpinc") in (0, 90, 180) and not code.endswith(("Z", "N", "E")):
        epoch = SeismicChannel(subject=site.code, code=code, vertical=header["cmpinc"] != 90)
        component = replace(component, epochs=[epoch])
    if "mag" in header and "dist" in header:
        cut = EventWindow(False, round(header["mag"], 2), round(abs(header["dist"]) * 1000))
        component = replace(component, cut=cut)
    if "nzyear" not in header:
        start = first_time(options.start, options, notes)
        times = components.regular(start, component.rate_hz, len(trace.data))
        component = replace(component, times=times)
    component = _described(component, read_inventories(options.others), options, notes)
    if options.unit is None and (measures := _SAC_KINDS.get(int(header.get("idep", 0)))):
        component = _in_nanometres(replace(component, measures=measures), notes)
    dated = "nzyear" in header or options.start is not None
    return components.recording_of(path, "SAC", [component], options, notes, dated=dated)


def _in_nanometres(component: Component, notes: list[str]) -> Component:
    unit = "nm/s" + "²" * (component.measures == SIB.GroundAcceleration)
    if any(epoch.sensitivity for epoch in component.epochs):
        return replace(component, measures=SIB.GroundCounts)
    if not np.ptp(component.values) >= _MIN_NANOMETRES:
        notes.append(f"Its header implies {unit}, but its values are too small: give its --unit.")
        return replace(component, measures=SIB.GroundCounts)
    notes.append(f"It was read in {unit}, as its header implies. If it is not, give its --unit.")
    return replace(component, values=component.values * 1e-9)


def _read_knet(path: Path, options: ReadOptions) -> Recording:
    written = [line.rstrip() for line in ascii.lines_of(path)]
    # Each count ends in the eighth of nine columns.
    before, last = (len(line) % 9 for line in ["", *written][-2:])
    if before == 8 != last:
        raise BadInput("its last line is cut short: fetch it again")
    lines = list(dropwhile(lambda line: not line.startswith("Origin"), map(str.strip, written)))
    with obspy_reading("K-NET ASCII") as obspy:
        (trace,) = obspy.read(io.BytesIO("\n".join(lines).encode() + b"\n"), format="KNET")
    header, component = trace.stats.knet, component_from_trace(trace)
    declared = round(header.duration * component.rate_hz)
    if not len(component.values) >= max(1, declared):
        raise BadInput(
            f"its header declares {declared} samples, and it holds {len(component.values)}: "
            "it is cut short, so fetch it again"
        )
    place, epicentre = (
        components.position(*pair)
        for pair in ((header.stla, header.stlo), (header.evla, header.evlo))
    )
    # KiK-net numbers its sensors: 1 is in the borehole, and 2 at the surface.
    direction, sensor = trace.stats.channel[:2], trace.stats.channel[2:]
    component = replace(
        component,
        site=replace(component.site, position=place, elevation_m=header.stel),
        code=f"{component.site.code}.{sensor}.{direction}",
        # Remove the mean, as NIED does for the peak that it states.
        values=(component.values - component.values.mean()) * trace.stats.calib,
        measures=SIB.GroundAcceleration,
        cut=EventWindow(
            False, header.mag, place.distance_m(epicentre) if place and epicentre else None
        ),
    )
    return components.recording_of(path, "K-NET ASCII", [component], options)


mseed_reader = Reader(
    description="miniSEED",
    recognises=lambda _, head: bool(_MSEED.match(head)) and len(head) >= 128,
    read=_read_mseed,
)
sac_reader = Reader(description="SAC", recognises=_is_sac, read=_read_sac)
knet_reader = Reader(
    description="K-NET and KiK-net ASCII",
    recognises=lambda path, _: bool(re.search(r"Origin Time.*\s+Lat\.", ascii.head(path))),
    read=_read_knet,
)
