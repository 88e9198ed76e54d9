"""Explains conclusions: the rule behind each, and the facts behind that, down to stated ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyoxigraph import Quad

from sib.base.rdf import GraphName, graph_key
from sib.core.reasoning.facts import Facts, View
from sib.core.reasoning.joins import Budget, Rule
from sib.core.reasoning.ledger import SUPPORTED, Ledger, State, parse_term
from sib.core.reasoning.program import Program
from sib.core.reasoning.shacl_rules import QueryRule

Derivation = tuple[Rule | QueryRule, list[Quad]]

_MOST_READ, _MOST_DEPTH = 50, 40


@dataclass(frozen=True)
class Explanation:
    triple: str
    graph: str
    concluded: bool
    rule: str | None = None
    """None for a stated triple, and for a conclusion that is explained earlier in the answer."""
    place: str | None = None
    grounds: list["Explanation"] = field(default_factory=list)


class _RecordingView(View):
    def __init__(self, facts: Facts, graph: GraphName) -> None:
        super().__init__(facts, graph)
        self.read: dict[Quad, None] = {}

    def match(self, subject: Any, predicate: Any, value: Any) -> Iterator[Quad]:
        for quad in super().match(subject, predicate, value):
            self.read[quad] = None
            yield quad


class Explainer:
    def __init__(self, program: Program, facts: Facts, state: State, budget: Budget) -> None:
        self._program = program
        self._facts = facts
        self._state = state
        self._budget = budget
        self._proofs: dict[Quad, Derivation] = {}

    def is_concluded(self, quad: Quad) -> bool:
        return Ledger(self._state, quad.graph_name).is_concluded(quad)

    def explain(self, quad: Quad, *, grounds: bool = True) -> Explanation:
        if grounds and self.is_concluded(quad):
            self._prove(quad)
        return self._tree(quad, set(), 0)

    def _tree(self, quad: Quad, shown: set[Quad], depth: int) -> Explanation:
        text = " ".join(map(self._program.packs.shown, quad.triple))
        graph = graph_key(quad.graph_name)
        if quad in shown or quad not in self._proofs or depth > _MOST_DEPTH:
            return Explanation(text, graph, self.is_concluded(quad))
        shown.add(quad)
        rule, used = self._proofs[quad]
        grounds = [self._tree(each, shown, depth + 1) for each in dict.fromkeys(used)]
        return Explanation(text, graph, True, rule.text, rule.place, grounds)

    def _prove(self, goal: Quad) -> None:
        """Choose derivations that rest on stated triples, and not on each other in a circle."""
        waiting: dict[Quad, list[tuple[Quad, Derivation, set[Quad]]]] = {}
        queue, seen = [goal], {goal}
        for quad in queue:
            for derivation in () if quad in self._proofs else self._derivations(quad):
                lacking = {
                    q for q in derivation[1] if q not in self._proofs and self.is_concluded(q)
                }
                if not lacking:
                    proved = [(quad, derivation)]
                    for each, proof in proved:
                        self._proofs.setdefault(each, proof)
                        for other, its_proof, still in waiting.pop(each, ()):
                            still.discard(each)
                            proved += [] if still else [(other, its_proof)]
                    break
                for ground in lacking:
                    waiting.setdefault(ground, []).append((quad, derivation, lacking))
                queue += lacking - seen
                seen |= lacking
            if goal in self._proofs:
                return

    def _derivations(self, quad: Quad) -> Iterator[Derivation]:
        program, graph = self._program, quad.graph_name
        for rule in program.by_head.matching(quad):
            for _, used in rule.for_goal(quad, View(self._facts, graph), self._budget):
                yield rule, list(used)
        for support in Ledger(self._state, graph).get(SUPPORTED, str(quad.triple)) or ():
            id_, _, node = support.partition(" ")
            for each in (rule for rule in program.query_rules if rule.id == id_):
                view = _RecordingView(self._facts, graph)
                program.readers_sandbox.construct(
                    each.query, parse_term(node), view, self._budget, each.place
                )
                yield each, list(view.read)[:_MOST_READ]
