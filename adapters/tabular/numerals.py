"""Parses numbers in any locale. The rest of the table decides what 1,234 means."""

import math
import re
from collections.abc import Collection, Iterable

_MISSING = frozenset({"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"})
_TIDY = str.maketrans({"−": "-", "\xa0": None, "\u202f": None, "'": None, "’": None})
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[-+]?[\d.,]*([.,])\d+(?:[eE][-+]?\d+)?")


def decimal_mark(cell: str) -> str | None:
    """Return the cell's decimal mark, or None if it has none or is ambiguous."""
    found = _DECIMAL.fullmatch(cell.strip())
    if found and found[0].count(found[1]) == 1 and not _AMBIGUOUS.fullmatch(found[0]):
        return found[1]
    return None


def ambiguous_mark(cell: str) -> str | None:
    """Return the separator of an ambiguous cell such as 1,234, or else None."""
    found = _AMBIGUOUS.fullmatch(cell.translate(_TIDY))
    return found[1] if found else None


def number(cell: str, *, decimal: bool = True) -> float:
    """Parse a cell, giving NaN for a missing value, or raise `ValueError`.

    `decimal` says whether an ambiguous separator is a decimal mark.
    """
    if cell.lower() in _MISSING:
        return math.nan
    tidy = cell.translate(_TIDY)
    if _SPACED.fullmatch(tidy):
        tidy = tidy.replace(" ", "")
    elif not (decimal and _AMBIGUOUS.fullmatch(tidy)):
        thousands = next((mark for mark, form in _GROUPED.items() if form.fullmatch(tidy)), "")
        tidy = tidy.replace(thousands, "")
    return float(tidy.replace(",", "."))


def is_decimal(
    mark: str, column: Collection[str], elsewhere: Collection[str], delimiter: str
) -> bool | None:
    """Return whether `mark` is decimal in a column's ambiguous cells, or None if undecidable.

    `elsewhere` holds the unambiguous decimal marks of the table's columns.
    """
    shown = {*map(decimal_mark, column)} - {None}
    # Where thousands are grouped, the other values are seldom all small.
    hundreds = any(100 <= abs(value) < 1000 for value in _sure_values(column))
    if shown == {mark}:
        return True
    if shown:
        return False if hundreds and mark not in shown else None
    if {*elsewhere} == {mark}:
        return True
    if len(elsewhere) == 1:
        # Among semicolons a point may be that of a time of day, as in 10.30.
        return None if (mark, delimiter) == (",", ";") else False
    if (mark, delimiter) == (".", ","):
        return True
    if hundreds or len({*map(ambiguous_mark, column)} - {None}) > 1:
        return None
    return True if mark == "." or delimiter == ";" else None


def _sure_values(column: Iterable[str]) -> Iterable[float]:
    for cell in column:
        if not ambiguous_mark(cell):
            try:
                yield number(cell)
            except ValueError:
                continue
