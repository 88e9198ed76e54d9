"""The query behind `Client.records`."""

from datetime import datetime
from typing import TypeVar

from pyoxigraph import NamedNode, Quad, RdfFormat, parse

from ontology import Record, from_quads
from ontology.mapping import predicates, term_for
from ontology.values import to_term
from sib.base.rdf import named_node, text_of

R = TypeVar("R", bound=Record)


def time_field(kind: type[Record]) -> str | None:
    return next((name for name in ("time", "start") if name in predicates(kind)), None)


def records_query(
    kind: type[Record],
    where: dict[str, object],
    since: datetime | None,
    until: datetime | None,
    last: int | None,
) -> str:
    names = predicates(kind)
    patterns = [f"?r a {NamedNode(kind.rdf_types[0])} ."]
    for name, value in where.items():
        if value is None and name in names:
            patterns.append(f"FILTER NOT EXISTS {{ ?r <{names[name]}> [] }}")
        else:
            term = term_for(kind, name, value)
            patterns.insert(0, f"?r <{names[name]}> {term} .")
    order = ""
    if (since, until, last) != (None, None, None):
        if (field := time_field(kind)) is None:
            raise TypeError(f"a {kind.__name__} has no time to select by")
        patterns.append(f"?r <{names[field]}> ?time .")
        bounds = ((">=", since), ("<", until))
        patterns += [f"FILTER(?time {sign} {to_term(at)})" for sign, at in bounds if at is not None]
        order = "" if last is None else f"ORDER BY DESC(?time) LIMIT {int(last)}"
    # A subject's graph has its name, and searching one graph is much the quickest.
    subject = where.get("subject")
    graph = "?g" if subject is None else term_for(kind, "subject", subject)
    selected = "?r ?g" if subject is None else "?r"
    chosen = f"SELECT {selected} {{ GRAPH {graph} {{ {' '.join(patterns)} }} }} {order}"
    described = f"GRAPH {graph} {{ ?r ?p ?o }}"
    return f"CONSTRUCT {{ ?r ?p ?o }} {{ {{ {chosen} }} LATERAL {{ {described} }} }}"


def record_query(kind: type[Record], iri: str) -> str:
    node = named_node(iri)
    return (
        f"CONSTRUCT {{ {node} ?p ?o }} {{ GRAPH ?g {{ {node} a <{kind.rdf_types[0]}> ; ?p ?o }} }}"
    )


def records_in(kind: type[R], n_triples: bytes) -> list[R]:
    """In order of time, and then of IRI."""
    described: dict[str, list[Quad]] = {}
    for quad in parse(n_triples, RdfFormat.N_TRIPLES, lenient=True):
        described.setdefault(text_of(quad.subject), []).append(quad)
    records = [from_quads(kind, iri, quads) for iri, quads in sorted(described.items())]
    field = time_field(kind)
    return sorted(records, key=lambda record: getattr(record, field)) if field else records
