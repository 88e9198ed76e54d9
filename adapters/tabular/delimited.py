"""Reads a delimited text table as people really save it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from statistics import median

from adapters.tabular.fast_parser import PlainRows
from adapters.tabular.header_detection import (
    SPACES,
    Header,
    IsHeader,
    find_header,
    headings_of,
    spaced_cells,
)
from adapters.tabular.non_data_rows import strip_non_data_rows
from adapters.tabular.table import TextTable
from sib import BadInput, read_text

_MIN_ALIKE, _MAX_COMPARED = 30, 200
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|#+$)")
"""Matches a comment line, but not a spreadsheet error such as #DIV/0!."""
_WHOLLY_QUOTED = re.compile(r'^"((?:[^"\n]|"")*)"[,;\t]*$', re.M)


def has_table(path: Path, is_header: IsHeader) -> bool:
    """Return whether the file's first 16 kB hold a header. It suits `Reader.recognises`."""
    text = _unwrapped(read_text(path, limit=16_384, legacy=True))
    return "\0" not in text and find_header(text, is_header) is not None


def read_table(path: Path, is_header: IsHeader, notes: list[str]) -> TextTable:
    """Read the table under the row that `is_header` accepts, skipping titles and empty rows."""
    text = _unwrapped(read_text(path, legacy=True))
    header = find_header(text, is_header)
    if header is None:
        raise BadInput("no row names the columns: add a header row")
    table = strip_non_data_rows(_table(text, header))
    if table.lines[-1] > text.count("\n"):
        _check_last_row(table, notes)
    return table


def note_encoding(path: Path, stored: Iterable[str], notes: list[str]) -> None:
    """Add a note if non-ASCII `stored` texts were decoded with a guessed code page."""
    if not all(map(str.isascii, stored)):
        try:
            read_text(path)
        except BadInput:
            notes.append("It is not Unicode, and its text was read as Windows-1252.")


def unquoted(text: str) -> str:
    """Unquote whole lines, as a spreadsheet saves them when it expects another delimiter."""
    return _WHOLLY_QUOTED.sub(lambda line: line[1].replace('""', '"'), text)


def _unwrapped(text: str) -> str:
    lines = [line for line in text[:4096].split("\n")[:-1] if line.strip(",;\t")]
    # A lone column with decimal commas is quoted too, but not its heading.
    return unquoted(text) if lines and all(map(_WHOLLY_QUOTED.fullmatch, lines)) else text


def _check_last_row(table: TextTable, notes: list[str]) -> None:
    """Raise `BadInput` if an unterminated last row lacks cells or decimals that others have."""
    at, (*before, final) = len(table.header) - 1, table.rows[-_MAX_COMPARED:]
    if len(final) <= at:
        is_cut = all(len(row) > len(final) for row in before)
    else:
        others, last = [row[at].strip() for row in before if at < len(row)], final[at].strip()
        if not others or not all(others):
            return
        *usual, own = (len(re.sub(r"^[^.,]*|[-+]", "", cell)) for cell in (*others, last))
        is_bare = not last.strip("+-")
        is_cut = len(others) >= _MIN_ALIKE and (is_bare or own < min(usual) == max(usual))
        if not is_cut and own < median(usual) and re.fullmatch(r"[-+\d.,]+", last):
            notes.append(f"It ends in {last!r} with no line break: check that it is not cut off.")
    if is_cut:
        raise BadInput(
            f"it seems cut off in line {table.lines[-1]}: copy it again, "
            "or, if that line is whole, add a line break after it"
        )


def _table(text: str, header: Header) -> TextTable:
    headings, delimiter, first = header.headings, header.delimiter, header.line + 1
    body = "".join(text.split("\n", header.line)[header.line :])
    if delimiter != SPACES and (plain := PlainRows.of(body, delimiter, len(headings))):
        return TextTable(headings, plain, list(range(first, first + len(plain))), delimiter)
    # Allow cells with no heading, unless they could be split decimal commas.
    width = len(headings) if delimiter == "," else header.width
    rows, lines, quoted = [], [], '"' in body
    for line, row in (_spaced_rows if delimiter == SPACES else _rows)(text, header):
        if _COMMENT.match(row[0]):
            continue
        if len(row) > width and any(map(str.strip, row[width:])):
            raise BadInput(
                f"line {line} has {len(row)} cells, and the header {len(headings)}: "
                "with decimal commas, separate the columns by semicolons"
            )
        if quoted and any(
            "\n" in cell and cell.count(delimiter) >= len(headings) - 1 for cell in row
        ):
            opened = line - "".join(row).rstrip("\n").count("\n")
            raise BadInput(
                f"a quotation mark near line {opened} is not closed in its row: delete it"
            )
        if row[0].lstrip()[:1] != headings[0][:1] or headings_of(row) != headings:
            rows.append(row)
            lines.append(line)
    return TextTable(headings, rows, lines, delimiter)


def _rows(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    below = islice(io.StringIO(text), header.line, None)
    rows = csv.reader(below, delimiter=header.delimiter, skipinitialspace=True, strict=False)
    try:
        for row in rows:
            if row and (row[0].strip() or any(map(str.strip, row))):
                yield header.line + rows.line_num, row
    except csv.Error as error:
        raise BadInput(f"line {header.line + rows.line_num} cannot be read: {error}") from None


def _spaced_rows(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield space-separated rows, refusing short ones: the empty cell cannot be located."""
    for number, line in islice(enumerate(text.split("\n"), 1), header.line, None):
        if not line.strip() or _COMMENT.match(line):
            continue
        if len(row := spaced_cells(line)) != header.width:
            raise BadInput(
                f"line {number} does not have the header's {header.width} cells: "
                "separate the columns by commas, or write NaN in the empty cells"
            )
        yield number, row
