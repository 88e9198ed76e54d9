"""The ASCII format of ESM and of today's ITACA (DYNA 1.2)."""

import re
from pathlib import Path

from adapters.common.clocks import first_time
from adapters.seismic import components
from adapters.seismic.components import Component, EventWindow, Site
from adapters.seismic.formats import ascii
from adapters.seismic.units import unit
from sib import BadInput, Reader, ReadOptions, Recording

_FORMAT = "ESM ASCII"


def _read(path: Path, options: ReadOptions) -> Recording:
    lines = ascii.lines_of(path)
    # The header's length differs between releases.
    first = 1 + max((at for at, line in enumerate(lines[:100]) if ":" in line), default=0)
    header = ascii.header(lines[:first])
    kind = header.get("DATA_TYPE", "ACCELERATION").upper()
    if "SPECTRUM" in kind or "DISPLACEMENT" in kind:
        note = f"It holds a {kind.lower()}, and was left out: give the acceleration's file."
        return components.description(path, _FORMAT, note)
    if not (stated := header.get("UNITS") or options.unit):
        raise BadInput("its header names no UNITS: give --unit")
    measures, size = unit(stated)
    values = ascii.samples("\n".join(lines[first:]), header.get("NDATA")) * size
    rate_hz = ascii.rate(header.get("SAMPLING_INTERVAL_S"))
    notes: list[str] = []
    timed = header.get("DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS", "")
    start = ascii.parse_time(timed)
    if start is None and options.start is None and re.search("[1-9]", timed):
        raise BadInput(
            f"the time of its first sample, {timed!r}, is not like 20160824_013629.104: "
            "correct it, or give --start"
        )
    if start is None and options.start is None:
        start = ascii.parse_time(
            f"{header.get('EVENT_DATE_YYYYMMDD')}_{header.get('EVENT_TIME_HHMMSS')}"
        )
        notes += [ascii.UNTIMED] if start else []
    site, cut = _site(header), _event_window(header)
    # A record and its processed version must not become one stream.
    location = header.get("LOCATION", "") + "P" * cut.processed
    component = Component(
        site=site,
        code=f"{site.code}.{location}.{header.get('STREAM', '').upper()}",
        times=components.regular(
            start or first_time(options.start, options, notes), rate_hz, len(values)
        ),
        values=values,
        rate_hz=rate_hz,
        measures=measures,
        cut=cut,
    )
    dated = bool(start or options.start)
    return components.recording_of(path, _FORMAT, [component], options, notes, dated=dated)


def _site(header: dict[str, str]) -> Site:
    latitude, longitude, elevation = (
        ascii.number(header.get(f"STATION_{key}"))
        for key in ("LATITUDE_DEGREE", "LONGITUDE_DEGREE", "ELEVATION_M")
    )
    code = f"{header.get('NETWORK', '')}.{header.get('STATION_CODE', '')}".upper()
    return Site(
        code, header.get("STATION_NAME"), components.position(latitude, longitude), elevation
    )


def _event_window(header: dict[str, str]) -> EventWindow:
    km = ascii.number(header.get("EPICENTRAL_DISTANCE_KM"))
    return EventWindow(
        processed=bool(ascii.number(header.get("LOW_CUT_FREQUENCY_HZ")))
        or bool(re.match(r"manual|automatic", header.get("PROCESSING", ""), re.I)),
        magnitude=ascii.number(header.get("MAGNITUDE_W") or header.get("MAGNITUDE_L")),
        distance_m=None if km is None else km * 1000,
    )


reader = Reader(
    description="ESM and ITACA ASCII",
    recognises=lambda path, _: bool(
        re.search(r"(?im)^\s*SAMPLING_INTERVAL_S\s*:", ascii.head(path))
    ),
    read=_read,
)
