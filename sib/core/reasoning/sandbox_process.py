"""The sandbox's process: pyshacl and rdflib, on a graph whose triples it asks the broker for.

Messages are pickles on its standard input and output. It dies when a job passes its CPU time.
"""

import logging
import pickle
import resource
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import pyoxigraph
import rdflib
from pyshacl.pytypes import SHACLExecutor
from pyshacl.shapes_graph import ShapesGraph
from rdflib import SH, XSD
from rdflib.plugins.sparql import CUSTOM_EVALS, prepareQuery
from rdflib.plugins.sparql.algebra import traverse
from rdflib.plugins.sparql.evaluate import evalBGP
from rdflib.store import Store

_MOST_BYTES = 1 << 30
_MOST_RESULTS = 20
_SEVERITIES = {SH.Warning: "warning", SH.Info: "info"}
_COUNTS = {
    SH.MinCountConstraintComponent: (SH.minCount, "at least"),
    SH.MaxCountConstraintComponent: (SH.maxCount, "at most"),
}
_prepared = cache(prepareQuery)


def _to_rdflib(term: Any) -> Any:
    if isinstance(term, pyoxigraph.Literal):
        is_plain = term.language or term.datatype.value == str(XSD.string)
        return rdflib.Literal(term.value, term.language, None if is_plain else term.datatype.value)
    return (rdflib.BNode if isinstance(term, pyoxigraph.BlankNode) else rdflib.URIRef)(term.value)


def _to_oxigraph(term: Any) -> Any:
    if isinstance(term, rdflib.Literal):
        datatype = pyoxigraph.NamedNode(term.datatype) if term.datatype else None
        return pyoxigraph.Literal(str(term), language=term.language, datatype=datatype)
    if isinstance(term, rdflib.BNode):
        return pyoxigraph.BlankNode(str(term))
    return None if term is None else pyoxigraph.NamedNode(str(term))


def _triple(quad: pyoxigraph.Quad) -> tuple[Any, Any, Any]:
    return _to_rdflib(quad.subject), _to_rdflib(quad.predicate), _to_rdflib(quad.object)


def _exchange(kind: str, content: object) -> Any:
    sys.stdout.buffer.write(pickle.dumps((kind, content)))
    sys.stdout.buffer.flush()
    return pickle.load(sys.stdin.buffer)


class _BrokerStore(Store):
    def __init__(self) -> None:
        super().__init__()
        self.answers: dict[Any, list[Any]] = {}

    def triples(self, pattern: Any, context: Any = None) -> Iterator[Any]:
        if pattern not in self.answers:
            quads = _exchange("match", tuple(map(_to_oxigraph, pattern)))
            self.answers[pattern] = list(dict.fromkeys(map(_triple, quads)))
        return ((triple, iter(())) for triple in self.answers[pattern])


class _BrokerGraph(rdflib.Graph):
    def query(self, *arguments: Any, **options: Any) -> Any:
        return super().query(_prepared(arguments[0]), initBindings=options.get("initBindings"))


def _join_by_selectivity(context: Any, part: Any) -> Any:
    """Order a pattern's triples so that each joins with the ones before, as rdflib does not."""
    if part.name != "BGP":
        raise NotImplementedError
    waiting, ordered = list(part.triples), []
    bound = {term for triple in waiting for term in triple if context[term] is not None}
    while waiting:
        best = min(
            waiting, key=lambda t: (t[0] not in bound, t[2] not in bound, t[1] == rdflib.RDF.type)
        )
        waiting.remove(best)
        ordered.append(best)
        bound.update(best)
    return evalBGP(context, ordered)


