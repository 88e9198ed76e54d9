"""Numbers as people write them. Whether 1,234 is a thousand or one must follow from its table."""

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
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[-+]?[\d.,]*([.,])\d+(?:[eE][-+]?\d+)?")


def decimal_mark(cell: str) -> str | None:
    """That which a cell shows, if it can be read only one way."""
    found = _DECIMAL.fullmatch(cell.strip())
    if found and found[0].count(found[1]) == 1 and not _DOUBTFUL.fullmatch(found[0]):
        return found[1]
    return None


def doubtful_mark(cell: str) -> str | None:
    """That of a cell such as 1,234."""
    found = _DOUBTFUL.fullmatch(cell.translate(_TIDY))
    return found[1] if found else None


def number(cell: str, *, decimal: bool = True) -> float:
    """NaN for a missing value. `decimal` settles a doubtful mark. Raises `ValueError`."""
    if cell.lower() in _MISSING:
        return math.nan
    tidy = cell.translate(_TIDY)
    if _SPACED.fullmatch(tidy):
        tidy = tidy.replace(" ", "")
    elif not (decimal and _DOUBTFUL.fullmatch(tidy)):
        thousands = next((mark for mark, form in _GROUPED.items() if form.fullmatch(tidy)), "")
        tidy = tidy.replace(thousands, "")
    return float(tidy.replace(",", "."))


def is_decimal(
    mark: str, column: Collection[str], elsewhere: Collection[str], delimiter: str
) -> bool | None:
    """Whether a column's doubtful cells have a decimal `mark`. None if nothing tells.

    `elsewhere` are the decimal marks that the table's columns show.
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
    if hundreds or len({*map(doubtful_mark, column)} - {None}) > 1:
        return None
    return True if mark == "." or delimiter == ";" else None


def _sure_values(column: Iterable[str]) -> Iterable[float]:
    for cell in column:
        if not doubtful_mark(cell):
            try:
                yield number(cell)
            except ValueError:
                continue
