"""Reads stored samples back as a recording, so that an analysis takes them as it would a file."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from kps.common.samples import start_of
from kps.common.timing import to_datetime
from ontology import Iri, Stream
from sib import Chunk, Client, Recording, Signal


@dataclass(frozen=True)
class Period:
    """A subject's samples in one period. `streams` are in the order of the recording's signals."""

    subject: str
    processor: Iri | None
    streams: list[Stream]
    recording: Recording

    @classmethod
    async def read(
        cls,
        client: Client,
        subject: str,
        processor: Iri | None,
        iris: Iterable[str],
        start: datetime,
        end: datetime,
    ) -> "Period":
        period = cls(subject, processor, [], Recording(source=subject, format="stored signals"))
        for iri in sorted(iris):
            if stream := await client.get(Stream, iri):
                chunk = await client.signal(iri, start, end + timedelta(microseconds=1))
                if np.isfinite(chunk.values).any():  # withdrawn samples are missing values
                    period.streams.append(stream)
                    period.recording.signals.append(_signal(stream, chunk))
        return period

    def time(self, seconds: float) -> datetime:
        return to_datetime(start_of(self.recording) + round(seconds * 1e6))


def _signal(stream: Stream, chunk: Chunk) -> Signal:
    return Signal(
        observed_property=stream.observed_property,
        times=chunk.times,
        values=chunk.values,
        name=stream.name,
        channels=stream.channels,
        rate_hz=stream.rate_hz,
    )
