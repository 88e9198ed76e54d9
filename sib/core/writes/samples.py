"""Steps that add samples to a stream and update its minute summaries."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from pyoxigraph import NamedNode

from ontology import SIB, HourlySummary, Iri, Origin, Stream, Summary
from ontology.terms import UNASSIGNED_GRAPH
from sib.base.clock import MINUTE, from_micros
from sib.base.rdf import load_quads, moved, named_node, text_of
from sib.base.samples import MOST_AHEAD, ROW, ROW_START, Chunk, between, decode, encode, merge
from sib.core.change import Samples
from sib.core.storage.streams import KnownStream
from sib.core.writes.draft import Draft
from sib.core.writes.overlay import Overlay
from sib.core.writes.records import Put, Withdraw
from sib.errors import BadInput, NotFound


@dataclass(frozen=True)
class AddSamples:
    samples: Samples
    reads_graph = False

    @property
    def size(self) -> int:
        return 1 + self.samples.chunk.values.size // 64

    def plan(self, draft: Draft) -> None:
        chunk = self.samples.chunk
        known = _described(draft, chunk.stream)
        draft.writable(known.graph_name)
        _check_columns(draft, known, chunk)
        samples, newest = self.samples, _newest(draft, chunk.stream)
        stored = draft.stores.signals.streams.get(chunk.stream)
        if newest is not None and samples.first <= max(newest, stored.last if stored else newest):
            chunk = _unknown_part(draft, chunk)
            if not len(chunk):
                return
            samples = Samples(chunk, encode(chunk))
        draft.samples.setdefault(chunk.stream, []).append((known.graph, samples))
        if known.vital and (minutes := _due_minutes(samples, newest, draft.origin)):
            if _is_blank(chunk):
                minutes = sorted({*minutes, *_unmerge_hours(draft, known, minutes)})
            _summarise(draft, known, minutes)
        if draft.origin is not Origin.REPLAY:  # which may run faster than the clock
            draft.on_arrival.append(partial(_quarantine_future, draft, known, samples))


class AddSample:
    """Adds one encoded sample of one value. It is decoded only if it cannot be part of a tick."""

    __slots__ = ("data", "micros", "stream")
    reads_graph = False
    size = 1

    def __init__(self, stream: str, data: bytes) -> None:
        self.stream, self.data = stream, data
        self.micros: int = ROW.unpack_from(data, ROW_START)[0]

    def plan(self, draft: Draft) -> None:
        AddSamples(Samples(decode(self.stream, self.data), self.data)).plan(draft)


class PutStream:
    """Puts one `Stream` record, which gateways repeat with every chunk.

    Equal steps are one object, which remembers the description that it was found to restate.
    """

    reads_graph = False

    def __init__(self, put: Put) -> None:
        self.size = put.size
        self._put = put
        self._iri = text_of(put.quads[0].subject)
        self._restated: KnownStream | None = None

    def plan(self, draft: Draft) -> None:
        self._put.plan(draft)

    def restated(self, pending: Overlay) -> KnownStream | None:
        """Return the stream's description if this step would leave it as it is."""
        known = pending.stores.streams.get(self._iri)
        if known is None or pending.touches(known.node):
            return None
        if known is not self._restated:
            held, new = set(load_quads(known.n_quads)), set(self._put.quads)
            if not {quad for quad in held if quad.predicate in self._put.predicates} <= new <= held:
                return None
            self._restated = known
        return known


