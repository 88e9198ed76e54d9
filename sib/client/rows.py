"""Query results as Python values."""

from dataclasses import dataclass
from typing import Any

from ontology import Iri
from ontology.values import from_literal

Row = dict[str, Any]
"""By variable. An IRI is an `Iri`; a literal is a number, bool, datetime, date, Point, Area, JSON
value or str; an unbound variable is None."""


@dataclass(frozen=True)
class Changes:
    """A change in a query's answer. A subscription's first one adds the whole answer.

    Attributes:
        added: The new rows.
        removed: The rows that are gone.
        missed: True after a long disconnection. It is then the net change, without rows that came
            and went.
    """

    added: list[Row]
    removed: list[Row]
    missed: bool = False


def value_of(term: dict[str, str] | None) -> Any:
    if term is None:
        return None
    if term["type"] == "literal":
        return from_literal(term["value"], term.get("datatype"))
    return Iri(term["value"]) if term["type"] == "uri" else f"_:{term['value']}"


def rows_of(results: dict[str, Any]) -> list[Row]:
    """From SPARQL Results JSON."""
    names = results["head"]["vars"]
    return [
        {name: value_of(row.get(name)) for name in names} for row in results["results"]["bindings"]
    ]
