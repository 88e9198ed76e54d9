from contextlib import nullcontext

import pytest
from pyoxigraph import Literal, NamedNode, Quad, Store

from sib import LimitExceeded
from sib.base.sparql import parse_query
from sib.core.limits import Limits
from sib.core.query.cartesian_limit import check_products
from sib.core.query.datasets import Dataset

LIMITS = Limits(rows=5000, combinations=100_000)
TEN = "{ 0 1 2 3 4 5 6 7 8 9 }"
TOO_LARGE = [
    "SELECT * { ?a ?b ?c . ?d ?e ?f } ORDER BY ?a",
    "SELECT * { ?a ?b ?c . ?d ?e ?f } ORDER BY ?a LIMIT 1",
    "SELECT * { ?a :v ?c . ?d :v ?f }",
    "SELECT * { ?a ?p ?c . ?d ?p ?f } ORDER BY ?c",
    "SELECT * { GRAPH ?g { ?a ?b ?c . ?d ?e ?f . ?h ?i ?j } } ORDER BY ?c",
    "SELECT * { GRAPH ?g { ?a :v ?c } GRAPH ?h { ?d :v ?f } }",
    "SELECT (COUNT(*) AS ?n) { ?a :v ?c . ?d :v ?f }",
    "SELECT * { ?a :v ?c . ?d :v ?f FILTER(?c<?f) }",
    "SELECT * { ?a :v ?c OPTIONAL { ?d :v ?f } }",
    "SELECT * { ?a :v ?c . ?d :v ?f BIND(?c + ?f AS ?sum) }",
    "SELECT * { { ?a :v ?c } { SELECT ?d { ?d :v ?f } } }",
    "SELECT * { { ?a :v 1 } UNION { ?a :v ?c . [] :v ?f } }",
    "SELECT * { { SELECT ?a { ?a :v ?c . ?d :v ?f } } }",
    "SELECT * { ?a :of+ ?c . ?d :of/:name ?f }",
    f"SELECT * {{ VALUES ?a {TEN} VALUES ?b {TEN} VALUES ?c {TEN} VALUES ?d {TEN} }}",
    "CONSTRUCT { ?a ?b ?f } { ?a ?b ?c . ?d ?e ?f }",
]
HARMLESS = [
    "SELECT * { ?a ?b ?c . ?d ?e ?f } LIMIT 10",
    "ASK { ?a ?b ?c . ?d ?e ?f }",
    "SELECT * { ?a :v ?c ; :of ?p . ?p :name ?n } ORDER BY ?c",
    "SELECT * { { ?a :v ?c } UNION { ?d :v ?f } } ORDER BY ?c",
    "SELECT * { ?a :v ?c . ?d :v ?f FILTER(?c < 3) }",
    "SELECT * { ?a :v ?c . ?d :missing ?f }",
    "SELECT * { ?a :v ?c { SELECT (AVG(?f) AS ?mean) { ?d :v ?f } } }",
    "SELECT * { GRAPH ?g { ?a :v ?c . ?p :name ?n } }",
    "SELECT * { ?a :of ?p OPTIONAL { ?a :v ?c . ?p :name ?n } }",
    "SELECT * { ?a :v ?c FILTER NOT EXISTS { ?d :v ?f } MINUS { ?x :v ?y } }",
    "SELECT * { ?a :v ?c BIND(:o1 AS ?d) ?d :v ?f }",
    "SELECT * { VALUES (?a ?d) { (:o1 :o2) } ?a :v ?c . ?d :v ?f }",
]


@pytest.fixture(scope="module")
def store():
    """1,000 readings of 50 people, each in a graph."""
    store = Store()
    for number in range(1000):
        reading, person = NamedNode(f"urn:o{number}"), NamedNode(f"urn:p{number % 50}")
        store.add(Quad(reading, NamedNode("urn:v"), Literal(number), person))
        store.add(Quad(reading, NamedNode("urn:of"), person, person))
        store.add(Quad(person, NamedNode("urn:name"), Literal("name"), person))
    return store


@pytest.mark.parametrize("text", TOO_LARGE + HARMLESS)
def test_only_a_product_past_the_limit_is_refused(store, text):
    query = parse_query(text, prefixes={"": "urn:"})
    with pytest.raises(LimitExceeded) if text in TOO_LARGE else nullcontext():
        check_products(store, text, query.prologue, query.where, Dataset(None, None), LIMITS)
