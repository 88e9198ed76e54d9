"""Reads a column of dates in any common format, and refuses ambiguous ones."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from adapters.common.clocks import Times, check_years, note_once, to_utc
from adapters.tabular.date_formats import date_parts, expand_numeric_date, moment, utc_offset
from adapters.tabular.table import TextTable
from sib import BadInput, ReadOptions

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_ZONE_OF_HEADING = re.compile(r"(?<![a-z])(?:utc|gmt) ?([-+]\d\d?(?::?\d\d)?)?(?![a-z])")
_ORDER_OF_HEADING = re.compile(r"\b(?=dd?\Wm+\Wy|mm?\Wd+\Wy)([dm])+\W([dm])+\W(y)")
_ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def read_times(
    table: TextTable,
    columns: list[int],
    options: ReadOptions,
    notes: list[str],
    *,
    device_clock: bool = False,
) -> Times:
    """Return each row's time in UTC. `columns` is one column, or a date and a time column."""
    parts = zip(*map(table.texts, columns), strict=True)
    texts = [" ".join(each).strip() for each in parts]
    heading = " ".join(table.header[at] for at in columns).lower()
    if named := _ZONE_OF_HEADING.search(heading):
        options = replace(options, zone=timezone(utc_offset(named[1])))
    if named := _ORDER_OF_HEADING.search(heading):
        options = replace(options, extra={"dates": "".join(named.groups()), **options.extra})
    if all(map(_ISO.fullmatch, texts)):
        try:
            written = np.array(texts, dtype="datetime64[us]")
        except ValueError:
            pass  # the slow path below reports the line
        else:
            return to_utc(written, options, notes, device_clock=device_clock)
    matches = []
    for row, text in enumerate(texts):
        if not (found := date_parts(expand_numeric_date(text))):
            problem = f"{text[:40]!r} is not a date like 2024-03-01 08:30"
            raise table.error(row, columns[0], problem if text else "the date is missing")
        matches.append(found)
    order, micros = _order(matches, options, notes), np.empty(len(texts), dtype=np.int64)
    for row, found in enumerate(matches):
        try:
            micros[row] = (moment(found, order) - _EPOCH) // _MICROSECOND
        except (ValueError, OverflowError) as error:
            raise table.error(row, columns[0], f"{texts[row]!r} is not a date: {error}") from None
    times, local = micros.view("datetime64[us]"), np.array([not each["zone"] for each in matches])
    check_years(times.min(), times.max())
    times[local] = to_utc(times[local], options, notes, device_clock=device_clock)
    return times


def _order(matches: list[re.Match[str]], options: ReadOptions, notes: list[str]) -> str:
    if (order := options.extra.get("dates")) is not None:
        if order not in _ORDERS:
            raise BadInput(f"--option dates={order} must be dates=dmy, dates=mdy or dates=ymd")
        return order
    order, first = "dmy" if _is_day_first(matches) else "mdy", matches[0]
    if not all(len(first[part]) == 2 and first[part].isdigit() for part in "abc"):
        return order
    # 24-03-14 may begin with its year. Days that follow each other then seem years apart.
    try:
        usual, year_first = ([moment(each, way) for each in matches] for way in (order, "ymd"))
    except ValueError:
        return order
    if max(year_first) - min(year_first) < (max(usual) - min(usual)) / 10:
        raise BadInput(
            f"{first[0]!r} may have its year first or last: "
            f"say which with --option dates=ymd or --option dates={order}"
        )
    if usual != year_first:
        note_once(notes, f"{first[0]!r} was read as {usual[0]:%d %B %Y} (see --option dates=ymd).")
    return order


def _is_day_first(matches: list[re.Match[str]]) -> bool:
    unclear = None
    for found in matches:
        if found["a"].isdigit() and found["b"].isdigit() and len(found["a"]) <= 2:
            first, second = int(found["a"]), int(found["b"])
            if first > 12 or second > 12 or found["mark"] == ".":
                return second <= 12
            if first != second:
                unclear = unclear or found[0]
    if unclear:
        raise BadInput(
            f"{unclear!r} may have its day or its month first: "
            "say which with --option dates=dmy or --option dates=mdy"
        )
    return True
