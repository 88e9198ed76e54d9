"""Raspberry Shake's UDP packets, `{'EHZ', 1580372810.003, 16235, …}`, singly or as a file.

A packet names neither its station nor its rate, and its time is that of its first sample.
"""

import re
from pathlib import Path

import numpy as np

from adapters.seismic import components
from adapters.seismic.components import Component, Site
from adapters.seismic.formats import ascii
from sib import BadInput, Reader, ReadOptions, Recording

_PACKET = re.compile(
    r"\s*\{\s*'(\w{3})'\s*,\s*(\d{1,10}(?:\.\d*)?)((?:\s*,\s*-?\d{1,10})+)\s*\}\s*"
)
_UNNAMED = "AM.SHAKE"


def parse(packet: str, station: str) -> list[Component]:
    """Parse a packet. The closing `TERM` and a Boom's infrasound give no components."""
    if packet.strip() == "TERM":
        return []
    if not (found := _PACKET.fullmatch(packet)):
        raise BadInput("a Raspberry Shake packet looks like {'EHZ', 1580372810.003, 16235, 16274}")
    channel, values = found[1], np.array(found[3].split(",")[1:], dtype=np.float64)
    if channel == "HDF":
        return []
    rate_hz = 50.0 if channel.startswith("S") else 100.0
    first = np.datetime64(round(float(found[2]) * 1e6), "us")
    times = components.regular(first, rate_hz, len(values))
    code = f"{station}.00.{channel}"
    return [Component(site=Site(station), code=code, times=times, values=values, rate_hz=rate_hz)]


def _read(path: Path, options: ReadOptions) -> Recording:
    station = options.extra.get("station", _UNNAMED)
    return components.recording_of_packets(
        path, "Raspberry Shake packets", lambda line: parse(line, station), options
    )


reader = Reader(
    description="Raspberry Shake packets",
    recognises=lambda path, _: bool(_PACKET.match(ascii.head(path))),
    read=_read,
)
