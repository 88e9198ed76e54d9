"""The work that a query replica does. Each job is pickled, sent there, and called."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, Self

from pyoxigraph import (
    Literal,
    Quad,
    QueryBoolean,
    QueryResultsFormat,
    QuerySolutions,
    QueryTriples,
    RdfFormat,
    Store,
    serialize,
)

from sib.base.rdf import DEFAULT, Term, graph_named, text_of
from sib.base.sparql import Query
from sib.core.query.datasets import Answer, Dataset, evaluate_text
from sib.core.query.replica_process import Emit
from sib.core.query.row_limit import CountedTable, at_most
from sib.errors import BadInput, LimitExceeded

Row = tuple[Term | None, ...]

_PIECE_BYTES = 256 << 10
_ROWS_AT_ONCE = 1000


class Table(NamedTuple):
    """A query's answer. An ASK's is one row with the variable `boolean`; a graph's has triples."""

    variables: list[str]
    rows: list[Row]


class Request(NamedTuple):
    """What a replica needs of a query."""

    text: str
    base: str | None
    prefixes: dict[str, str]
    dataset: Dataset
    calls_out: bool = False

    @classmethod
    def of(cls, query: Query, dataset: Dataset) -> Self:
        return cls(query.text, query.base, query.prefixes, dataset, bool(query.where.services))

    @contextmanager
    def answer(self, store: Store) -> Iterator[Answer]:
        try:
            yield evaluate_text(store, self.text, self.base, self.prefixes, self.dataset)
        except (OSError, RuntimeError, SyntaxError) as error:
            if not self.calls_out:
                raise
            raise BadInput(f"a SERVICE failed: {str(error)[:300]}") from None


class _Pieces:
    """A file object that emits what is written to it, in large pieces."""

    def __init__(self, emit: Emit) -> None:
        self._emit = emit
        self.rest = bytearray()

    def write(self, data: bytes) -> int:
        self.rest += data
        if len(self.rest) >= _PIECE_BYTES:
            self._emit(bytes(self.rest))
            self.rest.clear()
        return len(data)

    def flush(self) -> None:
        """Do nothing. Oxigraph requires the method."""


@dataclass(frozen=True)
class Serialize:
    """Emits a query's answer in a format, and returns its last piece."""

    request: Request
    media_type: str
    most_rows: int

    def __call__(self, store: Store, emit: Emit) -> bytes:
        output: Any = _Pieces(emit)
        with self.request.answer(store) as answer:
            if isinstance(answer, QueryTriples):
                triples = at_most(self.most_rows, answer)
                serialize(triples, output, RdfFormat.from_media_type(self.media_type))
            else:
                format_ = QueryResultsFormat.from_media_type(self.media_type)
                assert format_ is not None
                table: Any = CountedTable(output.write, format_, self.most_rows)
                answer.serialize(table, format_)
        return bytes(output.rest)


@dataclass(frozen=True)
class Dump:
    """As `Serialize`, for a SELECT of quads, with no limit on their number."""

    request: Request
    media_type: str
    omitted: tuple[str, str] | None
    """The start of the subjects' IRIs, and the graph, to leave out."""

    def __call__(self, store: Store, emit: Emit) -> bytes:
        output: Any = _Pieces(emit)
        with self.request.answer(store) as answer:
            assert isinstance(answer, QuerySolutions)
            format_ = RdfFormat.from_media_type(self.media_type)
            serialize(self._quads(answer), output, format_, prefixes=self.request.prefixes)
        return bytes(output.rest)

    def _quads(self, answer: QuerySolutions) -> Iterator[Quad]:
        for subject, predicate, value, graph in answer:
            if not self.omitted or not (
                text_of(subject).startswith(self.omitted[0]) or text_of(graph) == self.omitted[1]
            ):
                yield Quad(subject, predicate, value, graph or DEFAULT)


@dataclass(frozen=True)
class Select:
    """Emits a query's rows in batches, and returns a table with the last of them."""

    request: Request
    most_rows: int
    too_many: str
    """The message for more rows than that."""

    def __call__(self, store: Store, emit: Emit) -> Table:
        with self.request.answer(store) as answer:
            if isinstance(answer, QueryBoolean):
                return Table(["boolean"], [(Literal(bool(answer)),)])
            variables = [] if isinstance(answer, QueryTriples) else answer.variables
            rows: Iterator[Row] = map(tuple, answer)
            count = 0
            while True:
                batch = list(islice(rows, _ROWS_AT_ONCE))
                if (count := count + len(batch)) > self.most_rows:
                    raise LimitExceeded(self.too_many)
                if len(batch) < _ROWS_AT_ONCE:
                    return Table([variable.value for variable in variables], batch)
                emit(batch)

    def run_here(self, store: Store) -> Table:
        """Run in this process, for a query that is known to be cheap or is trusted."""
        rows: list[Row] = []
        variables, last = self(store, rows.extend)
        return Table(variables, rows + last)


@dataclass(frozen=True)
class SelectAfterEdits(Select):
    """A `Select` on the graph as a request's earlier operations leave it.

    Those are not logged yet, so the quads that the query can match are copied to a scratch store.
    """

    patterns: list[tuple[Any, ...]]
    removed: frozenset[Quad]
    added: frozenset[Quad]
    graphs: frozenset[str] | None
    """The keys of the graphs that then exist, if the query can tell an empty graph from none."""

    def __call__(self, store: Store, emit: Emit) -> Table:
        scratch = Store()
        scratch.extend(quad for quad in self._matchable(store) if quad not in self.removed)
        scratch.extend(self.added)
        for key in self.graphs or ():
            scratch.add_graph(graph_named(key))
        return super().__call__(scratch, emit)

    def _matchable(self, store: Store) -> Iterable[Quad]:
        quads = (quad for each in self.patterns for quad in store.quads_for_pattern(*each))
        found = list(islice(quads, self.most_rows + 1))
        if len(found) > self.most_rows:
            raise LimitExceeded(
                f"an operation reads over {self.most_rows} triples, some of them changed by the "
                "same request: send the operations one at a time"
            )
        return found
