"""Validates what packs declare in Sibilla's own terms: units, states, limits and alarm rules."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

from pyoxigraph import NamedNode, Quad

from ontology import alarm_rules
from ontology.conversion import (
    Conversion,
    conversion,
    is_linear,
    is_ucum,
    spelled_conversion,
    ucum_of_qudt,
)
from ontology.limits import RESERVED_KINDS, RESERVED_NAMES
from ontology.readings import SKOS, is_bundled, name_key
from ontology.records import Severity
from ontology.terms import (
    HAZARDS_GRAPH,
    INVENTORY_GRAPH,
    ONTOLOGY_GRAPH,
    PREFIXES,
    QUDT,
    RDF,
    RDFS,
    SIB,
    SOSA,
)
from sib.base.rdf import Term, text_of
from sib.base.sparql.parser import check_update, parse_query
from sib.base.sparql.scanner import IRI, STRING
from sib.core.packs.pack_set import PackError, PackSet, bundled
from sib.errors import SibError

T = TypeVar("T")
_SHARED_GRAPHS = {f"<{graph}>" for graph in (INVENTORY_GRAPH, ONTOLOGY_GRAPH, HAZARDS_GRAPH)}
_TOKEN = re.compile(rf"{STRING}|{IRI}|#[^\r\n]*|[?$]\w+|[\w-]*:[\w.-]*|\w+|\S", re.S)
_RANGE = (SIB.possibleFrom, SIB.possibleAbove, SIB.possibleTo)
_OF_PROPERTIES = (
    *(*_RANGE, SIB.otherUnit, SIB.unitOptional, SIB.molarMass),
    *(SIB.continuous, SIB.hasState, SIB.limit, SIB.limitGroup),
)
_OF_LIMITS = (
    *(SIB.limitName, SIB.below, SIB.above, SIB.clearMargin, SIB.atRest),
    *(SIB.staysBeyond, SIB.settableFrom, SIB.settableTo),
)
_OF_RULES = (
    *(SIB.condition, SIB.appliesWhere, SIB.holdsFor, SIB.absentFor),
    *(SIB.fromLocalTime, SIB.untilLocalTime, SIB.withMessage),
)


def declarations_are_usable(packs: PackSet) -> Iterator[PackError]:
    """Yield the first fault of each property and each alarm rule."""
    everything = [*bundled(), *packs.triples]
    observable = [q.subject for q in everything if text_of(q.object) == SOSA.ObservableProperty]
    observable = [n for n in dict.fromkeys(observable) if packs.values(n, QUDT.hasUnit)]
    limits = [quad.object for quad in everything if quad.predicate.value == SIB.limit]
    rules = packs.instances(SIB.AlarmRule)
    for predicates, owners, whose in (
        (_OF_PROPERTIES, observable, "a sosa:ObservableProperty with a unit"),
        (_OF_LIMITS, limits, "a property's sib:limit"),
        (_OF_RULES, rules, "a sib:AlarmRule"),
        ((SIB.raises, SIB.withSeverity), limits + rules, "a sib:limit or a sib:AlarmRule"),
    ):
        for quad in (quad for predicate in predicates for quad in packs.using(predicate)):
            if quad.subject not in owners:
                yield packs.error(quad, f"{packs.shown(quad.predicate)} belongs on {whose}")
    described = {quad.subject for quad in packs.triples}
    checks = [
        (check, node)
        for node in observable
        if node in described
        for check in (_check_unit, _check_values, _check_limits)
    ]
    for check, node in (*checks, *((_check_rule, rule) for rule in rules)):
        try:
            check(packs, node)
        except PackError as error:
            yield error
    yield from _duplicates(packs, observable, (RDFS.label, SKOS.altLabel))
    yield from _duplicates(packs, limits, (SIB.limitName,))
    yield from _duplicates(packs, rules, (SIB.raises,))


def _statements(packs: PackSet, node: Term, *predicates: str) -> list[Quad]:
    return [quad for quad in packs.about(node) if quad.predicate.value in predicates]


def _optional(packs: PackSet, node: Term, predicate: str, parse: Callable[[str], T]) -> T | None:
    """Return a predicate's only value, parsed. Raise `PackError` if `parse` refuses it."""
    if (value := packs.value(node, predicate)) is None:
        return None
    try:
        return parse(text_of(value))
    except ValueError as error:
        (quad,) = _statements(packs, node, predicate)
        raise packs.error(quad, f"{packs.shown(quad.predicate)}: {error}") from None


def _required(packs: PackSet, node: Term, predicate: str, parse: Callable[[str], T]) -> T:
    if (value := _optional(packs, node, predicate, parse)) is None:
        raise packs.error(node, f"{packs.shown(NamedNode(predicate))} is missing here")
    return value


