"""Puts Python values into SPARQL text, so that no value can become syntax."""

import re
from collections.abc import Mapping

from ontology.values import to_term
from sib.base.sparql.scanner import IRI, STRING
from sib.errors import BadInput

_PIECE = re.compile(rf"{STRING}|{IRI}|#[^\r\n]*|\\.|[?$](\w+)", re.S)


def bind(sparql: str, values: Mapping[str, object]) -> str:
    """Replaces each `$name` or `?name`. A tuple or a set becomes a list of terms, for VALUES."""
    if not values:
        return sparql
    unused = set(values)

    def replace(found: re.Match[str]) -> str:
        if found[1] not in values:
            return found[0]
        unused.discard(found[1])
        value = values[found[1]]
        members = value if isinstance(value, tuple | set | frozenset) else (value,)
        try:
            return f" {' '.join(str(to_term(member)) for member in members)} "
        except (TypeError, ValueError) as error:
            raise BadInput(f"${found[1]} cannot be bound: {error}") from None

    bound = _PIECE.sub(replace, sparql)
    if unused:
        raise BadInput(f"the SPARQL text has no ${min(unused)} to bind")
    return bound