class _Jobs:
    def __init__(self, quads: list[pyoxigraph.Quad], prefixes: dict[str, str]) -> None:
        self.store = _BrokerStore()
        self._data = _BrokerGraph(self.store, bind_namespaces="none")
        self._graph = rdflib.Graph(bind_namespaces="none")
        for quad in quads:
            self._graph.add(_triple(quad))
        for prefix, iri in prefixes.items():
            self._graph.bind(prefix, iri, replace=True)
        self._data.namespace_manager = self._graph.namespace_manager
        self._shapes: Any = ShapesGraph(self._graph)

    def faults(self, shapes: list[Any], queries: list[str]) -> list[tuple[Any, str]]:
        found: list[tuple[Any, str]] = []
        anything = pyoxigraph.NamedNode("urn:sibilla:any")
        for item in (*queries, *shapes):
            try:
                if isinstance(item, str):
                    self.construct(item, anything)
                    texts = [item]
                else:
                    self.validate(item, anything)
                    texts = list(
                        map(str, self._graph.objects(_to_rdflib(item), SH.sparql / SH.select))
                    )
                for text in texts:
                    traverse(_prepared(text).algebra, _refuse_unknown_function)
            except Exception as error:
                found.append((item, _reason(error)))
        return found

    def validate(self, shape: Any, node: Any) -> list[tuple[str, str]]:
        known = self._shapes.shapes and self._shapes.lookup_shape_from_node(_to_rdflib(shape))
        _, reports = known.validate(SHACLExecutor(), self._data, focus=[_to_rdflib(node)])
        results = {self._result(result, triples) for _, result, triples in reports}
        return sorted(results, key=lambda each: (each[0] != "violation", each))[:_MOST_RESULTS]

    def construct(self, query: str, node: Any) -> list[pyoxigraph.Quad]:
        triples = self._data.query(query, initBindings={"this": _to_rdflib(node)})
        return [
            pyoxigraph.Quad(*map(_to_oxigraph, triple))
            for triple in triples
            if not isinstance(triple[0], rdflib.Literal) and isinstance(triple[1], rdflib.URIRef)
        ]

    def _result(self, result: Any, triples: list[Any]) -> tuple[str, str]:
        said: dict[Any, Any] = {}
        for subject, predicate, value in triples:
            if subject == result:
                said.setdefault(predicate, value[1] if isinstance(value, tuple) else value)
        names = self._graph.namespace_manager
        message = str(said.get(SH.resultMessage) or "it breaks a SPARQL constraint")[:300]
        shape, component = said[SH.sourceShape], said[SH.sourceConstraintComponent]
        if component in _COUNTS and (shape, SH.message, None) not in self._graph:
            parameter, words = _COUNTS[component]
            count = self._graph.value(shape, parameter)
            message = f"must have {words} {count} value{'' if str(count) == '1' else 's'}"
        if isinstance(path := said.get(SH.resultPath), rdflib.URIRef):
            message = f"{path.n3(names)}: {message}"
        value = said.get(SH.value)
        if value is not None and value != said[SH.focusNode]:
            shown = str(value) if getattr(value, "datatype", None) else value.n3(names)
            message += f" (the value is {shown[:80]})"
        return _SEVERITIES.get(said[SH.resultSeverity], "violation"), message


def _refuse_unknown_function(node: Any) -> None:
    if getattr(node, "name", "") == "Function" and not node.iri.startswith(str(XSD)):
        raise ValueError(f"<{node.iri}> works only in the FILTER of a rule that just joins")


def _reason(error: Exception) -> str:
    return str(getattr(error, "message", None) or repr(error)).partition("\n")[0][:300]


def main() -> None:
    logging.disable()  # rdflib would quote patients' data
    rdflib.NORMALIZE_LITERALS = False
    CUSTOM_EVALS["join by selectivity"] = _join_by_selectivity
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    jobs = _Jobs(*pickle.load(sys.stdin.buffer))
    _prepared("ASK {}")  # the parser is slow the first time
    reply: tuple[str, Any] = ("done", None)
    while True:
        job, arguments, seconds = _exchange(*reply)
        began = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            reply = "done", (getattr(jobs, job)(*arguments), time.process_time() - began)
        except Exception as error:
            reply = "failed", _reason(error)
        signal.setitimer(signal.ITIMER_PROF, 0)
        jobs.store.answers.clear()


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        main()
