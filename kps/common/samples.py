"""Helpers that read and replace samples. Times are microseconds since 1970."""

from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from kps.common.timing import Periods, to_datetime
from sib import BadInput, Chunk, NotFound

if TYPE_CHECKING:  # an analysis need not wait for the client to load
    from numpy.typing import ArrayLike, NDArray

    from ontology import Stream
    from sib import Client, Context, Recording, Signal


def times_of(signal: "Signal") -> "NDArray[np.int64]":
    return signal.times.astype("datetime64[us]", copy=False).view(np.int64)


def start_of(recording: "Recording") -> int:
    """Return the time of the first sample, from which an analysis counts its seconds."""
    firsts = [int(times_of(each)[0]) for each in recording.signals if len(each.times)]
    if not firsts:
        raise BadInput("it holds no samples: give the file with the signal")
    return min(firsts)


def periods_of(chunk: Chunk, apart: int) -> Periods:
    """Split a chunk into periods wherever samples are further apart than `apart`."""
    pieces = np.split(chunk.micros, np.flatnonzero(np.diff(chunk.micros) > apart) + 1)
    return [[int(piece[0]), int(piece[-1])] for piece in pieces]


async def fetch_samples(client: "Client", stream: str, since: datetime, until: datetime) -> Chunk:
    """Fetch a stream's samples in a period. A missing stream gives an empty chunk."""
    try:
        return await client.signal(stream, since, until)
    except NotFound:
        return Chunk(stream, [], [])


async def replace_samples(
    kp: "Context", stream: "Stream", times: "ArrayLike", values: "ArrayLike", first: int, stop: int
) -> None:
    """Publish a derived stream's samples, and blank its other samples in the period."""
    micros = np.asarray(times, np.int64)
    old = await fetch_samples(kp.client, stream.iri, to_datetime(first), to_datetime(stop))
    if len(micros):
        kp.publish(Chunk(kp.publish(stream).iri, micros.view("datetime64[us]"), values))
    if len(stale := old[np.isfinite(old.values) & ~np.isin(old.micros, micros)]):
        kp.publish(Chunk(stream.iri, stale.times, np.full(len(stale), np.nan)))
