"""Limits a credential of the role `device` to reporting.

A gateway's token lies on a small computer in a home. Whoever takes it must not be able to delete
the record, change the limits, or end or acknowledge a processor's alarm.
"""

from collections.abc import Iterable

from pyoxigraph import NamedNode, Quad

from ontology import PREFIXES, PROV, RDFS, SIB, SOSA
from ontology.documents import compact, stated
from sib.base.rdf import TYPE, Node, text_of
from sib.core.reasoning.ledger import CONCLUDED
from sib.core.writes.draft import Draft, by_resource
from sib.errors import Forbidden

_REPORTS = frozenset(
    {SOSA.Observation, SIB.Stream, SIB.Gap, SIB.Result, SIB.Alarm, SIB.SeismicChannel, SIB.Gauging}
)
_OWN_NAMESPACES = (str(SIB), str(SOSA))
_KNOWN_NAMESPACES = tuple(PREFIXES.values())
_PROCESSOR, _SUMMARY = NamedNode(PROV.wasAttributedTo), NamedNode(SIB.Summary)


class CheckDeviceRole:
    """The last step of a device's write."""

    reads_graph = False
    size = 0

    def plan(self, draft: Draft) -> None:
        if not all(draft.graphs.values()):
            raise _refusal(draft, "drop a graph")
        files = (entry for entry in draft.state if not entry[0].startswith(CONCLUDED))
        if any(draft.below.state_of(*entry) is not None for entry in files):
            raise _refusal(draft, "replace or delete a file")
        removed = by_resource(draft.removed)
        for node, graph in draft.resources:
            _check_resource(draft, node, removed.get((node, graph), []))


def _check_resource(draft: Draft, node: Node, removed: list[Quad]) -> None:
    changed = (*removed, *draft.added.get(node, ()))
    if not any(quad.predicate.value.startswith(_KNOWN_NAMESPACES) for quad in changed):
        return  # only the user's own vocabulary
    before = draft.below.describe(node)  # in any graph, since most queries see their union
    said = [*before, *changed]
    kinds = [kind for kind in _classes(said) if kind.startswith(_OWN_NAMESPACES)]
    if not before and kinds and all(_is_a(kind, frozenset({SIB.Subject})) for kind in kinds):
        return  # a feed enrols a station that it has not heard before
    for kind in kinds:
        if not _is_a(kind, _REPORTS):
            raise _refusal(draft, f"write a {compact(kind)}")
    if any(quad.predicate == _PROCESSOR for quad in said):
        raise _refusal(draft, "write a processor's result")
    # Its samples renew their minute summaries, and remove one whose samples are all missing.
    if kinds and _classes(removed) and all(quad.object != _SUMMARY for quad in before):
        raise _refusal(draft, "delete a record")


def _classes(quads: Iterable[Quad]) -> list[str]:
    return [text_of(quad.object) for quad in quads if quad.predicate == TYPE]


def _is_a(kind: str, roots: frozenset[str]) -> bool:
    above = [kind]
    for each in above:  # a pack's classes may form a circle
        above += set(stated(each, RDFS.subClassOf)).difference(above)
    return not roots.isdisjoint(above)


def _refusal(draft: Draft, action: str) -> Forbidden:
    return Forbidden(
        f"{draft.grant.name!r} is a device, which reports readings and may not {action}: "
        "use a credential of the role clinician or processor"
    )
