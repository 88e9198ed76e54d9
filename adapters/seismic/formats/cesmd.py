"""CESMD's corrected accelerograms (CSMIP Volume 2), whose channels follow each other."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

from adapters.common.clocks import first_time
from adapters.seismic import components
from adapters.seismic.components import Component, EventWindow, Site
from adapters.seismic.formats import ascii
from adapters.seismic.units import unit
from sib import BadInput, Reader, ReadOptions, Recording

_TITLE = "corrected accelerogram"
_DATA = re.compile(
    r"(\d+) points of accel data equally spaced at\s+([.\d]+) sec.*? in\s+([a-z/2]+)"
    r"(?:.*\(\d+f(\d+)\.)?",
    re.I,
)
_START = re.compile(
    r"(?:Start|Trigger) time:\s*(\d+)/ ?(\d+)/(\d+),\s*(\d+): ?(\d+):\s*([.\d]+) (?:UTC|GMT)", re.I
)
_STATION = re.compile(r"Station No\.\s*(\w+)\s+([.\d]+)([NS]),\s*([.\d]+)([EW]).*\n(.{0,40})", re.I)


def _read(path: Path, options: ReadOptions) -> Recording:
    lines = ascii.lines_of(path)
    starts = [at for at, line in enumerate(lines) if line.lstrip().lower().startswith(_TITLE)]
    notes: list[str] = []
    channels = [
        _channel(lines[first:last], options, notes)
        for first, last in zip(starts, [*starts[1:], len(lines)], strict=True)
    ]
    dated = bool(options.start or _START.search("\n".join(lines[:30])))
    return components.recording_of(path, "CSMIP V2", channels, options, notes, dated=dated)


def _channel(lines: list[str], options: ReadOptions, notes: list[str]) -> Component:
    at, data = next(
        ((i, m) for i, line in enumerate(lines) if (m := _DATA.search(line))), (0, None)
    )
    header = "\n".join(lines[:at])
    direction = re.search(r"Chan\s+(\d+):\s*(\w+)", header, re.I)
    if data is None or direction is None:
        raise BadInput("a channel lacks its number or its acceleration: fetch the file again")
    if not any(line.lstrip().startswith("/&") for line in lines[at:]):
        raise BadInput(f"channel {direction[1]} is cut short: fetch the file again")
    width, fields = int(data[4] or 10) or 10, []
    for line in lines[at + 1 :]:
        if "points of" in line.lower() or line.lstrip().startswith("/&"):
            break
        fields += [line[first : first + width] for first in range(0, len(line), width)]
    measures, size = unit(data[3])
    values, rate_hz = ascii.samples(" ".join(fields), data[1]) * size, ascii.rate(data[2])
    site, start = _site(header), _start(header) or first_time(options.start, options, notes)
    # A structure has many sensors of one direction: each three channels count as an instrument.
    location = (int(direction[1]) - 1) // 3 or ""
    return Component(
        site=site,
        code=f"{site.code}.{location}.{direction[2].upper()}",
        times=components.regular(start, rate_hz, len(values)),
        values=values,
        rate_hz=rate_hz,
        measures=measures,
        cut=EventWindow(processed=True),
    )


def _site(header: str) -> Site:
    if not (found := _STATION.search(header)):
        return Site("CE.unknown")
    latitude, longitude = (
        (ascii.number(found[at]) or 0) * (-1 if found[at + 1] in "SWsw" else 1) for at in (2, 4)
    )
    return Site(f"CE.{found[1]}", found[6].strip(), components.position(latitude, longitude))


def _start(header: str) -> datetime | None:
    if not (found := _START.search(header)):
        return None
    month, day, year, hour, minute = map(int, found.groups()[:5])
    year += 0 if year > 99 else 2000 if year < 60 else 1900
    try:
        minute_began = datetime(year, month, day, hour, minute, tzinfo=UTC)
        return minute_began + timedelta(seconds=float(found[6]))
    except (ValueError, OverflowError):
        raise BadInput(f"{found[0]!r} is not a date: correct it") from None


reader = Reader(
    description="CESMD V2",
    recognises=lambda path, _: ascii.head(path).lower().startswith(_TITLE),
    read=_read,
)
