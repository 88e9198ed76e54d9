"""Finds each row's time in a hydrologist's table."""

import re
from collections.abc import Sequence

import numpy as np

from adapters.common.clocks import Times
from adapters.rivers.headings import Sheet, name_and_unit
from adapters.tabular.date_formats import expand_numeric_date, looks_like_date
from adapters.tabular.dates import read_times
from adapters.tabular.table import TextTable
from sib import ReadOptions

_PARTS = ("year", "month", "day", "hour", "minute")
_CLOCK = re.compile(
    r"\d\d?[:.h]\d\d([:.]\d\d([.,]\d+)?)?( ?[ap]\.?m\.?)?( ?(z|utc|gmt|[-+]\d\d:?\d\d))?", re.I
)
_OF_THE_DAY = ("time", "ora", "heure")


def unread_columns(sheet: Sheet) -> list[int]:
    dates = _other_dates(sheet)
    return [at for at in sheet.without_a_role() if sheet.table.header[at] and at not in dates]


def is_dated(roles: dict[str, list[int]]) -> bool:
    return "date" in roles or all(part in roles for part in _PARTS[:3])


def row_times(sheet: Sheet) -> Times:
    """Return each row's time, or NaT, from the most complete of its date columns."""
    columns = [_from_parts(sheet), *_date_columns(sheet), *_unnamed(sheet)]
    columns.sort(key=lambda texts: (not _is_text(texts), ":" not in _first(texts)))
    texts = [next(filter(None, row), "") for row in zip(*columns, strict=True)]
    named = sheet.roles.get("date") or sheet.roles.get("day") or _other_dates(sheet) or [0]
    heading = ", ".join(sheet.table.header[at] for at in named)
    return parse_times(heading, texts, sheet.table.lines, sheet.options, sheet.notes)


def parse_times(
    heading: str, texts: list[str], lines: Sequence[int], options: ReadOptions, notes: list[str]
) -> Times:
    times = np.full(len(texts), np.datetime64("NaT", "us"))
    if rows := [at for at, text in enumerate(texts) if text]:
        table = TextTable([heading], [[texts[at]] for at in rows], [lines[at] for at in rows], ";")
        times[rows] = read_times(table, [0], options, notes)
    return times


def _first(texts: list[str]) -> str:
    return next(filter(None, texts), "")


def _is_text(texts: list[str]) -> bool:
    return looks_like_date(_first(texts))


def _from_parts(sheet: Sheet) -> list[str]:
    if not all(part in sheet for part in _PARTS[:3]):
        return [""] * len(sheet.table.rows)
    return [
        _date(year, month, day) + " " + (hour if ":" in hour else f"{hour:0>2}:{minute:0>2}")
        if day
        else ""
        for year, month, day, hour, minute in zip(*map(sheet.texts, _PARTS), strict=True)
    ]


def _date(year: str, month: str, day: str) -> str:
    """Join a date's parts. With a two-digit year use points, which are always read day first."""
    return f"{day}.{month}.{year}" if len(year) <= 2 else f"{year}-{month}-{day}"


def _date_columns(sheet: Sheet) -> list[list[str]]:
    """Return the date columns, adding the time of day from another column where needed."""
    places = sheet.roles.get("date", []) + _other_dates(sheet)
    for at in places:
        first = sheet.table.first(at)
        of_the_day = name_and_unit(sheet.table.header[at])[0] in _OF_THE_DAY
        if (
            first
            and of_the_day
            and not (_CLOCK.fullmatch(first) or looks_like_date(expand_numeric_date(first)))
        ):
            problem = f"{first[:40]!r} is no time like 08:30, and no date like 2024-03-01 08:30"
            raise sheet.table.error(sheet.cells(at).index(first), at, problem)
    named = [sheet.cells(at) for at in places]
    clocks = [texts for texts in named if _CLOCK.fullmatch(_first(texts))]
    dates = [texts for texts in named if not any(texts is clock for clock in clocks)]
    if "hour" in sheet and "day" not in sheet:
        hours = zip(sheet.texts("hour"), sheet.texts("minute"), strict=True)
        clocks.append(
            [f"{hour}:{minute:0>2}" if hour.isdigit() else hour for hour, minute in hours]
        )
    if not clocks:
        return dates
    return [
        [
            day
            if ":" in day or not day
            else f"{expand_numeric_date(day).split('T')[0]} {clock}".strip()
            for day, clock in zip(texts, clocks[0], strict=True)
        ]
        for texts in dates
    ]


def _other_dates(sheet: Sheet) -> list[int]:
    """Find the first column of dates, such as `Datum`, if no known heading has dates."""
    known = (sheet.table.first(at) for at in sheet.roles.get("date", []))
    if "day" in sheet or any(looks_like_date(expand_numeric_date(first)) for first in known):
        return []
    others = (at for at in sheet.without_a_role() if sheet.table.header[at])
    return [at for at in others if looks_like_date(sheet.table.first(at))][:1]


def _unnamed(sheet: Sheet) -> list[list[str]]:
    header = sheet.table.header
    width = max(map(len, sheet.table.rows))
    found = [sheet.cells(at) for at in range(width) if at >= len(header) or not header[at]]
    return [texts for texts in found if _is_text(texts)]
