"""A standing query, shared by everyone who subscribed to it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from pyoxigraph import Store

from sib.base.sparql import Query
from sib.core.change import LogPosition
from sib.core.query.datasets import Dataset
from sib.core.query.jobs import Request, Row, Select, Table
from sib.errors import BadInput, LimitExceeded, SibError


@dataclass(slots=True)
class Delta:
    """How an answer changed, as multisets. An error ends the watch."""

    added: list[Row] = field(default_factory=list)
    removed: list[Row] = field(default_factory=list)
    error: SibError | None = None
    log_position: LogPosition | None = None
    """The position of the logged change that caused it, if any."""
    due: int | None = None
    """For a deferred watch, in place of rows: the feed position at which to run it again."""

    @classmethod
    def between(cls, before: Counter[Row], after: Counter[Row]) -> "Delta":
        return cls(list((after - before).elements()), list((before - after).elements()))

    def __bool__(self) -> bool:
        return bool(self.added or self.removed or self.error) or self.due is not None


class Watch:
    """Keeps its answer, and runs the query again when a write may have changed it.

    An ASK is watched as one row with the one variable `boolean`.
    """

    is_deferred = False
    """Whether a replica runs it again later, and not the writer as it applies the change."""
    is_trusted = False
    """Whether it is the broker's own, and so has no time limit."""

    def __init__(self, query: Query, dataset: Dataset, most_rows: int) -> None:
        if query.form not in ("SELECT", "ASK"):
            raise BadInput(f"a subscription must be a SELECT or an ASK, not a {query.form}")
        self.query = query
        self.dataset = dataset
        self.most_rows = most_rows
        self.variables: list[str] = []
        self.rows: list[Row] = []
        self.select: Callable[[Select, Store], Table] = Select.run_here
        """How `start` evaluates a query."""

    def jobs(self) -> list[Select]:
        """Return the queries whose answers `accept` needs."""
        return [self._job(Request.of(self.query, self.dataset))]

    def accept(self, tables: list[Table]) -> list[Row]:
        """Take the answers to `jobs` as the present state, and return the query's rows."""
        self.variables, self.rows = tables[0]
        return self.rows

    def start(self, store: Store) -> list[Row]:
        return self.accept([self.select(job, store) for job in self.jobs()])

    def run_again(self, store: Store) -> Delta:
        before = Counter(self.rows)
        return Delta.between(before, Counter(self.start(store)))

    def _job(self, request: Request) -> Select:
        return Select(request, self.most_rows, str(too_many_rows(self.most_rows)))


def too_many_rows(most_rows: int) -> LimitExceeded:
    return LimitExceeded(f"the subscription has more than {most_rows} rows: narrow its query")
