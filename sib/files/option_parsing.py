"""Parses the options that supply what a file lacks, as typed in a command or a form."""

import re
from datetime import UTC, datetime, timezone, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

from sib.errors import BadInput

if TYPE_CHECKING:
    from sib.files.recordings import ReadOptions


def read_options(
    files: list[Path],
    zone: str | None,
    start: str | None,
    rate: float | None,
    unit: str | None,
    extra: list[str] | None,
) -> "ReadOptions":
    from sib.files.recordings import ReadOptions

    if rate is not None and not 0 < rate <= 1e6:
        raise BadInput(f"--rate {rate} must be above 0, and at most 1000000")
    pairs = [each.partition("=") for each in extra or ()]
    if wrong := [name for name, equals, _ in pairs if not equals]:
        raise BadInput(f"--option {wrong[0]!r} must look like NAME=VALUE")
    return ReadOptions(
        zone=None if zone is None else _zone(zone),
        start=None if start is None else moment("--start", start),
        rate_hz=rate,
        unit=unit,
        others=tuple(files),
        extra={name: value for name, _, value in pairs},
    )


def _zone(name: str) -> tzinfo:
    from ontology import time_zone

    try:
        if offset := re.fullmatch(r"(?:UTC)?([+-]\d\d:?\d\d)", name):
            return timezone(datetime.strptime(offset[1], "%z").utcoffset() or UTC.utcoffset(None))
        return time_zone(name)
    except ValueError as error:
        raise BadInput(f"--timezone: {error}") from None


def moment(flag: str, text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise BadInput(
            f"{flag} {text!r} must look like 2026-03-01 or 2026-03-01T08:30:00"
        ) from None
