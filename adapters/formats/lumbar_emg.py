"""The EMG of a flexion-relaxation test: seven header lines, then time, muscles and switch."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adapters.common.clocks import from_seconds
from adapters.common.series import build_signal, check_times_differ, estimate_rate
from ontology import SIB
from ontology.frp import Muscle
from sib import BadInput, Reader, ReadOptions, Recording, read_text

_HEADER_LINES = 7
_COLUMNS = 6
_MAX_LINES_ABOVE = 40
_MUSCLE = re.compile(rf"(?<![A-Z])({'|'.join(Muscle)})(?![A-Z])")
_QUOTED_DECIMAL = re.compile(r'"([-+−]?\d*),(\d[-+\deE]*)"')
_IN_VOLTS = re.compile(r"(?i)\W*units?\W+(v|volts?)\W*")


@dataclass(frozen=True)
class _Layout:
    header: list[str]
    delimiter: str | None
    """None for any white space."""
    time_unit_s: float

    @property
    def muscles(self) -> list[str]:
        """The muscles in column order, from the last header line that names all four."""
        named = [_MUSCLE.findall(line.upper()) for line in reversed(self.header)]
        return next((each for each in named if sorted(each) == sorted(Muscle)), [*map(str, Muscle)])

    @property
    def microvolts_per_unit(self) -> float:
        header_text = " ".join(self.header)
        if re.search(r"(?i)\b[uµμ]V\b|microvolt", header_text):
            return 1.0
        if re.search(r"(?i)\bmV\b|millivolt", header_text):
            return 1e3
        # The switch is always in volts, so only a separate unit line means EMG in volts.
        return 1e6 if any(map(_IN_VOLTS.fullmatch, self.header)) else 1.0


def _numbers(line: str, delimiter: str | None) -> list[float] | None:
    with_points = _QUOTED_DECIMAL.sub(r"\1.\2", line) if '"' in line else line
    cells = with_points.rstrip(" \t;,").replace('"', "").replace("−", "-").split(delimiter)
    try:
        row = [float(cell.replace(",", ".")) if cell.strip() else np.nan for cell in cells]
    except ValueError:
        return None
    return row if len(row) == _COLUMNS else None


def _layout(lines: list[str]) -> _Layout | None:
    for at in range(min(len(lines) - 3, _MAX_LINES_ABOVE)):
        for delimiter in (";", ",", "\t", None):
            following = [line for line in lines[at : at + 6] if line.strip()][:3]
            rows = [_numbers(line, delimiter) for line in following]
            if lines[at].strip() and len(rows) == 3 and all(rows):
                return _validated_layout(_header(lines[:at], delimiter), delimiter, np.array(rows))
    return None


def _header(above: list[str], delimiter: str | None) -> list[str]:
    """Return the header lines, excluding early data rows that have a mistyped cell."""
    for at, line in enumerate(above[_HEADER_LINES:], _HEADER_LINES):
        cells = line.split(delimiter)
        if sum(bool(re.match(r'\s*"?[-+]?\d', cell)) for cell in cells) >= _COLUMNS - 1:
            return above[:at]
    return above


def _validated_layout(
    header: list[str], delimiter: str | None, rows: NDArray[np.float64]
) -> _Layout | None:
    written = [line for line in header if line.strip(" \t;,")]
    header_text, step = " ".join(header), (rows[2, 0] - rows[0, 0]) / 2
    counted = _HEADER_LINES in (len(header), len(written))
    named = len(written) > 1 and _MUSCLE.search(header_text.upper())
    other_table = written and re.search(r"\(deg\)|\(°\)|inclination|\bacc\b", written[-1], re.I)
    if not (counted or named) or other_table or not (np.abs(rows[:, -1] - 1) < 2).all():
        return None
    unit_s = next((unit for unit in (1.0, 1e-3) if 1e-4 <= step * unit <= 1.1e-3), None)
    return _Layout(header, delimiter, unit_s) if unit_s else None


def _recognises(path: Path, _: bytes) -> bool:
    return _layout(read_text(path, limit=16_384, legacy=True).split("\n")[:-1]) is not None


def _read(path: Path, options: ReadOptions) -> Recording:
    lines = read_text(path, legacy=True).split("\n")
    layout = _layout(lines)
    if layout is None:
        raise BadInput("it changed while it was read: wait until it is written, and try again")
    table = _table(lines, layout)
    recording = Recording(source=str(path), format="lumbar EMG", dated=options.start is not None)
    times = from_seconds(table[:, 0] * layout.time_unit_s, options, recording.notes)
    muscles = table[:, 1:-1].T * layout.microvolts_per_unit
    channels = [
        *zip([SIB.Emg] * 4, layout.muscles, muscles, strict=True),
        (SIB.FootSwitch, None, table[:, -1]),
    ]
    check_times_differ(times, muscles)
    rate_hz = estimate_rate(times)
    for observed, name, values in channels:
        signal = build_signal(observed, times, values, recording.notes, name=name, rate_hz=rate_hz)
        recording.signals += [signal] if len(signal.times) else []
    return recording


def _table(lines: list[str], layout: _Layout) -> NDArray[np.float64]:
    body = lines[len(layout.header) :]
    try:
        table = np.loadtxt(body, delimiter=layout.delimiter, ndmin=2, comments=None)
        if np.isfinite(table).all():
            return table
    except ValueError:
        pass  # decimal commas, empty cells or an error: parse line by line
    rows = []
    for number, line in enumerate(body, len(layout.header) + 1):
        if line.strip(" \t;,"):
            row = _numbers(line, layout.delimiter)
            if row is None or not np.isfinite(row[0]):
                raise BadInput(
                    f"line {number} is not a time, four muscles and a switch ({line[:60]!r}): "
                    "correct or delete it"
                )
            rows.append(row)
    table = np.array(rows)
    table[np.isinf(table)] = np.nan
    return table


reader = Reader(
    description="the EMG text of a flexion-relaxation test", recognises=_recognises, read=_read
)