def _matching(pattern: str, wanted: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII | re.S):
            raise ValueError(f"{text[:40]!r} must be {wanted}")
        return text

    return parse


_flag = _matching("true|false", "true or false")
_words = _matching(r"\s*\S.*", "some words")
_kind = _matching("[a-z][a-z0-9-]{0,63}", 'lower-case words with hyphens, such as "glucose-low"')
_name = _matching("[a-z][a-z0-9_]{0,63}", 'lower-case words with underscores, like "glucose_low"')
_severity = _matching("|".join(Severity), f"one of {', '.join(Severity)}")
_whole = _matching(r"-?\d{1,9}", "a whole number")


def _number(text: str) -> float:
    return float(_matching(r"[-+]?(\d{1,15}(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?", "a number")(text))


def _size(text: str) -> float:
    if _number(text) < 0:
        raise ValueError(f"{text} must not be negative")
    return float(text)


def _ucum(code: str) -> str:
    if not is_ucum(code):
        raise ValueError(f'the unit {code[:40]!r} is unknown: UCUM writes "mg/dL", "Cel" or "1"')
    return code


def _check_unit(packs: PackSet, node: Term) -> None:
    declared = _statements(packs, node, QUDT.hasUnit)[0]
    unit, code = declared.object, _optional(packs, node, QUDT.ucumCode, _ucum)
    implied = ucum_of_qudt(text_of(unit))
    if implied is None and QUDT.Unit not in map(text_of, packs.values(unit, RDF.type)):
        raise packs.error(
            declared,
            f"the unit {packs.shown(unit)} is unknown: QUDT writes unit:MilliGM-PER-DeciL. "
            f"If it is right, add `{packs.shown(unit)} a qudt:Unit .`",
        )
    comparable = code and implied and is_linear(code) and is_linear(implied)
    if comparable and conversion(code, implied) != Conversion(1.0):
        raise packs.error(declared, f"{packs.shown(unit)} is {implied!r} in UCUM, and not {code!r}")
    molar_mass = _optional(packs, node, SIB.molarMass, _size)
    for other in _statements(packs, node, SIB.otherUnit):
        if not spelled_conversion(text_of(other.object), code or implied or "", molar_mass):
            raise packs.error(
                other,
                f"the unit {other.object} is unknown, or cannot be converted to "
                f"{packs.shown(unit)}. From mass to moles needs a sib:molarMass",
            )


def _check_values(packs: PackSet, node: Term) -> None:
    least, above, most = (_optional(packs, node, each, _number) for each in _RANGE)
    if most is not None and any(low is not None and low >= most for low in (least, above)):
        raise packs.error(node, f"the possible range of {packs.shown(node)} is empty")
    for predicate in (SIB.unitOptional, SIB.continuous):
        _optional(packs, node, predicate, _flag)
    owners: dict[object, Term] = {}
    for state in packs.values(node, SIB.hasState):
        if not packs.values(state, RDFS.label):
            raise packs.error(state, "a state needs an rdfs:label")
        names = (text_of(q.object) for q in _statements(packs, state, RDFS.label, SKOS.altLabel))
        for key in (int(_required(packs, state, RDF.value, _whole)), *map(name_key, names)):
            if owners.setdefault(key, state) != state:
                raise packs.error(state, f"two states of {packs.shown(node)} share {key!r}")


def _check_limits(packs: PackSet, node: Term) -> None:
    graded = []
    for limit in packs.values(node, SIB.limit):
        name = _required(packs, limit, SIB.limitName, _name)
        kind = _required(packs, limit, SIB.raises, _kind)
        rank = Severity(_required(packs, limit, SIB.withSeverity, _severity)).rank
        below, above = (_optional(packs, limit, side, _number) for side in (SIB.below, SIB.above))
        defaults = [each for each in (below, above) if each is not None]
        if len(defaults) != 1:
            raise packs.error(limit, "a limit needs either sib:below or sib:above")
        is_added = any(quad in packs.triples for quad in packs.about(limit))
        if is_added and (name in RESERVED_NAMES or kind in RESERVED_KINDS):
            raise packs.error(limit, f"{name!r} or {kind!r} is Sibilla's own: choose another")
        if is_added and is_bundled(text_of(node)) and not _has_bundled_alarms(node):
            raise packs.error(limit, f"{packs.shown(node)} takes no limit: use a sib:AlarmRule")
        for predicate in (SIB.clearMargin, SIB.staysBeyond):
            _optional(packs, limit, predicate, _size)
        if _optional(packs, limit, SIB.atRest, _flag) == "true" and above is None:
            raise packs.error(limit, "only an upper limit can be sib:atRest")
        least, most = _settable(packs, node, limit)
        if not least <= defaults[0] <= most:
            raise packs.error(limit, f"the default of {name} must be from {least:g} to {most:g}")
        graded.append((above is not None, rank if below is None else -rank, defaults[0], limit))
    for first, second in pairwise(sorted(graded, key=lambda each: each[:3])):
        if first[2] >= second[2]:
            added = [e[3] for e in (second, first) if packs.about(e[3])[0] in packs.triples]
            raise packs.error(
                added[0],
                f"the limits of {packs.shown(node)} are out of order: a graver one must lie "
                "beyond a milder one, and the lower ones below the upper ones",
            )


