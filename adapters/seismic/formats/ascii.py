"""Parses what providers' text formats share: `KEY: value` headers and columns of numbers."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adapters.tabular.delimited import unquoted
from sib import BadInput, read_text

UNTIMED = "It gives no time for its first sample, so the earthquake's time was used."
_TOUCHING = re.compile(r"(?<=[\d.])(?=[-+])")
_EXPONENT = re.compile(r"E[-+]?(\d*)$")
_MIN_ALIKE = 30
_AS_TYPED = str.maketrans({"\N{MINUS SIGN}": "-", ",": "."})
"""A comma is always a decimal mark: these formats use it for nothing else."""


def head(path: Path) -> str:
    return read_text(path, limit=8192, legacy=True).lstrip()


def lines_of(path: Path) -> list[str]:
    """Return the non-blank lines, without the quotes and empty cells that a spreadsheet adds."""
    lines = unquoted(read_text(path, legacy=True)).split("\n")
    return [kept for line in lines if (kept := line.rstrip(",;\t")).strip()]


def header(lines: Sequence[str]) -> dict[str, str]:
    """Parse `KEY: value` lines into a dict with upper-case keys."""
    pairs = (line.partition(":") for line in lines)
    return {" ".join(key.upper().split()): value.strip() for key, _, value in pairs}


def number(text: str | None) -> float | None:
    try:
        value = float((text or "").translate(_AS_TYPED))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def parse_time(text: str) -> datetime | None:
    """Parse an ISO 8601 date and time into UTC, or return None."""
    try:
        found = datetime.fromisoformat(text.upper().replace("/", "-"))
        found = found.astimezone(UTC) if found.tzinfo else found.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
    return found if re.search(r"\d[_T ]\d", text, re.I) else None  # a date alone is not enough


def rate(interval: str | None) -> float:
    seconds = number(interval)
    if seconds is None or seconds <= 0:
        raise BadInput(f"its sampling interval, {interval!r}, is not a positive number of seconds")
    return float(f"{1 / seconds:.9g}")


def samples(text: str, declared: str | None) -> NDArray[np.float64]:
    """Parse the samples, and check their count against the `declared` one.

    Fixed-width numbers may have no space between them when the second has a sign.
    """
    written = _TOUCHING.sub(" ", text.translate(_AS_TYPED))
    words = written.upper().replace("D", "E").split()
    try:
        values = np.array(words, dtype=np.float64)
    except ValueError:
        at = next(at for at, word in enumerate(words) if number(word) is None)
        word = written.split()[at][:30]
        raise BadInput(
            f"sample {at + 1}, {word!r}, is not a number like -1.25: fetch the file again"
        ) from None
    if _ends_within_a_number(words):
        raise BadInput(f"its last sample, {words[-1]!r}, is cut short: fetch the file again")
    count = number(declared)
    # Some providers fill up their last line with zeros.
    if count is not None and 0 < len(values) - count < 8 and not values[int(count) :].any():
        values = values[: int(count)]
    if count is not None and len(values) != count:
        raise BadInput(
            f"its header declares {count:.0f} samples, and it holds {len(values)}: "
            "it is cut short or edited, so fetch it again"
        )
    return values


def _ends_within_a_number(words: Sequence[str]) -> bool:
    """Return whether the last number looks truncated.

    A truncated `1.5E-07` still parses, but is ten million times too large.
    """
    if len(words) < 3 or not float(words[-1]):
        return False
    *others, last = (len(end[1]) if (end := _EXPONENT.search(w)) else 0 for w in words[-100:])
    if "E" in words[-1] or any(others):
        return last < min(others)
    *usual, own = (len(word.partition(".")[2]) for word in words[-100:])
    return len(usual) >= _MIN_ALIKE and own < min(usual) == max(usual)
