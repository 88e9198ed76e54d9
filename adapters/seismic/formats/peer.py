"""PEER's AT2 and VT2 files, of NGA-West2 and of the older database."""

import re
import zlib
from pathlib import Path

from adapters.common.clocks import first_time
from adapters.seismic import components
from adapters.seismic.components import Component, EventWindow, Site
from adapters.seismic.formats import ascii
from adapters.seismic.units import unit
from sib import BadInput, Reader, ReadOptions, Recording

_UNITS = re.compile(r"TIME (?:SERIES|HISTORY) IN UNITS OF\s+([A-Z/]+(?:\^|\*\*)?[2²]?)", re.I)
_SIZES = (
    re.compile(r"NPTS\s*=\s*(\d+)[\s,]*DT\s*=\s*(\d*,\d[-+\dE]*|[-+.\dE]+)", re.I),
    re.compile(r"(\d+)\s+([-+.,\dE]+)\s+NPTS\s*,\s*DT", re.I),
)


def _recognises(path: Path, _: bytes) -> bool:
    text = ascii.head(path)[:1000]
    return any(form.search(text) for form in _SIZES)


def _read(path: Path, options: ReadOptions) -> Recording:
    lines = ascii.lines_of(path)
    sizes = ((at, form.search(line)) for at, line in enumerate(lines[:20]) for form in _SIZES)
    at, size = next((pair for pair in sizes if pair[1]), (0, None))
    if size is None:
        raise BadInput("its header lacks a line like `NPTS= 4000, DT= .005 SEC`")
    stated = _UNITS.search("\n".join(lines[:at]))
    if not (spelling := stated[1] if stated else options.unit):
        raise BadInput("its header names no unit: give --unit")
    measures, factor = unit(spelling)
    values = ascii.samples("\n".join(lines[at + 1 :]), size[1]) * factor
    # The title is: earthquake, date, station, direction.
    title = re.sub(r"\s*\([^()]*\)\s*$", "", lines[max(0, at - 2)])
    record, _, direction = (" ".join(part.split()) for part in title.rpartition(","))
    numbered = re.match(r"RSN\d+", path.name, re.I)
    code = numbered[0].upper() if numbered else f"{zlib.crc32(record.upper().encode()):08X}"
    site = Site(f"PEER.{code}", record.rpartition(",")[2].strip())
    notes: list[str] = []
    rate_hz = ascii.rate(size[2])
    component = Component(
        site=site,
        code=f"{site.code}..{direction.replace('.', '').upper()}",
        times=components.regular(first_time(options.start, options, notes), rate_hz, len(values)),
        values=values,
        rate_hz=rate_hz,
        measures=measures,
        cut=EventWindow(processed=True),
    )
    dated = options.start is not None
    return components.recording_of(path, "PEER", [component], options, notes, dated=dated)


reader = Reader(description="PEER AT2", recognises=_recognises, read=_read)
