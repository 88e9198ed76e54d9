"""Each subject's records in order of time, which Oxigraph has no index for.

A resource with a `sosa:resultTime` is listed under its observed property, and one with a
`sib:start` under each of its classes. Those are its topics.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import product

from pyoxigraph import NamedNode, Quad

from ontology import SIB, SOSA
from ontology.terms import SUBJECT_PREFIX
from sib.base.clock import to_micros
from sib.base.rdf import TYPE, Node, text_of
from sib.core.change import Change
from sib.core.storage.graph import Graph
from sib.core.storage.views import Views

MOST_COUNTED = 1000
_TIME, _START = NamedNode(SOSA.resultTime), NamedNode(SIB.start)
_PROPERTY = NamedNode(SOSA.observedProperty)
_INDEXED = frozenset({TYPE, _TIME, _START, _PROPERTY})
_SCHEMA = """
CREATE TABLE IF NOT EXISTS timeline (
    graph TEXT NOT NULL, topic TEXT NOT NULL, micros INTEGER NOT NULL, iri TEXT NOT NULL,
    PRIMARY KEY (graph, topic, micros, iri)
) WITHOUT ROWID;
"""
_PERIOD = "FROM timeline WHERE graph = ? AND topic = ? AND micros >= ? AND micros < ?"
Row = tuple[str, str, int, str]


@dataclass
class Edits:
    """What a change does to the timeline."""

    new: list[Row] = field(default_factory=list)
    altered: list[tuple[str, Node, list[Quad], list[Quad]]] = field(default_factory=list)
    """Resources that changed, with the quads removed and added.

    The rest must be read from the graph.
    """
    erased: list[str] = field(default_factory=list)


def edits_in(change: Change) -> Edits:
    edits = Edits()
    for graph, part in change.parts.items():
        if part.erased:
            edits.erased.append(graph)
        elif graph.startswith(SUBJECT_PREFIX):
            sides: defaultdict[Node, tuple[list[Quad], list[Quad]]] = defaultdict(lambda: ([], []))
            for side, quads in enumerate((part.removed, part.added)):
                for quad in quads:
                    if quad.predicate in _INDEXED:
                        sides[quad.subject][side].append(quad)
            for node, (removed, added) in sides.items():
                if not removed and (rows := list(_rows(graph, node, added))):
                    edits.new += rows
                else:
                    edits.altered.append((graph, node, removed, added))
    return edits


class Timeline:
    def __init__(self, views: Views, graph: Graph) -> None:
        self._views = views
        self._graph = graph
        views.writer.executescript(_SCHEMA)

    def apply(self, edits: Edits) -> None:
        """If any resource is altered, the change must be in the graph."""
        writer, old, new = self._views.writer, list[Row](), list(edits.new)
        for graph, node, removed, added in edits.altered:
            after = self._graph.describe(node, NamedNode(graph))
            old += _rows(graph, node, [quad for quad in after if quad not in added] + removed)
            new += _rows(graph, node, after)
        if old:
            writer.executemany(
                "DELETE FROM timeline WHERE (graph, topic, micros, iri) = (?, ?, ?, ?)", old
            )
        if new:
            writer.executemany("INSERT OR IGNORE INTO timeline VALUES (?, ?, ?, ?)", new)
        for graph in edits.erased:
            writer.execute("DELETE FROM timeline WHERE graph = ?", (graph,))

    def page(
        self,
        graphs: Collection[str],
        topics: Collection[str],
        period: tuple[int, int],
        most: int,
        *,
        newest_first: bool,
    ) -> tuple[list[tuple[str, str]], tuple[int, int], int]:
        """Return a page of records, the period that remains, and how many records that holds.

        The page has the graphs and IRIs of the first `most`, plus any with the same time as the
        last. The remainder is counted up to `MOST_COUNTED`.
        """
        reader, lists = self._views.reader, list(product(graphs, topics))
        (start, end), rest = period, (0, 0)
        ordered = f"SELECT micros {_PERIOD} ORDER BY micros {'DESC' * newest_first} LIMIT ?"
        best: list[int] = []
        for listed in lists:
            best += (micros for (micros,) in reader.execute(ordered, (*listed, start, end, most)))
            if len(best) >= most:
                best = sorted(best, reverse=newest_first)[:most]
                start, end = (best[-1], end) if newest_first else (start, best[-1] + 1)
                rest = (period[0], start) if newest_first else (end, period[1])
        found, left = dict[tuple[str, str], None](), 0
        counted = f"SELECT count(*) FROM (SELECT 1 {_PERIOD} LIMIT ?)"
        for listed in lists:
            rows = reader.execute(f"SELECT graph, iri {_PERIOD}", (*listed, start, end))
            found.update(dict.fromkeys(rows))
            left += reader.execute(counted, (*listed, *rest, MOST_COUNTED - left)).fetchall()[0][0]
        return list(found), rest, left

    def without_summaries(self, graph: str, topic: str, period: tuple[int, int]) -> list[str]:
        """Return the IRIs in order of time, without the many minute and hourly summaries."""
        rows = self._views.reader.execute(
            f"SELECT iri {_PERIOD} AND iri NOT GLOB ? AND iri NOT GLOB ? ORDER BY micros",
            (graph, topic, *period, f"{SIB.Summary}:*", f"{SIB.HourlySummary}:*"),
        )
        return [iri for (iri,) in rows]


def _rows(graph: str, node: Node, quads: Iterable[Quad]) -> Iterator[Row]:
    said: dict[NamedNode, list[str]] = {}
    for quad in quads:
        said.setdefault(quad.predicate, []).append(text_of(quad.object))
    when, what = (_TIME, _PROPERTY) if _TIME in said else (_START, TYPE)
    if isinstance(node, NamedNode):
        for text, topic in product(said.get(when, ()), said.get(what, ())):
            try:
                moment = datetime.fromisoformat(text)
                if moment.tzinfo is not None:
                    yield graph, topic, to_micros(moment), node.value
            except (ValueError, OverflowError):
                continue  # no time that a record can have
