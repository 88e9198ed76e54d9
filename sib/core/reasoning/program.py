"""Everything that a set of packs does to data, compiled and indexed."""

from collections import defaultdict
from collections.abc import Iterable
from graphlib import TopologicalSorter
from typing import Any, Generic, TypeVar

from pyoxigraph import NamedNode, Quad, Variable

from sib.base.rdf import TYPE, Term
from sib.core.packs.pack_set import PackError, PackSet
from sib.core.reasoning.focus import FocusFinder
from sib.core.reasoning.joins import Atom, Rule
from sib.core.reasoning.owl import axiom_rules, bundled_rules
from sib.core.reasoning.sandbox import Sandbox
from sib.core.reasoning.shacl import inner_shapes, shapes_graph, shapes_in
from sib.core.reasoning.shacl_rules import QueryRule, shacl_rules

T = TypeVar("T")


class AtomIndex(Generic[T]):
    """Finds the items whose atom may match a triple, by its predicate and object."""

    def __init__(self, entries: Iterable[tuple[Atom, T]]) -> None:
        self._items: dict[Any, dict[Any, list[T]]] = defaultdict(lambda: defaultdict(list))
        for atom, item in entries:
            predicate, value = _key(atom)
            self._items[predicate][value].append(item)
        self._items = {key: dict(by_value) for key, by_value in self._items.items()}
        self._of_any_predicate = self._items.pop(None, None)

    def matching(self, quad: Quad) -> list[T]:
        found: list[T] = []
        for by_value in (self._items.get(quad.predicate), self._of_any_predicate):
            if by_value:
                found += by_value.get(quad.object, ())
                found += by_value.get(None, ())
        return found

    def overlapping(self, atom: Atom) -> list[T]:
        """Return the items whose atom may match a triple that this atom matches."""
        predicate, value = _key(atom)
        pools = [*self._items.values()] if predicate is None else [self._items.get(predicate, {})]
        return [
            item
            for by_value in (*pools, self._of_any_predicate or {})
            for key, items in by_value.items()
            if None in (key, value) or key == value
            for item in items
        ]


class Program:
    """Raises `PackError` for a rule or shape that cannot be compiled."""

    def __init__(self, packs: PackSet) -> None:
        self.packs = packs
        written = list(shacl_rules(packs))
        queries = list({r.id: r for r in written if isinstance(r, QueryRule)}.values())
        self.rules = axiom_rules(packs) + [rule for rule in written if isinstance(rule, Rule)]
        read = [atom for rule in self.rules for atom in rule.body]
        read += (atom for rule in queries for atom in _reads(rule.focus))
        heads = [rule.head for rule in self.rules] + [h for rule in queries for h in rule.heads]
        self.rules += bundled_rules(packs, _classes(read), _classes(heads))
        self.by_body = AtomIndex(
            (atom, (rule, at)) for rule in self.rules for at, atom in enumerate(rule.body)
        )
        self.by_head = AtomIndex((rule.head, rule) for rule in self.rules)
        self.query_heads = AtomIndex((head, rule) for rule in queries for head in rule.heads)
        self.query_rules = self._stratified(queries)
        """In an order in which none reads what a later one concludes."""
        self.shapes = shapes_in(packs)
        finders = [rule.focus for rule in queries] + [shape.focus for shape in self.shapes]
        atoms = [atom for rule in self.rules for atom in (rule.head, *rule.body)] + heads
        atoms += (atom for finder in finders for atom in _reads(finder))
        self.relevant = AtomIndex((atom, True) for atom in dict.fromkeys(atoms))
        """Matches every triple whose change can matter."""
        self.needs_sandbox = bool(queries or self.shapes)
        setup = shapes_graph(packs) if self.shapes else []
        self.sandbox = Sandbox(setup, packs.prefixes)
        self.readers_sandbox = Sandbox([], {})
        """For explanations, which must not hold up a write."""

    def faults_in_sandbox(self) -> list[str]:
        """Try every shape and query on no data, and return the errors with their places."""
        if not self.needs_sandbox:
            return []
        nodes = dict.fromkeys((*(shape.node for shape in self.shapes), *inner_shapes(self.packs)))
        places = {rule.query: rule.place for rule in self.query_rules}
        return [
            f"{places[item] if isinstance(item, str) else self.packs.place(item)}: {reason}"
            for item, reason in self.sandbox.faults(
                list(nodes) if self.shapes else [], list(places)
            )
        ]

    def _stratified(self, queries: list[QueryRule]) -> list[QueryRule]:
        readers = AtomIndex((atom, rule) for rule in queries for atom in _reads(rule.focus))
        before: dict[QueryRule, set[QueryRule]] = {rule: set() for rule in queries}
        for rule in queries:
            concluded, seen = list(rule.heads), set[Rule | QueryRule]()
            for atom in concluded:
                reading = set[Rule | QueryRule](readers.overlapping(atom))
                reading.update(each for each, _ in self.by_body.overlapping(atom))
                for each in reading - seen:
                    seen.add(each)
                    concluded += [each.head] if isinstance(each, Rule) else each.heads
            if rule in seen:
                raise PackError(
                    f"{rule.place}: this rule may never end, since it reads what it concludes, "
                    "directly or through other rules. Only a rule that just joins and filters "
                    "may: conclude another property or class"
                )
            for later in seen.intersection(queries):
                assert isinstance(later, QueryRule)
                before[later].add(rule)
        return list(TopologicalSorter(before).static_order())


def _key(atom: Atom) -> tuple[Any, Any]:
    predicate, value = (None if isinstance(slot, Variable) else slot for slot in atom[1:])
    return predicate, value


def _reads(finder: FocusFinder) -> list[Atom]:
    return [pattern for reads in finder.reads.values() for _, pattern in reads]


def _classes(atoms: list[Atom]) -> set[Term]:
    return {kind for _, link, kind in atoms if link == TYPE and isinstance(kind, NamedNode)}
