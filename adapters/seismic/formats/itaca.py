"""ITACA's older `.cor.acc` files, with the `.metadata` row that may lie beside them."""

import csv
import re
from pathlib import Path

from adapters.common.clocks import first_time
from adapters.seismic import components
from adapters.seismic.components import Component, EventWindow, Site
from adapters.seismic.formats import ascii
from adapters.seismic.units import unit
from sib import BadInput, Reader, ReadOptions, Recording

_FORMAT = "ITACA ASCII"
_SERIES = re.compile(r"time series in\s+(\S+)", re.I)


def _recognises(path: Path, _: bytes) -> bool:
    text = ascii.head(path)
    return (
        "time increment (s)" in text.lower()
        or text.startswith("Per(s)PSA")
        or (path.suffix == ".metadata" and "event.datetime" in text)
    )


def _read(path: Path, options: ReadOptions) -> Recording:
    lines = ascii.lines_of(path)
    if path.suffix == ".metadata" or lines[0].lstrip().startswith("Per(s)"):
        return components.description(path, "ITACA metadata or spectrum")
    for at, line in enumerate(lines[:40]):
        if series := _SERIES.search(line):
            header, body = ascii.header(lines[:at]), "\n".join(lines[at + 1 :])
            break
    else:
        raise BadInput("its header lacks the line `… time series in m/s/s`: fetch it again")
    measures, size = unit(series[1])
    values = ascii.samples(body, header.get("NUMBER OF DATA")) * size
    rate_hz, metadata = ascii.rate(header.get("TIME INCREMENT (S)")), _metadata(path)
    start = None if options.start else ascii.parse_time(header.get("EVENT DATE & TIME", ""))
    notes = [ascii.UNTIMED] if start else []
    code, _, name = (part.strip() for part in header.get("STATION CODE / NAME", "").partition("/"))
    latitude, longitude, elevation = (
        ascii.number(metadata.get(f"station.{key}"))
        for key in ("latitude", "longitude", "altitude")
    )
    site = Site(f"ITACA.{code}", name, components.position(latitude, longitude), elevation)
    km = ascii.number(metadata.get("distance_repi"))
    component = Component(
        site=site,
        code=f"{site.code}..{header.get('ORIENTATION', '').upper()}",
        times=components.regular(
            start or first_time(options.start, options, notes), rate_hz, len(values)
        ),
        values=values,
        rate_hz=rate_hz,
        measures=measures,
        cut=EventWindow(
            processed=bool(re.search(r"[1-9]", header.get("FILTER CUT-OFF FREQUENCY (HZ)", ""))),
            magnitude=ascii.number(metadata.get("event.pref_mag")),
            distance_m=None if km is None else km * 1000,
        ),
    )
    dated = bool(start or options.start)
    return components.recording_of(path, _FORMAT, [component], options, notes, dated=dated)


def _metadata(path: Path) -> dict[str, str]:
    beside = path.with_name(f"{path.name.partition('_')[0]}.metadata")
    try:
        return next(csv.DictReader(ascii.lines_of(beside)), {})
    except (BadInput, csv.Error):
        return {}


reader = Reader(description="ITACA .cor.acc", recognises=_recognises, read=_read)
