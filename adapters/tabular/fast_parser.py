"""A fast path for long machine-written tables with no quotes, gaps, titles or comments."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Self, overload

import numpy as np
from numpy.typing import NDArray

_MIN_LINES = 200
"""Shorter tables use the general parser."""


class PlainRows(Sequence[list[str]]):
    """Rows that are split only when asked for, with the columns of numbers already parsed."""

    def __init__(
        self, lines: list[str], delimiter: str, numbers: dict[int, NDArray[np.float64]]
    ) -> None:
        self._lines, self._delimiter, self.numbers = lines, delimiter, numbers

    @classmethod
    def of(cls, body: str, delimiter: str, width: int) -> Self | None:
        """Parse the body, or return None if it needs the general parser."""
        body, decimal_commas = body.rstrip("\n"), delimiter != "," and "," in body
        if '"' in body or "#" in body or (decimal_commas and "." in body):
            return None
        lines = body.split("\n")
        if len(lines) < _MIN_LINES or {line.count(delimiter) for line in lines} != {width - 1}:
            return None
        with_points = body.replace(",", ".").split("\n") if decimal_commas else lines
        columns = [
            at for at, cell in enumerate(with_points[0].split(delimiter)) if _is_number(cell)
        ]
        with suppress(ValueError):
            if columns and all(lines):
                parsed = np.loadtxt(with_points, delimiter=delimiter, usecols=columns, ndmin=2)
                if len(parsed) == len(lines):
                    return cls(lines, delimiter, dict(zip(columns, parsed.T, strict=True)))
        return None

    def __len__(self) -> int:
        return len(self._lines)

    def __iter__(self) -> Iterator[list[str]]:
        return (line.split(self._delimiter) for line in self._lines)

    @overload
    def __getitem__(self, at: int) -> list[str]: ...
    @overload
    def __getitem__(self, at: slice) -> list[list[str]]: ...
    def __getitem__(self, at: int | slice) -> list[str] | list[list[str]]:
        if isinstance(at, slice):
            return [line.split(self._delimiter) for line in self._lines[at]]
        return self._lines[at].split(self._delimiter)


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
