"""Derives each vital stream's latest observation from its samples. These quads are not logged."""

import logging
import math
from datetime import UTC, datetime

import numpy as np
from pyoxigraph import NamedNode, Quad

from ontology import PROV, SIB, SOSA, Iri, LatestObservation, to_quads
from ontology.values import to_term
from sib.base.clock import from_micros
from sib.base.rdf import TYPE, graph_key, moved, normal_quad, text_of
from sib.base.samples import Chunk
from sib.core.change import Change, GraphChange, Samples
from sib.core.storage.stores import Stores

LATEST_PREFIX = SIB["LatestObservation:"]
_VALUE, _TIME = NamedNode(SOSA.hasSimpleResult), NamedNode(SOSA.resultTime)
logger = logging.getLogger(__name__)


class LatestValues:
    def __init__(self, stores: Stores) -> None:
        self._stores = stores
        self._due: dict[str, Chunk | None] = {}
        """A stream's newest chunk, or None where the store must be read."""
        self._shown: dict[str, tuple[object, list[Quad]]] = {}
        """By stream: the description it was built from, and its two changing quads."""

    def review_all(self) -> None:
        store = self._stores.graph.store
        self._due.update(dict.fromkeys(self._stores.signals.streams))
        for typed in list(store.quads_for_pattern(None, TYPE, NamedNode(SIB.LatestObservation))):
            for link in store.quads_for_pattern(
                typed.subject, NamedNode(PROV.wasDerivedFrom), None
            ):
                self._due[text_of(link.object)] = None

    def note(self, samples: Samples, appended: bool) -> bool:
        """Mark the stream for a refresh, once the samples are stored.

        Return whether it is a vital sign.
        """
        chunk = samples.chunk
        known = self._stores.streams.get(chunk.stream)
        if not (known and known.vital and chunk.values.ndim == 1):
            return False
        newest = samples.last == self._stores.signals.streams[chunk.stream].head
        if newest and math.isfinite(chunk.values[-1]):
            self._due[chunk.stream] = chunk
        elif not appended or np.isfinite(chunk.values).any():  # a dropout changes nothing
            self._due[chunk.stream] = None
        return True

    def note_appended(self, stream: str, value: float) -> None:
        """Mark a vital sign's stream for a refresh after a tick, unless its value is missing."""
        if math.isfinite(value):
            self._due[stream] = None

    @property
    def shown(self) -> int:
        """How many latest observations there are."""
        return len(self._shown)

    def __len__(self) -> int:
        return len(self._due)

    def renewal(self, most: int) -> Change:
        change = Change({})
        for stream in list(self._due)[:most]:
            try:
                self._renew(change, stream, self._due.pop(stream))
            except Exception:  # it would fail again at every start, and no other stream is at fault
                logger.exception("a stream's latest observation cannot be made")
        return change

    def removal(self, streams: list[str]) -> Change:
        change = Change({})
        for stream in streams:
            self._due.pop(stream, None)
            self._shown.pop(stream, None)
            _replace(change, self._stores.graph.describe(_node(stream)), [])
        return change

    def _renew(self, change: Change, stream: str, chunk: Chunk | None) -> None:
        known, stored = self._stores.streams.get(stream), self._stores.signals.streams.get(stream)
        if not (known and known.vital and stored):
            chunk = None
        elif chunk is None:
            chunk = self._stores.signals.newest_value(stream, stored.head)
        if known is None or chunk is None:
            self._shown.pop(stream, None)
            _replace(change, self._stores.graph.describe(_node(stream)), [])
            return
        value, time = float(chunk.values[-1]), from_micros(chunk.micros[-1])
        description, old = self._shown.get(stream, (None, []))
        if description is known:
            node, graph = old[0].subject, old[0].graph_name
            new = [
                Quad(node, _VALUE, to_term(value), graph),
                Quad(node, _TIME, to_term(time), graph),
            ]
        else:
            old = self._stores.graph.describe(_node(stream))
            record = LatestObservation(
                subject=known.record.subject,
                observed_property=known.record.observed_property,
                device=known.record.device,
                derived_from=(Iri(stream),),
                value=value,
                time=time,
            )
            new = [moved(quad, known.graph_name) for quad in to_quads(record)]
        new = [normal_quad(quad) for quad in new]
        _replace(change, old, new)
        self._shown[stream] = (known, [quad for quad in new if quad.predicate in (_VALUE, _TIME)])


def _node(stream: str) -> NamedNode:
    nameless = LatestObservation(
        subject=None,
        observed_property=SIB.Signal,
        derived_from=(Iri(stream),),
        value=0,
        time=datetime.min.replace(tzinfo=UTC),
    )
    return NamedNode(nameless.iri)


def _replace(change: Change, old: list[Quad], new: list[Quad]) -> None:
    for quad in old:
        if quad not in new:
            change.parts.setdefault(graph_key(quad.graph_name), GraphChange()).removed.append(quad)
    for quad in new:
        if quad not in old:
            change.parts.setdefault(graph_key(quad.graph_name), GraphChange()).added.append(quad)
