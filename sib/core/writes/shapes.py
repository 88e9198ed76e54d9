"""Checks resources against the ontology's SHACL shapes.

pyshacl is too slow for every write, so the shapes are compiled to plain functions. Only the
constraints that the ontology uses are known here, and the tests hold the verdicts to pyshacl's.
"""

import operator
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from pyoxigraph import Literal, NamedNode, Quad

from ontology.documents import compact, triples
from ontology.terms import RDF, RDFS, SH, SIB, XSD
from ontology.values import from_literal
from sib.base.rdf import TYPE, Term, text_of
from sib.core.packs.pack_set import PackSet, bundled

Check = Callable[[Term], str | None]
"""A constraint. It returns None for a good value, and otherwise what the value must be."""
Description = dict[NamedNode, list[Term]]

_COMPARISONS = {
    "minInclusive": (operator.ge, "at least"),
    "minExclusive": (operator.gt, "more than"),
    "maxInclusive": (operator.le, "at most"),
    "maxExclusive": (operator.lt, "less than"),
}
_REMEMBERED, _REMEMBERED_LENGTH = 256, 4096
_INERT = ("message", "severity", "name", "description", "order", "group")
_STRUCTURAL = {"path", "minCount", "maxCount", "lessThanOrEquals", *_INERT}
_NUMBERS = (XSD.double, XSD.float, XSD.decimal, XSD.integer)
_PYTHON_TYPES: dict[str, type] = {
    XSD.double: float,
    XSD.float: float,
    XSD.decimal: float,
    XSD.integer: int,
    XSD.dateTime: datetime,
    XSD.date: date,
}


@dataclass(frozen=True)
class _Property:
    path: NamedNode
    least: int
    most: float
    check: Check
    not_after: NamedNode | None


class _Compiler:
    def __init__(self, statements: Iterable[Quad]) -> None:
        self._facts: dict[Term, dict[str, list[Term]]] = defaultdict(lambda: defaultdict(list))
        for triple in statements:
            self._facts[triple.subject][triple.predicate.value].append(triple.object)

    def _property(self, node: Term) -> _Property:
        said = self._facts[node]
        (path,), bounds = said[SH.path], said[SH.lessThanOrEquals]
        assert isinstance(path, NamedNode)
        return _Property(
            path,
            least=int(text_of(said[SH.minCount][0])) if said[SH.minCount] else 0,
            most=int(text_of(said[SH.maxCount][0])) if said[SH.maxCount] else float("inf"),
            check=self._check(node) if said[SH.nodeKind] else _cached(self._check(node)),
            not_after=NamedNode(text_of(bounds[0])) if bounds else None,
        )

    def _check(self, node: Term) -> Check:
        said = self._facts[node]
        checks = [
            self._constraint(name, argument)
            for key, arguments in list(said.items())
            if key.startswith(str(SH)) and (name := key[len(str(SH)) :]) not in _STRUCTURAL
            for argument in arguments
        ]
        message = next(map(text_of, said[SH.message]), None)
        if len(checks) == 1 and message is None:
            return checks[0]

        def check_all(value: Term) -> str | None:
            for check in checks:
                if problem := check(value):
                    return message or problem
            return None

        return check_all

    def _constraint(self, name: str, argument: Term) -> Check:
        text = text_of(argument)
        if name == "node":
            return self._check(argument)
        if name == "datatype":
            return _unless(lambda v: _has_datatype(v, text), f"must be of type {compact(text)}")
        if name == "nodeKind":
            kind = {"IRI": NamedNode, "Literal": Literal}[text.removeprefix(str(SH))]
            wanted = "an IRI" if kind is NamedNode else "a literal"
            return lambda value: None if isinstance(value, kind) else f"must be {wanted}"
        if name == "pattern":
            search = re.compile(text).search
            return _unless(lambda value: search(text_of(value)), f"must match {text}")
        if name == "in":
            members = self._list(argument)
            listed = ", ".join(map(_shown, members))
            return _unless(members.__contains__, f"must be one of {listed}")
        if name == "or":
            options = [self._check(option) for option in self._list(argument)]
            return _unless(lambda v: not all(check(v) for check in options), "fits no alternative")
        if name == "not":
            return _unless(self._check(argument), "is a forbidden value")
        if name in _COMPARISONS:
            compare, words = _COMPARISONS[name]
            return _unless(lambda v: _holds(compare, v, argument), f"must be {words} {text}")
        raise NotImplementedError(f"the broker does not check sh:{name}")

    def _list(self, node: Term) -> list[Term]:
        said = self._facts[node]
        return [*said[RDF.first], *self._list(said[RDF.rest][0])] if said[RDF.first] else []


