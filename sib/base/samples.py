"""Chunks of samples, and their compressed form."""

import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ontology import Iri
from sib.base.clock import DAY, SECOND, to_micros
from sib.errors import BadInput

MAX_VALUES = 1 << 18
"""In one encoded chunk. The client splits longer ones."""
EARLIEST, LATEST = -5_364_662_400 * SECOND, 7_258_118_400 * SECOND  # the years 1800 and 2200
MOST_AHEAD = DAY
"""How far a reading may be dated ahead of the broker's clock. It allows for a wrong time zone."""
_HEADER = struct.Struct("<BIH")
_PLAIN, _DEFLATED = 0, 1
_ONE_VALUE = _HEADER.pack(_PLAIN, 1, 0)
_ONE_SAMPLE = struct.Struct(f"<{_HEADER.size}xqd")
ROW = struct.Struct("<qd")
"""A sample's time and value. The encoding of a single sample is a header and this."""
ROW_START = _HEADER.size
_ROWS = np.dtype([("time", "<M8[us]"), ("value", "<f8")])
_SINGLES = np.dtype([("head", f"V{_HEADER.size}"), ("time", "<M8[us]"), ("value", "<f8")])
_TIME = np.dtype("datetime64[us]")
_WORTH_DEFLATING = 16


class Chunk:
    """Samples of one stream.

    Args:
        stream: The `Stream`'s IRI.
        times: Rising times: a `datetime64` array in UTC, or datetimes with a zone.
        values: One value for each time, or one row with a column for each channel. NaN is a
            missing value.

    Raises:
        BadInput: The times do not rise, lie outside 1800 to 2200, or do not match the values.

    Example:
        >>> pulse = Stream(subject="bed-7", observed_property=SIB.HeartRate)
        >>> chunk = Chunk.regular(pulse.iri, datetime(2026, 1, 31, tzinfo=UTC), 2.0, [70, 72, 71])
        >>> chunk.seconds.tolist(), chunk[1:].values.tolist()
        ([0.0, 0.5, 1.0], [72.0, 71.0])
    """

    __slots__ = ("stream", "times", "values")

    def __init__(
        self, stream: str, times: NDArray[np.datetime64] | Sequence[datetime], values: ArrayLike
    ) -> None:
        if not isinstance(times, np.ndarray):
            times = np.array([to_micros(t) for t in times], dtype=np.int64).view("datetime64[us]")
        if times.dtype.kind != "M" or times.ndim != 1:
            raise BadInput("a chunk's times must be datetimes, or one datetime64 array in UTC")
        self.stream = Iri(stream)
        self.times: NDArray[np.datetime64] = times.astype("datetime64[us]", copy=False)
        self.values: NDArray[np.float64] = np.asarray(values, dtype=np.float64)
        if self.values.ndim not in (1, 2) or len(self.values) != len(times):
            raise BadInput(
                f"a chunk has {len(times)} times, and values of shape {self.values.shape}: "
                "give one value, or one row of values, for each time"
            )
        micros = self.micros
        if len(micros) > 1 and not (micros[1:] > micros[:-1]).all():
            raise BadInput("a chunk's times must rise: sort them, and give each time once")
        if len(micros) and not (micros[0] >= EARLIEST and micros[-1] < LATEST):
            raise BadInput("a chunk's times must lie between the years 1800 and 2200")

    @classmethod
    def regular(cls, stream: str, start: datetime, rate_hz: float, values: ArrayLike) -> Self:
        """Return a chunk of `values` that are `1 / rate_hz` seconds apart, the first at `start`."""
        values = np.asarray(values, dtype=np.float64)
        offsets = np.rint(np.arange(len(values)) * (SECOND / rate_hz)).astype(np.int64)
        return cls(stream, (to_micros(start) + offsets).view("datetime64[us]"), values)

    @property
    def micros(self) -> NDArray[np.int64]:
        """`times` as microseconds since 1970."""
        return self.times.view(np.int64)

    @property
    def seconds(self) -> NDArray[np.float64]:
        """`times` as seconds since the first sample."""
        return (self.micros - self.micros[:1]) / SECOND

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, selection: slice | NDArray[Any]) -> "Chunk":
        return Chunk(self.stream, self.times[selection], self.values[selection])

    def __repr__(self) -> str:
        span = f" from {self.times[0]} to {self.times[-1]}" if len(self) else ""
        return f"<Chunk of {len(self)} samples of {self.stream}{span}>"


def between(chunk: Chunk, start: int, end: int) -> Chunk:
    first, last = chunk.micros.searchsorted((start, end)).tolist()
    if last - first == len(chunk):
        return chunk
    return _unchecked(chunk.stream, chunk.times[first:last], chunk.values[first:last])


def merge(stream: str, chunks: Sequence[Chunk]) -> Chunk:
    """One chunk in order of time. Of two samples at one time, that of the later chunk stays."""
    chunks = [chunk for chunk in chunks if len(chunk)]
    if len(chunks) <= 1:
        return chunks[0] if chunks else Chunk(stream, [], [])
    times = np.concatenate([chunk.times for chunk in chunks])
    values = np.concatenate([chunk.values for chunk in chunks])
    if not (times.view(np.int64)[1:] > times.view(np.int64)[:-1]).all():
        order = np.argsort(times, kind="stable")
        order = order[np.append(times[order][1:] != times[order][:-1], True)]
        times, values = times[order], values[order]
    return _unchecked(stream, times, values)


