"""The pages that `Client.timeline` returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from ontology import Record, from_quads
from sib.base.rdf import TYPE, load_quads, text_of


@dataclass(frozen=True)
class Stretch:
    """A page from `Client.timeline`. Records with the same time are never split between pages.

    Attributes:
        records: The page's records, in no order.
        left: How many more the period holds, counted up to 1,000.
        since: The start of the period to ask for next.
        until: Its end.
    """

    records: list[Record]
    left: int
    since: datetime
    until: datetime


def decoded(kinds: Sequence[type[Record]], resources: Iterable[tuple[str, bytes]]) -> list[Record]:
    records = []
    for iri, n_quads in resources:
        quads = load_quads(n_quads)
        classes = {text_of(quad.object) for quad in quads if quad.predicate == TYPE}
        if kind := next((kind for kind in kinds if kind.rdf_types[0] in classes), None):
            records.append(from_quads(kind, iri, quads))
    return records
