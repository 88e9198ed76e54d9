"""Adds to a write the conclusions that it causes, and holds it to the packs' shapes.

Conclusions are logged in the same change as their cause. So recovery, clusters, replicas,
subscribers and processors need to know nothing of them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from threading import Lock

from pyoxigraph import Quad

from sib.base.rdf import GraphName, Term, graph_key, graph_named
from sib.core.grants import SYSTEM
from sib.core.packs.pack_set import PACKS, REVISION, PackSet
from sib.core.reasoning.facts import SHARED, Facts, View
from sib.core.reasoning.inference import Inference
from sib.core.reasoning.joins import Budget
from sib.core.reasoning.ledger import FINDINGS, PREFIX, SETTLED, Ledger, graphs_supporting
from sib.core.reasoning.program import Program
from sib.core.reasoning.sandbox import Unevaluable
from sib.core.reasoning.shacl import Shape
from sib.core.writes.draft import Draft
from sib.core.writes.overlay import Overlay
from sib.core.writes.shapes import QuickShapes, by_predicate

REVIEWER = replace(SYSTEM)
"""The grant of a write that has applied the packs itself."""

_SECONDS_PER_QUAD = 0.002
_PATIENCE_WITH_SYSTEM = 20
_NO_PACKS = PackSet().revision.encode()


class CompiledPacks(Program):
    def __init__(self, packs: PackSet) -> None:
        super().__init__(packs)
        self.quick = QuickShapes(packs, [shape.node for shape in self.shapes])


_in_use: dict[bytes, CompiledPacks] = {}
_compiling = Lock()


def compiled_packs(state: Overlay, ready: CompiledPacks | None = None) -> CompiledPacks:
    """Return the packs that the state holds. `ready` is used if it is those, and saves time."""
    revision = state.state_of(REVISION) or _NO_PACKS
    with _compiling:
        if revision not in _in_use:
            if ready is None or ready.packs.revision.encode() != revision:
                ready = CompiledPacks(PackSet.decode(state.state_of(PACKS)))
            _in_use.clear()
            _in_use[revision] = ready
        return _in_use[revision]


def apply_packs(draft: Draft) -> list[str]:
    """Add the write's conclusions and warnings to it, and return its new violations."""
    if not draft.resources or draft.grant is REVIEWER or draft.state_of(REVISION) is None:
        return []
    edits = dict.fromkeys(draft.removed, False)
    edits.update((quad, True) for about in draft.added.values() for quad in about)
    if all(quad.graph_name == SHARED[0] for quad in edits):
        return []  # a change to the ontology is followed by a review of all the data
    program = compiled_packs(draft)
    # Until the review is done, any triple may be a conclusion of a rule that is gone.
    is_settled = not draft.removed or draft.state_of(SETTLED) == draft.state_of(REVISION)
    changed: dict[GraphName, dict[Quad, bool]] = {}
    for quad, present in edits.items():
        if not (is_settled or present) or program.relevant.matching(quad):
            changed.setdefault(quad.graph_name, {})[quad] = present
    if not changed:
        return []
    seconds = draft.limits.pause_seconds + _SECONDS_PER_QUAD * len(edits)
    budget = Budget(seconds * (_PATIENCE_WITH_SYSTEM if draft.grant is SYSTEM else 1))
    facts = Facts(draft.stores.graph.store, draft.below, edits)
    effects = PackEffects(program, draft, facts, budget)
    effects.follow(changed)
    effects.commit()
    return [] if draft.grant is SYSTEM else effects.violations


def note_stated(draft: Draft, quads: Iterable[Quad]) -> None:
    """Turn the conclusions among these quads into stated triples, which outlast their grounds."""
    if not draft.bare and draft.state_of(REVISION) is not None:
        for quad in quads:
            was_there = quad in draft.removed or draft.contains(quad)
            if was_there and (ledger := Ledger(draft, quad.graph_name)).is_concluded(quad):
                draft.writable(quad.graph_name)
                ledger.mark(quad, concluded=False)


