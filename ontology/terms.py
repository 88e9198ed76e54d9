"""Namespaces, and the names of subjects and graphs."""

from urllib.parse import quote, unquote


class Iri(str):
    """A string that names a resource. Everywhere in Sibilla a plain string is a literal."""

    __slots__ = ()


class Namespace:
    """Builds IRIs with a common prefix, by attribute or by item.

    Args:
        base: The prefix.

    Example:
        >>> Namespace("https://example.org/").Diet
        'https://example.org/Diet'
        >>> UNIT["BEAT-PER-MIN"]
        'http://qudt.org/vocab/unit/BEAT-PER-MIN'
    """

    def __init__(self, base: str) -> None:
        self._base = base

    def __getattr__(self, name: str) -> Iri:
        if name.startswith("_"):
            raise AttributeError(name)
        iri = self.__dict__[name] = self[name]
        return iri

    def __getitem__(self, name: str) -> Iri:
        return Iri(self._base + name)

    def __str__(self) -> str:
        return self._base


SIB = Namespace("urn:sibilla:")
SOSA = Namespace("http://www.w3.org/ns/sosa/")
PROV = Namespace("http://www.w3.org/ns/prov#")
QUDT = Namespace("http://qudt.org/schema/qudt/")
UNIT = Namespace("http://qudt.org/vocab/unit/")
GEO = Namespace("http://www.opengis.net/ont/geosparql#")
RDF = Namespace("http://www.w3.org/1999/02/22-rdf-syntax-ns#")
RDFS = Namespace("http://www.w3.org/2000/01/rdf-schema#")
XSD = Namespace("http://www.w3.org/2001/XMLSchema#")
SH = Namespace("http://www.w3.org/ns/shacl#")

PREFIXES: dict[str, str] = {
    "sib": str(SIB),
    "subject": "urn:sibilla:subject:",
    "sosa": str(SOSA),
    "ssn": "http://www.w3.org/ns/ssn/",
    "prov": str(PROV),
    "qudt": str(QUDT),
    "unit": str(UNIT),
    "geo": str(GEO),
    "time": "http://www.w3.org/2006/time#",
    "rdf": str(RDF),
    "rdfs": str(RDFS),
    "owl": "http://www.w3.org/2002/07/owl#",
    "xsd": str(XSD),
    "sh": str(SH),
}

ONTOLOGY_GRAPH = SIB["graph:ontology"]
INVENTORY_GRAPH = SIB["graph:inventory"]
UNASSIGNED_GRAPH = SIB["graph:unassigned"]
HAZARDS_GRAPH = SIB["graph:hazards"]

SUBJECT_PREFIX = PREFIXES["subject"]


def subject_iri(subject: str) -> Iri:
    """Return the IRI of a patient or station, which is also the name of its graph.

    Args:
        subject: The subject's id.

    Raises:
        ValueError: If the id is empty, unprintable or padded with spaces.

    Example:
        >>> subject_iri("ward 3")
        'urn:sibilla:subject:ward%203'
    """
    if not subject or subject != subject.strip() or not subject.isprintable():
        raise ValueError(
            f"{subject!r} cannot be a subject's id: use printable text with no spaces at its ends"
        )
    return Iri(SUBJECT_PREFIX + quote(subject, safe=""))


def subject_id(iri: str) -> str | None:
    """Return the id in a subject's IRI, or None if the IRI names something else.

    Args:
        iri: Any IRI.

    Example:
        >>> subject_id("urn:sibilla:subject:ward%203")
        'ward 3'
    """
    return unquote(iri[len(SUBJECT_PREFIX) :]) if iri.startswith(SUBJECT_PREFIX) else None
