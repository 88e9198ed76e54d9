"""Reads the SPARQL in a pack's rules and constraints."""

from pyoxigraph import DefaultGraph, Quad

from ontology.terms import PREFIXES, SH
from sib.base.rdf import text_of
from sib.base.sparql import Query, parse_query
from sib.base.sparql.scanner import Scanner
from sib.core.packs.pack_set import PackSet
from sib.core.query.datasets import check_syntax
from sib.errors import SibError


def query_in(packs: PackSet, statement: Quad, form: str) -> Query:
    """Parse the query that is a triple's object. Its `text` declares the prefixes that it uses.

    Those of the pack's Turtle and of `sh:declare` need no declaration. Raises `PackError`.
    """
    text, pack = text_of(statement.object), packs.triples[statement]
    known = PREFIXES | pack.prefixes
    for owner in packs.values(statement.subject, SH.prefixes):
        for declared in packs.values(owner, SH.declare):
            prefix, iri = (packs.value(declared, key) for key in (SH.prefix, SH.namespace))
            known[text_of(prefix)] = text_of(iri)
    text = text.replace("$PATH", "?PATH")
    try:
        check_syntax(query := parse_query(text, None, known))
        used = {word.partition(":")[0] for word, kind, _ in tokens(text) if kind == "name"}
        declared_here = "".join(f"PREFIX {p}: <{known[p]}>\n" for p in sorted(used & {*known}))
        query = parse_query(declared_here + text)
    except SibError as error:
        raise packs.error(statement, f"in the query that ends here, {error}") from None
    if query.form != form:
        raise packs.error(statement, f"{packs.shown(statement.predicate)} needs a {form} query")
    where = query.where
    names_graphs = not all(isinstance(pattern[3], DefaultGraph) for pattern in where.patterns)
    if names_graphs or where.services or query.default_graphs or query.named_graphs:
        raise packs.error(
            statement,
            "a pack's query sees one subject's graph and the shared ones: "
            "leave out GRAPH, FROM and SERVICE",
        )
    return query


def tokens(text: str) -> list[tuple[str, str, int]]:
    """Return each token of a query, with its kind and its offset."""
    scanner, found = Scanner(text), []
    while scanner.kind != "end":
        found.append((scanner.token, scanner.kind, scanner.start))
        scanner.advance()
    return found
