"""Brings stored data into line with changed packs, in small writes; or tries that, in a dry run.

The writer follows the new packs from the moment they are stored. So the review only has to find,
without any lock, what may be missing or stale. The writer then decides each case afresh.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

from pyoxigraph import Literal, NamedNode, Quad

from ontology import PREFIXES, QUDT, SIB, SOSA
from sib.base import wire
from sib.base.rdf import TYPE, GraphName, Term, graph_key, graph_named, text_of
from sib.core.grants import SYSTEM
from sib.core.packs.pack_set import REVISION, PackSet
from sib.core.reasoning.facts import SHARED, Facts, View
from sib.core.reasoning.joins import Budget, most_selective, pattern_of
from sib.core.reasoning.ledger import (
    CONCLUDED,
    FINDINGS,
    OUTPUT,
    SETTLED,
    SUSPENDED,
    Ledger,
    parse_term,
    parse_triple,
)
from sib.core.storage.stores import Stores
from sib.core.writes.checks.conformance import bundled_violations
from sib.core.writes.draft import Draft, Write, WriteRules
from sib.core.writes.overlay import Overlay
from sib.core.writes.pack_changes import ReplacePacks
from sib.core.writes.pack_effects import CompiledPacks, PackEffects
from sib.errors import Conflict, ShapeViolation

Case = Quad | tuple[str, Term] | Term | str
"""A triple that may follow, a query rule's id with a focus node, a node to validate, or the id
of a suspended rule to try again."""


@dataclass(frozen=True)
class Finding:
    """Something in the stored data that a pack objects to."""

    graph: str
    resource: str
    severity: str
    message: str


def graphs_in_order(stores: Stores) -> list[GraphName]:
    """Return all graphs, the shared ones first, since the others build on their conclusions."""
    others = map(graph_named, ["", *sorted(stores.graph.names.copy())])
    return list(dict.fromkeys((*SHARED, *others)))


def cases_in(
    program: CompiledPacks, below: Overlay, graph: GraphName
) -> Generator[Case | None, None, None]:
    """Yield all that the packs may change in a graph, and None at each chance for a pause."""
    facts, ledger = Facts(below.stores.graph.store, below), Ledger(below, graph)
    view, state, unlimited = View(facts, graph), below.stores.state, Budget(math.inf)
    yield from ledger.stored(SUSPENDED, state)
    for text in ledger.stored(OUTPUT, state):
        id_, _, focus = text.partition(" ")
        yield id_, parse_term(focus)
    yield from (parse_triple(text, graph) for text in ledger.stored(CONCLUDED, state))
    for rule in program.rules:
        patterns = [pattern_of(atom, {}) for atom in rule.body]
        if len(patterns) > 1:
            at, matches = most_selective(patterns, view)
        else:  # what follows from one shared triple is already in a shared graph
            at, matches = 0, facts.match(*patterns[0], graph)
        for fact in matches:
            yield None
            for binding, _ in rule.from_fact(at, fact, view, unlimited):
                quad = rule.conclusion(binding, graph)
                yield quad if quad and not view.holds(quad) else None
    for each in program.query_rules:
        yield from ((each.id, node) for node in each.focus.all_targets(facts, graph))
    yield from map(parse_term, ledger.stored(FINDINGS, state))
    for shape in program.shapes:
        yield from shape.focus.all_targets(facts, graph)


@dataclass(frozen=True)
class Review:
    """Decides some cases in one graph. Write it with the grant `REVIEWER`."""

    program: CompiledPacks
    graph: GraphName
    cases: Sequence[Case]
    seconds: float
    reads_graph = True
    size = 0

    def plan(self, draft: Draft) -> None:
        _require_current(draft, self.program.packs)
        facts = Facts(draft.stores.graph.store, draft.below)
        effects = PackEffects(self.program, draft, facts, Budget(self.seconds))
        cases = dict.fromkeys(self.cases)
        for case in cases:
            if isinstance(case, str):
                Ledger(draft, self.graph).put(SUSPENDED, case, None)
        effects.in_graph(
            self.graph,
            {},
            [case for case in cases if isinstance(case, Quad)],
            [case for case in cases if isinstance(case, tuple)],
            [case for case in cases if not isinstance(case, Quad | tuple | str)],
        )
        effects.commit()


@dataclass(frozen=True)
class NoteFailedReview:
    """Records that a case could not be decided, so that it is listed with the warnings."""

    graph: GraphName
    reason: str
    reads_graph = False
    size = 1

    def plan(self, draft: Draft) -> None:
        if draft.has_graph(graph_key(self.graph)):
            reason = f"the packs were not applied to all of this graph: {self.reason}"
            Ledger(draft, self.graph).put(SUSPENDED, "review", [str(Literal("")), reason])


@dataclass(frozen=True)
class FinishReview:
    packs: PackSet
    reads_graph = False
    size = 1

    def plan(self, draft: Draft) -> None:
        _require_current(draft, self.packs)
        draft.state[SETTLED, ""] = self.packs.revision.encode()


def _require_current(draft: Draft, packs: PackSet) -> None:
    if draft.state_of(REVISION) != packs.revision.encode():
        raise Conflict("the packs have changed")


def stored_findings(stores: Stores) -> Iterator[Finding]:
    """Yield the recorded warnings and violations, and the suspended rules."""
    for _, graph, packed in stores.state.scan(SUSPENDED):
        yield _suspension(graph, packed)
    for key, graph, packed in stores.state.scan(FINDINGS):
        yield from _findings(key, graph, packed)


def find_objections(
    stores: Stores, rules: WriteRules, old: PackSet, new: CompiledPacks
) -> Iterator[Finding]:
    """Yield what the new packs would find in the stored data, conclusions included. It blocks.

    Raises `ShapeViolation` if a conclusion would break a bundled shape.
    """
    assert rules.shapes
    shared = Overlay(stores)
    draft = Draft(shared, Write([], SYSTEM), rules)
    ReplacePacks(old, new.packs).plan(draft)
    shared.absorb(draft)
    yield from in_other_units(stores, new.packs)
    for graph in graphs_in_order(stores) if _may_object(new) else ():
        draft = Draft(shared, Write([], SYSTEM), rules)
        cases = [case for case in cases_in(new, shared, graph) if case is not None]
        if not cases:
            continue
        seconds = rules.limits.query_seconds + 0.01 * len(cases)
        Review(new, graph, cases, seconds).plan(draft)
        if broken := bundled_violations(draft, rules.shapes):
            raise ShapeViolation(
                f"the pack's conclusions would break Sibilla's own shapes. {'; '.join(broken)}"
            )
        key, ledger = graph_key(graph), Ledger(draft, graph)
        kept = {(ledger.key(FINDINGS, text), key) for text in ledger.stored(FINDINGS, stores.state)}
        for entry, _ in sorted({*kept, *draft.state}):
            if entry.startswith((FINDINGS, SUSPENDED)) and (packed := draft.state_of(entry, key)):
                is_rule = entry.startswith(SUSPENDED)
                yield from [_suspension(key, packed)] if is_rule else _findings(entry, key, packed)
        if graph in SHARED:
            shared.absorb(draft)


def _may_object(program: CompiledPacks) -> bool:
    """Return False for packs that have no shapes, and conclude only terms of their own."""
    terms = (head[2] if head[1] == TYPE else head[1] for head in (r.head for r in program.rules))
    known = tuple(PREFIXES.values())
    return program.needs_sandbox or any(
        not isinstance(term, NamedNode) or term.value.startswith(known) for term in terms
    )


def _suspension(graph: str, packed: bytes) -> Finding:
    node, reason = wire.unpack(packed)
    return Finding(graph, text_of(parse_term(node)), "violation", reason)


def _findings(key: str, graph: str, packed: bytes) -> Iterator[Finding]:
    resource = text_of(parse_term(key.partition(" ")[2]))
    for results in wire.unpack(packed).values():
        yield from (Finding(graph, resource, *result) for result in results)


def in_other_units(stores: Stores, packs: PackSet) -> Iterator[Finding]:
    """Yield the stored readings and streams that are not in the unit of their pack's property."""
    store = stores.graph.store
    for declared in packs.using(QUDT.hasUnit):
        for link in (SOSA.observedProperty, SIB.property):
            for use in store.quads_for_pattern(None, NamedNode(link), declared.subject):
                units = store.quads_for_pattern(use.subject, declared.predicate, None)
                if any(unit.object != declared.object for unit in units):
                    message = f"it is not in {packs.shown(declared.object)}"
                    graph, resource = graph_key(use.graph_name), text_of(use.subject)
                    yield Finding(graph, resource, "violation", message)
