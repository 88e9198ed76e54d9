"""Reads a delimited text table as people really save it."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adapters import numerals
from adapters.plain_rows import PlainRows
from sib import BadInput, read_text

IsHeader = Callable[[list[str]], bool]

_DELIMITERS = ",;\t|"
_MOST_LINES_ABOVE = 60
_ROWS_THAT_SHOW = 5000
"""So many are searched for a decimal mark."""
_LEAST_ALIKE, _MOST_COMPARED = 30, 200
_ONLY_NUMBERS = re.compile(r"(?:[-+\d.,;|:/\s]|(?<=\d)[eETZ])*")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)")
"""A spreadsheet's error, such as #DIV/0!, is none."""
_WHOLLY_QUOTED = re.compile(r'^"((?:[^"\n]|"")*)"[,;\t]*$', re.M)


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
        """An empty cell is NaN. The decimal mark may be a point or a comma."""
        marks = self._decimal_marks
        parsed = self.rows.numbers if isinstance(self.rows, PlainRows) else {}
        if column in parsed and (self.delimiter == "," or any(marks)):
            return _finite(parsed[column].copy())
        texts = self.texts(column)
        if {".", ","}.intersection("".join(texts)) <= {marks[column]}:
            with suppress(ValueError):  # some cell is empty or wrong, so each must be looked at
                return _finite(np.array([t.replace(",", ".") for t in texts], dtype=np.float64))
        return _finite(np.array([*self._one_by_one(texts, column)]))

    def first(self, column: int) -> str:
        """Its first cell that is not empty."""
        return next(filter(None, _cells_of(self.rows, column)), "")

    def only_rows(self, rows: Sequence[int]) -> "TextTable":
        kept, lines = [self.rows[at] for at in rows], [self.lines[at] for at in rows]
        return replace(self, rows=kept, lines=lines)

    def with_column(self, column: int, texts: Sequence[str]) -> "TextTable":
        rows = [[*row, *[""] * (len(self.header) - len(row))] for row in self.rows]
        for row, text in zip(rows, texts, strict=True):
            row[column] = text
        return replace(self, rows=rows)

    def with_units(self, is_unit: Callable[[str], object]) -> "TextTable":
        """Takes its first row for that of the units, which become part of the headings."""
        if len(self.rows) == 1:
            raise BadInput("it has a header and no rows")
        units = [cell.strip(" ()[]") for cell in self.rows[0]] + [""] * len(self.header)
        header = [
            f"{name} ({unit})" if unit and is_unit(unit) and not name.endswith((")", "]")) else name
            for name, unit in zip(self.header, units, strict=False)
        ]
        return replace(self, header=header, rows=self.rows[1:], lines=self.lines[1:])

    def error(self, row: int, column: int, problem: str) -> BadInput:
        return BadInput(f"line {self.lines[row]}, column {self.header[column]!r}: {problem}")

    @cached_property
    def _decimal_marks(self) -> list[str | None]:
        """The first that each column shows."""
        rows = self.rows[:_ROWS_THAT_SHOW]
        return [
            next(filter(None, map(numerals.decimal_mark, _cells_of(rows, column))), None)
            for column in range(len(self.header))
        ]

    def _one_by_one(self, texts: list[str], column: int) -> Iterator[float]:
        elsewhere, distinct = {*filter(None, self._decimal_marks)}, set(texts)
        decimal = {
            mark: numerals.is_decimal(mark, distinct, elsewhere, self.delimiter)
            for mark in {*filter(None, map(numerals.doubtful_mark, distinct))}
        }
        for row, text in enumerate(texts):
            settled = decimal.get(numerals.doubtful_mark(text) or "", True)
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


def _cells_of(rows: Iterable[list[str]], column: int) -> Iterator[str]:
    return (row[column].strip() for row in rows if column < len(row))


def _finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    values[np.isinf(values)] = np.nan
    return values


def has_table(path: Path, is_header: IsHeader) -> bool:
    """Quick enough for `Reader.recognises`."""
    text = _unwrapped(read_text(path, limit=16_384, legacy=True))
    return "\0" not in text and _locate(text, is_header) is not None


def read_table(path: Path, is_header: IsHeader) -> TextTable:
    """The rows under the first that `is_header` accepts. Titles and empty rows are passed over."""
    text = _unwrapped(read_text(path, legacy=True))
    table = _table(text, is_header)
    if not text.endswith("\n") and _ends_early(table):
        raise BadInput(
            f"it seems cut off in line {table.lines[-1]}: copy it again, "
            "or, if that line is whole, add a line break after it"
        )
    return table