def split(chunk: Chunk, most_values: int = MAX_VALUES) -> Iterator[Chunk]:
    step = max(1, most_values * len(chunk) // max(1, chunk.values.size))
    if 0 < len(chunk) <= step:
        yield chunk
    else:
        yield from (chunk[first : first + step] for first in range(0, len(chunk), step))


def encode(chunk: Chunk, *, deflate: bool = True) -> bytes:
    """Lossless. Times become differences, and bytes are grouped by their place in the word."""
    if chunk.values.shape == (1,):
        return _ONE_VALUE + ROW.pack(chunk.micros.item(), chunk.values.item())
    columns = chunk.values.shape[1] if chunk.values.ndim == 2 else 0
    if len(chunk) < _WORTH_DEFLATING or not deflate:
        body = chunk.micros.astype("<i8").tobytes() + chunk.values.astype("<f8").tobytes()
        return _HEADER.pack(_PLAIN, len(chunk), columns) + body
    steps = np.diff(chunk.micros, prepend=0).astype("<i8")
    words = np.concatenate([steps, chunk.values.T.astype("<f8").ravel().view("<i8")])
    planes = words.view(np.uint8).reshape(-1, 8).T.tobytes()
    return _HEADER.pack(_DEFLATED, len(chunk), columns) + zlib.compress(planes, 1)


def decode_all(stream: str, blocks: Iterable[bytes]) -> Iterator[Chunk]:
    """Blocks in order of time. A live stream's, of one sample each, are read together."""
    for single, run in groupby(blocks, is_single):
        if single:
            rows = np.frombuffer(b"".join(run), _SINGLES)
            yield Chunk(stream, rows["time"].copy(), rows["value"].copy())
        else:
            yield from (decode(stream, data) for data in run)


def is_single(data: bytes) -> bool:
    """Return whether an encoded chunk is one sample of one value."""
    return len(data) == _ONE_SAMPLE.size and data.startswith(_ONE_VALUE)


def join_singles(chunks: list[bytes]) -> list[bytes]:
    """Return encoded single samples as one chunk, or as they are unless their times rise."""
    if len(chunks) == 1:
        return chunks
    rows = np.frombuffer(b"".join(chunks), _SINGLES)
    micros = rows["time"].astype("<i8")
    if not (micros[1:] > micros[:-1]).all():
        return chunks
    return [_HEADER.pack(_PLAIN, len(rows), 0) + micros.tobytes() + rows["value"].tobytes()]


def encode_row(row: bytes) -> bytes:
    return _ONE_VALUE + row


def decode_rows(stream: str, rows: bytes) -> Chunk:
    """Decode rows that are known to be in order of time."""
    table = np.frombuffer(rows, _ROWS)
    return _unchecked(stream, table["time"].copy(), table["value"].copy())


def _unchecked(stream: str, times: NDArray[np.datetime64], values: NDArray[np.float64]) -> Chunk:
    chunk = Chunk.__new__(Chunk)
    chunk.stream, chunk.times, chunk.values = Iri(stream), times, values
    return chunk


def period_of(data: bytes) -> tuple[int, int]:
    """Return the times of an encoded chunk's first and last samples."""
    if is_single(data):
        micros = _ONE_SAMPLE.unpack(data)[0]
        return micros, micros
    times = decode("", data).micros
    return int(times[0]), int(times[-1])


APPENDED = "appended"
"""In place of an event's origin, this marks a live chunk that was its stream's newest."""


class Deferral(NamedTuple):
    """Lets a stream's samples from `low` to `high` wait, if they arrive by `until`."""

    low: float
    high: float
    wait: int
    until: int


def may_wait(deferral: Deferral, arrival: int, data: bytes) -> bool:
    if arrival > deferral.until or not is_single(data):
        return False
    value = _ONE_SAMPLE.unpack(data)[1]
    return not (value < deferral.low or value > deferral.high)  # a missing value may wait


def decode(stream: str, data: bytes) -> Chunk:
    if is_single(data):  # most are, and NumPy's checks would cost more than all the rest
        micros, value = _ONE_SAMPLE.unpack(data)
        if EARLIEST <= micros < LATEST:
            return _unchecked(stream, np.array((micros,), _TIME), np.array((value,)))
    try:
        method, count, columns = _HEADER.unpack_from(data)
        size = count * max(columns, 1)
        if not 0 < size <= MAX_VALUES or method not in (_PLAIN, _DEFLATED):
            raise ValueError(f"it must hold 1 to {MAX_VALUES} values")
        if method == _PLAIN:
            micros = np.frombuffer(data, "<i8", count, _HEADER.size)
            values = np.frombuffer(data, "<f8", size, _HEADER.size + 8 * count).copy()
            values = values.reshape(count, columns) if columns else values
        else:
            planes = zlib.decompressobj().decompress(data[_HEADER.size :], 8 * (count + size))
            words = np.frombuffer(planes, np.uint8).reshape(8, count + size).T.copy().view("<i8")
            micros, values = words[:count, 0].cumsum(), words[count:, 0].view("<f8")
            values = values.reshape(columns, count).T if columns else values
    except (ValueError, TypeError, struct.error, zlib.error) as error:
        raise BadInput(f"a chunk of {stream} is damaged: {error}") from None
    return Chunk(stream, micros.view("datetime64[us]"), values)
