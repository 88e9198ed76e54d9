"""Stops processors from changing results whose samples have expired.

A processor that recomputes such a period, as after a change of threshold, would find no samples and
withdraw everything it had found.
"""

from contextlib import suppress
from datetime import datetime

from pyoxigraph import NamedNode, Quad

from ontology import PROV, SIB, SOSA
from sib.base.clock import to_micros
from sib.base.rdf import TYPE, graph_key, text_of
from sib.core.storage.signals import SignalStore
from sib.core.writes.draft import Draft
from sib.errors import BadInput

_STARTS, _END = (NamedNode(SIB.start), NamedNode(SOSA.resultTime)), NamedNode(SIB.end)
_SOURCE, _ALARM = NamedNode(PROV.wasDerivedFrom), NamedNode(SIB.Alarm)


def protect_results_without_samples(draft: Draft) -> None:
    """Undo the draft's changes to results whose samples have expired."""
    stores = draft.stores
    if not stores.signals.expired_graphs:
        return
    for node, graph in {(quad.subject, quad.graph_name) for quad in draft.removed}:
        if graph_key(graph) in stores.signals.expired_graphs:
            stored = stores.graph.describe(node, graph)
            if _has_lost_its_samples(stored, stores.signals):
                draft.remove(set(draft.describe(node, graph)).difference(stored))
                draft.add(stored)


def _has_lost_its_samples(result: list[Quad], signals: SignalStore) -> bool:
    is_alarm = any(quad.predicate == TYPE and quad.object == _ALARM for quad in result)
    if is_alarm and all(quad.predicate != _END for quad in result):
        return False  # however old, it must be able to end
    times = []
    for quad in result:
        if quad.predicate in _STARTS or quad.predicate == _END:
            with suppress(ValueError, BadInput):
                times.append(to_micros(datetime.fromisoformat(text_of(quad.object))))
    if not times:
        return False
    start, end = min(times), max(*times, min(times) + 1)
    sources = [text_of(quad.object) for quad in result if quad.predicate == _SOURCE]
    kept = (stored.kept_since for iri in sources if (stored := signals.streams.get(iri)))
    dropped = any(since is not None and start < since for since in kept)
    return dropped and not any(any(signals.blocks(iri, start, end)) for iri in sources)
