"""Terms in the form of SPARQL Results JSON."""

from typing import Any

from pyoxigraph import Literal, NamedNode, Triple

from ontology.terms import XSD
from sib.base.rdf import Term, text_of


def term_json(term: Term | None) -> dict[str, Any] | None:
    if term is None:
        return None
    if isinstance(term, Triple):
        parts = zip(("subject", "predicate", "object"), map(term_json, term), strict=True)
        return {"type": "triple", "value": dict(parts)}
    if not isinstance(term, Literal):
        return {"type": "uri" if isinstance(term, NamedNode) else "bnode", "value": text_of(term)}
    literal = {"type": "literal", "value": term.value}
    if term.language:
        literal["xml:lang"] = term.language
        if term.direction:
            literal["its:dir"] = str(term.direction)
    elif (datatype := term.datatype.value) != XSD.string:
        literal["datatype"] = datatype
    return literal
