"""A standing query, shared by everyone who subscribed to it."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice

from pyoxigraph import Literal, QueryBoolean, QuerySolutions, Store

from sib.base.rdf import Term
from sib.base.sparql import Query
from sib.core.change import LogPosition
from sib.core.query.datasets import Dataset, evaluate
from sib.errors import BadInput, LimitExceeded, SibError

Row = tuple[Term | None, ...]


@dataclass(slots=True)
class Delta:
    """How an answer changed, as multisets. An error ends the watch."""

    added: list[Row] = field(default_factory=list)
    removed: list[Row] = field(default_factory=list)
    error: SibError | None = None
    log_position: LogPosition | None = None
    """The position of the logged change that caused it, if any."""

    @classmethod
    def between(cls, before: Counter[Row], after: Counter[Row]) -> "Delta":
        return cls(list((after - before).elements()), list((before - after).elements()))

    def __bool__(self) -> bool:
        return bool(self.added or self.removed or self.error)


class Watch:
    """Keeps its answer, and runs the query again when a write may have changed it.

    An ASK is watched as one row with the one variable `boolean`.
    """

    def __init__(self, query: Query, dataset: Dataset, most_rows: int) -> None:
        if query.form not in ("SELECT", "ASK"):
            raise BadInput(f"a subscription must be a SELECT or an ASK, not a {query.form}")
        self.query = query
        self.dataset = dataset
        self.most_rows = most_rows
        self.variables: list[str] = []
        self._rows: list[Row] = []

    def start(self, store: Store) -> list[Row]:
        self._rows = self._run(store, self.query)
        return self._rows

    def rows(self, store: Store) -> list[Row]:
        return self._rows

    def run_again(self, store: Store) -> Delta:
        before = Counter(self._rows)
        return Delta.between(before, Counter(self.start(store)))

    def _run(self, store: Store, query: Query) -> list[Row]:
        answer = evaluate(store, query, self.dataset)
        if isinstance(answer, QueryBoolean):
            self.variables = ["boolean"]
            return [(Literal(bool(answer)),)]
        assert isinstance(answer, QuerySolutions)
        self.variables = [variable.value for variable in answer.variables]
        rows: list[Row] = [tuple(solution) for solution in islice(answer, self.most_rows + 1)]
        del answer  # it may only be freed in this thread, which a traceback would not ensure
        if len(rows) > self.most_rows:
            raise too_many_rows(self.most_rows)
        return rows

    def _run_text(self, store: Store, text: str) -> list[Row]:
        return self._run(store, replace(self.query, text=self.query.prologue + text))


def too_many_rows(most_rows: int) -> LimitExceeded:
    return LimitExceeded(f"the subscription has more than {most_rows} rows: narrow its query")
