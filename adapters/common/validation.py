"""Parses typed times for pydantic, and words its errors for users."""

from datetime import date, datetime, time

from pydantic import ValidationError

_PLAIN_MESSAGES = {
    "extra_forbidden": "there is no such key: check its spelling",
    "float_parsing": "write a number, with a point for decimals",
    "missing": "it is missing",
}


def iso_time(value: object) -> datetime:
    """Parse an ISO 8601 date or time, for use in a `BeforeValidator`.

    Pydantic itself would read 20260131 as seconds since 1970.
    """
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    try:
        return datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        raise ValueError("write it like 2026-01-31, or with a time 2026-01-31T08:00") from None


def explain(error: ValidationError) -> str:
    """Describe the first five validation errors, without quoting values, which may be secrets."""

    def problem(location: tuple[int | str, ...], kind: str, message: str) -> str:
        if location == ("port",) and kind != "extra_forbidden":
            message = "give a serial port such as /dev/rfcomm0 or COM3"
        else:
            message = _PLAIN_MESSAGES.get(kind, message).removeprefix("Value error, ")
        return f"{'.'.join(map(str, location))}: {message}" if location else message

    return "; ".join(problem(each["loc"], each["type"], each["msg"]) for each in error.errors()[:5])
