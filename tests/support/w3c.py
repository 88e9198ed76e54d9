"""Reads the manifests and expected results of the W3C SPARQL 1.1 test suite."""

from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pyoxigraph as ox

from sib.base.rdf import normal


def local(term):
    return term.value.replace("#", "/").rpartition("/")[2]


def path_of(term):
    return Path(unquote(urlsplit(term.value).path))


class Manifest:
    """Properties go by their local names."""

    def __init__(self, path):
        self._said = {}
        for quad in ox.parse(path=path, base_iri=path.as_uri()):
            self._said.setdefault((quad.subject, local(quad.predicate)), []).append(quad.object)
        (root,) = (node for node, name in self._said if name == "entries")
        self.entries = self.items(root, "entries")

    def all(self, node, name):
        return self._said.get((node, name), [])

    def one(self, node, name):
        return next(iter(self.all(node, name)), None)

    def items(self, node, name):
        items, cell = [], self.one(node, name)
        while cell is not None and (first := self.one(cell, "first")) is not None:
            items.append(first)
            cell = self.one(cell, "rest")
        return items


def stored(term):
    """Literals are compared as the store keeps them: `01` is `1`."""
    return normal(term) if isinstance(term, ox.Literal) else term


def canonical(quads):
    """Equal for datasets that differ only in the labels of their blank nodes."""
    dataset = ox.Dataset(
        ox.Quad(quad.subject, quad.predicate, stored(quad.object), quad.graph_name)
        for quad in quads
    )
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return set(dataset)


def results(data, format_):
    """A boolean, or the variables and rows."""
    parsed = ox.parse_query_results(data, format_)
    if isinstance(parsed, ox.QueryBoolean):
        return bool(parsed)
    names = sorted(variable.value for variable in parsed.variables)
    return names, [{n: stored(row[n]) for n in names if row[n] is not None} for row in parsed]


def results_in_rdf(quads):
    """The older tests spell their rows in RDF."""
    said = {}
    for quad in quads:
        said.setdefault(local(quad.predicate), {}).setdefault(quad.subject, []).append(quad.object)
    (names,) = said["resultVariable"].values()
    rows = [
        {
            said["variable"][binding][0].value: stored(said["value"][binding][0])
            for binding in said.get("binding", {}).get(solution, ())
        }
        for solutions in said.get("solution", {}).values()
        for solution in solutions
    ]
    return sorted(name.value for name in names), rows


def same_results(one, other, *, ordered):
    if isinstance(one, bool) or isinstance(other, bool):
        return one == other
    return one[0] == other[0] and _comparable(one[1], ordered) == _comparable(other[1], ordered)


def _comparable(rows, ordered):
    if not any(isinstance(term, ox.BlankNode) for row in rows for term in row.values()):
        return rows if ordered else Counter(frozenset(row.items()) for row in rows)
    quads = []
    for number, row in enumerate(rows):
        node = ox.NamedNode(f"row:{number}") if ordered else ox.BlankNode()
        quads += [ox.Quad(node, ox.NamedNode(f"column:{n}"), term) for n, term in row.items()]
    return len(rows), canonical(quads)
