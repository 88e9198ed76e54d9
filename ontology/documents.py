"""The Turtle documents that make up the ontology."""

from collections import defaultdict
from functools import cache
from importlib.resources import files

from pyoxigraph import Quad, RdfFormat, parse

from ontology.terms import PREFIXES, RDF


@cache
def turtle(folder: str) -> str:
    """The `vocabulary` or the `shapes`, as one Turtle document."""
    documents = sorted((files("ontology") / folder).iterdir(), key=lambda entry: entry.name)
    return "\n".join(d.read_text(encoding="utf-8") for d in documents if d.name.endswith(".ttl"))


@cache
def triples(folder: str) -> tuple[Quad, ...]:
    return tuple(parse(turtle(folder), RdfFormat.TURTLE))


def stated(iri: str, predicate: str) -> list[str]:
    """What the vocabulary says of one of its terms."""
    return _statements().get((iri, predicate), [])


@cache
def _statements() -> dict[tuple[str, str], list[str]]:
    statements = defaultdict(list)
    for triple in triples("vocabulary"):
        subject, value = (getattr(term, "value", "") for term in (triple.subject, triple.object))
        statements[subject, triple.predicate.value].append(value)
    return dict(statements)


def instances(kind: str) -> list[str]:
    return [iri for (iri, said), held in _statements().items() if said == RDF.type and kind in held]


def compact(iri: str) -> str:
    """`iri` with its namespace abbreviated, for messages."""
    for prefix, base in sorted(PREFIXES.items(), key=lambda item: -len(item[1])):
        if iri.startswith(base) and ":" not in iri[len(base) :]:
            return f"{prefix}:{iri[len(base) :]}"
    return f"<{iri}>"
