"""Reads WAV files as sound profiles, even if a power cut left the header unfinished."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapters.common.clocks import from_seconds
from adapters.formats.sound_profile import Profiler, Samples
from ontology import SIB, sound
from sib import BadInput, Reader, ReadOptions, Recording, Signal

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_ENCODINGS = {
    (_PCM, 1): "PCM_U8",
    (_PCM, 2): "PCM_16",
    (_PCM, 3): "PCM_24",
    (_PCM, 4): "PCM_32",
    (_FLOAT, 4): "FLOAT",
    (_FLOAT, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
_LOWEST_HZ, _HIGHEST_HZ = 1000, 384_000
_VALUES_AT_ONCE = 1 << 18
_MAX_CHUNKS = 1000


@dataclass(frozen=True)
class _Layout:
    encoding: str
    channels: int
    rate_hz: int
    width: int
    """Bytes in one sample of one channel."""
    offset: int
    frames: int


def _layout(file: io.BufferedReader, length: int, notes: list[str]) -> _Layout:
    """Parse the header, and find the true length of the audio data.

    libsndfile is not used here: it trusts a size of zero, or one last updated minutes before the
    end.
    """
    at, fmt_chunk, long_size = 12, b"", None
    for _ in range(_MAX_CHUNKS):
        file.seek(at)
        if len(head := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", head)
        at += 8
        if name == b"fmt ":
            fmt_chunk = file.read(min(size, 40))
        elif name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        elif name == b"data" and len(fmt_chunk) >= 16:
            size = size if long_size is None else long_size
            if not _has_valid_end(file, at + size, length):
                size = length - at
                notes.append("Its header is unfinished: all the sound that it holds was read.")
            return _described(fmt_chunk, at, size)
        at += size + size % 2
    raise BadInput("its WAV header is damaged, or no sound follows it: copy it again")


def _has_valid_end(file: io.BufferedReader, end: int, length: int) -> bool:
    """Return whether the declared audio data is followed by the file's end or another chunk."""
    if end + 8 > length:
        return end <= length
    for at in (end, end + 1):
        file.seek(at)
        head = file.read(8)
        named = head[:4].replace(b" ", b"").replace(b"_", b"").isalnum()
        fits = at + 8 + int.from_bytes(head[4:], "little") <= length + 1
        if (named and fits) or (head[:3] == b"TAG" and length - at == 128) or head[:3] == b"ID3":
            return True
    return False


def _described(fmt_chunk: bytes, offset: int, size: int) -> _Layout:
    kind, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", fmt_chunk)
    if kind == _EXTENSIBLE:
        kind = int.from_bytes(fmt_chunk[24:26], "little")
    width = -(-bits // 8)
    if (kind, width) not in _ENCODINGS or not 1 <= channels <= 64:
        raise BadInput("its sound is compressed, or its header damaged: save it as 16-bit PCM")
    if not _LOWEST_HZ <= rate_hz <= _HIGHEST_HZ:
        raise BadInput(f"it says that it has {rate_hz} samples a second: give 1 to 384 kHz")
    frames = size // (width * channels)
    return _Layout(_ENCODINGS[kind, width], channels, rate_hz, width, offset, frames)


def _blocks(
    file: io.BufferedReader, layout: _Layout, channel: int, block_frames: int
) -> Iterator[Samples]:
    # Once it has freed so large a block, glibc stops giving each block's working memory back to
    # the system. Faulting that in again took over half of the time.
    np.empty(1 << 24, np.uint8)
    file.seek(layout.offset)
    for first in range(0, layout.frames, block_frames):
        yield _next_samples(file, layout, channel, min(block_frames, layout.frames - first))


def _next_samples(file: io.BufferedReader, layout: _Layout, channel: int, count: int) -> Samples:
    stride = layout.width * layout.channels
    data = np.empty(1 + count * stride, np.uint8)  # with a spare byte in front, for 24 bits
    if file.readinto(data[1:].data) < count * stride:
        raise BadInput("it shrank while it was read: wait until it is written, and try again")

    def picked(kind: str, early: int = 0) -> np.ndarray:
        return np.ndarray(count, kind, data, 1 + channel * layout.width - early, (stride,))

    if layout.encoding in ("FLOAT", "DOUBLE"):
        with np.errstate(all="ignore"):
            samples: Samples = picked(f"<f{layout.width}").astype(np.float32)
        if not (samples.min() > -1e6 and samples.max() < 1e6):
            raise BadInput("some of its samples are not numbers: export it again")
        return samples
    if layout.encoding == "PCM_U8":
        return _scaled((picked("u1") ^ 128).view(np.int8), 8)
    if layout.encoding == "PCM_24":
        counts = picked("<i4", early=1).copy()  # quicker than shifting them where they lie
        counts >>= 8
        return _scaled(counts, 24)
    if layout.encoding.startswith("PCM"):
        return _scaled(picked(f"<i{layout.width}"), 8 * layout.width)
    import soundfile

    raw = {"format": "RAW", "subtype": layout.encoding, "channels": 1, "samplerate": 8000}
    samples = soundfile.read(io.BytesIO(picked("u1").tobytes()), dtype="float32", **raw)[0]
    return samples


def _scaled(counts: np.ndarray, bits: int) -> Samples:
    samples = counts.astype(np.float32)
    samples *= np.float32(2.0 ** (1 - bits))
    return samples


def _channel(
    file: io.BufferedReader, layout: _Layout, options: ReadOptions, notes: list[str]
) -> int:
    """Return the requested channel, or else the loudest.

    Channels are not mixed, because two of opposite polarity would cancel.
    """
    if (asked := options.extra.get("channel")) is not None:
        if asked not in map(str, range(1, layout.channels + 1)):
            raise BadInput(f"--option channel={asked} must be from 1 to {layout.channels}")
        return int(asked) - 1
    if layout.channels == 1:
        return 0
    stride, power = layout.width * layout.channels, np.zeros(layout.channels)
    count = min(layout.frames, layout.rate_hz // 4)
    for first in np.linspace(0, layout.frames - count, 100).astype(int):
        for channel in range(layout.channels):
            file.seek(layout.offset + first * stride)
            power[channel] += _next_samples(file, layout, channel, count).var()
    chosen = int(np.argmax(power >= 0.9 * power.max()))
    notes.append(f"Channel {chosen + 1} of {layout.channels} was read (see --option channel=N).")
    return chosen


def _read(path: Path, options: ReadOptions) -> Recording:
    recording = Recording(source=str(path), format="WAV", dated=options.start is not None)
    with path.open("rb") as file:
        layout = _layout(file, path.stat().st_size, recording.notes)
        profiler = Profiler(layout.rate_hz)
        if layout.frames < profiler.frame:
            raise BadInput("it holds less than 50 ms of sound")
        channel = _channel(file, layout, options, recording.notes)
        block_frames = max(1, _VALUES_AT_ONCE // profiler.frame) * profiler.frame
        blocks = _blocks(file, layout, channel, block_frames)
        rows = np.concatenate([profiler.feed(block) for block in blocks])
    rate_hz = layout.rate_hz / profiler.frame
    profile = Signal(
        observed_property=SIB.SoundProfile,
        times=from_seconds(np.arange(len(rows)) / rate_hz, options, recording.notes),
        values=rows,
        channels=sound.CHANNELS,
        rate_hz=rate_hz,
    )
    recording.signals.append(profile)
    return recording


reader = Reader(
    description="WAV sound",
    recognises=lambda _, head: head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE",
    read=_read,
)
