"""SPARQL Update as steps. Oxigraph has no change feed, so the broker works out each change."""

import asyncio
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyoxigraph import BlankNode, DefaultGraph, NamedNode, Quad, Store

from sib.base.rdf import DEFAULT, graph_named, normal_quad
from sib.base.sparql import (
    DataOperation,
    GraphOperation,
    Load,
    Modify,
    Operation,
    parse_update,
)
from sib.base.sparql.parser import check_update
from sib.base.sparql.syntax import PLACEHOLDER
from sib.core.query.guard import QueryGuard
from sib.core.writes import graph_routing
from sib.core.writes.data_blocks import check_size, parse_block
from sib.core.writes.draft import Draft, Step
from sib.core.writes.graphs import AddQuads, ManageGraphs, RemoveQuads
from sib.core.writes.loading import LoadDocument
from sib.core.writes.records import Put, Withdraw
from sib.core.writes.where_clauses import WhereSolver
from sib.errors import BadInput, LimitExceeded, SibError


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
            guard.outbound.check_services(operation.where)
            removed, added = (
                parse_block(operation.prologue, template or "{}")
                for template in (operation.delete, operation.insert)
            )
            return [ModifyWhere(operation, removed, added, WhereSolver(guard))]


@dataclass(frozen=True)
class ModifyWhere:
    operation: Modify
    delete: list[Quad]
    insert: list[Quad]
    where: WhereSolver
    reads_graph = True
    size = 0

    def plan(self, draft: Draft) -> None:
        draft.grant.require_reader()
        variables, rows = self.where.solve(draft, self.operation)
        names = [NamedNode(PLACEHOLDER + name.encode().hex()) for name in variables]
        solutions = [dict(zip(names, row, strict=True)) for row in rows]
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


async def solve_ahead(draft: Draft, steps: list[Step], *, is_last_try: bool) -> None:
    """Evaluate a write's WHERE clauses before it is queued, so that no other write waits for them.

    The steps before each clause are planned on a throwaway `draft`. If that fails, the real plan
    reports why.
    """
    last = max(at for at, step in enumerate(steps) if isinstance(step, ModifyWhere))
    for at, step in enumerate(steps[: last + 1]):
        if isinstance(step, ModifyWhere):
            await step.where.solve_ahead(draft, step.operation, is_last_try=is_last_try)
        if at < last and isinstance(step, ModifyWhere | AddQuads | ManageGraphs | Put | Withdraw):
            try:
                await asyncio.to_thread(step.plan, draft)
            except SibError:
                return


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
