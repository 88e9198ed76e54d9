"""Reads a table from either a CSV file or an Excel workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from adapters.tabular.delimited import has_table, note_encoding, read_table
from adapters.tabular.header_detection import MAX_LINES_ABOVE, IsHeader, headings_of
from adapters.tabular.non_data_rows import strip_non_data_rows
from adapters.tabular.table import TextTable
from sib import BadInput

_MAX_UNPACKED_BYTES = 200 << 20


def has_sheet(path: Path, head: bytes, is_header: IsHeader) -> bool:
    if not _is_workbook(path, head):
        return has_table(path, is_header)
    try:
        return _from_workbook(path, is_header, MAX_LINES_ABOVE) is not None
    except BadInput:
        return path.suffix.lower() == ".xlsx"  # so that reading it says what is wrong


def read_sheet(path: Path, is_header: IsHeader, notes: list[str]) -> TextTable:
    with path.open("rb") as file:
        workbook = _is_workbook(path, file.read(4))
    if not workbook:
        table = read_table(path, is_header, notes)
        note_encoding(path, (cell for row in table.rows for cell in row), notes)
        return table
    tables = _from_workbook(path, is_header, None) or {}
    filled = [name for name, table in tables.items() if table.rows]
    if not filled:
        raise BadInput("it has a header and no rows")
    if len(filled) > 1:
        notes.append(f"Only the sheet {filled[0]!r} was read, and not: {', '.join(filled[1:])}.")
    return strip_non_data_rows(tables[filled[0]])


def _is_workbook(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return path.suffix.lower() == ".xlsx"


def _from_workbook(
    path: Path, is_header: IsHeader, most: int | None
) -> dict[str, TextTable] | None:
    """Return the table of each sheet that has one, by sheet name."""
    from openpyxl import load_workbook

    tables = {}
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(each.file_size for each in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks to more than 200 MiB")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = ([_text(cell) for cell in row] for row in islice(sheet.rows, most))
                if table := _table(enumerate(rows, 1), is_header):
                    tables[sheet.title] = table
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise BadInput(f"the workbook cannot be read ({error}): save it again, or as CSV") from None
    return tables or None


def _table(rows: Iterator[tuple[int, list[str]]], is_header: IsHeader) -> TextTable | None:
    for _, cells in islice(rows, MAX_LINES_ABOVE):
        if (header := headings_of(cells)) and is_header(header):
            filled = [
                (line, row + [""] * (len(header) - len(row))) for line, row in rows if any(row)
            ]
            return TextTable(header, [row for _, row in filled], [line for line, _ in filled], ";")
    return None


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float | int) and "%" in cell.number_format:
        return f"{value * 100:.10g}%"
    if isinstance(value, float):
        # With exactly three decimals, the point could be taken to group thousands.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    return "" if value is None else str(value).strip()
