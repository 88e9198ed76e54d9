"""The Turtle documents that make up the ontology: the bundled ones, and the added packs."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, wraps
from importlib.resources import files
from typing import Any, ParamSpec, TypeVar

from pyoxigraph import BlankNode, Quad, RdfFormat, parse

from ontology.terms import PREFIXES, RDF

P = ParamSpec("P")
T = TypeVar("T")

_packs: tuple[str, ...] = ()


@cache
def turtle(folder: str) -> str:
    """Return the bundled folder `vocabulary` or `shapes` as one Turtle document."""
    documents = sorted((files("ontology") / folder).iterdir(), key=lambda entry: entry.name)
    return "\n".join(d.read_text(encoding="utf-8") for d in documents if d.name.endswith(".ttl"))


@cache
def triples(folder: str) -> tuple[Quad, ...]:
    """Return the parsed triples of the bundled folder `vocabulary` or `shapes`."""
    return tuple(parse(turtle(folder), RdfFormat.TURTLE))


def use_packs(documents: Iterable[str]) -> None:
    """Make these Turtle documents, in place of any others, part of this process's ontology.

    The broker calls it when its packs change. Other processes use `sib.client.packs`.
    """
    global _packs
    if (documents := tuple(documents)) != _packs:
        _packs = documents


def packs_in_use() -> tuple[str, ...]:
    """Return the Turtle documents that `use_packs` was last given."""
    return _packs


def cache_per_ontology(function: Callable[P, T]) -> Callable[P, T]:
    """Cache a function's results until the packs change. Use it for whatever reads the ontology."""
    held: tuple[object, dict[Any, T]] = (None, {})

    @wraps(function)
    def cached(*arguments: P.args, **keywords: P.kwargs) -> T:
        nonlocal held
        if held[0] is not _packs:
            held = (_packs, {})
        results, key = held[1], (arguments, *keywords.items())
        if key not in results:
            results[key] = function(*arguments, **keywords)
        return results[key]

    return cached


@lru_cache(maxsize=64)
def pack_triples(document: str) -> tuple[Quad, ...]:
    """Return a pack's parsed triples."""
    return tuple(with_stable_blank_nodes(parse(document, RdfFormat.TURTLE), document))


def with_stable_blank_nodes(quads: Iterable[Quad], document: str) -> Iterator[Quad]:
    """Label a document's blank nodes so that every process gives them the same labels."""
    prefix = "p" + hashlib.sha256(document.encode()).hexdigest()[:12]
    labels: dict[BlankNode, BlankNode] = {}

    def stable(term: Any) -> Any:
        if not isinstance(term, BlankNode):
            return term
        return labels.setdefault(term, BlankNode(f"{prefix}n{len(labels)}"))

    for quad in quads:
        yield Quad(stable(quad.subject), quad.predicate, stable(quad.object))


def stated(iri: str, predicate: str) -> list[str]:
    """Return the values of a predicate for a term of the vocabulary or of a pack.

    A blank node's value is its label, which can be passed here in turn.
    """
    return _statements().get((iri, predicate), [])


@cache_per_ontology
def _statements() -> dict[tuple[str, str], list[str]]:
    statements = defaultdict(list)
    added = (triple for document in _packs for triple in pack_triples(document))
    for triple in dict.fromkeys((*triples("vocabulary"), *added)):
        subject, value = (getattr(term, "value", "") for term in (triple.subject, triple.object))
        statements[subject, triple.predicate.value].append(value)
    return dict(statements)


def instances(kind: str) -> list[str]:
    """Return the IRIs of the terms, in the vocabulary or a pack, that have the class `kind`."""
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
