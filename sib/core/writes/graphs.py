"""Steps that act on whole graphs, or on ground quads."""

from dataclasses import dataclass

from pyoxigraph import Quad

from ontology.terms import ONTOLOGY_GRAPH
from sib.base.rdf import graph_named, moved
from sib.base.sparql import GraphOperation
from sib.core.reasoning.facts import is_latest
from sib.core.reasoning.ledger import Ledger
from sib.core.writes import graph_routing
from sib.core.writes.draft import Draft
from sib.core.writes.pack_effects import note_stated
from sib.errors import BadInput, LimitExceeded, NotFound


@dataclass(frozen=True)
class AddQuads:
    """Adds quads. Their literals must be in canonical form, here and in `RemoveQuads`."""

    quads: list[Quad]
    reads_graph = False

    @property
    def size(self) -> int:
        return len(self.quads)

    def plan(self, draft: Draft) -> None:
        draft.add(graph_routing.to_add(draft, self.quads))


class RemoveQuads(AddQuads):
    def plan(self, draft: Draft) -> None:
        draft.remove(graph_routing.to_remove(draft, self.quads))


@dataclass(frozen=True)
class ManageGraphs:
    """CLEAR, DROP, CREATE, ADD, MOVE or COPY."""

    operation: GraphOperation
    reads_graph = True
    size = 0

    def plan(self, draft: Draft) -> None:
        draft.grant.require_reader()
        verb, target = self.operation.verb, _key(self.operation.target)
        if self.operation.source is not None:
            self._transfer(draft, _key(self.operation.source), target)
        elif target in ("NAMED", "ALL"):
            keys = {*draft.stores.graph.names, *draft.graphs, *([""] if target == "ALL" else [])}
            for key in sorted(filter(draft.grant.may_write, keys)):
                if draft.bare or key != ONTOLOGY_GRAPH:
                    empty(draft, key, drop=verb == "DROP")
        else:
            draft.writable(graph_named(target))
            if draft.has_graph(target) == (verb == "CREATE"):
                self._fail(target, "already exists" if verb == "CREATE" else "does not exist")
            elif verb == "CREATE":
                draft.set_graph(target, True)
            else:
                empty(draft, target, drop=verb == "DROP")

    def _transfer(self, draft: Draft, source: str, target: str) -> None:
        graph = graph_named(target)
        draft.writable(graph)
        if not (draft.grant.may_read(source) and draft.has_graph(source)):
            self._fail(source, "does not exist")
        elif source != target:
            ledger = Ledger(draft, graph_named(source))
            quads = [
                moved(quad, graph)
                for quad in contents(draft, source)
                if draft.bare or not (is_latest(quad) or ledger.is_concluded(quad))
            ]
            if self.operation.verb != "ADD":
                empty(draft, target, drop=False)
            draft.set_graph(target, True)
            note_stated(draft, quads)
            draft.add(quads)
            if self.operation.verb == "MOVE":
                empty(draft, source, drop=True)

    def _fail(self, key: str, reason: str) -> None:
        if not self.operation.silent:
            raise BadInput(f"the graph <{key}> {reason}: add SILENT if that is no error")


@dataclass
class OpenGraph:
    """Creates the graph if it is missing, or with `replace` empties it."""

    key: str
    replace: bool
    created: bool = False
    """Known once the step is planned."""
    size = 0

    @property
    def reads_graph(self) -> bool:
        return self.replace

    def plan(self, draft: Draft) -> None:
        if self.replace:
            draft.grant.require_reader()
            empty(draft, self.key, drop=False)
        if not draft.has_graph(self.key):
            draft.writable(graph_named(self.key))
            draft.set_graph(self.key, True)
            self.created = True


@dataclass(frozen=True)
class DropGraph:
    key: str
    reads_graph = True
    size = 0

    def plan(self, draft: Draft) -> None:
        draft.grant.require_reader()
        draft.writable(graph_named(self.key))
        if not draft.has_graph(self.key):
            raise NotFound(f"there is no graph <{self.key}>")
        empty(draft, self.key, drop=True)


def contents(draft: Draft, key: str) -> list[Quad]:
    """Return a graph's quads as the draft leaves them. Only for a step that `reads_graph`."""
    graph, quads = graph_named(key), []
    for quad in draft.stores.graph.store.quads_for_pattern(None, None, None, graph):
        if quad not in draft.removed:
            quads.append(quad)
        if len(quads) > 10 * draft.limits.rows:
            raise LimitExceeded(
                f"the graph has more than {10 * draft.limits.rows} triples: change it in parts"
            )
    return quads + [q for about in draft.added.values() for q in about if q.graph_name == graph]


def empty(draft: Draft, key: str, *, drop: bool) -> None:
    draft.writable(graph_named(key))
    draft.remove(contents(draft, key))
    if drop and key:
        draft.set_graph(key, False)


def _key(reference: str) -> str:
    return "" if reference == "DEFAULT" else reference
