"""Plotly figures, as plain dicts, of a size that does not grow with the recording."""

from collections.abc import Mapping, Sequence
from typing import Any

from kps.dsp.arrays import Floats, decimate
from kps.dsp.spectra import Spectrum
from sib import Table

Figure = dict[str, Any]

MAX_CHANNELS_DRAWN = 4
_MAX_POINTS = 4000


def line(name: str, x: Floats, y: Floats, most: int = _MAX_POINTS, **style: Any) -> Figure:
    """Return a line trace, decimated to the extremes of each bucket if it is long."""
    x, y = decimate(x, y, most)
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": {"width": 1.5}, **style}


def dots(name: str, x: Floats, y: Floats, size: int = 6, **marker: Any) -> Figure:
    return line(name, x, y, mode="markers", marker={"size": size, **marker})


def density(name: str, spectrum: Spectrum) -> Figure:
    return line(name, spectrum.frequencies, spectrum.density)


def figure(title: str, x: str, y: str, traces: Sequence[Figure], **layout: Any) -> Figure:
    axes = {
        axis: {"title": {"text": escape(text)}, **layout.pop(axis, {})}
        for axis, text in (("xaxis", x), ("yaxis", y))
    }
    named = [{**trace, "name": escape(trace.get("name", ""))} for trace in traces]
    return {"data": named, "layout": {"title": {"text": escape(title)}, **axes, **layout}}


def escape(text: str) -> str:
    """Escape a label. Plotly interprets tags, and channel names come from files."""
    return text.replace("&", "&amp;").replace("<", "&lt;")


def table(title: str, rows: Sequence[Mapping[str, Any]], headings: Mapping[str, str]) -> Table:
    """Tabulate rows. `headings` maps the keys to show to their column names."""
    return Table(title, [*headings.values()], [[row[key] for key in headings] for row in rows])


def note_if_some_are_not_drawn(count: int, notes: list[str]) -> None:
    if count > MAX_CHANNELS_DRAWN:
        notes.append(
            f"The figures show the first {MAX_CHANNELS_DRAWN} of {count}: choose with --channels."
        )
