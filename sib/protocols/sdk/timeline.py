"""Reads the timeline for a client."""

import asyncio
from typing import Any

from pyoxigraph import NamedNode

from ontology import subject_id, subject_iri
from sib.base.rdf import dump_quads
from sib.core.auth.audit import Action
from sib.core.broker import Broker
from sib.core.grants import Grant
from sib.errors import LimitExceeded
from sib.protocols.sdk.messages import parsing, period_in

_MOST_RECORDS, _MOST_TOPICS = 10_000, 100


async def stretch(broker: Broker, grant: Grant, asked: dict[str, Any]) -> object:
    grant.require_reader()
    with parsing():
        topics, most = {str(topic) for topic in asked["topics"]}, int(asked["most"])
        subjects = None if asked["subjects"] is None else set(map(subject_iri, asked["subjects"]))
        period, newest_first = period_in(asked), bool(asked["newest_first"])
    if not 1 <= most <= _MOST_RECORDS or len(topics) > _MOST_TOPICS:
        raise LimitExceeded(
            f"ask for 1 to {_MOST_RECORDS} records at a time, of at most {_MOST_TOPICS} topics"
        )
    stores = broker.stores
    named = set(stores.graph.names) if subjects is None else subjects
    named = set(filter(stores.graph.has_graph, named))
    graphs = [str(graph) for graph in named if subject_id(graph) and grant.may_read(graph)]
    if subjects is None:
        broker.audit.note(grant.name, Action.SEARCHED, grant.graphs)

    def read() -> tuple[list[tuple[str, str]], object]:
        found, rest, left = stores.timeline.page(
            graphs, topics, period, most, newest_first=newest_first
        )
        resources = [
            (iri, dump_quads(stores.graph.describe(NamedNode(iri), NamedNode(graph))))
            for graph, iri in found
        ]
        return found, (resources, rest, left)

    found, reply = await asyncio.to_thread(read)
    seen = {graph for graph, _ in found} if subjects is None else graphs
    broker.audit.note(grant.name, Action.READ, frozenset(seen))
    return reply
