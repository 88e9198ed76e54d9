"""Refuses a write that gives a patient another patient's identifier.

The broker checks this, and not the forms, because a client with a limited grant cannot see the
other patient, and two clients can enrol at once.
"""

from pyoxigraph import NamedNode

from ontology import SIB, subject_id
from sib.base.rdf import graph_key, text_of
from sib.core.writes.draft import Draft
from sib.core.writes.graph_routing import is_subject
from sib.errors import Conflict

_IDENTIFIER = NamedNode(SIB.identifier)


def check(draft: Draft) -> None:
    """Raise `Conflict` for a new identifier that is taken. One that names no system may repeat."""
    for node, graph in draft.resources:
        if node != graph or not is_subject(node):
            continue
        for quad in draft.added.get(node, ()):
            if quad.predicate == _IDENTIFIER and text_of(quad.object).find("|") > 0:
                for other in draft.find(_IDENTIFIER, quad.object):
                    if other.subject != node and is_subject(other.subject):
                        raise _taken(draft, text_of(quad.object), graph_key(other.graph_name))


def _taken(draft: Draft, identifier: str, graph: str) -> Conflict:
    holder = repr(subject_id(graph)) if draft.grant.may_read(graph) else "another patient"
    return Conflict(
        f"the identifier {identifier[:200]!r} is already that of {holder}: check the number"
    )
