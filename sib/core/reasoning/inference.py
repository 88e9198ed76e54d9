"""Maintains one graph's conclusions around a change, by deleting and deriving again (DRed).

A graph's conclusions are what follows from it and the shared graphs, less what those hold.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice

from pyoxigraph import Quad

from sib.base.rdf import GraphName, Term, moved
from sib.core.reasoning.facts import Facts, View, is_latest
from sib.core.reasoning.joins import Budget
from sib.core.reasoning.ledger import OUTPUT, SUPPORTED, SUSPENDED, Ledger, State, parse_triple
from sib.core.reasoning.program import Program
from sib.core.reasoning.sandbox import Unevaluable
from sib.core.reasoning.shacl_rules import QueryRule

_GROUNDS_TRIED = 3


class Inference:
    """Edits `facts` and `state`. `changes` gathers the conclusions that came (True) and went."""

    def __init__(
        self, program: Program, facts: Facts, state: State, graph: GraphName, budget: Budget
    ) -> None:
        self.changes: dict[Quad, bool] = {}
        self._program = program
        self._facts = facts
        self._ledger = Ledger(state, graph)
        self._graph = graph
        self._view = View(facts, graph)
        self._budget = budget

    def follow(
        self,
        changed: dict[Quad, bool],
        doubted: Iterable[Quad] = (),
        outputs: Collection[tuple[str, Term]] = (),
    ) -> None:
        """Bring the conclusions into line.

        Args:
            changed: The quads of this graph and the shared ones that came (True) or went.
            doubted: Triples to conclude or withdraw, whichever the rules say.
            outputs: Query rules' ids and focus nodes, to run again even if nothing changed.
        """
        gone = [quad for quad, present in changed.items() if not present]
        came = [quad for quad, present in changed.items() if present]
        for quad in gone:
            if quad.graph_name == self._graph:
                self._ledger.mark(quad, concluded=False)
        now_shared = [moved(quad, self._graph) for quad in came if quad.graph_name != self._graph]
        known = {rule.id for rule in self._program.query_rules}
        orphans = [
            q for id_, node in outputs if id_ not in known for q in self._output(id_, node, [])
        ]
        self._maintain(gone, came, [*doubted, *now_shared, *orphans])
        for rule in self._program.query_rules:
            nodes = rule.focus.affected([*changed, *self.changes], self._view)
            nodes += (node for id_, node in outputs if id_ == rule.id)
            altered = [
                quad
                for node in dict.fromkeys(nodes)
                for quad in self._output(rule.id, node, self._run(rule, node))
            ]
            self._maintain([], [], altered)

    def _maintain(self, gone: list[Quad], came: list[Quad], doubted: list[Quad]) -> None:
        suspects = self._overdelete(gone, doubted) if gone or doubted else {}
        for quad in suspects:
            self._set(quad, present=False)
        queue = list(came)
        for quad in dict.fromkeys((*suspects, *doubted, *(moved(q, self._graph) for q in gone))):
            if not self._view.holds(quad) and self._follows(quad):
                self._set(quad, present=True)
                queue.append(quad)
        for fact in queue:
            for quad in list(self._consequences(fact, self._view)):
                if not self._view.holds(quad) and not is_latest(quad):
                    self._set(quad, present=True)
                    queue.append(quad)

    def _overdelete(self, gone: list[Quad], doubted: list[Quad]) -> dict[Quad, None]:
        """Return the conclusions that may have lost their last ground."""
        before = View(self._facts, self._graph, gone)
        suspects = dict.fromkeys(filter(self._ledger.is_concluded, doubted))
        queue = [*gone, *suspects]
        for fact in queue:
            for quad in self._consequences(fact, before):
                if quad not in suspects and self._is_in_doubt(quad):
                    suspects[quad] = None
                    queue.append(quad)
        return suspects

    def _is_in_doubt(self, quad: Quad) -> bool:
        """Return whether it is a conclusion that no single stated triple plainly upholds."""
        if not self._ledger.is_concluded(quad):
            return False
        grounds = (
            ground
            for rule in self._program.by_head.matching(quad)
            if len(rule.body) == 1
            for _, (ground,) in rule.for_goal(quad, self._view, self._budget)
        )
        return all(map(self._ledger.is_concluded, islice(grounds, _GROUNDS_TRIED)))

    def _consequences(self, fact: Quad, view: View) -> Iterator[Quad]:
        for rule, at in self._program.by_body.matching(fact):
            for binding, _ in rule.from_fact(at, fact, view, self._budget):
                if quad := rule.conclusion(binding, self._graph):
                    yield quad

    def _follows(self, quad: Quad) -> bool:
        if is_latest(quad):
            return False
        if self._program.query_heads.matching(quad) and self._ledger.get(
            SUPPORTED, str(quad.triple)
        ):
            return True
        rules = self._program.by_head.matching(quad)
        return any(any(rule.for_goal(quad, self._view, self._budget)) for rule in rules)

    def _set(self, quad: Quad, *, present: bool) -> None:
        self._ledger.mark(quad, concluded=present)
        if present != (quad in self._facts):
            self._facts.set(quad, present)
            if self.changes.pop(quad, None) is None:
                self.changes[quad] = present

    def _run(self, rule: QueryRule, node: Term) -> list[Quad]:
        """Return a rule's triples for a node.

        A rule that fails is suspended in this graph, so that it neither refuses readings nor
        holds up each write.
        """
        is_target = rule.focus.is_target(node, self._facts, self._graph)
        if is_target and not self._ledger.get(SUSPENDED, rule.id):
            try:
                sandbox = self._program.sandbox
                return sandbox.construct(rule.query, node, self._view, self._budget, rule.place)
            except Unevaluable as error:
                reason = f"the rule at {rule.place} is suspended in this graph, since {error}"
                self._ledger.put(SUSPENDED, rule.id, [str(node), reason])
        return []

    def _output(self, rule_id: str, node: Term, quads: list[Quad]) -> list[Quad]:
        """Record a rule's triples for a node, and return those that it gained or lost."""
        key, ledger = f"{rule_id} {node}", self._ledger
        old, new = set(ledger.get(OUTPUT, key) or ()), {str(quad.triple) for quad in quads}
        if old != new:
            ledger.put(OUTPUT, key, sorted(new))
        for text in old ^ new:
            others = set(ledger.get(SUPPORTED, text) or ()) - {key}
            ledger.put(SUPPORTED, text, sorted(others | {key} if text in new else others))
        return [parse_triple(text, self._graph) for text in sorted(old ^ new)]
