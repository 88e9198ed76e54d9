"""Reads a column of dates, however they are spelt. What is ambiguous is refused."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from adapters.clocks import Times, check_years, note_once, to_utc
from adapters.tables import TextTable
from sib import BadInput, ReadOptions

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})[-/., ] ?(?P<c>\d{1,4})"
    r"(?:(?:[t_]|,? +)(?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?\[?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)?\]?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_SERIAL = re.compile(r"[1-7]\d{4}([.,]\d+)?")
_UNIX = re.compile(r"\d{9,10}([.,]\d+)?|1[0-8]\d{11}")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?(Z?))?")
_ZONE_OF_HEADING = re.compile(r"(?<![a-z])(?:utc|gmt) ?([-+]\d\d?(?::?\d\d)?)?(?![a-z])")
_NEXT_YEAR = datetime.now(UTC).year + 1
_ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def looks_like_date(text: str) -> bool:
    return _DATE.fullmatch(text.strip().lower()) is not None


def spelt(text: str) -> str:
    """A date that is one number: a spreadsheet's days, Unix time, or 20240301. Others stay."""
    if found := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = found.groups()
        clock = f"T{hour}:{minute}:{second or '00'}{zone}" if hour else ""
        return f"{year}-{month}-{day}{clock}"
    if _SERIAL.fullmatch(text):
        seconds = round(float(text.replace(",", ".")) * 86_400)
        return str(np.datetime64("1899-12-30T00:00:00") + np.timedelta64(seconds, "s"))
    if _UNIX.fullmatch(text):
        count = float(text.replace(",", "."))
        return f"{np.datetime64(round(count if count > 1e11 else 1000 * count), 'ms')}Z"
    return text


def read_times(
    table: TextTable,
    columns: list[int],
    options: ReadOptions,
    notes: list[str],
    *,
    device_clock: bool = False,
) -> Times:
    """In UTC. `columns` is one column, or that of the date and that of the time of day."""
    parts = zip(*map(table.texts, columns), strict=True)
    texts = [" ".join(each).strip() for each in parts]
    if named := _ZONE_OF_HEADING.search(" ".join(table.header[at] for at in columns).lower()):
        options = replace(options, zone=timezone(_offset(named[1])))
    if all(map(_ISO.fullmatch, texts)):
        try:
            written = np.array(texts, dtype="datetime64[us]")
        except ValueError:
            pass  # the slow way names the line
        else:
            return to_utc(written, options, notes, device_clock=device_clock)
    matches = []
    for row, text in enumerate(texts):
        if not (found := _DATE.fullmatch(spelt(text).lower())):
            problem = f"{text[:40]!r} is not a date like 2024-03-01 08:30"
            raise table.error(row, columns[0], problem if text else "the date is missing")
        matches.append(found)
    order, micros = _order(matches, options, notes), np.empty(len(texts), dtype=np.int64)
    for row, found in enumerate(matches):
        try:
            micros[row] = (_moment(found, order) - _EPOCH) // _MICROSECOND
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
        usual, year_first = ([_moment(each, way) for each in matches] for way in (order, "ymd"))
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


def _moment(found: re.Match[str], order: str) -> datetime:
    """A time with no zone is given as if it were UTC."""
    a, b, c = found["a"], found["b"], found["c"]
    if a.isdigit() and (len(a) > 2 or order == "ymd"):
        year, month, day = a, b, c
    elif not b.isdigit() or (a.isdigit() and order == "dmy"):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    if not month.isdigit() and month[:3] not in _MONTHS:
        raise ValueError("write the month as a number, or in English")
    if len(year) <= 2:
        year = str(int(year) + (2000 if 2000 + int(year) <= _NEXT_YEAR else 1900))
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 61:
        raise ValueError("there is no such time of day")
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    midnight = datetime(int(year), number, int(day), tzinfo=UTC)
    return midnight + since_midnight - _offset(found["zone"])


def _offset(zone: str | None) -> timedelta:
    found = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone or "")
    if found is None:
        return timedelta()
    if int(found[2]) > 14 or int(found[3] or 0) > 59:
        raise BadInput(f"{found[0]!r} is no offset from UTC: write it as +01:00")
    return int(found[1] + "1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
