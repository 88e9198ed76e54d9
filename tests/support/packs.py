"""Packs for tests."""

from ontology import PREFIXES

EX = "https://example.org/care#"
PROLOGUE = " ".join(f"PREFIX {name}: <{iri}>" for name, iri in {**PREFIXES, "ex": EX}.items())


def pack(body, name="care"):
    """The body starts on line 2."""
    return f"{PROLOGUE} <https://example.org/{name}> a owl:Ontology .\n{body}"
