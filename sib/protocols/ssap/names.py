"""Smart-M3 takes any text for a URI, such as `room1`. Such a name gets an IRI, reversibly."""

from urllib.parse import quote, unquote

from pyoxigraph import NamedNode

from ontology.terms import PREFIXES, SIB

BASE = SIB["m3/"]
"""Also the base of SPARQL and RDF/XML, so that `<room1>` is the same node there."""
WILDCARDS = ("http://www.nokia.com/NRC/M3/sib#any", "sib:any")
BUILT_IN_PREFIXES = {
    **{prefix: PREFIXES[prefix] for prefix in ("rdf", "rdfs", "xsd", "owl")},
    "fn": "http://www.w3.org/2005/xpath-functions#",
}


def node_for(name: str) -> NamedNode:
    prefix, colon, local = name.partition(":")
    if colon and prefix in BUILT_IN_PREFIXES:
        name = BUILT_IN_PREFIXES[prefix] + local
    for iri in (name, BASE + name.replace("%", "%25")):
        try:
            return NamedNode(iri)
        except ValueError:
            continue
    return NamedNode(BASE + quote(name, safe=""))


def name_of(node: NamedNode) -> str:
    if node.value.startswith(BASE):
        name = unquote(node.value[len(BASE) :])
        # An IRI that another client minted under the base may be no name's.
        if name and name == name.strip() and node_for(name) == node:
            return name
    return node.value
