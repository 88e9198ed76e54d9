"""The tab-separated files of USGS: comments, headings, a line of field widths, and then rows."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from adapters.tabular.table import TextTable
from sib import BadInput, read_text

_BETWEEN = ' \t;,"'
_WIDTHS = rf'"?\d*[sdn](?:[{_BETWEEN}]+\d*[sdn])+[{_BETWEEN}]*'
_HEADER = re.compile(
    rf"^(?=.*\b(?:agency_cd|INDEP)\b)(?P<header>.*)\n(?:[{_BETWEEN}]*\n)*{_WIDTHS}$", re.I | re.M
)
_CAPITALS = ("INDEP", "SHIFT", "DEP", "STOR")
ZONES = {
    "UTC": 0,
    "GMT": 0,
    "AST": -4,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
    "SST": -11,
    "GST": 10,
}


@dataclass(frozen=True)
class Rdb:
    comments: str
    """In upper case."""
    table: TextTable

    def column(self, name: str) -> int:
        if name not in self.table.header:
            raise BadInput(f"it lacks the column {name}: download it again, with that column")
        return self.table.header.index(name)

    def texts(self, name: str) -> list[str]:
        present = name in self.table.header
        return self.table.texts(self.column(name)) if present else [""] * len(self.table.rows)


def is_rdb(path: Path, head: bytes) -> bool:
    return bool(_HEADER.search(read_text(path, limit=32_768, legacy=True)))


def read_rdb(path: Path) -> Rdb:
    """Read an RDB file as downloaded, or as resaved with quotes, commas or semicolons."""
    text = read_text(path, legacy=True)
    found = _HEADER.search(text)
    if found is None:
        raise BadInput("it lacks the headings, or the line of field widths: download it again")
    delimiter = next((each for each in "\t;," if each in found["header"]), None)
    first = text.count("\n", 0, found.start()) + 1
    comments, rows, lines = [], [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip('"').startswith("#"):
            comments.append(line.replace('""', '"') if line.startswith('"') else line)
        elif number >= first and line.strip(_BETWEEN) and not re.fullmatch(_WIDTHS, line, re.I):
            rows.append(_cells(line, delimiter))
            lines.append(number)
    headings, *rows = rows
    header = [name.upper() if name.upper() in _CAPITALS else name.lower() for name in headings]
    if not rows:
        raise BadInput("it has a header and no rows")
    padded = [row + [""] * (len(header) - len(row)) for row in rows]
    if len(rows[-1]) < len(header) and not text.endswith("\n"):
        raise BadInput(f"it is cut off in line {lines[-1]}: download it again")
    if "site_no" in header and len({row[header.index("site_no")] for row in padded} - {""}) > 1:
        raise BadInput("it holds several sites: download a file for each")
    return Rdb("\n".join(comments).upper(), TextTable(header, padded, lines[1:], delimiter or "\t"))


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None or delimiter not in line:
        return line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    except csv.Error as error:
        raise BadInput(f"a line cannot be read ({error}): download it again") from None
