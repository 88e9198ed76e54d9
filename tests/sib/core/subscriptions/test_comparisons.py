"""A filter that is decided without Oxigraph is decided as Oxigraph would."""

from collections import Counter
from random import Random

from pyoxigraph import Literal, NamedNode, Quad, Store

from ontology.terms import XSD
from sib.core.subscriptions.comparisons import Comparisons

NODE = NamedNode("urn:a")
BOUNDS = ["0", "-0.0", "+1", "0.1", "100", "16777217", "-99.999999999999999", "9" * 15, "9" * 30]
SPELLINGS = [*BOUNDS, "101", "0.10000001", "16777216", "1e2", "INF", "NaN", "1_0", " 5", "x", "٣"]
TYPES = [XSD.integer, XSD.decimal, XSD.double, XSD.float, XSD.int, XSD.string]


def test_a_verdict_is_oxigraphs():
    random, verdicts = Random(1), Counter()

    def comparison():
        name, sign = random.choice("vvvvvvw"), random.choice(["<", "<=", ">", ">=", "=", "!="])
        return f"?{name} {sign} {random.choice(BOUNDS)}"

    for _ in range(5000):
        store = Store()
        value = Literal(random.choice(SPELLINGS), datatype=NamedNode(random.choice(TYPES)))
        store.add(Quad(NODE, NODE, value))
        filters = [
            f"({random.choice([' && ', ' && ', ' || ']).join(comparison() for _ in range(terms))})"
            for terms in random.choice([[1], [1], [2], [1, 1]])
        ]
        verdict = Comparisons(filters, ["v"]).verdict([next(iter(store)).object])
        query = f"ASK {{ ?s ?p ?v {' '.join(f'FILTER {each}' for each in filters)} }}"
        assert verdict in (None, bool(store.query(query))), (value, filters)
        verdicts[verdict] += 1
    assert min(verdicts[True], verdicts[False]) > 150