def note_encoding(path: Path, stored: Iterable[str], notes: list[str]) -> None:
    """No code page can be told from another, so a letter of the `stored` texts may be wrong."""
    if not all(map(str.isascii, stored)):
        try:
            read_text(path)
        except BadInput:
            notes.append("It is not Unicode, and its text was read as Windows-1252.")


def _unwrapped(text: str) -> str:
    """A spreadsheet that expects another delimiter takes each line for a cell, and quotes it."""
    lines = [line for line in text[:4096].split("\n")[:-1] if line.strip(",;\t")]
    # A lone column with decimal commas is quoted too, but not its heading.
    if not lines or not all(map(_WHOLLY_QUOTED.fullmatch, lines)):
        return text
    return _WHOLLY_QUOTED.sub(lambda line: line[1].replace('""', '"'), text)


def _ends_early(table: TextTable) -> bool:
    """Whether its last row lacks a cell, or the decimals that all those before it have."""
    at, rows = len(table.header) - 1, table.rows[-_MOST_COMPARED:]
    if len(rows[-1]) <= at:
        return True
    *others, last = _cells_of(rows, at)
    if len(others) < _LEAST_ALIKE or not all(others):
        return False
    *usual, own = (len(re.sub(r"^[^.,]*|[-+]", "", cell)) for cell in (*others, last))
    return not last.strip("+-") or own < min(usual) == max(usual)


def _table(text: str, is_header: IsHeader) -> TextTable:
    located = _locate(text, is_header)
    if located is None:
        raise BadInput("no row names the columns: add a header row")
    delimiter, header_line, header = located
    body = "".join(text.split("\n", header_line)[header_line:])
    if plain := PlainRows.of(body, delimiter, len(header)):
        return TextTable(
            header, plain, list(range(header_line + 1, header_line + 1 + len(plain))), delimiter
        )
    width = len(header)
    if delimiter != ",":  # where no decimal comma can have made them, cells may lack a heading
        width = max(width, text.split("\n", header_line)[header_line - 1].count(delimiter) + 1)
    rows, lines, quoted = [], [], '"' in body
    for line, row in _rows(text, delimiter, header_line):
        if len(row) > width and any(map(str.strip, row[width:])):
            raise BadInput(
                f"line {line} has {len(row)} cells, and the header {len(header)}: "
                "with decimal commas, separate the columns by semicolons"
            )
        if quoted and any(
            "\n" in cell and cell.count(delimiter) >= len(header) - 1 for cell in row
        ):
            opened = line - "".join(row).rstrip("\n").count("\n")
            raise BadInput(
                f"a quotation mark near line {opened} takes in the rows after it: delete it"
            )
        repeats_header = row[0].strip() == header[0] and _cells(row) == header
        if not repeats_header and not _COMMENT.match(row[0]):
            rows.append(row)
            lines.append(line)
    if not rows:
        raise BadInput("it has a header and no rows")
    return TextTable(header, rows, lines, delimiter)


def _locate(text: str, is_header: IsHeader) -> tuple[str, int, list[str]] | None:
    """The delimiter, and the header's line and cells. A title may look like a narrow header."""
    found = []
    for number, line in enumerate(islice(io.StringIO(text[:65_536]), _MOST_LINES_ABOVE), 1):
        if _ONLY_NUMBERS.fullmatch(line):
            continue
        for delimiter in _DELIMITERS:
            cells = _cells(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
            if cells and is_header(cells):
                found.append((delimiter, number, cells))
    if not found:
        return None
    delimiter, number, cells = max(found, key=lambda each: len(each[2]))
    # One column has no delimiter to find, and its commas are decimal.
    return (";" if len(cells) == 1 and ",\n" not in text else delimiter), number, cells


def _cells(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(text: str, delimiter: str, header_line: int) -> Iterator[tuple[int, list[str]]]:
    below = islice(io.StringIO(text), header_line, None)
    rows = csv.reader(below, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for row in rows:
            if row and (row[0].strip() or any(map(str.strip, row))):
                yield header_line + rows.line_num, row
    except csv.Error as error:
        raise BadInput(f"line {header_line + rows.line_num} cannot be read: {error}") from None
