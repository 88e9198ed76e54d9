"""Random packs and writes, and what owlrl and pyshacl make of them."""

import owlrl
import pyshacl
import rdflib

from tests.support.packs import EX, PROLOGUE, pack

INVENTORY = "urn:sibilla:graph:inventory"
GRAPHS = ("urn:sibilla:subject:anna", "urn:sibilla:subject:bob", INVENTORY)
_TYPE = str(rdflib.RDF.type)


def _filled(chance, template):
    """Replace each `C`, `P` and `I` with a random class, property or individual."""
    counts = {"C": 5, "P": 4, "I": 4}
    words = template.split()
    return " ".join(f"ex:{w}{chance.randrange(counts[w])}" if w in counts else w for w in words)


_SOME = "[ a owl:Restriction ; owl:onProperty P ; owl:someValuesFrom C ]"
_VALUE = "[ a owl:Restriction ; owl:onProperty P ; owl:hasValue I ]"
_AXIOMS = [
    "C rdfs:subClassOf C",
    "C owl:equivalentClass C",
    "P rdfs:subPropertyOf P",
    "P owl:equivalentProperty P",
    "P rdfs:domain C",
    "P rdfs:range C",
    "P owl:inverseOf P",
    "P a owl:SymmetricProperty",
    "P a owl:TransitiveProperty",
    "P owl:propertyChainAxiom ( P P )",
    f"{_SOME} rdfs:subClassOf C",
    f"C owl:equivalentClass {_SOME}",
    f"C owl:equivalentClass {_VALUE}",
    f"C owl:equivalentClass [ owl:intersectionOf ( C {_SOME} ) ]",
    "C owl:equivalentClass [ owl:intersectionOf ( C C ) ]",
    "[ owl:unionOf ( C C ) ] rdfs:subClassOf C",
    "C rdfs:subClassOf [ a owl:Restriction ; owl:onProperty P ; owl:allValuesFrom C ]",
]
_CONSTRAINTS = [
    "sh:property [ sh:path P ; sh:maxCount 1 ]",
    "sh:property [ sh:path P ; sh:minCount 1 ]",
    "sh:property [ sh:path P ; sh:class C ]",
    "sh:property [ sh:path ( P P ) ; sh:maxCount 1 ]",
    "sh:property [ sh:path [ sh:inversePath P ] ; sh:not [ sh:class C ] ]",
    "sh:property [ sh:path [ sh:oneOrMorePath P ] ; sh:maxCount 2 ]",
    "sh:property [ sh:path P ; sh:node [ sh:property [ sh:path P ; sh:maxCount 0 ] ] ]",
    "sh:property [ sh:path P ; sh:disjoint P ]",
    "sh:property [ sh:path ex:n ; sh:datatype xsd:integer ; sh:maxExclusive 5 ]",
    "sh:property [ sh:path ex:n ; sh:minInclusive 1 ]",
    "sh:property [ sh:path ex:n ; sh:in ( 1 7 ) ]",
    "sh:or ( [ sh:class C ] [ sh:path P ; sh:maxCount 0 ] )",
    'sh:sparql [ sh:prefixes ex: ; sh:select "SELECT $this { $this P ?a . ?a P ?b }" ]',
    'sh:sparql [ sh:prefixes ex: ; sh:select "SELECT $this { $this P ?a '
    'FILTER NOT EXISTS { ?b P ?a } }" ]',
]
_TARGETS = ["sh:targetClass C", "sh:targetClass C", "sh:targetSubjectsOf P", "sh:targetObjectsOf P"]


def random_axioms(chance, count=7):
    axioms = [f"{_filled(chance, each)} ." for each in chance.sample(_AXIOMS, count)]
    return "\n".join(axioms + [f"ex:C{number} a owl:Class ." for number in range(5)])


def random_shapes(chance, count=3):
    shapes = (
        _filled(chance, f"ex:S{at} a sh:NodeShape ; {chance.choice(_TARGETS)} ; {each} .")
        for at, each in enumerate(chance.sample(_CONSTRAINTS, count))
    )
    declared = f'ex: sh:declare [ sh:prefix "ex" ; sh:namespace "{EX}"^^xsd:anyURI ] .'
    return "\n".join((*shapes, declared, "ex:C0 rdfs:subClassOf ex:C1 ."))


def random_write(chance, stated, graphs=GRAPHS):
    """Return an update, and the (graph, triple) pairs that are stated after it."""
    forms = ["I a C"] * 3 + ["I P I"] * 5 + [f"I ex:n {chance.choice(['1', '7', '0.5', 'true'])}"]

    def some(most):
        count = chance.randint(0, most)
        return {
            (chance.choice(graphs), _filled(chance, chance.choice(forms))) for _ in range(count)
        }

    removed = {*chance.sample(sorted(stated), min(len(stated), chance.randint(0, 2))), *some(1)}
    added = some(3)
    blocks = [" ".join(f"GRAPH <{g}> {{ {t} }}" for g, t in sorted(x)) for x in (removed, added)]
    update = f"{PROLOGUE} DELETE DATA {{ {blocks[0]} }}; INSERT DATA {{ {blocks[1]} }}"
    return update, (stated - removed) | added


def _seen_from(graph, stated, body):
    triples = "".join(f"{triple} .\n" for home, triple in stated if home in (graph, INVENTORY))
    return rdflib.Graph().parse(data=pack(f"{body}\n{triples}"), format="turtle")


def closure(graph, stated, axioms):
    """Return owlrl's triples between individuals, and their named classes."""
    data = _seen_from(graph, stated, axioms)
    owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(data)
    return of_individuals(data)


def of_individuals(triples):
    texts = (tuple(map(str, triple)) for triple in triples)
    return {
        (s, p, o)
        for s, p, o in texts
        if s.startswith(f"{EX}I") and o.startswith(EX) and (p == _TYPE or p.startswith(EX))
    }


def closure_query(graph):
    return f"SELECT ?s ?p ?o FROM <{graph}> FROM <{INVENTORY}> {{ ?s ?p ?o }}"


def conforms(graph, stated, shapes):
    data, known = _seen_from(graph, stated, shapes), _seen_from(graph, (), shapes)
    return pyshacl.validate(data, shacl_graph=known)[0]
