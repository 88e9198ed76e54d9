"""What an analysis shows: on the terminal, as JSON, in a report, or in the console."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True)
class Link:
    """A table cell that shows `text` and links to the console's page at `path`."""

    text: str
    path: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Table:
    """A table in a `Finding`: a title, the columns' headings, and rows of cells."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True, kw_only=True)
class Finding:
    """The result of an analysis or a panel, to show in a terminal, a report or the console.

    Attributes:
        source: The file or subject that it is about.
        values: What `--json` prints. NumPy values are allowed, and NaN becomes null.
        tables: The tables to show.
        figures: A function that returns Plotly figures or their dicts. It is called only when
            they are drawn.
        notes: Warnings and assumptions for the reader.
        error: Why this source failed, when an analysis of several continues with the others.
    """

    source: str
    values: dict[str, Any] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    figures: Callable[[], Sequence[Any]] = tuple
    notes: Sequence[str] = ()
    error: str | None = None


def cell_text(value: object) -> str:
    if value is None or value != value:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d %H:%M:%S %Z").strip()
    return str(value)
