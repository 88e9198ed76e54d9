"""The SeedLink 3 protocol, with no I/O: a handshake of lines, then numbered miniSEED records."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from adapters.seismic.components import Component
from adapters.seismic.formats.waveforms import component_from_trace, holds_motion
from adapters.seismic.obspy_support import obspy_reading
from sib import BadInput

PACKET_BYTES = 8 + 512
_SELECTION = re.compile(r"([A-Z\d]{1,2})[._]([A-Z\d]{1,5})(?::([A-Z\d?.! ]+))?")
_HEADER = re.compile(rb"SL([\dA-Fa-f]{6})")


@dataclass(frozen=True)
class Selection:
    network: str
    station: str
    channels: Sequence[str]

    @property
    def code(self) -> str:
        return f"{self.network}.{self.station}"


def selection(text: str) -> Selection:
    if not (found := _SELECTION.fullmatch(text.upper())):
        raise BadInput(f"{text!r} must look like IV.MODE or 'IV.MODE:HN?'")
    return Selection(found[1], found[2], (found[3] or "").split())


def handshake(wanted: Selection, received: Mapping[str, int]) -> Iterator[bytes]:
    """Yield the commands that select a station and resume after its last `received` record.

    The server answers each with OK or ERROR.
    """
    yield f"STATION {wanted.station} {wanted.network}\r\n".encode()
    yield from (f"SELECT {channel}\r\n".encode() for channel in wanted.channels)
    last = received.get(wanted.code)
    yield b"DATA\r\n" if last is None else f"DATA {(last + 1) & 0xFFFFFF:06X}\r\n".encode()


def sequence_number(packet: bytes) -> int | None:
    """Return the sequence number, or None for an INFO packet.

    Raise `ConnectionError` if the stream has lost its framing.
    """
    if packet.startswith(b"SLINFO"):
        return None
    if not (found := _HEADER.match(packet)):
        raise ConnectionError("it does not send SeedLink packets of 512-byte records")
    return int(found[1], 16)


def station_of(packet: bytes) -> str:
    network, station = (
        part.decode("ascii", "replace").strip() for part in (packet[26:28], packet[16:21])
    )
    return f"{network}.{station}"


def parse(packet: bytes) -> list[Component]:
    with obspy_reading("miniSEED") as obspy:
        traces = obspy.read(io.BytesIO(packet[8:]), format="MSEED", check_compression=False)
    return [
        component_from_trace(trace) for trace in traces if holds_motion(trace) and len(trace.data)
    ]
