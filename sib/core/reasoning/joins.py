"""Datalog rules, and the joins that evaluate them forwards from a fact or backwards from a goal."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pyoxigraph import BlankNode, Literal, NamedNode, Quad, Store, Variable

from sib.base.rdf import GraphName, Term
from sib.core.reasoning.facts import View
from sib.errors import LimitExceeded

Atom = tuple[Any, Any, Any]
"""A triple pattern, of terms and variables."""
Binding = dict[Variable, Term]
Solution = tuple[Binding, tuple[Quad, ...]]
"""A match of a rule's body, with the quads that it used."""

_NO_DATA = Store()
_PROBES = (4, 64)


class Budget:
    """The CPU time that a piece of work may take in this thread and in the sandbox."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline = time.thread_time() + seconds

    def spend(self, place: str, elsewhere_s: float = 0.0) -> None:
        """Raise `LimitExceeded`, blaming the rule or shape at `place`, if the time is used up."""
        self._deadline -= elsewhere_s
        if time.thread_time() > self._deadline:
            raise LimitExceeded(
                f"the packs need more than {self._seconds:.3g} s for this, lastly at {place}: "
                "write in smaller parts, or narrow that rule or shape"
            )


@dataclass(frozen=True)
class Filter:
    """SPARQL FILTERs over a rule's variables, which Oxigraph decides."""

    prologue: str
    text: str

    def accepts(self, binding: Binding) -> bool:
        names = set(re.findall(r"[?$](\w+)", self.text))
        bound = "".join(
            f"BIND({_expression(term)} AS {variable})"
            for variable, term in binding.items()
            if variable.value in names
        )
        return bool(_NO_DATA.query(f"{self.prologue}ASK {{ {bound} {self.text} }}"))


@dataclass(frozen=True, eq=False)
class Rule:
    """Concludes `head` wherever all of `body` matches. It makes no new terms, so it terminates."""

    head: Atom
    body: tuple[Atom, ...]
    text: str
    """The axiom or rule as the pack has it."""
    place: str
    filter: Filter | None = None

    def from_fact(self, at: int, fact: Quad, view: View, budget: Budget) -> Iterator[Solution]:
        """Yield the matches in which the body's atom number `at` is this fact."""
        if (binding := unify(self.body[at], fact, {})) is not None:
            others = self.body[:at] + self.body[at + 1 :]
            yield from self._join(others, binding, (fact,), view, budget)

    def for_goal(self, goal: Quad, view: View, budget: Budget) -> Iterator[Solution]:
        """Yield the matches that conclude this triple."""
        if (binding := unify(self.head, goal, {})) is not None:
            yield from self._join(self.body, binding, (), view, budget)

    def conclusion(self, binding: Binding, graph: GraphName) -> Quad | None:
        """Return the head under a binding, or None if that is no RDF triple."""
        subject, predicate, value = pattern_of(self.head, binding)
        if isinstance(subject, Literal) or not isinstance(predicate, NamedNode):
            return None
        return Quad(subject, predicate, value, graph)

    def _join(
        self,
        atoms: tuple[Atom, ...],
        binding: Binding,
        used: tuple[Quad, ...],
        view: View,
        budget: Budget,
    ) -> Iterator[Solution]:
        budget.spend(self.place)
        if not atoms:
            if self.filter is None or self.filter.accepts(binding):
                yield binding, used
            return
        patterns = [pattern_of(atom, binding) for atom in atoms]
        at, matches = most_selective(patterns, view)
        others = atoms[:at] + atoms[at + 1 :]
        for quad in matches:
            if (extended := unify(atoms[at], quad, binding)) is not None:
                yield from self._join(others, extended, (*used, quad), view, budget)


def pattern_of(atom: Atom, binding: Binding) -> Atom:
    """Return the atom with its variables bound, and None for those that are not."""
    s, p, o = (binding.get(slot) if isinstance(slot, Variable) else slot for slot in atom)
    return s, p, o


def unify(atom: Atom, quad: Quad, binding: Binding) -> Binding | None:
    """Return the binding extended so that the atom equals the quad, or None if none does."""
    extended = dict(binding)
    for slot, term in zip(atom, (quad.subject, quad.predicate, quad.object), strict=True):
        if term != (extended.setdefault(slot, term) if isinstance(slot, Variable) else slot):
            return None
    return extended


def most_selective(patterns: list[Atom], view: View) -> tuple[int, Iterator[Quad]]:
    """Return the number of the pattern that probably has the fewest matches, and its matches."""
    ranks = [2 * (subject is None) + (value is None) for subject, _, value in patterns]
    order = sorted(range(len(patterns)), key=ranks.__getitem__)
    if len(order) > 1:
        for most in _PROBES:
            for at in order:
                if len(found := list(islice(view.match(*patterns[at]), most + 1))) <= most:
                    return at, iter(found)
    return order[0], view.match(*patterns[order[0]])


def _expression(term: Term) -> str:
    return f'BNODE("{term.value}")' if isinstance(term, BlankNode) else str(term)
