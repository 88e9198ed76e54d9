"""A standing query that only joins and filters, and so is followed match by match."""

from collections import Counter

from pyoxigraph import Literal, NamedNode, Quad, QuerySolutions, Store, Variable

from sib.base.rdf import Term
from sib.base.sparql import Query
from sib.core.query.datasets import Dataset
from sib.core.query.jobs import Row, Select, Table
from sib.core.subscriptions.comparisons import Comparisons
from sib.core.subscriptions.watch import Delta, Watch

Match = tuple[Term, ...]
"""A value for each of the patterns' variables, in the order in which they first appear."""

_TRUE, _FALSE = (Literal(True),), (Literal(False),)


class JoinWatch(Watch):
    def __init__(self, query: Query, dataset: Dataset, most_rows: int) -> None:
        super().__init__(query, dataset, most_rows)
        assert query.join is not None
        self._join = query.join
        slots = (slot for pattern in query.where.patterns for slot in pattern)
        self._names = list(dict.fromkeys(s.value for s in slots if isinstance(s, Variable)))
        self._counts: Counter[Row] = Counter()
        """Only under DISTINCT: how many matches give each row."""
        self._early: list[tuple[list[Match], list[Match]]] | None = []
        """Until it has its first answer: the matches that each change lost and gained."""
        self.comparisons = Comparisons(query.where.filters, self._names)

    def jobs(self) -> list[Select]:
        (answer,) = super().jobs()
        if not self._join.distinct:
            return [answer]
        every_match = f"SELECT {self._join.projection} WHERE {self.query.where.text}"
        return [answer, self._job(answer.request._replace(text=self.query.prologue + every_match))]

    def accept(self, tables: list[Table]) -> list[Row]:
        """Take the answers to `jobs`, and apply the changes that came while they were computed."""
        self.variables, rows = tables[0]
        self._counts = Counter(tables[1].rows if self._join.distinct else ())
        early, self._early = self._early, None
        if not early:
            return rows
        current = Counter(rows)
        for delta in (self.follow(lost, gained) for lost, gained in early):
            current.update(delta.added)
            current.subtract(delta.removed)
        return list(current.elements())

    def follow(self, lost: list[Match], gained: list[Match]) -> Delta:
        if self._early is not None:
            self._early.append((lost, gained))
            return Delta()
        before, after = Counter(self._project(lost)), Counter(self._project(gained))
        if not self._join.distinct:
            return Delta.between(before, after)
        delta = Delta()
        for row in dict.fromkeys((*before, *after)):
            was = self._counts.pop(row, 0)
            if now := was + after[row] - before[row]:
                self._counts[row] = now
            if bool(was) != bool(now):
                (delta.added if now else delta.removed).append(row)
        if self.query.form == "ASK" and delta:
            return Delta([_TRUE], [_FALSE]) if delta.added else Delta([_FALSE], [_TRUE])
        return delta

    def _project(self, matches: list[Match]) -> list[Row]:
        if not matches:
            return []
        if self._join.computes or not all(map(self.comparisons.verdict, matches)):
            return self._evaluate(matches)
        at = [self._names.index(n) if n in self._names else None for n in self.variables]
        return [tuple(None if i is None else match[i] for i in at) for match in matches]

    def _evaluate(self, matches: list[Match]) -> list[Row]:
        """Have Oxigraph evaluate the expressions.

        Matches go in as quads, which keeps blank nodes intact.
        """
        columns = [NamedNode(f"a:{position}") for position in range(len(self._names) or 1)]
        table = Store()
        table.extend(
            Quad(NamedNode(f"a:{number}"), column, value)
            for number, match in enumerate(matches)
            for column, value in zip(columns, match or columns, strict=True)
        )
        cells = "; ".join(f"<a:{at}> ?{name}" for at, name in enumerate(self._names or ["__none"]))
        filters = " ".join(f"FILTER {condition}" for condition in self.query.where.filters)
        answer = table.query(
            f"{self.query.prologue} SELECT {self._join.projection} {{ ?__row {cells} . {filters} }}"
        )
        assert isinstance(answer, QuerySolutions)
        return [tuple(solution[name] for name in self.variables) for solution in answer]
