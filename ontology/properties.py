"""What the vocabulary says about each observable property."""

from dataclasses import dataclass

from ontology.documents import cache_per_ontology, instances, stated
from ontology.terms import QUDT, RDF, RDFS, SIB, SOSA, Iri


@dataclass(frozen=True)
class Property:
    """An observable property, as the vocabulary describes it.

    Attributes:
        iri: Its IRI.
        label: Its name in words.
        unit: The IRI of the one unit in which it is stored.
        symbol: That unit's symbol, for display.
        ucum: That unit's UCUM code, if it has one.
        loinc: Its LOINC code, if it has one.
        vital: Whether the broker keeps minute summaries and a latest observation of its streams.
    """

    iri: Iri
    label: str
    unit: Iri
    symbol: str
    ucum: str | None
    loinc: str | None
    vital: bool


@cache_per_ontology
def properties() -> dict[str, Property]:
    """Return every observable property of the vocabulary and the added packs, by IRI.

    Example:
        >>> properties()[SIB.HeartRate].loinc
        '8867-4'
    """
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
