"""The part of the broker that Smart-M3 clients reach, and what they can do there."""

import asyncio
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from pyoxigraph import (
    BlankNode,
    Literal,
    NamedNode,
    Quad,
    RdfFormat,
    Triple,
    serialize,
)

from ontology.terms import ONTOLOGY_GRAPH, SIB
from sib.base.rdf import DEFAULT, graph_key, moved, named_node
from sib.core.broker import Broker
from sib.core.grants import Grant, Role
from sib.core.query.datasets import Dataset
from sib.core.query.documents import read_document
from sib.core.writes import graph_routing
from sib.core.writes.draft import Draft, Step
from sib.core.writes.graphs import AddQuads, ManageGraphs, RemoveQuads
from sib.core.writes.updates import ModifyWhere
from sib.errors import BadInput, LimitExceeded
from sib.protocols.ssap.names import BASE, BUILT_IN_PREFIXES, WILDCARDS
from sib.protocols.ssap.queries import SsapQuery, sparql_for
from sib.protocols.ssap.replies import Dialect, Unsupported, boolean
from sib.protocols.ssap.requests import Label, Pattern, Request

OWN_GRAPH = SIB["graph:ssap"]
"""The graph that SSAP clients reach on an authenticated broker, unless others are named."""
_PROLOGUE = "".join(f"PREFIX {prefix}: <{iri}> " for prefix, iri in BUILT_IN_PREFIXES.items())
_PROTECTION = NamedNode("http://ProtectionOntology.org#Has_Access_Restriction")
"""Inserted by the Java library's `insertProtection`."""


class _Anonymous(Grant):
    """The grant of an SSAP client, which cannot read the shared graphs either."""

    @property
    def readable(self) -> frozenset[str] | None:
        return self.graphs

    def may_read(self, graph: str) -> bool:
        return self.graphs is None or graph in self.graphs


class Space:
    """The graphs that SSAP clients reach, as one default graph. With none named, all."""

    def __init__(self, broker: Broker, graphs: Sequence[str]) -> None:
        self.broker = broker
        self._graphs = [named_node(graph) for graph in graphs]
        self.grant = _Anonymous("ssap", Role.PROCESSOR, frozenset(graphs) or None)

    async def question(self, request: Request) -> SsapQuery:
        kind = request.text("type").upper()
        if kind not in ("RDF-M3", "SPARQL"):
            raise Unsupported(f"there are no queries of the type {kind[:40]}: use RDF-M3 or sparql")
        patterns = await asyncio.to_thread(request.patterns, "query") if kind == "RDF-M3" else None
        text = _PROLOGUE + request.text("query") if patterns is None else sparql_for(patterns)
        query, dataset = self.broker.prepare_query(text, self.grant, base=BASE)
        if self._graphs:
            dataset = Dataset.resolve(
                self.grant, query.default_graphs, query.named_graphs, union=True
            )
        return SsapQuery(query, dataset, patterns)

    async def results(self, question: SsapQuery, dialect: Dialect) -> str:
        variables, rows = await self.broker.select(question.query, question.dataset)

        def as_xml() -> str:
            if question.query.form == "ASK":
                return boolean(rows[0][0] == Literal(True))
            if question.query.form == "SELECT":
                return question.xml(dialect, variables, question.wanted(rows))
            terms: list[Any] = rows
            document = serialize((Triple(*row) for row in terms), format=RdfFormat.RDF_XML) or b""
            return document.decode().partition("?>")[2].strip()

        return await asyncio.to_thread(as_xml)

    def sparql_steps(self, text: str) -> list[Step]:
        steps = self.broker.update_steps(_PROLOGUE + text, base=BASE)
        for step in steps:
            if isinstance(step, AddQuads | ModifyWhere) and not isinstance(step, RemoveQuads):
                _refuse_protections(step.quads if isinstance(step, AddQuads) else step.insert)
        return [self._confined(step) for step in steps] if self._graphs else steps

    def change(self, request: Request, *names: str) -> tuple[list[Step], dict[str, NamedNode]]:
        """Return the steps for a request's graph parameters, and the node for each new label."""
        steps: list[Step] = []
        removed: list[Pattern] = []
        added: list[Quad] = []
        nodes: dict[str, NamedNode] = {}
        for name in names:
            encoding, inserts = request.encoding(name), name == "insert_graph"
            if encoding == "SPARQL-UPDATE":
                steps += self.sparql_steps(request.text(name))
            elif encoding == "RDF-M3" and inserts:
                added = [_ground(pattern, nodes) for pattern in request.patterns(name)]
            elif encoding == "RDF-M3":
                removed = request.patterns(name)
            elif encoding != "RDF-XML":
                raise Unsupported(f"there is no encoding {encoding[:40]}: use RDF-M3 or RDF-XML")
            elif document := request.document(name):
                quads = read_document(document, RdfFormat.RDF_XML, BASE, self.broker.limits.rows)
                if inserts:
                    added = quads
                else:
                    removed = [
                        (_named(q.subject), _named(q.predicate), _named(q.object)) for q in quads
                    ]
        _refuse_protections(added)
        added = self._placed(added, self._graphs[:1])
        first = _Replace(removed, added) if removed else AddQuads(added)
        return [first, *steps], nodes

    def _confined(self, step: Step) -> Step:
        """Confine a step: an update that names no graph adds to our first, and removes from all."""
        every, first = self._graphs, self._graphs[:1]
        match step:
            case RemoveQuads():
                return replace(step, quads=self._placed(step.quads, every))
            case AddQuads():
                return replace(step, quads=self._placed(step.quads, first))
            case ModifyWhere(operation) if operation.with_graph is None:
                if not operation.default_graphs and not operation.named_graphs:
                    iris = tuple(graph.value for graph in every)
                    operation = replace(operation, default_graphs=iris, named_graphs=iris)
                delete, insert = self._placed(step.delete, every), self._placed(step.insert, first)
                return replace(step, operation=operation, delete=delete, insert=insert)
            case ManageGraphs(management):
                ours = {"DEFAULT": first[0].value}
                source = management.source and ours.get(management.source, management.source)
                target = ours.get(management.target, management.target)
                # Our default graph exists even while nothing was written to it.
                silent = management.silent or (management.source or management.target) in ours
                return ManageGraphs(
                    replace(management, silent=silent, target=target, source=source)
                )
        return step

    @staticmethod
    def _placed(quads: list[Quad], graphs: list[NamedNode]) -> list[Quad]:
        return [
            moved(quad, graph)
            for quad in quads
            for graph in (graphs if graphs and quad.graph_name == DEFAULT else [quad.graph_name])
        ]


