"""A patient's vital signs over any period, cut down to what a screen can show."""

import asyncio
import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from typing import Annotated, Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from fastapi import APIRouter, Depends, Query
from numpy.typing import NDArray
from pyoxigraph import NamedNode

from ontology import SIB, SOSA, Alarm, Stream, Subject, time_zone
from ontology.readings import charted_properties
from sib.base.clock import SECOND, from_micros, to_micros
from sib.base.rdf import text_of
from sib.base.samples import decode
from sib.console.subjects import find_subject
from sib.core.storage.signals import SignalStore
from sib.core.storage.stores import Stores
from sib.errors import BadInput, NotFound
from sib.protocols.http.requests import TheBroker, TheGrant
from sib.web import Caller

router = APIRouter(prefix="/console", include_in_schema=False)
_BUCKETS = 600
_JOINED_ACROSS = 60 * SECOND
_GATHERED = 1 << 16
_LEFT_OUT = {NamedNode(SIB.Summary), NamedNode(SIB.LatestObservation)}
_TIME, _VALUE = NamedNode(SOSA.resultTime), NamedNode(SOSA.hasSimpleResult)


class _Shown(NamedTuple):
    subject: Subject
    zone: ZoneInfo
    since: datetime
    until: datetime


async def _shown(
    sib: Caller,
    subject: str,
    hours: Annotated[float, Query(gt=0, le=1e6)] = 24,
    since: datetime | None = None,
    until: datetime | None = None,
) -> _Shown:
    """Resolve the period to show. Times without a zone are in the subject's."""
    found = await find_subject(sib, subject)
    zone = time_zone(found.time_zone or "UTC")
    if not all(1900 <= time.year < 2200 for time in (since, until) if time):
        raise BadInput("the period must lie between the years 1900 and 2200")
    until = until.replace(tzinfo=until.tzinfo or zone) if until else await sib.now()
    since = since.replace(tzinfo=since.tzinfo or zone) if since else until - timedelta(hours=hours)
    if to_micros(since) >= to_micros(until):
        raise BadInput("the period must end after it starts")
    return _Shown(found, zone, since, until)


@router.get("/history")
async def history(
    sib: Caller, broker: TheBroker, shown: Annotated[_Shown, Depends(_shown)]
) -> dict[str, Any]:
    """Return the period's streams and alarms."""
    subject, (_, zone, since, until) = shown.subject.id, shown
    start, end = to_micros(since), to_micros(until)
    vital = {known.iri for known in charted_properties()}
    # These are read with the visitor's rights, and so say which samples they may see.
    streams = await sib.records(Stream, subject=subject)
    streams = [s for s in streams if s.observed_property in vital and not s.channels]
    store = broker.stores.signals
    # A description in this graph gives no right to samples that another graph holds.
    streams = [s for s in streams if getattr(store.streams.get(s.iri), "graph", s.graph) == s.graph]
    alarms = asyncio.ensure_future(sib.records(Alarm, subject=subject, until=until))
    lines = await asyncio.gather(
        *(asyncio.to_thread(_envelope, store, each.iri, start, end, zone) for each in streams)
    )
    return {
        "zone": zone.key,
        "range": [_local(since, zone), _local(until, zone)],
        "streams": [
            {"property": stream.observed_property, **line}
            for stream, line in zip(streams, lines, strict=True)
            if line["times"]
        ],
        "alarms": [
            {
                "start": _local(alarm.start, zone),
                "end": _local(alarm.end or until, zone),
                "message": alarm.message,
            }
            for alarm in await alarms
            if (alarm.end or until) >= since and not alarm.entered_in_error
        ],
    }


@router.get("/spots")
async def spots(
    broker: TheBroker, grant: TheGrant, shown: Annotated[_Shown, Depends(_shown)]
) -> dict[str, dict[str, list[Any]]]:
    """Return the period's spot readings, by property."""
    if not grant.may_read(shown.subject.graph):
        raise NotFound(f"there is no patient or station {shown.subject.id!r}")
    return await asyncio.to_thread(_spots, broker.stores, shown)


def _spots(stores: Stores, shown: _Shown) -> dict[str, dict[str, list[Any]]]:
    graph, period = shown.subject.graph, (to_micros(shown.since), to_micros(shown.until))
    series: dict[str, dict[str, list[Any]]] = {}
    for observed in (known.iri for known in charted_properties()):
        for iri in stores.timeline.without_summaries(graph, observed, period):
            quads = stores.graph.describe(NamedNode(iri), NamedNode(graph))
            said = {quad.predicate: text_of(quad.object) for quad in quads}
            if _VALUE in said and _LEFT_OUT.isdisjoint(quad.object for quad in quads):
                with suppress(ValueError):  # a result that is no number
                    time, value = datetime.fromisoformat(said[_TIME]), float(said[_VALUE])
                    if math.isfinite(value):
                        own = series.setdefault(observed, {"times": [], "values": []})
                        own["times"].append(_local(time, shown.zone))
                        own["values"].append(value)
    return series


def _envelope(
    store: SignalStore, stream: str, start: int, end: int, zone: tzinfo
) -> dict[str, list[Any]]:
    """Downsample to the minimum, mean and maximum of each bucket. None marks a gap."""
    edges = np.linspace(start, end, _BUCKETS + 1).astype(np.int64)
    low, high = np.full(_BUCKETS, np.inf), np.full(_BUCKETS, -np.inf)
    total, count, first = np.zeros(_BUCKETS), np.zeros(_BUCKETS), np.zeros(_BUCKETS, np.int64)
    for times, values in _gathered(store, stream, start, end):
        places = np.searchsorted(times, edges)
        at = np.flatnonzero(np.diff(places))
        if len(at):
            values, starts = values[: places[-1]], places[at]
            first[at] = np.where(count[at], first[at], times[starts])
            low[at] = np.minimum(low[at], np.minimum.reduceat(values, starts))
            high[at] = np.maximum(high[at], np.maximum.reduceat(values, starts))
            total[at] += np.add.reduceat(values, starts)
            count[at] += np.diff(places)[at]
    rows: list[tuple[Any, ...]] = []
    previous, reach = None, max(_JOINED_ACROSS, 2 * (end - start) // _BUCKETS)
    columns = (first, low, np.round(total / np.maximum(count, 1), 2), high)
    for micros, *levels in zip(*(column[count > 0].tolist() for column in columns), strict=True):
        time = _local(from_micros(micros), zone)
        if previous is not None and micros - previous > reach:
            rows.append((time, None, None, None))
        rows.append((time, *levels))
        previous = micros
    return {key: [row[n] for row in rows] for n, key in enumerate(("times", "low", "mean", "high"))}


def _gathered(
    store: SignalStore, stream: str, start: int, end: int
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
    """Yield the valid samples in large arrays, to amortise NumPy's overhead."""
    blocks = (decode(stream, data) for _, data in store.blocks(stream, start, end))
    while True:
        chunks, size = [], 0
        while size < _GATHERED and (chunk := next(blocks, None)) is not None:
            chunks.append(chunk)
            size += len(chunk)
        if not chunks:
            return
        times = np.concatenate([chunk.micros for chunk in chunks])
        values = np.concatenate([chunk.values for chunk in chunks])
        valid = np.isfinite(values)
        yield (times, values) if valid.all() else (times[valid], values[valid])


def _local(time: datetime, zone: tzinfo) -> str:
    return time.astimezone(zone).isoformat(" ", "milliseconds")[:23]
