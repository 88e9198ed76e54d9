"""Any signal as CSV whose header names the columns: `time (s),acc x (g),acc y (g),acc z (g)`."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adapters.common.clocks import Times, from_seconds
from adapters.common.series import build_signal, check_times_differ, estimate_rate
from adapters.tabular.date_formats import expand_numeric_date, looks_like_date
from adapters.tabular.dates import read_times
from adapters.tabular.delimited import has_table, note_encoding, read_table
from adapters.tabular.headings import DATE_HEADING, Column, parse_heading
from adapters.tabular.table import TextTable
from adapters.tabular.unit_names import unit_key
from ontology import SIB, Iri, Station
from ontology.readings import parse_state, states
from ontology.seismic import GROUND_MOTION
from sib import BadInput, Reader, ReadOptions, Recording

_TIME = re.compile(
    rf"(t|(elapsed |unix |local |utc )?time( ?stamp)?|{DATE_HEADING}|elapsed|seconds)( utc| gmt)?"
)
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_UNIX_SINCE = 9e8
"""Seconds beyond this are taken as Unix time: no recording counts 28 years from its own start."""
_DAY_2000, _DAY_2050 = 36_526, 54_789
"""The years 2000 and 2050 as spreadsheet serial dates."""
_OF_STATIONS = {SIB.Stage, SIB.SensorDistance, SIB.Discharge, *GROUND_MOTION}
_AXES = ["x", "y", "z"]
_VECTORS = (SIB.Acceleration, SIB.AngularRate, SIB.MagneticField)


def _is_time(column: Column) -> bool:
    """Return whether a column holds times. `T (°C)` does not."""
    if column.words == "t" and column.unit and _time_unit(column) not in _SECONDS:
        return False
    return bool(_TIME.fullmatch(column.words))


def _time_unit(column: Column) -> str:
    unit = (column.unit or "s").lower().replace("milli", "m")
    return unit_key(re.sub(r"(?<=sec)(ond)?s?|(?<=min)utes?|(?<=h)ours?", "", unit))


def _is_header(cells: list[str]) -> bool:
    columns = [parse_heading(cell) for cell in cells]
    if any(cell.lstrip("+-").replace(",", ".")[:1].isdigit() for cell in cells):
        return False
    timed = any(map(_is_time, columns))
    return (timed and len(cells) > 1) or any(column.observed_property for column in columns)


def _read(path: Path, options: ReadOptions) -> Recording:
    recording = Recording(source=str(path), format="signal CSV")
    table = read_table(path, _is_header, recording.notes)
    columns = [parse_heading(heading) for heading in table.header]
    timing = [at for at, column in enumerate(columns) if _is_time(column)]
    times = _times(table, columns, timing, options, recording)
    rate_hz = estimate_rate(times) if timing else options.rate_hz
    groups: dict[tuple[Iri, str], dict[str, NDArray[np.float64]]] = {}
    for at, column in enumerate(columns):
        if at in timing or (values := _values(table, at, column, options, recording)) is None:
            continue
        name, axis = _name_and_axis(column)
        group = groups.setdefault((column.observed_property or SIB.Signal, name), {})
        if axis in group:
            raise BadInput(f"two columns mean {column.heading!r}: rename or delete one")
        group[axis] = values
    check_times_differ(times, (values for group in groups.values() for values in group.values()))
    note_encoding(path, (name for _, name in groups), recording.notes)
    if any(observed in _OF_STATIONS for observed, _ in groups):
        recording.subject_kind = Station
    for (observed, name), group in groups.items():
        axes = sorted(group)
        if "" in group and len(group) > 1:
            raise BadInput(f"a column beside those with the axes {', '.join(axes[1:])} names none")
        values = group[""] if "" in group else np.column_stack([group[axis] for axis in axes])
        channels = None if "" in group else axes
        signal = build_signal(
            observed,
            times,
            values,
            recording.notes,
            name=name or None,
            channels=channels,
            rate_hz=rate_hz,
        )
        if 1 < len(signal.times) < 0.8 * len(times):  # a slower signal, among blank cells
            signal = replace(signal, rate_hz=estimate_rate(signal.times))
        if len(signal.times):
            recording.signals.append(signal)
    if not recording.signals:
        raise BadInput("none of its columns holds numbers, apart from the time")
    return recording


def _name_and_axis(column: Column) -> tuple[str, str]:
    if column.observed_property is None:
        return column.heading, ""
    words = column.rest.split(" ")
    axes = [word for word in words if word.lower() in _AXES]
    if column.observed_property not in _VECTORS or len(axes) != 1:
        return column.rest, ""
    return " ".join(word for word in words if word not in axes), axes[0].lower()


def _values(
    table: TextTable, at: int, column: Column, options: ReadOptions, recording: Recording
) -> NDArray[np.float64] | None:
    if not column.heading:
        return None
    if column.observed_property and states(column.observed_property):
        return _states(table, at, column.observed_property)
    try:
        return column.convert(table.numbers(at), options.unit)
    except BadInput:
        if column.observed_property or column.unit or _mostly_numbers(table, at):
            raise
    recording.notes.append(
        f"The column {column.heading!r} does not hold numbers, and was left out."
    )
    return None


def _states(table: TextTable, at: int, observed: Iri) -> NDArray[np.float64]:
    texts, values = table.texts(at), {"": np.nan}
    for text in dict.fromkeys(filter(None, texts)):
        try:
            values[text] = parse_state(observed, text)
        except ValueError as error:
            raise table.error(texts.index(text), at, str(error)) from None
    return np.array([values[text] for text in texts], np.float64)


def _mostly_numbers(table: TextTable, at: int) -> bool:
    """Return whether most cells are numbers, so that a typo is reported and drops no column."""
    cells = [row[at].strip() for row in table.rows[:100] if at < len(row) and row[at].strip()]
    return 2 * sum(bool(re.fullmatch(r"[-+]?\d*[.,]?\d+", cell)) for cell in cells) > len(cells)


def _times(
    table: TextTable,
    columns: list[Column],
    timing: list[int],
    options: ReadOptions,
    recording: Recording,
) -> Times:
    if not timing:
        if options.rate_hz is None:
            raise BadInput("it has no time column: name one `time (s)` or `date`, or give --rate")
        seconds = np.arange(len(table.rows)) / options.rate_hz
    elif dated := [at for at in timing if _holds_dates(columns[at], table.first(at))]:
        lacks_hour = ":" not in table.first(dated[0])
        hours = [at for at in timing if at != dated[0] and ":" in table.first(at)]
        return read_times(table, dated[:1] + hours[:lacks_hour], options, recording.notes)
    elif _CLOCK.fullmatch(table.first(timing[0])):
        seconds = _clock_seconds(table, timing[0])
    else:
        seconds = _seconds(table, timing[0], columns[timing[0]])
        if seconds.min() > _UNIX_SINCE and options.start is None:
            if seconds.max() > 7e9:
                raise BadInput(
                    "its times are too large for seconds: name their unit, as `time (ms)`"
                )
            return np.rint(seconds * 1e6).astype(np.int64).view("datetime64[us]")
        if columns[timing[0]].unit is None and columns[timing[0]].words != "seconds":
            heading = columns[timing[0]].heading
            recording.notes.append(
                f"The column {heading!r} names no unit, and was read in seconds."
            )
    recording.dated = options.start is not None
    return from_seconds(seconds, options, recording.notes)


def _holds_dates(column: Column, first: str) -> bool:
    """Return whether a column holds dates, judging by its first cell.

    A number counts as a date if the heading says so, or if it is too long to be seconds.
    """
    too_long = not column.unit and first.isdigit() and len(first) >= 12
    return looks_like_date(
        expand_numeric_date(first) if too_long or column.words.startswith("dat") else first
    )


def _clock_seconds(table: TextTable, at: int) -> NDArray[np.float64]:
    """Parse times of day such as 23:59:59.5 into seconds, continuing past midnight."""
    seconds = np.empty(len(table.rows))
    for row, text in enumerate(table.texts(at)):
        if not (found := _CLOCK.fullmatch(text)):
            raise table.error(row, at, f"{text[:40]!r} is not a time like 08:30:00")
        seconds[row] = 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))
    return seconds + 86_400 * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -43_200)


def _seconds(table: TextTable, at: int, column: Column) -> NDArray[np.float64]:
    if re.search("[:/]", first := table.first(at)):
        problem = f"{first[:40]!r} is no time like 08:30:00, and no date like 2024-03-01 08:30"
        raise table.error(table.texts(at).index(first), at, problem)
    if (unit := _time_unit(column)) not in _SECONDS:
        raise BadInput(f"the column {column.heading!r} must be in one of {', '.join(_SECONDS)}")
    seconds = table.numbers(at) * _SECONDS[unit]
    if (missing := np.flatnonzero(np.isnan(seconds))).size:
        raise table.error(missing[0], at, "the time is missing")
    if not column.unit and "time" in column.words and _DAY_2000 <= seconds.min() < _DAY_2050:
        raise BadInput(
            f"{first!r} may count seconds or a spreadsheet's days: "
            f"rename the column {column.heading!r} to `time (s)` or to `date`"
        )
    return seconds


reader = Reader(
    description="CSV with a header such as `time (s),heart rate (/min)`",
    recognises=lambda path, _: has_table(path, _is_header),
    read=_read,
    generic=True,
)