@dataclass(frozen=True)
class SummariseMinute:
    """Summarises a minute that a tick ended or, with None, a silent stream's last."""

    stream: str
    minute: int | None
    reads_graph = False
    size = 15

    def plan(self, draft: Draft) -> None:
        known, newest = _description(draft, self.stream), _newest(draft, self.stream)
        if known and known.vital and newest is not None:
            _summarise(draft, known, [newest // MINUTE if self.minute is None else self.minute])


def _description(draft: Draft, stream: str) -> KnownStream | None:
    catalogue, changed = draft.stores.streams, draft.touches(named_node(stream))
    return catalogue.read(stream, draft) if changed else catalogue.get(stream)


def _described(draft: Draft, stream: str) -> KnownStream:
    known = _description(draft, stream)
    # A gateway adds to unassigned streams, though it may not read them.
    if known is None or not (draft.grant.may_read(known.graph) or known.graph == UNASSIGNED_GRAPH):
        raise NotFound(
            f"there is no stream <{stream}>: publish its Stream record before its samples"
        )
    return known


def _check_columns(draft: Draft, known: KnownStream, chunk: Chunk) -> None:
    columns = chunk.values.shape[1] if chunk.values.ndim == 2 else 0
    stored = draft.stores.signals.streams.get(chunk.stream)
    pending = draft.pending_samples(chunk.stream)
    if (
        columns != len(known.record.channels or ())
        or (stored and stored.columns != columns)
        or (pending and pending[0].chunk.values.shape[1:] != chunk.values.shape[1:])
    ):
        raise BadInput(
            f"values of shape {chunk.values.shape} do not fit the stream <{chunk.stream}>: "
            "give a column for each of its channels, which cannot change, or else a flat array"
        )


def _newest(draft: Draft, stream: str) -> int | None:
    lasts = [samples.last for samples in draft.pending_samples(stream)]
    if stored := draft.stores.signals.streams.get(stream):
        lasts.append(stored.head)
    return max(lasts, default=None)


def _read(draft: Draft, stream: str, start: int, end: int) -> Chunk:
    pending = [between(samples.chunk, start, end) for samples in draft.pending_samples(stream)]
    return merge(stream, [draft.stores.signals.read(stream, start, end), *pending])


def _unknown_part(draft: Draft, chunk: Chunk) -> Chunk:
    """Drop the samples that are already stored, so that sending a chunk twice adds nothing."""
    held = _read(draft, chunk.stream, int(chunk.micros[0]), int(chunk.micros[-1]) + 1)
    if not len(held):
        return chunk
    at = np.minimum(np.searchsorted(held.micros, chunk.micros), len(held) - 1)
    equal = (held.values[at] == chunk.values) | (np.isnan(held.values[at]) & np.isnan(chunk.values))
    known = (held.micros[at] == chunk.micros) & equal.reshape(len(chunk), -1).all(axis=1)
    return chunk[~known]


def _due_minutes(samples: Samples, newest: int | None, origin: Origin) -> list[int]:
    """Return the minutes that the chunk touches or completes, but not a live, running one."""
    first, last = samples.first // MINUTE, samples.last // MINUTE
    minutes = {first} if first == last else set(np.unique(samples.chunk.micros // MINUTE).tolist())
    if newest is not None and newest // MINUTE < last:
        minutes.add(newest // MINUTE)
    withdraws = newest is not None and samples.first <= newest and _is_blank(samples.chunk)
    if origin is not Origin.IMPORT and not withdraws:
        minutes.discard(max(last, (newest or 0) // MINUTE))
    return sorted(minutes)


def _is_blank(chunk: Chunk) -> bool:
    return bool(np.isnan(chunk.values).all())


def _unmerge_hours(draft: Draft, known: KnownStream, minutes: list[int]) -> Iterator[int]:
    """Withdraws the hourly summaries that hold these minutes, and gives all the hours' minutes."""
    for first in {minute // 60 * 60 for minute in minutes}:
        fields = asdict(summary_of(known, first, np.zeros(1)))
        del fields["iri"]
        node = NamedNode(HourlySummary(**fields, minutes=0).iri)
        if draft.describe(node, known.graph_name):
            Withdraw(node).plan(draft)
            yield from range(first, first + 60)


def _quarantine_future(draft: Draft, known: KnownStream, samples: Samples, arrival: int) -> None:
    """Moves samples dated too far ahead to a stream of their own, so that the rest are kept."""
    if samples.last <= arrival + MOST_AHEAD or _is_blank(samples.chunk):
        return
    stream, chunk = known.record, samples.chunk
    if stream.observed_property == SIB.Quarantined:
        return
    ahead = chunk.micros > arrival + MOST_AHEAD
    pending = draft.samples[stream.iri]
    at = pending.index((known.graph, samples))
    good = chunk[~ahead]
    pending[at : at + 1] = [(known.graph, Samples(good, encode(good)))] if len(good) else []
    if known.vital:
        _summarise(draft, known, np.unique(chunk.micros[ahead] // MINUTE).tolist())
    quarantine = Stream(
        subject=stream.subject,
        observed_property=SIB.Quarantined,
        unit=stream.unit,
        device=stream.device,
        name=stream.iri,
        channels=stream.channels,
        derived_from=(Iri(stream.iri),),
    )
    put = Put.of(Stream, [quarantine])
    Put([moved(quad, known.graph_name) for quad in put.quads], put.predicates).plan(draft)
    future = Chunk(quarantine.iri, chunk.times[ahead], chunk.values[ahead])
    _check_columns(draft, _described(draft, quarantine.iri), future)
    held = draft.samples.setdefault(quarantine.iri, [])
    held.append((known.graph, Samples(future, encode(future))))


def _summarise(draft: Draft, known: KnownStream, minutes: list[int]) -> None:
    stream, summaries = known.record, []
    for run in _runs(minutes):
        held = _read(draft, stream.iri, run[0] * MINUTE, (run[-1] + 1) * MINUTE)
        for minute in run:
            values = between(held, minute * MINUTE, (minute + 1) * MINUTE).values
            values = values[np.isfinite(values)]
            summary = summary_of(known, minute, values if len(values) else np.zeros(1))
            if len(values):
                summaries.append(summary)
            else:
                Withdraw(NamedNode(summary.iri)).plan(draft)
    if summaries:
        put = Put.of(Summary, summaries)
        if summaries[0].graph != known.graph:
            put = Put([moved(quad, known.graph_name) for quad in put.quads], put.predicates)
        put.plan(draft)


def _runs(minutes: list[int]) -> list[list[int]]:
    """Group nearby minutes, so that each group is read from the store once."""
    runs: list[list[int]] = []
    for minute in minutes:
        if runs and minute - runs[-1][-1] <= 60:
            runs[-1].append(minute)
        else:
            runs.append([minute])
    return runs


def summary_of(known: KnownStream, minute: int, values: NDArray[np.float64]) -> Summary:
    stream = known.record
    return Summary(
        subject=stream.subject,
        observed_property=stream.observed_property,
        device=stream.device,
        derived_from=(Iri(stream.iri),),
        time=from_micros(minute * MINUTE),
        end=from_micros((minute + 1) * MINUTE),
        value=round(float((values / len(values)).sum()), 3),
        minimum=float(values.min()),
        maximum=float(values.max()),
        count=len(values),
    )
