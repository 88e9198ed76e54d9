"""Steps that write whole resources, as the SDK's typed records do."""

from collections.abc import Iterable
from dataclasses import dataclass

from pyoxigraph import Literal, NamedNode, Quad

from ontology import SIB, Record, to_quads
from ontology.mapping import predicates
from sib.base.rdf import TYPE, named_node, normal_quad, text_of
from sib.core.writes.draft import Draft, by_resource
from sib.core.writes.graph_routing import visible
from sib.core.writes.pack_effects import note_stated

_REVISION, _PARAMETERS = NamedNode(SIB.revision), NamedNode(SIB.parameters)
_PROVISIONAL = NamedNode(SIB.provisional)


@dataclass(frozen=True)
class Put:
    """Replaces the values of `predicates` on each resource, and keeps its other properties."""

    quads: list[Quad]
    predicates: frozenset[NamedNode]
    only_if_new: bool = False
    reads_graph = False

    @classmethod
    def of(cls, kind: type[Record], records: Iterable[Record]) -> "Put":
        quads = [normal_quad(quad) for record in records for quad in to_quads(record)]
        return cls(quads, frozenset(map(NamedNode, predicates(kind).values())))

    @property
    def size(self) -> int:
        return len(self.quads)

    def plan(self, draft: Draft) -> None:
        for (node, graph), new in by_resource(self.quads).items():
            draft.writable(graph)
            existing = set(draft.describe(node, graph))
            if existing:
                if self.only_if_new and any(quad.predicate == TYPE for quad in existing):
                    continue
                note_stated(draft, new)
                old = {quad for quad in existing if quad.predicate in self.predicates}
                new = _revised(old, new, existing)
                draft.remove(old.difference(new))
                new = [quad for quad in new if quad not in existing]
            draft.add_absent(node, graph, new)


def _revised(old: set[Quad], new: list[Quad], existing: set[Quad]) -> list[Quad]:
    """Return `new` with the stored revision number, incremented if the result was corrected."""
    stored = next((quad for quad in old if quad.predicate == _REVISION), None)
    if stored is None or all(quad.predicate != _REVISION for quad in new):
        return new
    content = [quad for quad in new if quad.predicate != _REVISION]
    changed = {quad.predicate for quad in (set(content) - existing) | (old - {stored, *content})}
    growing = any(q.predicate == _PROVISIONAL and text_of(q.object) == "true" for q in old)
    corrected = _PARAMETERS in changed if growing else bool(changed)
    number = Literal(int(text_of(stored.object)) + corrected)
    return [*content, Quad(stored.subject, _REVISION, number, stored.graph_name)]


@dataclass(frozen=True)
class Withdraw:
    """Removes a resource's description. Removing a stream's also deletes its samples."""

    node: NamedNode
    reads_graph = False
    size = 10

    def plan(self, draft: Draft) -> None:
        draft.remove(visible(draft, self.node))


@dataclass(frozen=True)
class SetState:
    """Sets or deletes an entry of the state store. The caller checks the permission."""

    key: str
    value: bytes | None
    graph: str = ""
    reads_graph = False
    size = 1

    def plan(self, draft: Draft) -> None:
        if draft.state_of(self.key, self.graph) != self.value:
            draft.state[self.key, self.graph] = self.value


FILE = "file/"


@dataclass(frozen=True)
class Attach:
    """Attaches a file to a subject, or deletes it."""

    graph: str
    name: str
    content: bytes | None
    reads_graph = False
    size = 1

    def plan(self, draft: Draft) -> None:
        SetState(FILE + self.name, self.content, draft.writable(named_node(self.graph))).plan(draft)