class Shapes(_Compiler):
    """The bundled shapes."""

    def __init__(self) -> None:
        super().__init__((*triples("shapes"), *triples("vocabulary")))
        self._by_class: dict[Term, list[list[_Property]]] = defaultdict(list)
        self._by_predicate: dict[Term, list[list[_Property]]] = defaultdict(list)
        self._applicable: dict[tuple[tuple[Term, ...], ...], list[_Property]] = {}
        for said in list(self._facts.values()):
            if said[SH.targetClass] or said[SH.targetSubjectsOf]:
                shape = [self._property(node) for node in said[SH.property]]
                for target in said[SH.targetClass]:
                    for kind in self._subclasses(target):
                        self._by_class[kind].append(shape)
                for predicate in said[SH.targetSubjectsOf]:
                    self._by_predicate[predicate].append(shape)

    def violations(self, said: Description) -> list[str]:
        """Return one resource's violations, as messages."""
        return _violations(self._rules_for(tuple(said.get(TYPE, ())), tuple(said)), said)

    def _rules_for(self, kinds: tuple[Term, ...], keys: tuple[NamedNode, ...]) -> list[_Property]:
        """Return the constraints that apply to a resource with these classes and predicates."""
        rules = self._applicable.get((kinds, keys))
        if rules is None:
            shapes = {id(s): s for kind in kinds for s in self._by_class.get(kind, ())}
            shapes.update((id(s), s) for key in keys for s in self._by_predicate.get(key, ()))
            rules = [r for shape in shapes.values() for r in shape if r.least or r.path in keys]
            if len(self._applicable) >= _REMEMBERED:
                self._applicable.clear()
            if sum(len(text_of(term)) for term in (*kinds, *keys)) < _REMEMBERED_LENGTH:
                self._applicable[kinds, keys] = rules
        return rules

    def _subclasses(self, root: Term) -> set[Term]:
        below = [node for node, said in self._facts.items() if root in said[RDFS.subClassOf]]
        return {root}.union(*map(self._subclasses, below))


class QuickShapes(_Compiler):
    """Accepts nodes for the packs' plainest shapes. Whatever it does not accept goes to pyshacl."""

    def __init__(self, packs: PackSet, shapes: Iterable[Term]) -> None:
        super().__init__({**bundled(), **packs.triples})
        self._own = {quad.subject for quad in packs.triples}
        self._rules = {
            shape: [self._property(node) for node in self._facts[shape][SH.property]]
            for shape in shapes
            if self._is_plain(shape)
        }

    def covers(self, shape: Term) -> bool:
        return shape in self._rules

    def accepts(self, shape: Term, said: Description) -> bool:
        return not _violations(self._rules[shape], said)

    def _is_plain(self, shape: Term) -> bool:
        return all(
            name.startswith("target")
            or name in (*_INERT, "rule")
            or (name == "property" and self._is_plain_property(value))
            for name, value in self._parameters(shape)
        )

    def _is_plain_property(self, node: Term) -> bool:
        parameters = self._parameters(node)
        paths = [value for name, value in parameters if name == "path"]
        return len(paths) == 1 and all(self._is_plain_constraint(*each) for each in parameters)

    def _is_plain_constraint(self, name: str, value: Term) -> bool:
        text = text_of(value)
        if name in _COMPARISONS:
            return isinstance(value, Literal) and value.datatype.value in _NUMBERS
        return name in (*_INERT, "in") or {
            "path": isinstance(value, NamedNode),
            "minCount": text.isdecimal(),
            "maxCount": text.isdecimal(),
            "datatype": text in (XSD.string, XSD.boolean, XSD.dateTime, *_NUMBERS),
            "nodeKind": text in (SH.IRI, SH.Literal),
            "node": text in (SIB.NumberShape, SIB.TimeShape) and value not in self._own,
        }.get(name, False)

    def _parameters(self, node: Term) -> list[tuple[str, Term]]:
        said = self._facts[node].items()
        own = (
            (key.removeprefix(str(SH)), values) for key, values in said if key.startswith(str(SH))
        )
        return [(name, value) for name, values in own for value in values]


