"""Parses a single date in any common format."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta

import numpy as np

from sib import BadInput

_MONTHS = (
    "jan|gen|ene",
    "fe[bv]",
    "mar|mrz",
    "a[pbv]r",
    "ma[ygi]",
    "jun|giu|juin",
    "jul|lug|juil",
    "aug|ago|aou",
    "se[pt]",
    "o[ckt]t",
    "nov",
    "de[cz]|dic",
)
"""The prefixes of month names in English, Italian, French, German and Spanish."""
_ZONES = {"wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
"""Only unambiguous abbreviations: CST, IST and most others mean several zones."""
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})\.?[-/., ] ?"
    r"(?P<c>\d{1,4})"
    r"(?:(?:[t_]|,? +)(?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?\[?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)?\]?)?"
)
_REWRITES = (
    (r"[\u0300-\u036f]|(?<=\d)(?:st|nd|rd|th)\b", ""),
    (r"\s+(?:(?:at|-) )?", " "),
    (r"^(\d\d?:[\d:.]+(?: ?[ap]m)?),? (.+[-/. ]\d+)$", r"\2 \1"),
    (r"^([a-z]{3} [a-z]{3} \d\d?) ([\d:]+(?: [a-z]+)?) (\d{4})$", r"\1 \3 \2"),
    (r"^(\d\d?)([a-z]{3})(\d{4}|\d\d)\b", r"\1 \2 \3"),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)(?=[t ]\d\d?:)", r"\1-\2-\3"),
    (r"(?<=:\d\d:\d\d):(?=\d{3}$)", "."),
    *((rf"\b{name}$", f"+{hours}") for name, hours in _ZONES.items()),
)
"""Substitutions that rewrite rarer formats into one that `_DATE` matches."""
_SERIAL = re.compile(r"[1-7]\d{4}([.,]\d+)?")
_UNIX = re.compile(r"\d{9,10}([.,]\d+)?|1[0-8]\d{11}")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?(Z?))?")
_NEXT_YEAR = datetime.now(UTC).year + 1


def date_parts(text: str) -> re.Match[str] | None:
    """Match a date. Groups `a`, `b` and `c` are its three parts, in the order written."""
    plain = text.strip().lower()
    if found := _DATE.fullmatch(plain):
        return found
    plain = unicodedata.normalize("NFKD", plain[:80])
    for form, rewording in _REWRITES:
        plain = re.sub(form, rewording, plain)
    return _DATE.fullmatch(plain)


def looks_like_date(text: str) -> bool:
    return date_parts(text) is not None


def with_offset(text: str, hours: int) -> str:
    """Append a UTC offset to a date that has a time of day but no zone."""
    found = date_parts(expand_numeric_date(text))
    return f"{found[0]}{hours:+03}:00" if found and found["hour"] and not found["zone"] else text


def expand_numeric_date(text: str) -> str:
    """Rewrite a spreadsheet serial, Unix time or 20240301 as ISO 8601. Other text is unchanged."""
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


def moment(found: re.Match[str], order: str) -> datetime:
    """Convert a match of `date_parts` to a time. One with no zone is labelled UTC."""
    a, b, c = found["a"], found["b"], found["c"]
    if a.isdigit() and (len(a) > 2 or order == "ymd"):
        year, month, day = a, b, c
    elif not b.isdigit() or (a.isdigit() and order == "dmy"):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    if len(year) <= 2:
        year = str(int(year) + (2000 if 2000 + int(year) <= _NEXT_YEAR else 1900))
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 61:
        raise ValueError("there is no such time of day")
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    midnight = datetime(int(year), _month(month), int(day), tzinfo=UTC)
    return midnight + since_midnight - utc_offset(found["zone"])


def utc_offset(zone: str | None) -> timedelta:
    found = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone or "")
    if found is None:
        return timedelta()
    if int(found[2]) > 14 or int(found[3] or 0) > 59:
        raise BadInput(f"{found[0]!r} is no offset from UTC: write it as +01:00")
    return int(found[1] + "1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0))


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, beginning in enumerate(_MONTHS, 1):
        if re.match(beginning, text):
            return number
    raise ValueError("write the month as a number, or in English")
