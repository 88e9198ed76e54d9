"""Both kinds of SSAP query as SPARQL, each with the way its rows are written."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pyoxigraph import BlankNode, Literal

from sib.base.rdf import Term
from sib.base.sparql import Query
from sib.core.query.datasets import Dataset
from sib.core.query.jobs import Row
from sib.protocols.ssap.replies import Dialect, boolean
from sib.protocols.ssap.requests import Label, Pattern, Slot

_NAMES = ("?s", "?p", "?o")


@dataclass(frozen=True)
class SsapQuery:
    query: Query
    dataset: Dataset
    patterns: list[Pattern] | None = None
    """For RDF-M3."""

    def wanted(self, rows: Iterable[Row]) -> list[Row]:
        """Filter rows by the patterns' blank nodes, which SPARQL had to treat as wildcards."""
        patterns = self.patterns or []
        if not any(isinstance(slot, Label) for pattern in patterns for slot in pattern):
            return list(rows)
        return [row for row in rows if any(all(map(_fits, each, row)) for each in patterns)]

    def xml(self, dialect: Dialect, variables: Sequence[str], rows: list[Row]) -> str:
        if self.patterns is not None:
            return dialect.triples(rows)
        if self.query.form == "ASK":
            return boolean(rows == [(Literal(True),)])
        # For `SELECT *` clients count on the order of the text, where Oxigraph sorts by name.
        ordered = [name for name in self.query.starred if name in variables]
        columns = {name: variables.index(name) for name in (*ordered, *variables)}
        return dialect.table(columns, rows)


def sparql_for(patterns: list[Pattern]) -> str:
    """The triples that match any of the patterns."""
    if len(patterns) == 1:
        # With no UNION or BIND it is a join, which a subscription follows match by match.
        where, constants = _group(patterns[0])
        columns = (f"({constants[n]} AS {n})" if n in constants else n for n in _NAMES)
        return f"SELECT DISTINCT {' '.join(columns)} {{ {where} }}"
    groups = [
        f"{{ {where} {' '.join(f'BIND({term} AS {name})' for name, term in constants.items())} }}"
        for where, constants in map(_group, dict.fromkeys(patterns))
    ]
    return f"SELECT DISTINCT ?s ?p ?o {{ {' UNION '.join(groups) or 'FILTER(false)'} }}"


def _group(pattern: Pattern) -> tuple[str, dict[str, str]]:
    slots = dict(zip(_NAMES, pattern, strict=True))
    constants = {n: str(s) for n, s in slots.items() if s is not None and not isinstance(s, Label)}
    filters = (f" FILTER isBlank({n})" for n, slot in slots.items() if isinstance(slot, Label))
    return " ".join(constants.get(name, name) for name in _NAMES) + "".join(filters), constants


def _fits(slot: Slot, term: Term | None) -> bool:
    if isinstance(slot, Label):
        return isinstance(term, BlankNode) and term.value == slot.value
    return slot is None or slot == term
