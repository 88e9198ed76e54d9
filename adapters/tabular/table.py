"""A table of text cells, whose columns can be parsed as numbers in any locale."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from adapters.tabular import numerals
from adapters.tabular.fast_parser import PlainRows
from adapters.tabular.unit_names import unit_key
from sib import BadInput

_SAMPLE_ROWS = 5000
"""The number of rows that are searched for a decimal mark."""
_UNIT_OF_HEADING = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]*\d)\s*([^\d\s.,].{0,15})")


@dataclass(frozen=True)
class TextTable:
    header: list[str]
    rows: Sequence[list[str]]
    lines: list[int]
    """Each row's line in the file."""
    delimiter: str

    def texts(self, column: int) -> list[str]:
        try:
            return [row[column].strip() for row in self.rows]
        except IndexError:
            short = next(at for at, row in enumerate(self.rows) if len(row) <= column)
            raise self.error(short, column, "the row ends before this column") from None

    def numbers(self, column: int) -> NDArray[np.float64]:
        """Parse a column, with NaN for empty cells. The decimal mark is a point or a comma."""
        marks = self._decimal_marks
        parsed = self.rows.numbers if isinstance(self.rows, PlainRows) else {}
        if column in parsed and (self.delimiter == "," or any(marks)):
            return _finite(parsed[column].copy())
        texts = self.texts(column)
        if {".", ","}.intersection("".join(texts)) <= {marks[column]}:
            with suppress(ValueError):  # on failure, parse cell by cell below
                return _finite(np.array([t.replace(",", ".") for t in texts], dtype=np.float64))
        texts = [_bare(text, self.header[column]) for text in texts]
        return _finite(np.array([*self._one_by_one(texts, column)]))

    def first(self, column: int) -> str:
        """Return the column's first non-empty cell."""
        return next(filter(None, _cells_of(self.rows, column)), "")

    def only_rows(self, rows: Sequence[int]) -> "TextTable":
        kept, lines = [self.rows[at] for at in rows], [self.lines[at] for at in rows]
        return replace(self, rows=kept, lines=lines)

    def with_column(self, column: int, texts: Sequence[str]) -> "TextTable":
        rows = [[*row, *[""] * (len(self.header) - len(row))] for row in self.rows]
        for row, text in zip(rows, texts, strict=True):
            row[column] = text
        return replace(self, rows=rows)

    def error(self, row: int, column: int, problem: str) -> BadInput:
        return BadInput(f"line {self.lines[row]}, column {self.header[column]!r}: {problem}")

    @cached_property
    def _decimal_marks(self) -> list[str | None]:
        """The first unambiguous decimal mark in each column."""
        rows = self.rows[:_SAMPLE_ROWS]
        return [
            next(filter(None, map(numerals.decimal_mark, _cells_of(rows, column))), None)
            for column in range(len(self.header))
        ]

    def _one_by_one(self, texts: list[str], column: int) -> Iterator[float]:
        elsewhere, distinct = {*filter(None, self._decimal_marks)}, set(texts)
        decimal = {
            mark: numerals.is_decimal(mark, distinct, elsewhere, self.delimiter)
            for mark in {*filter(None, map(numerals.ambiguous_mark, distinct))}
        }
        for row, text in enumerate(texts):
            settled = decimal.get(numerals.ambiguous_mark(text) or "", True)
            if settled is None:
                problem = (
                    f"{text!r} may be in thousands or have three decimals: "
                    "save the file with one decimal mark, and no thousands separator"
                )
                raise self.error(row, column, problem)
            try:
                yield numerals.number(text, decimal=settled)
            except ValueError:
                problem = f"{text[:40]!r} is not a number: correct it, or leave the cell empty"
                raise self.error(row, column, problem) from None


def _bare(cell: str, heading: str) -> str:
    """Strip a unit from a cell if it repeats the heading's."""
    own = _WITH_UNIT.fullmatch(cell)
    unit = _UNIT_OF_HEADING.search(heading) if own else None
    return own[1] if own and unit and unit_key(own[2]) == unit_key(unit[1]) else cell


def _cells_of(rows: Iterable[list[str]], column: int) -> Iterator[str]:
    return (row[column].strip() for row in rows if column < len(row))


def _finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    values[np.isinf(values)] = np.nan
    return values
