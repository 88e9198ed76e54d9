"""Finds the graph of a triple that a write gave without one.

A query that names no graph sees the union of all. So a write that names none must reach the same
triples, and must put what concerns a subject into that subject's graph.
"""

from collections.abc import Iterable

from pyoxigraph import DefaultGraph, NamedNode, Quad

from ontology import SIB, SOSA
from ontology.terms import (
    HAZARDS_GRAPH,
    INVENTORY_GRAPH,
    ONTOLOGY_GRAPH,
    SUBJECT_PREFIX,
    UNASSIGNED_GRAPH,
)
from sib.base.rdf import DEFAULT, TYPE, GraphName, Node, Term, graph_key, moved
from sib.core.reasoning.ledger import Ledger
from sib.core.writes.draft import Draft, by_resource
from sib.core.writes.pack_effects import note_stated

_WITHOUT_SUBJECT: dict[Term, NamedNode] = {
    NamedNode(SIB.Device): NamedNode(INVENTORY_GRAPH),
    NamedNode(SIB.Alarm): NamedNode(HAZARDS_GRAPH),
    NamedNode(SIB.Acknowledgement): NamedNode(HAZARDS_GRAPH),
    NamedNode(SIB.Stream): NamedNode(UNASSIGNED_GRAPH),
    NamedNode(SOSA.Observation): NamedNode(UNASSIGNED_GRAPH),
}


def is_subject(term: Term | GraphName) -> bool:
    return isinstance(term, NamedNode) and term.value.startswith(SUBJECT_PREFIX)


def to_add(draft: Draft, quads: list[Quad]) -> list[Quad]:
    """Return the quads that a client states, each in its graph."""
    if draft.bare:
        return quads
    note_stated(draft, placed := _placed(draft, quads))
    return placed


def _placed(draft: Draft, quads: list[Quad]) -> list[Quad]:
    placed = [quad for quad in quads if not isinstance(quad.graph_name, DefaultGraph)]
    if len(placed) == len(quads):
        return quads
    unplaced = by_resource(quad for quad in quads if isinstance(quad.graph_name, DefaultGraph))
    loose: dict[Term, list[Quad]] = {node: about for (node, _), about in unplaced.items()}
    homes: dict[Term, GraphName] = {}
    for (node, _), about in unplaced.items():
        if (home := _home(draft, node, about)) is not None:
            homes[node] = home
    # What only a subject's resources point to, such as a blank node, goes with them.
    followed = [node for node, home in homes.items() if is_subject(home)]
    for owner in followed:
        for quad in loose[owner]:
            if quad.object in loose and quad.object not in homes:
                homes[quad.object] = homes[owner]
                followed.append(quad.object)
    for (node, _), about in unplaced.items():
        placed += [moved(quad, homes.get(node, DEFAULT)) for quad in about]
    return placed


def to_remove(draft: Draft, quads: Iterable[Quad]) -> list[Quad]:
    if draft.bare:
        return list(quads)
    found = []
    for (node, graph), about in by_resource(quads).items():
        if isinstance(graph, DefaultGraph):
            triples = {quad.triple for quad in about}
            found += [quad for quad in visible(draft, node) if quad.triple in triples]
        else:
            found += about
    return found


def visible(draft: Draft, node: Node) -> list[Quad]:
    return [q for q in draft.describe(node) if draft.grant.may_read(graph_key(q.graph_name))]


def _home(draft: Draft, node: Node, about: list[Quad]) -> GraphName | None:
    for term in (node, *(quad.object for quad in about)):
        if isinstance(term, NamedNode) and is_subject(term):
            return term
    for quad in visible(draft, node):
        is_class = quad.predicate == TYPE and graph_key(quad.graph_name) != ONTOLOGY_GRAPH
        if is_class and _is_stated(draft, quad):
            return quad.graph_name
    kinds = (quad.object for quad in about if quad.predicate == TYPE)
    known = next((_WITHOUT_SUBJECT[kind] for kind in kinds if kind in _WITHOUT_SUBJECT), None)
    owned = (q for q in visible(draft, node) if is_subject(q.graph_name) and _is_stated(draft, q))
    return known or next((quad.graph_name for quad in owned), None)


def _is_stated(draft: Draft, quad: Quad) -> bool:
    """Return False for a conclusion, which may be about a shared resource in a subject's graph."""
    return not Ledger(draft, quad.graph_name).is_concluded(quad)
