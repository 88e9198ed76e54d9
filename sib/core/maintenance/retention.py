"""How long the log, raw samples and minute summaries are kept."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, time, tzinfo

import numpy as np
from pyoxigraph import NamedNode, Quad, Store

from ontology import PROV, SIB, SOSA, HourlySummary, Iri, Summary, from_quads, time_zone
from ontology.terms import SUBJECT_PREFIX
from ontology.values import to_term
from sib.base.clock import HOUR, MINUTE, from_micros, to_micros
from sib.base.rdf import graph_named, text_of
from sib.core.change import Change
from sib.core.log import Log
from sib.core.storage.streams import KnownStream
from sib.core.writes.draft import Draft
from sib.core.writes.records import Put, Withdraw
from sib.core.writes.samples import summary_of

_KEPT_SINCE, _ZONE = NamedNode(SIB.keptSince), NamedNode(SIB.timeZone)
_MINUTE_PREFIX = SIB["Summary:"]


@dataclass(frozen=True)
class Retention:
    """Retention periods. None means for ever."""

    log_hours: float = 1
    signal_days: float | None = None
    minute_summary_days: float | None = None
    audit_days: float = 2192
    """Six years."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not (0 if name == "log_hours" else 1) <= value <= 50_000:
                raise ValueError(f"{name} must be from {int(name != 'log_hours')} to 50000")


async def last_seq_before(log: Log, micros: int) -> int:
    low, high = log.first_seq - 1, log.last_seq
    while low < high:
        middle = (low + high + 1) // 2
        _, data = await anext(log.read(middle - 1))
        low, high = (middle, high) if Change.arrival_in(data) < micros else (low, middle - 1)
    return low


def midnight_before(store: Store, graph: str, micros: int) -> int:
    """Return the start of that day in the subject's zone. Samples expire by whole days."""
    zone: tzinfo = UTC
    if graph.startswith(SUBJECT_PREFIX):
        for quad in store.quads_for_pattern(NamedNode(graph), _ZONE, None, NamedNode(graph)):
            with suppress(ValueError):
                zone = time_zone(text_of(quad.object))
    return to_micros(datetime.combine(from_micros(micros).astimezone(zone), time(), zone))


@dataclass(frozen=True)
class ExpireSamples:
    stream: str
    before: int
    reads_graph = False
    frees_space = True
    size = 100

    def plan(self, draft: Draft) -> None:
        if known := draft.stores.streams.read(self.stream, draft):
            node, graph = NamedNode(self.stream), graph_named(known.graph)
            since = to_term(from_micros(max(self.before, _kept_since(draft, known) or self.before)))
            Put([Quad(node, _KEPT_SINCE, since, graph)], frozenset({_KEPT_SINCE})).plan(draft)
            draft.expired.setdefault(known.graph, {})[self.stream] = self.before


def hours_to_merge(store: Store, stream: str, before: int) -> list[int]:
    hours = set()
    for link in store.quads_for_pattern(None, NamedNode(PROV.wasDerivedFrom), NamedNode(stream)):
        if text_of(link.subject).startswith(_MINUTE_PREFIX):
            for said in store.quads_for_pattern(link.subject, NamedNode(SOSA.resultTime), None):
                hours.add(to_micros(datetime.fromisoformat(text_of(said.object))) // HOUR)
    return sorted(hour for hour in hours if (hour + 1) * HOUR <= before)


@dataclass(frozen=True)
class MergeHour:
    stream: str
    hour: int
    reads_graph = False
    size = 3000

    def plan(self, draft: Draft) -> None:
        known = draft.stores.streams.read(self.stream, draft)
        if known is None:
            return
        start = self.hour * HOUR
        minutes = {}
        for minute in range(60):
            node = NamedNode(summary_of(known, start // MINUTE + minute, np.zeros(1)).iri)
            if quads := draft.describe(node, graph_named(known.graph)):
                minutes[minute] = from_quads(Summary, node.value, quads)
                Withdraw(node).plan(draft)
        if minutes:
            Put.of(HourlySummary, [self._merged(draft, known, minutes)]).plan(draft)
            draft.expired.setdefault(known.graph, {})

    def _merged(self, draft: Draft, known: KnownStream, minutes: dict[int, Summary]) -> Summary:
        start, parts = self.hour * HOUR, list(minutes.values())
        covered = sum(1 << minute for minute in minutes)
        node = NamedNode(_hourly(known, start, parts, covered).iri)
        if quads := draft.describe(node, graph_named(known.graph)):
            # Samples came late, or again. No minute may count twice.
            earlier = from_quads(HourlySummary, node.value, quads)
            parts = [earlier, *(s for at, s in minutes.items() if not earlier.minutes >> at & 1)]
            covered |= earlier.minutes
            values = draft.stores.signals.read(self.stream, start, start + HOUR).values
            values = values[np.isfinite(values)]
            if len(values) >= sum(part.count for part in parts):
                parts = [summary_of(known, 0, values)]
        return _hourly(known, start, parts, covered)


def _hourly(known: KnownStream, start: int, parts: list[Summary], minutes: int) -> HourlySummary:
    count = sum(part.count for part in parts)
    return HourlySummary(
        subject=known.record.subject,
        observed_property=known.record.observed_property,
        device=known.record.device,
        derived_from=(Iri(known.record.iri),),
        time=from_micros(start),
        end=from_micros(start + HOUR),
        value=round(sum(part.value * part.count / count for part in parts), 3),
        minimum=min(part.minimum for part in parts),
        maximum=max(part.maximum for part in parts),
        count=count,
        minutes=minutes,
    )


def _kept_since(draft: Draft, known: KnownStream) -> int | None:
    for quad in draft.describe(NamedNode(known.record.iri), graph_named(known.graph)):
        if quad.predicate == _KEPT_SINCE:
            return to_micros(datetime.fromisoformat(text_of(quad.object)))
    return None
