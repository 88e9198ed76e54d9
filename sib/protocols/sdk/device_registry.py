"""Tells a gateway, which may not run queries, which devices its subjects have."""

from datetime import datetime

from pyoxigraph import NamedNode, Quad, RdfFormat, Store, serialize

from ontology import SIB, Assignment, from_quads
from ontology.terms import INVENTORY_GRAPH
from sib.base.rdf import TYPE, GraphName, graph_key, text_of
from sib.core.grants import Grant

_OF_SUBJECT = (TYPE, NamedNode(SIB.id), NamedNode(SIB.timeZone))
_DEVICE, _INVENTORY = NamedNode(SIB.device), NamedNode(INVENTORY_GRAPH)


def registry(store: Store, grant: Grant) -> list[bytes]:
    """Return the subjects' ids and zones, their assignments and devices, as N-Triples."""
    graphs: list[GraphName | None] = [None]
    if grant.graphs is not None:
        graphs = [NamedNode(graph) for graph in grant.graphs if graph]

    def described(kind: str) -> list[Quad]:
        return [
            quad
            for graph in graphs
            for typed in store.quads_for_pattern(None, TYPE, NamedNode(kind), graph)
            for quad in store.quads_for_pattern(typed.subject, None, None, typed.graph_name)
        ]

    subjects = [quad for quad in described(SIB.Subject) if quad.predicate in _OF_SUBJECT]
    assignments = described(SIB.Assignment)
    devices = [
        quad
        for device in {quad.object for quad in assignments if quad.predicate == _DEVICE}
        if isinstance(device, NamedNode)
        for quad in store.quads_for_pattern(device, None, None, _INVENTORY)
    ]
    return [
        serialize((quad.triple for quad in quads), format=RdfFormat.N_TRIPLES) or b""
        for quads in (subjects, assignments, devices)
    ]


def devices_in_use_elsewhere(store: Store, grant: Grant, now: datetime) -> list[str]:
    """Return the devices that are, or will be, with a subject outside the grant."""
    devices = set()
    for typed in store.quads_for_pattern(None, TYPE, NamedNode(SIB.Assignment)):
        if not grant.may_read(graph_key(typed.graph_name)):
            said = store.quads_for_pattern(typed.subject, None, None, typed.graph_name)
            held = from_quads(Assignment, text_of(typed.subject), list(said))
            if held.end is None or held.end > now:
                devices.add(str(held.device))
    return sorted(devices)