@dataclass(frozen=True)
class _Replace:
    """Removes what matches a pattern, and then adds. It must be a write's first step."""

    patterns: list[Pattern]
    quads: list[Quad]
    reads_graph = True
    size = 0

    def plan(self, draft: Draft) -> None:
        most = draft.limits.rows
        removed = list(islice(self._matches(draft), most + 1))
        if len(removed) > most:
            raise LimitExceeded(f"the removal matches more than {most} triples: make it in parts")
        added = graph_routing.to_add(draft, self.quads)  # while the resources are still described
        draft.remove(removed)
        draft.add(added)

    def _matches(self, draft: Draft) -> Iterator[Quad]:
        store, granted = draft.stores.graph.store, draft.grant.graphs
        graphs: list[Any] = [DEFAULT if draft.bare else None]
        if granted is not None:
            graphs = [NamedNode(graph) for graph in granted]
        for pattern in dict.fromkeys(self.patterns):
            with suppress(ValueError):  # a label that no stored node can have
                terms: list[Any] = [
                    BlankNode(slot.value) if isinstance(slot, Label) else slot for slot in pattern
                ]
                for graph in graphs:
                    for quad in store.quads_for_pattern(terms[0], terms[1], terms[2], graph):
                        if draft.bare or graph_key(quad.graph_name) != ONTOLOGY_GRAPH:
                            yield quad


def _refuse_protections(quads: list[Quad]) -> None:
    """Refuse protections, which cannot be enforced: any client can claim the owner's node id."""
    if any(quad.predicate == _PROTECTION for quad in quads):
        raise Unsupported(
            "protections are not enforced: keep such triples in a graph that SSAP cannot reach"
        )


def _ground(pattern: Pattern, nodes: dict[str, NamedNode]) -> Quad:
    if None in pattern:
        raise BadInput("a wildcard cannot be inserted")
    terms: list[Any] = [
        nodes.setdefault(slot.value, NamedNode(uuid.uuid4().urn))
        if isinstance(slot, Label)
        else slot
        for slot in pattern
    ]
    return Quad(*terms)


def _named(term: object) -> NamedNode | Literal | None:
    if not isinstance(term, NamedNode | Literal):
        raise BadInput("a blank node in RDF/XML names no stored node: remove it with a wildcard")
    return None if term.value in WILDCARDS else term
