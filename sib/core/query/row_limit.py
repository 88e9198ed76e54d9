"""Holds an answer to the limit on rows.

A table's rows are counted in its bytes: reading them in Python would take far longer than Oxigraph
needs to write them.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from pyoxigraph import QueryResultsFormat

from sib.errors import LimitExceeded

T = TypeVar("T")
_MARKS = {
    "json": (b'},{"', 1),
    "xml": (b"<result>", 0),
    "tsv": (b"\n", -1),
    "csv": (b"\n", -1),
}
"""For each format: a marker that occurs once a row, and a correction to its count."""


class CountedTable:
    """A file object that counts the rows written through it, and enforces the limit."""

    def __init__(
        self, write: Callable[[bytes], int], format_: QueryResultsFormat, most: int
    ) -> None:
        self._write, self._most = write, most
        self._is_csv = format_ == QueryResultsFormat.CSV
        self._mark, self._rows = next(
            found for kind, found in _MARKS.items() if kind in format_.name.lower()
        )
        self._tail, self._quoted = b"", 0

    def write(self, data: bytes) -> int:
        if self._is_csv:
            stretches = data.split(b'"')
            self._rows += b"".join(stretches[self._quoted :: 2]).count(self._mark)
            self._quoted = (self._quoted + len(stretches) - 1) % 2
        else:
            joined = self._tail + data
            self._rows += joined.count(self._mark)
            self._tail = joined[max(0, len(joined) + 1 - len(self._mark)) :]
        if self._rows > self._most:
            raise _too_many(self._most)
        return self._write(data)

    def flush(self) -> None:
        """Do nothing. Oxigraph requires the method."""


def at_most(most: int, rows: Iterable[T]) -> Iterator[T]:
    for count, row in enumerate(rows, 1):
        if count > most:
            raise _too_many(most)
        yield row


def _too_many(most: int) -> LimitExceeded:
    return LimitExceeded(f"the answer has more than {most} rows: narrow the query, or use LIMIT")
