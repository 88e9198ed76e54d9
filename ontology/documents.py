"""The Turtle documents that make up the ontology."""

from collections import defaultdict
from functools import cache
from importlib.resources import files

from pyoxigraph import Quad, RdfFormat, parse

from ontology.terms import PREFIXES, RDF


@cache
def turtle(folder: str) -> str:
    """Return the folder `vocabulary` or `shapes` as one Turtle document."""
    documents = sorted((files("ontology") / folder).iterdir(), key=lambda entry: entry.name)
    return "\n".join(d.read_text(encoding="utf-8") for d in documents if d.name.endswith(".ttl"))


@cache
def triples(folder: str) -> tuple[Quad, ...]:
    """Return the parsed triples of the folder `vocabulary` or `shapes`."""
    return tuple(parse(turtle(folder), RdfFormat.TURTLE))


def stated(iri: str, predicate: str) -> list[str]:
    """Return the values of a predicate for one of the vocabulary's terms."""
    return _statements().get((iri, predicate), [])


@cache
def _statements() -> dict[tuple[str, str], list[str]]:
    statements = defaultdict(list)
    for triple in triples("vocabulary"):
        subject, value = (getattr(term, "value", "") for term in (triple.subject, triple.object))
        statements[subject, triple.predicate.value].append(value)
    return dict(statements)


def instances(kind: str) -> list[str]:
    """Return the IRIs of the vocabulary's terms that have the class `kind`."""
    statements = _statements().items()
    return [
        iri for (iri, predicate), values in statements if predicate == RDF.type and kind in values
    ]


def compact(iri: str) -> str:
    """Abbreviate an IRI with a known prefix, for messages."""
    for prefix, base in sorted(PREFIXES.items(), key=lambda item: -len(item[1])):
        if iri.startswith(base) and ":" not in iri[len(base) :]:
            return f"{prefix}:{iri[len(base) :]}"
    return f"<{iri}>"
