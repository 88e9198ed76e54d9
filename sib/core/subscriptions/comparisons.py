"""Evaluates filters that only compare variables with numbers, without running a query."""

import math
import re
from collections.abc import Sequence

from pyoxigraph import Literal

from ontology.terms import XSD
from sib.base.rdf import Term

_WHOLE = r"[+-]?[0-9]{1,15}"
_NUMBER = _WHOLE + r"(?:\.[0-9]{1,15})?"
_COMPARISON = re.compile(rf"\s*[?$](\w+)\s*(<=?|>=?|=)\s*({_NUMBER})\s*", re.ASCII)
_SPELLINGS: dict[str, re.Pattern[str]] = {
    XSD.integer: re.compile(_WHOLE),
    **dict.fromkeys((XSD.decimal, XSD.double, XSD.float), re.compile(_NUMBER)),
}


class Comparisons:
    """A query's numeric comparisons. `names` are the variables of a match, in order."""

    def __init__(self, filters: Sequence[str], names: list[str]) -> None:
        self._ranges: list[tuple[int, float, float, float]] = []
        self._are_all = True
        for condition in filters:
            terms = [_COMPARISON.fullmatch(term) for term in condition[1:-1].split("&&")]
            plain = [term for term in terms if term and term[1] in names]
            if len(plain) < len(terms) or not condition.startswith("("):
                self._are_all = False
                continue
            for name, sign, bound in (term.groups() for term in plain):
                low = -math.inf if "<" in sign else float(bound)
                high = math.inf if ">" in sign else float(bound)
                slack = abs(float(bound)) * 1e-6 + 1e-30  # the types round differently
                self._ranges.append((names.index(name), low, high, slack))

    def verdict(self, match: Sequence[Term]) -> bool | None:
        """Return whether the match passes, or None if Oxigraph must decide."""
        sure = self._are_all
        for position, low, high, slack in self._ranges:
            number = _number(match[position])
            if number is not None and not low - slack <= number <= high + slack:
                return False
            sure = sure and number is not None and low + slack < number < high - slack
        return sure or None


def _number(term: Term) -> float | None:
    if isinstance(term, Literal) and (spelling := _SPELLINGS.get(term.datatype.value)):
        return float(term.value) if spelling.fullmatch(term.value) else None
    return None
