"""Reads a station's traces from the broker."""

from collections.abc import Sequence

from kps.common.timing import to_datetime, to_micros
from kps.seismic.common.calibration import KINDS, trace_of
from kps.seismic.common.traces import Trace, instrument_of
from ontology import Stream, subject_iri
from ontology.seismic import SeismicChannel
from sib import Client


def is_seismic(stream: Stream) -> bool:
    """Return whether a stream is a single component of ground motion."""
    return stream.observed_property in KINDS and not stream.channels


def code_of(stream: Stream) -> str:
    return stream.name or "Z"


async def partly_expired(sib: Client, station: str, start: int, end: int) -> bool:
    """Return whether retention has cut into the period, so that a stored result must be kept."""
    rows = await sib.query(
        "SELECT DISTINCT ?since { GRAPH $station { ?stream sib:keptSince ?since } }",
        station=subject_iri(station),
    )
    return any(start < to_micros(row["since"]) < end for row in rows)


async def read_trace(
    sib: Client, stream: Stream, start: int, end: int, epochs: Sequence[SeismicChannel] = ()
) -> Trace | None:
    chunk = await sib.signal(stream.iri, to_datetime(start), to_datetime(end))
    kind = KINDS[stream.observed_property]
    return trace_of(
        code_of(stream), kind, chunk.micros, chunk.values, stream.rate_hz, epochs, stream.iri
    )


async def read_instruments(
    sib: Client, station: str, start: int, end: int, only: str | None = None
) -> dict[str, list[Trace]]:
    """Fetch each instrument's traces. Of two streams of one channel, use the longer."""
    epochs = await sib.records(SeismicChannel, subject=station)
    found: dict[str, dict[str, Trace]] = {}
    for stream in filter(is_seismic, await sib.records(Stream, subject=station)):
        instrument = instrument_of(code_of(stream))
        if only in (None, instrument) and (
            trace := await read_trace(sib, stream, start, end, epochs)
        ):
            traces = found.setdefault(instrument, {})
            traces[trace.code] = max(traces.get(trace.code, trace), trace, key=len)
    return {code: [traces[c] for c in sorted(traces)] for code, traces in sorted(found.items())}
