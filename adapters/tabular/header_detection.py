"""Finds a table's header row and delimiter, below any titles or comments."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from adapters.tabular.unit_names import is_unit

IsHeader = Callable[[list[str]], bool]

MAX_LINES_ABOVE = 60
SPACES = " "
"""The delimiter of columns that are separated by white space."""

_DELIMITERS = ",;\t|"
_MAX_LINES_OF_HEADER = 20
_ONLY_NUMBERS = re.compile(r"(?:[-+\d.,;|:/\s]|(?<=\d)[eETZ])*")
_NUMBER_FIRST = re.compile(r'(?:^|[,;\t|])[\s"]*[-+]?\.?\d')
_UNIT_LAST = re.compile(r"(.*\w)(?:, ?| in )(\S+)", re.I)
_SPACED_CELL = re.compile(r"\d+[-/.]\w+[-/.]\d+ \d\d?:\S+|\S+")
_SPACED_HEADINGS = (
    re.compile(r"\S+(?: \S+)*"),
    re.compile(r'"[^"]*"|[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?'),
    re.compile(r"[^\s(\[][^(\[]*[(\[][^)\]]*[)\]]"),
)
"""Headings separated by several spaces; single words with optional units; or ending in units."""


@dataclass(frozen=True)
class Header:
    headings: list[str]
    delimiter: str
    line: int
    """The number of the header's last line."""
    width: int
    """The number of cells, including trailing empty ones."""


def find_header(text: str, is_header: IsHeader) -> Header | None:
    """Return the widest row that `is_header` accepts and that the rows below can fill."""
    lines = text[:65_536].split("\n")[: 2 * MAX_LINES_ABOVE]
    found = [each for each in _candidates(lines) if each.headings and is_header(each.headings)]
    if not found:
        return None
    best = max(found, key=lambda each: _likelihood(each, lines))
    if len(best.headings) == 1 and ",\n" not in text:
        return Header(best.headings, ";", best.line, 1)  # its commas are decimal
    return best


def headings_of(row: list[str]) -> list[str]:
    """Normalise a row of headings: each on one line, with its unit in brackets."""
    headings = [_heading(cell) for cell in row]
    while headings and not headings[-1]:
        headings.pop()
    return headings


def spaced_cells(line: str) -> list[str]:
    """Split a line at white space, keeping a date and its time of day together."""
    return _SPACED_CELL.findall(line)


def _heading(cell: str) -> str:
    heading = " ".join(cell.split())
    found = _UNIT_LAST.fullmatch(heading) if len(heading) < 80 else None
    return f"{found[1]} ({found[2]})" if found and is_unit(found[2]) else heading


def _candidates(lines: list[str]) -> Iterator[Header]:
    for at, line in enumerate(lines[:MAX_LINES_ABOVE]):
        if _ONLY_NUMBERS.fullmatch(line):
            continue
        below = _next_filled(lines, at + 1)
        # NumPy writes its header as a comment.
        first = line.removeprefix("#").lstrip(" ") if _NUMBER_FIRST.match(below) else line
        own = [first, *lines[at + 1 : at + _MAX_LINES_OF_HEADER]]
        for delimiter in _DELIMITERS:
            row, count = _first_row(own, delimiter)
            yield Header(headings_of(row), delimiter, at + count, len(row))
        if " " in below and _ONLY_NUMBERS.fullmatch(below) and not re.search("[,;\t]", line):
            for form in _SPACED_HEADINGS:
                row = [cell.strip('"') for cell in form.findall(first[:1000])]
                if len(row) == len(spaced_cells(below)) > 1:
                    yield Header(headings_of(row), SPACES, at + 1, len(row))


def _first_row(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """Return the first row and its line count, since a quoted heading may wrap."""
    rows = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    row = next(rows, [])
    if any("\n" in cell and (delimiter in cell or cell.count("\n") > 2) for cell in row):
        return _first_row([lines[0].replace('"', "")], delimiter)
    return row, rows.line_num


def _next_filled(lines: list[str], start: int) -> str:
    return next((line for line in lines[start:] if line.strip(" ,;\t")), "")


def _likelihood(header: Header, lines: list[str]) -> tuple[bool, int, bool]:
    """Rank a candidate header, since a title with commas or a row of units can resemble one."""
    rows, width = filter(_NUMBER_FIRST.search, lines[header.line :]), len(header.headings)
    filled = width > 1 and any(row.count(header.delimiter) >= width - 1 for row in rows)
    over_numbers = _NUMBER_FIRST.search(_next_filled(lines, header.line)) is not None
    return filled, width, over_numbers and not any(map(is_unit, header.headings))
