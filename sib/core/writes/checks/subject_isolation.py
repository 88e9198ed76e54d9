"""Keeps a client with a limited grant from reaching other subjects through its own graphs.

Most queries see the union of all graphs, in which a triple counts whichever graph holds it.
"""

from collections.abc import Iterable
from functools import cache
from urllib.parse import unquote

from pyoxigraph import NamedNode, Quad

from ontology import SIB, SOSA, Record, subject_id
from ontology.terms import HAZARDS_GRAPH
from sib.base.rdf import TYPE, GraphName, Node, graph_key, text_of
from sib.core.grants import SHARED_GRAPHS
from sib.core.writes.checks import device_permissions
from sib.core.writes.draft import Draft
from sib.errors import Forbidden

_ACKNOWLEDGEMENT, _DEVICE, _ALARM = map(NamedNode, (SIB.Acknowledgement, SIB.Device, SIB.Alarm))
_OF_ALARM = NamedNode(SIB.alarm)


class CheckSubjectIsolation:
    """The last step of a write by a client with a limited grant."""

    reads_graph = False
    size = 0

    def plan(self, draft: Draft) -> None:
        dropped = (key for key, exists in draft.graphs.items() if not exists)
        for key in (*dropped, *(key for _, key in draft.state)):
            if key in SHARED_GRAPHS and not draft.grant.may_write(key):
                raise _refusal(draft, f"change <{key}> as a whole")
        device_permissions.check(draft)
        for node, graph in draft.resources:
            everywhere = draft.describe(node)
            here = [quad for quad in everywhere if quad.graph_name == graph]
            if graph_key(graph) in SHARED_GRAPHS and not draft.grant.may_write(graph_key(graph)):
                _check_shared(draft, node, graph, here)
            if draft.added.get(node):
                _check_own(draft, node, graph, everywhere)
                _check_acknowledged(draft, graph, here)


def _check_shared(draft: Draft, node: Node, graph: GraphName, now: list[Quad]) -> None:
    """In shared graphs, allow only acknowledging a hazard and adding a device."""
    lost = [quad for quad in draft.removed if quad.subject == node and quad.graph_name == graph]
    before = lost + [quad for quad in now if quad not in draft.added.get(node, ())]
    if graph_key(graph) == HAZARDS_GRAPH:
        if _kinds(now) != {_ACKNOWLEDGEMENT} or (before and _kinds(before) != {_ACKNOWLEDGEMENT}):
            raise _refusal(draft, "change a hazard, only acknowledge it")
    elif before or _DEVICE not in _kinds(now):
        raise _refusal(draft, "change the inventory, only add a new device to it")


def _check_own(draft: Draft, node: Node, graph: GraphName, everywhere: list[Quad]) -> None:
    """Refuse a write to another subject's resource, even one that does not exist yet.

    Samples belong to whoever described their stream first, so its IRI must not be claimed early.
    """
    kind, _, rest = text_of(node).removeprefix(str(SIB)).partition(":")
    owner = unquote(rest.partition(":")[0].replace("!", ":"))
    is_foreign = owner and kind in _named_by_subject() and subject_id(graph_key(graph)) != owner
    # A processor may have given one of this subject's records an IRI of another form.
    if is_foreign and not _kinds(draft.below.describe(node, graph)):
        raise _refusal(draft, f"write another subject's {node} in {graph}")
    for quad in everywhere:
        if (
            quad.graph_name != graph
            and quad.predicate == TYPE
            and text_of(quad.object).startswith((str(SIB), str(SOSA)))
            and not draft.grant.may_write(graph_key(quad.graph_name))
        ):
            raise _refusal(draft, f"add to what another graph says of {node}")


def _check_acknowledged(draft: Draft, graph: GraphName, here: list[Quad]) -> None:
    if _ACKNOWLEDGEMENT in _kinds(here):
        for alarm in (quad.object for quad in here if quad.predicate == _OF_ALARM):
            said = draft.describe(alarm, graph) if isinstance(alarm, NamedNode) else []
            if _ALARM not in _kinds(said):
                raise _refusal(draft, f"acknowledge {alarm}, which is no alarm in {graph}")


@cache
def _named_by_subject() -> frozenset[str]:
    """The kinds of record whose IRI is `urn:sibilla:KIND:SUBJECT:…`."""
    kinds: list[type[Record]] = [Record]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return frozenset(
        kind.rdf_types[0].removeprefix(str(SOSA)).removeprefix(str(SIB))
        for kind in kinds
        if getattr(kind, "key", ())[:1] == ("subject",)
    )


def _kinds(quads: Iterable[Quad]) -> set[object]:
    return {quad.object for quad in quads if quad.predicate == TYPE}


def _refusal(draft: Draft, action: str) -> Forbidden:
    return Forbidden(f"{draft.grant.name!r} is granted only some subjects, and may not {action}")
