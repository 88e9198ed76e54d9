"""SPARQL Update as steps. Oxigraph has no change feed, so the broker works out each change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from pyoxigraph import BlankNode, DefaultGraph, NamedNode, Quad, QuerySolutions, Store

from sib.base.rdf import DEFAULT, graph_named, normal_quad
from sib.base.sparql import (
    DataOperation,
    GraphOperation,
    Load,
    Modify,
    Operation,
    Where,
    parse_update,
)
from sib.base.sparql.parser import check_update
from sib.base.sparql.syntax import PLACEHOLDER, constants_of
from sib.core.query.datasets import Dataset, unevaluable
from sib.core.query.guard import QueryGuard
from sib.core.writes import graph_routing
from sib.core.writes.data_blocks import check_size, parse_block
from sib.core.writes.draft import Draft, Step
from sib.core.writes.graphs import AddQuads, ManageGraphs, RemoveQuads
from sib.core.writes.loading import LoadDocument
from sib.errors import BadInput, LimitExceeded


def update_steps(
    text: str,
    guard: QueryGuard,
    *,
    base: str | None = None,
    prefixes: dict[str, str] | None = None,
    default_graphs: Sequence[str] = (),
    named_graphs: Sequence[str] = (),
) -> list[Step]:
    """Parse an update into steps. The graphs are `using-graph-uri` and `using-named-graph-uri`."""
    operations = parse_update(text, base, prefixes)
    if default_graphs or named_graphs:
        operations = [_using(each, default_graphs, named_graphs) for each in operations]
    try:
        return [step for operation in operations for step in _steps(operation, guard)]
    except SyntaxError:
        check_update(text, base, prefixes)  # for a position in the client's own text
        raise BadInput("a template cannot make triples: no literal may be a subject") from None


def _using(operation: Operation, default: Sequence[str], named: Sequence[str]) -> Operation:
    if not isinstance(operation, Modify):
        return operation
    if operation.default_graphs or operation.named_graphs or operation.with_graph:
        raise BadInput(
            "give the dataset either as USING or WITH, or as parameters, and not as both"
        )
    return replace(operation, default_graphs=tuple(default), named_graphs=tuple(named))


def _steps(operation: Operation, guard: QueryGuard) -> list[Step]:
    match operation:
        case DataOperation(insert, prologue, block):
            check_size(prologue, block, guard.limits)
            if not insert:
                Store().update(f"{prologue}DELETE DATA {block}")  # refuses blank nodes
            return [(AddQuads if insert else RemoveQuads)(parse_block(prologue, block))]
        case GraphOperation():
            return [ManageGraphs(operation)]
        case Load():
            return [LoadDocument(operation, guard.outbound)]
        case Modify():
            guard.check_services(operation.where)
            removed, added = (
                parse_block(operation.prologue, template or "{}")
                for template in (operation.delete, operation.insert)
            )
            return [ModifyWhere(operation, removed, added, guard)]


@dataclass(frozen=True)
class ModifyWhere:
    operation: Modify
    delete: list[Quad]
    insert: list[Quad]
    guard: QueryGuard
    reads_graph = True
    size = 0

    def plan(self, draft: Draft) -> None:
        draft.grant.require_reader()
        solutions = self.guard.solve(draft, self.operation, lambda: self._solutions(draft))
        if len(solutions) * (len(self.delete) + len(self.insert)) > 10 * draft.limits.rows:
            raise LimitExceeded(
                f"the update changes more than {10 * draft.limits.rows} triples: make it in parts"
            )
        graph = graph_named(self.operation.with_graph or "")
        removed = [q for row in solutions for q in _instantiate(self.delete, row, graph)]
        added = [q for row in solutions for q in _instantiate(self.insert, row, graph)]
        added = graph_routing.to_add(draft, added)  # while the resources are still described
        draft.remove(graph_routing.to_remove(draft, removed))
        draft.add(added)

    def _solutions(self, draft: Draft) -> list[dict[NamedNode, Any]]:
        operation, most = self.operation, draft.limits.rows
        dataset = Dataset.resolve(
            draft.grant, operation.default_graphs, operation.named_graphs, union=not draft.bare
        )
        if operation.with_graph and not (operation.default_graphs or operation.named_graphs):
            within = Dataset.resolve(draft.grant, [operation.with_graph], [], union=False)
            dataset = Dataset(within.default, dataset.named)
        try:
            answer = _store_for(draft, operation.where).query(
                f"{operation.prologue}SELECT * WHERE {operation.where.text}", **dataset.arguments
            )
        except (RuntimeError, SyntaxError) as error:
            raise unevaluable(error) from None
        assert isinstance(answer, QuerySolutions)
        names = [NamedNode(PLACEHOLDER + v.value.encode().hex()) for v in answer.variables]
        rows = [dict(zip(names, row, strict=True)) for row in islice(answer, most + 1)]
        del answer  # it may only be freed in this thread, which a traceback would not ensure
        if len(rows) > most:
            raise LimitExceeded(f"the update matches more than {most} rows: make it in parts")
        return rows


def _instantiate(template: list[Quad], row: dict[NamedNode, Any], graph: Any) -> Iterator[Quad]:
    fresh: dict[BlankNode, BlankNode] = {}

    def fill(term: Any) -> Any:
        if isinstance(term, BlankNode):
            return fresh.setdefault(term, BlankNode())
        if isinstance(term, NamedNode) and term.value.startswith(PLACEHOLDER):
            return row.get(term)
        return graph if term == DEFAULT else term

    for quad in template:
        subject, predicate, value, name = map(fill, quad)
        if (
            isinstance(subject, NamedNode | BlankNode)
            and isinstance(predicate, NamedNode)
            and isinstance(name, NamedNode | DefaultGraph)
            and value is not None
        ):
            yield normal_quad(Quad(subject, predicate, value, name))


def _store_for(draft: Draft, where: Where) -> Store:
    """Return a store that holds the graph as the request's earlier operations left it.

    Nothing may enter the real store before it is logged. So if those operations affect `where`, the
    quads that it can match are copied to a scratch store.
    """
    store = draft.stores.graph.store
    added = [quad for about in draft.added.values() for quad in about]
    constants = list(dict.fromkeys(map(constants_of, where.patterns)))
    if not (where.lists_graphs and draft.graphs) and not any(
        all(fixed is None or fixed == term for fixed, term in zip(pattern, quad, strict=True))
        for quad in (*added, *draft.removed)
        for pattern in constants
    ):
        return store
    scratch, room = Store(), draft.limits.rows
    for pattern in constants:
        quads = list(islice(store.quads_for_pattern(*pattern), room + 1))
        room -= len(quads)
        if room < 0:
            raise LimitExceeded(
                f"an operation reads over {draft.limits.rows} triples, some of them changed by the "
                "same request: send the operations one at a time"
            )
        scratch.extend(quad for quad in quads if quad not in draft.removed)
    scratch.extend(added)
    for key in filter(draft.has_graph, {*draft.stores.graph.names, *draft.graphs}):
        scratch.add_graph(graph_named(key))
    return scratch
