"""Removes a table's non-data rows: units, a rule under the header, totals and footers."""

import re
from dataclasses import replace

from adapters.tabular.table import TextTable
from adapters.tabular.unit_names import is_unit
from sib import BadInput

_RULE = re.compile(r"[-=_:+\s]+")
_NUMBER = re.compile(r"[-+−]?[.,]?\d")
_SUMMARY = re.compile(
    r"(total[es]?|sum|mean|media|average|avg|median|(min|max)(imum)?|count|st ?dev|sd)[:.]?", re.I
)
_SENTENCE = re.compile(r"[^\W\d_]{3,}(: | [^\W\d_]{2}).*", re.S)


def strip_non_data_rows(table: TextTable) -> TextTable:
    """Remove non-data rows, merging a row of units into the headings."""
    header, start, end = table.header, 0, len(table.rows)
    if start < end and _names_units(table.rows[start]):
        header, start = _with_units(header, table.rows[start]), start + 1
    if start < end and len(header) > 1 and _RULE.fullmatch("".join(table.rows[start])):
        start += 1
    while end > start + 1 and _is_footer(table.rows[end - 1], table.rows[start]):
        end -= 1
    if start == end:
        raise BadInput("it has a header and no rows")
    if end - start == len(table.rows):
        return table
    return replace(table, header=header, rows=table.rows[start:end], lines=table.lines[start:end])


def _names_units(row: list[str]) -> bool:
    cells = [cell.strip(" ()[]") for cell in row]
    return any(map(is_unit, cells)) and not any(map(_NUMBER.match, cells))


def _with_units(header: list[str], row: list[str]) -> list[str]:
    units = [cell.strip(" ()[]").strip("-") for cell in row] + [""] * len(header)
    return [
        f"{name} ({unit})" if name and unit and not name.endswith((")", "]")) else name
        for name, unit in zip(header, units, strict=False)
    ]


def _is_footer(row: list[str], top: list[str]) -> bool:
    """Return whether a row is a total or a lone sentence in a column of numbers or dates."""
    filled = [(at, cell.strip()) for at, cell in enumerate(row) if cell.strip()]
    at, first = filled[0] if filled else (0, "")
    if not (_SUMMARY.fullmatch(first) or (len(filled) == 1 and _SENTENCE.fullmatch(first))):
        return False
    return at < len(top) and _NUMBER.match(top[at].strip()) is not None
