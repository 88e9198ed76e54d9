"""The alarm rules that the packs declare, and their SPARQL."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import time, timedelta

from pyoxigraph import NamedNode, RdfFormat, parse

from ontology.documents import cache_per_ontology, instances, packs_in_use, stated
from ontology.records import Severity
from ontology.terms import SIB, Iri

EVERY_PATIENT = "$this a sib:Patient"
PLACEHOLDER = re.compile(r"\{[?$](\w+)\}")
_DURATION = re.compile(
    r"P(?=.)(?:(\d{1,4})D)?(?:T(?=.)(?:(\d{1,5})H)?(?:(\d{1,6})M)?(?:(\d{1,8}(?:\.\d+)?)S)?)?"
)


@dataclass(frozen=True)
class AlarmRule:
    """A `sib:AlarmRule`.

    Attributes:
        iri: Its IRI.
        kind: The kind of its alarm.
        severity: The severity of its alarm.
        message: The alarm's message, with placeholders for the condition's variables.
        prologue: The prefixes of its pack, in SPARQL.
        scope: The pattern that selects its subjects.
        condition: The pattern that must hold, or be absent.
        duration: For how long.
        is_absence: Whether the condition must be absent.
        from_time: The local time from which the alarm may be raised.
        until_time: The local time until which it may be.
    """

    iri: Iri
    kind: str
    severity: Severity
    message: str
    prologue: str
    scope: str
    condition: str
    duration: timedelta
    is_absence: bool
    from_time: time | None
    until_time: time | None

    @property
    def digest(self) -> str:
        """A digest of its whole definition."""
        return hashlib.sha256(repr(self).encode()).hexdigest()[:16]

    def armed_subjects(self) -> str:
        """Return the query for the subjects whose clock runs."""
        patterns = [self.scope] if self.is_absence else [self.scope, self.condition]
        return subjects_query(self.prologue, *patterns)

    def matches(self, graph: str, most: int) -> str:
        """Return the query for the condition's matches in one subject's graph."""
        return f"{self.prologue} SELECT * {{ {self._within(graph)} }} LIMIT {most}"

    def newest_match(self, graph: str) -> str:
        """Return the query for the newest match whose `?time` is not after `$latest_time`."""
        where = f"{self._within(graph)} FILTER(?time <= $latest_time)"
        return f"{self.prologue} SELECT * {{ {where} }} ORDER BY DESC(?time) LIMIT 1"

    def _within(self, graph: str) -> str:
        name = str(NamedNode(graph))
        return f"{_in_graph(name, self.condition)} FILTER(?this = {name})"


def subjects_query(prologue: str, *patterns: str) -> str:
    """Return the query for the subjects in whose graphs all the patterns match."""
    where = " ".join(_in_graph("?this", pattern) for pattern in patterns)
    return f"{prologue} SELECT DISTINCT ?this {{ {where} }}"


def _in_graph(graph: str, pattern: str) -> str:
    return f"GRAPH {graph} {{ ?this sib:id [] .\n{pattern}\n}}"


def _prologue_of(prefixes: Mapping[str, str]) -> str:
    return " ".join(f"PREFIX {name}: <{iri}>" for name, iri in sorted(prefixes.items()))


def parse_duration(text: str) -> timedelta:
    """Parse an `xsd:dayTimeDuration` such as `PT10M`. Raise `ValueError` for any other text."""
    if not (found := _DURATION.fullmatch(text)):
        raise ValueError(f'{text[:40]!r} is no duration like "PT30S", "PT10M", "PT5H" or "P2D"')
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
    return timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)


def parse_time_of_day(text: str) -> time:
    """Parse a local time such as `10:00`. Raise `ValueError` for any other text."""
    if not re.fullmatch(r"([01]\d|2[0-3])(:[0-5]\d){1,2}", text, re.ASCII):
        raise ValueError(f'{text[:40]!r} is no time of day like "06:30" or "22:00"')
    return time.fromisoformat(text)


@cache_per_ontology
def alarm_rules() -> dict[str, AlarmRule]:
    """Return the packs' alarm rules by IRI."""
    if not instances(SIB.AlarmRule):
        return {}
    rules = {}
    for document in packs_in_use():
        parser = parse(document, RdfFormat.TURTLE)
        own = [quad.subject for quad in parser if quad.predicate.value == SIB.condition]
        for node in own:
            if isinstance(node, NamedNode):
                rules[node.value] = _rule(node.value, _prologue_of(parser.prefixes))
    return rules


def _rule(iri: str, prologue: str) -> AlarmRule:
    def one(predicate: str) -> str:
        return next(iter(stated(iri, predicate)), "")

    start, end = one(SIB.fromLocalTime), one(SIB.untilLocalTime)
    return AlarmRule(
        iri=Iri(iri),
        kind=one(SIB.raises),
        severity=Severity(one(SIB.withSeverity)),
        message=one(SIB.withMessage),
        prologue=prologue,
        scope=one(SIB.appliesWhere) or EVERY_PATIENT,
        condition=one(SIB.condition),
        duration=parse_duration(one(SIB.absentFor) or one(SIB.holdsFor) or "PT0S"),
        is_absence=bool(one(SIB.absentFor)),
        from_time=parse_time_of_day(start) if start else None,
        until_time=parse_time_of_day(end) if end else None,
    )