def _has_bundled_alarms(node: Term) -> bool:
    has_limit = any(q.subject == node and q.predicate.value == SIB.limit for q in bundled())
    return has_limit and text_of(node) != SIB.BatteryLevel


def _settable(packs: PackSet, node: Term, limit: Term) -> tuple[float, float]:
    def first(default: float, *places: tuple[Term, str]) -> float:
        given = (_optional(packs, at, predicate, _number) for at, predicate in places)
        return next((each for each in given if each is not None), default)

    lows = ((limit, SIB.settableFrom), (node, SIB.possibleFrom), (node, SIB.possibleAbove))
    return first(-math.inf, *lows), first(math.inf, (limit, SIB.settableTo), (node, SIB.possibleTo))


def _duplicates(packs: PackSet, nodes: Sequence[Term], by: tuple[str, ...]) -> Iterator[PackError]:
    seen: dict[str, Quad] = {}
    quads = [quad for node in nodes for quad in _statements(packs, node, *by)]
    for quad in sorted(quads, key=lambda quad: quad in packs.triples):
        name = name_key(text_of(quad.object).partition(" (")[0])
        first = seen.setdefault(name, quad)
        if first.subject != quad.subject and quad in packs.triples:
            yield packs.error(quad, f"the name {quad.object} is taken ({packs.place(first)})")


def _check_rule(packs: PackSet, node: Term) -> None:
    if not isinstance(node, NamedNode):
        raise packs.error(node, "an alarm rule needs an IRI")
    _required(packs, node, SIB.raises, _kind)
    _required(packs, node, SIB.withSeverity, _severity)
    _required(packs, node, SIB.condition, _words)
    message = _required(packs, node, SIB.withMessage, _words)
    holds, absent = (
        _optional(packs, node, each, alarm_rules.parse_duration)
        for each in (SIB.holdsFor, SIB.absentFor)
    )
    if absent is not None and (holds is not None or not absent):
        raise packs.error(node, "give sib:holdsFor, or else a sib:absentFor longer than zero")
    start, end = (
        _optional(packs, node, each, alarm_rules.parse_time_of_day)
        for each in (SIB.fromLocalTime, SIB.untilLocalTime)
    )
    if end is not None and end == (start or end.min):
        raise packs.error(node, "the rule's times of day leave it no time: remove or change one")
    (condition,) = _statements(packs, node, SIB.condition)
    prefixes = PREFIXES | packs.triples[condition].prefixes
    _optional(packs, node, SIB.appliesWhere, lambda text: _variables(text, prefixes))
    variables = _required(packs, node, SIB.condition, lambda text: _variables(text, prefixes))
    if absent and "time" not in variables:
        raise packs.error(condition, "with sib:absentFor, it must bind ?time: when it happened")
    if unbound := set(alarm_rules.PLACEHOLDER.findall(message)) - variables:
        raise packs.error(node, f"the message has ?{min(unbound)}, and the condition does not")


def _variables(pattern: str, prefixes: dict[str, str]) -> set[str]:
    """Return a pattern's variables. Raise `ValueError` unless it stays in the subject's graph."""
    tokens, depth = [each[0] for each in _TOKEN.finditer(pattern) if each[0][0] != "#"], 0
    if not tokens or tokens[0].upper() in ("SELECT", "ASK", "PREFIX"):
        raise ValueError("give only a graph pattern, as between the braces of a WHERE")
    for token, following in pairwise([*tokens, ""]):
        if (depth := depth + (token == "{") - (token == "}")) < 0:
            raise ValueError("it closes a brace that it has not opened")
        if token.upper() == "GRAPH" and following not in _SHARED_GRAPHS:
            raise ValueError(f"GRAPH may name only {', '.join(sorted(_SHARED_GRAPHS))}")
        if token.upper() in ("SERVICE", "NOW"):
            raise ValueError(f"{token} cannot be followed. For time, use sib:holdsFor or absentFor")
    try:
        parse_query(f"ASK {{ {pattern}\n}}", prefixes=prefixes)
        # Oxigraph checks the whole syntax. The update's first operation fails, so nothing runs.
        where = alarm_rules.subjects_query("", pattern)
        check_update(f"INSERT {{}} WHERE {{ {where} }}", None, prefixes)
    except SibError as error:
        raise ValueError(str(error)) from None
    return {token[1:] for token in tokens if token[0] in "?$"}