def by_predicate(quads: Iterable[Quad]) -> Description:
    said: Description = {}
    for quad in quads:
        said.setdefault(quad.predicate, []).append(quad.object)
    return said


def _violations(rules: list[_Property], said: Description) -> list[str]:
    problems: list[str] = []
    for rule in rules:
        values = said.get(rule.path, ())
        if not rule.least <= len(values) <= rule.most:
            problems.append(_miscounted(rule, len(values)))
        for value in values:
            if problem := rule.check(value):
                problems.append(f"{compact(rule.path.value)} {problem}, and is {_shown(value)}")
            if rule.not_after:
                problems += (
                    f"{compact(rule.path.value)} must not be after {_shown(bound)}"
                    for bound in said.get(rule.not_after, ())
                    if not _holds(operator.le, value, bound)
                )
    return problems


def _miscounted(rule: _Property, count: int) -> str:
    if not count:
        return f"{compact(rule.path.value)} is missing"
    allowed = f"at most {rule.most}" if count > rule.most else f"at least {rule.least}"
    return f"{compact(rule.path.value)} has {count} values, and must have {allowed}"


def _cached(check: Check) -> Check:
    """Cache a check's passes for numbers and times.

    Text is not cached: it may be long or erased.
    """
    passed: set[Term] = set()

    def checked(value: Term) -> str | None:
        if value in passed:
            return None
        problem = check(value)
        if not problem and isinstance(value, Literal) and value.datatype.value in _PYTHON_TYPES:
            if len(passed) > _REMEMBERED:
                passed.clear()
            passed.add(value)
        return problem

    return checked


def _unless(test: Callable[[Term], object], problem: str) -> Check:
    return lambda value: None if test(value) else problem


def _has_datatype(value: Term, datatype: str) -> bool:
    if not isinstance(value, Literal) or value.datatype.value != datatype:
        return False
    if datatype == XSD.boolean:
        return value.value in ("true", "false")
    if datatype == RDF.JSON:
        return not isinstance(from_literal(value.value, datatype), str)
    kind = _PYTHON_TYPES.get(datatype)
    return kind is None or isinstance(from_literal(value.value, datatype), kind)


def _holds(compare: Callable[[Any, Any], bool], left: Term, right: Term) -> bool:
    if not (isinstance(left, Literal) and isinstance(right, Literal)):
        return False
    if XSD.boolean in (left.datatype.value, right.datatype.value):  # Python takes it for a number
        return False
    try:
        return compare(*(from_literal(side.value, side.datatype.value) for side in (left, right)))
    except TypeError:
        return False


def _shown(value: Term) -> str:
    if isinstance(value, Literal) and value.datatype.value != XSD.string:
        return f'"{value.value[:60]}"^^{compact(value.datatype.value)}'
    return compact(value.value) if isinstance(value, NamedNode) else str(value)[:80]
