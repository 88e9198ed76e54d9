"""Makes pydantic fit for what people type."""

from datetime import date, datetime, time

from pydantic import ValidationError

_PLAINER = {
    "extra_forbidden": "there is no such key: check its spelling",
    "float_parsing": "write a number, with a point for decimals",
    "missing": "it is missing",
}


def iso_time(said: object) -> datetime:
    """For a `BeforeValidator`. Pydantic would read 20260131 as seconds since 1970."""
    if isinstance(said, date):
        return said if isinstance(said, datetime) else datetime.combine(said, time())
    try:
        return datetime.fromisoformat(str(said).strip().upper())
    except ValueError:
        raise ValueError("write it like 2026-01-31, or with a time 2026-01-31T08:00") from None


def explain(error: ValidationError) -> str:
    """It quotes no value of its own accord, since one may be a secret."""

    def problem(place: tuple[int | str, ...], kind: str, message: str) -> str:
        if place == ("port",) and kind != "extra_forbidden":
            message = "give a serial port such as /dev/rfcomm0 or COM3"
        else:
            message = _PLAINER.get(kind, message).removeprefix("Value error, ")
        return f"{'.'.join(map(str, place))}: {message}" if place else message

    return "; ".join(problem(each["loc"], each["type"], each["msg"]) for each in error.errors()[:5])
