"""Reads a capture file of the raw bytes that a strap sent."""

from pathlib import Path

from adapters.common.clocks import to_utc
from adapters.devices.zephyr.decoder import Decoder
from adapters.devices.zephyr.frames import Framer
from adapters.devices.zephyr.packets import KINDS
from sib import BadInput, Reader, ReadOptions, Recording


def _recognises(_: Path, head: bytes) -> bool:
    frames = Framer().feed(head, last=True)
    return any(f.id in KINDS and len(f.payload) == KINDS[f.id].length for f in frames)


def _read(path: Path, options: ReadOptions) -> Recording:
    decoder = Decoder()
    decoder.feed(path.read_bytes(), last=True)
    notes = decoder.damage()
    signals = decoder.take(lambda clock: to_utc(clock, options, notes, device_clock=True), notes)
    if not signals:
        raise BadInput(f"it holds no BioHarness packet that can be used. {' '.join(notes)}")
    return Recording(source=str(path), format="BioHarness capture", signals=signals, notes=notes)


# Generic, since any long binary file may hold a valid frame by chance.
reader = Reader(
    description="Zephyr BioHarness byte captures", recognises=_recognises, read=_read, generic=True
)
