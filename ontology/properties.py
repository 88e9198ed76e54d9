"""What the vocabulary says about each observable property."""

from dataclasses import dataclass
from functools import cache

from ontology.documents import instances, stated
from ontology.terms import QUDT, RDF, RDFS, SIB, SOSA, Iri


@dataclass(frozen=True)
class Property:
    iri: Iri
    label: str
    unit: Iri
    """The one unit in which Sibilla stores this property."""
    symbol: str
    """That unit as people write it."""
    ucum: str | None
    loinc: str | None
    vital: bool
    """Whether the broker keeps minute summaries and a latest observation of its streams."""


@cache
def properties() -> dict[str, Property]:
    """Every property of the vocabulary, by IRI."""
    return {
        iri: Property(
            iri=Iri(iri),
            label=stated(iri, RDFS.label)[0],
            unit=Iri(stated(iri, QUDT.hasUnit)[0]),
            symbol=stated(iri, QUDT.symbol)[0],
            ucum=next(iter(stated(iri, QUDT.ucumCode)), None),
            loinc=next(iter(stated(iri, SIB.loinc)), None),
            vital=SIB.VitalSign in stated(iri, RDF.type),
        )
        for iri in instances(SOSA.ObservableProperty)
    }
