"""Lists and describes the terms of the ontology, for its pages."""

from typing import Any, NamedTuple
from urllib.parse import urlencode

from pyoxigraph import BlankNode, NamedNode

from ontology.terms import RDF, RDFS, SH, SOSA
from sib.base.findings import Link
from sib.base.rdf import Term, text_of
from sib.core.packs.pack import OWL
from sib.core.packs.pack_set import PackSet, bundled
from sib.errors import NotFound

_KINDS: dict[str, str] = {
    SOSA.ObservableProperty: "measure",
    SH.NodeShape: "shape",
    OWL.Class: "class",
    RDFS.Class: "class",
    OWL.Ontology: "ontology",
}
_MOST_DEPTH, _MOST_USES = 6, 200


class Entry(NamedTuple):
    link: Link
    kind: str
    label: str
    comment: str
    pack: str


def found_terms(packs: PackSet, words: str) -> list[Entry]:
    """Return the terms whose name or description has all the words, the packs' first."""
    sources = {quad.subject: pack.name for quad, pack in packs.triples.items()}
    sources |= {quad.subject: "" for quad in bundled()}
    entries = (_entry(packs, t, pack) for t, pack in sources.items() if isinstance(t, NamedNode))
    wanted = words.casefold().split()
    return sorted(
        (
            e
            for e in entries
            if all(w in f"{e.link.text} {' '.join(e[1:])}".casefold() for w in wanted)
        ),
        key=lambda entry: (not entry.pack, entry.kind, entry.link.text),
    )


def described(packs: PackSet, term: NamedNode) -> dict[str, Any]:
    """Return what the ontology says of a term, and where it uses it. Raises `NotFound`."""
    uses = [
        (_link(packs, quad.subject), packs.shown(quad.predicate))
        for quad in {**bundled(), **packs.triples}
        if quad.object == term and isinstance(quad.subject, NamedNode)
    ]
    if not uses and not packs.about(term):
        raise NotFound(f"the ontology says nothing of {term}")
    return {
        "iri": term.value,
        "entry": _entry(packs, term, packs.place(term)),
        "statements": _statements(packs, term, 0),
        "uses": uses[:_MOST_USES],
    }


def _entry(packs: PackSet, term: NamedNode, pack: str) -> Entry:
    types = [text_of(kind) for kind in packs.values(term, RDF.type)]
    other = "property" if any(kind.endswith("Property") for kind in types) else "term"
    kind = next((name for iri, name in _KINDS.items() if iri in types), other)
    label, comment = (
        next(map(text_of, packs.values(term, key)), "") for key in (RDFS.label, RDFS.comment)
    )
    return Entry(_link(packs, term), kind, label, comment, pack)


def _statements(packs: PackSet, node: Term, depth: int) -> list[tuple[str, object]]:
    """Return each predicate with its value: a link, a text, or a blank node's own statements."""
    statements: list[tuple[str, object]] = []
    for quad in packs.about(node) if depth < _MOST_DEPTH else ():
        is_list = packs.values(quad.object, RDF.first)
        for value in packs.members(quad) if is_list else [quad.object]:
            shown: object = text_of(value)
            if isinstance(value, BlankNode):
                shown = _statements(packs, value, depth + 1)
            elif isinstance(value, NamedNode):
                shown = _link(packs, value) if packs.about(value) else packs.shown(value)
            statements.append((packs.shown(quad.predicate), shown))
    return statements


def _link(packs: PackSet, term: NamedNode) -> Link:
    return Link(packs.shown(term), f"/ontology/term?{urlencode({'iri': term.value})}")