class PackEffects:
    """Works out what the packs make of some changes. `commit` puts it into the draft."""

    def __init__(self, program: CompiledPacks, draft: Draft, facts: Facts, budget: Budget) -> None:
        self.violations: list[str] = []
        """Those that were not already recorded."""
        self._program = program
        self._draft = draft
        self._facts = facts
        self._budget = budget
        self._conclusions: dict[Quad, bool] = {}

    def follow(self, changed: dict[GraphName, dict[Quad, bool]]) -> None:
        """Follow the changes in their own graphs, and shared ones wherever they reach."""
        shared: dict[Quad, bool] = {}
        reached: set[GraphName] = set()
        for graph in SHARED[1:]:
            if graph in changed or graph in reached:
                own = changed.get(graph, {})
                shared |= own | self.in_graph(graph, shared | own)
                reached |= self._graphs_reached(shared)
        for graph in {**changed, **dict.fromkeys(reached)}:
            if graph not in SHARED and graph_key(graph) not in self._draft.erased:
                self.in_graph(graph, shared | changed.get(graph, {}))

    def in_graph(
        self,
        graph: GraphName,
        changed: dict[Quad, bool],
        doubted: Sequence[Quad] = (),
        outputs: Sequence[tuple[str, Term]] = (),
        nodes: Sequence[Term] = (),
    ) -> dict[Quad, bool]:
        """Infer and validate in one graph, and return the changes to its conclusions.

        `nodes` are validated against all shapes. The other arguments are `Inference.follow`'s.
        """
        inference = Inference(self._program, self._facts, self._draft, graph, self._budget)
        inference.follow(changed, doubted, outputs)
        self._conclusions |= inference.changes
        view, shapes = View(self._facts, graph), self._program.shapes
        due: dict[Term, list[Shape]] = {node: list(shapes) for node in nodes}
        for shape in shapes:
            for node in shape.focus.affected([*changed, *inference.changes], view):
                if shape not in due.setdefault(node, []):
                    due[node].append(shape)
        for node, its_shapes in due.items():
            self._validate(node, its_shapes, view, graph)
        return inference.changes

    def commit(self) -> None:
        draft, author = self._draft, self._draft.grant
        draft.grant = SYSTEM  # a change to a shared graph has conclusions beyond its author's
        try:
            draft.remove(quad for quad, present in self._conclusions.items() if not present)
            draft.add(quad for quad, present in self._conclusions.items() if present)
        finally:
            draft.grant = author
        for key, value in list(draft.state.items()):
            if key[0].startswith(PREFIX) and draft.below.state_of(*key) == value:
                del draft.state[key]  # it would change nothing

    def _validate(self, node: Term, shapes: list[Shape], view: View, graph: GraphName) -> None:
        ledger = Ledger(self._draft, graph)
        old = ledger.get(FINDINGS, str(node)) or {}
        known = {message for results in old.values() for _, message in results}
        new = {str(s.node): old[str(s.node)] for s in self._program.shapes if str(s.node) in old}
        for shape in shapes:
            new.pop(str(shape.node), None)
            if shape.focus.is_target(node, self._facts, graph) and (
                results := self._results(shape, node, view)
            ):
                new[str(shape.node)] = results
                for severity, message in results:
                    if severity == "violation" and message not in known:
                        self._note_violation(f"{node}: {message} [{shape.place}]", shape, graph)
        if old or new:
            ledger.put(FINDINGS, str(node), new)

    def _note_violation(self, text: str, shape: Shape, graph: GraphName) -> None:
        if not self._draft.grant.may_read(graph_key(graph)):
            text = f"data outside your grant would break the shape at {shape.place}"
        self.violations.append(text)

    def _results(self, shape: Shape, node: Term, view: View) -> list[tuple[str, str]]:
        self._budget.spend(shape.place)
        quick = self._program.quick
        if quick.covers(shape.node):
            said = by_predicate(view.match(node, None, None))
            if quick.accepts(shape.node, {p: list(dict.fromkeys(v)) for p, v in said.items()}):
                return []
        try:
            return self._program.sandbox.validate(shape.node, node, view, self._budget, shape.place)
        except Unevaluable as error:
            message = f"the shape at {shape.place} cannot be checked, since {error}"
            return [("violation", message)]

    def _graphs_reached(self, shared: dict[Quad, bool]) -> set[GraphName]:
        """Return the graphs in which changes to the shared ones may have an effect."""
        program, facts, budget = self._program, self._facts, self._budget
        view = View(facts, None, [quad for quad, present in shared.items() if not present])
        graphs: set[GraphName] = set()
        for fact, present in shared.items():
            solutions = [
                each
                for rule, at in program.by_body.matching(fact)
                for each in rule.from_fact(at, fact, view, budget)
            ]
            if present:
                graphs.update(quad.graph_name for quad in view.match(*fact.triple))
            else:
                for rule in program.by_head.matching(fact):
                    solutions += rule.for_goal(fact, view, budget)
                graphs.update(map(graph_named, graphs_supporting(fact, self._draft.stores.state)))
            graphs.update(quad.graph_name for _, used in solutions for quad in used)
        for focus in [r.focus for r in program.query_rules] + [s.focus for s in program.shapes]:
            for node in focus.affected(shared, view):
                graphs.update(focus.graphs_targeting(node, facts, None))
        return graphs
