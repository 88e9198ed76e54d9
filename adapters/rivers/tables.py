"""CSV and xlsx files of gaugings, stages, a curve's equations or a cross-section."""

from pathlib import Path

import numpy as np

from adapters.common.clocks import Times, note_once
from adapters.common.series import build_signal, estimate_rate
from adapters.rivers.gaugings import gaugings
from adapters.rivers.headings import LENGTHS, Floats, Sheet, name_and_unit, roles_of
from adapters.rivers.sheets import has_sheet, read_sheet
from adapters.rivers.timestamps import is_dated, row_times, unread_columns
from adapters.tabular.headings import parse_heading
from ontology import SIB, Iri, Station
from ontology.rivers import CrossSection, RatingCurve
from sib import BadInput, Reader, ReadOptions, Recording, Signal

_SERIES = {
    "stage": SIB.Stage,
    "sensor": SIB.Stage,
    "distance": SIB.SensorDistance,
    "validated": SIB.ValidatedStage,
    "staff": SIB.StaffStage,
}
_EQUATION = {"from", "coefficient", "zero", "exponent"}
_KINDS = ("gaugings", "modelled", "series")
_MAX_GAUGINGS = 5000
_DAILY_HZ = 0.99 / 86_400


def _is_header(cells: list[str]) -> bool:
    roles = roles_of(cells)
    if roles.keys() >= _EQUATION or roles.keys() >= {"across", "bed"}:
        return True
    if any(name_and_unit(cells[at])[1] in ("s", "ms", "min") for at in roles.get("date", ())):
        return False  # a signal that counts from its start
    if "discharge" in roles and roles.keys() & {"stage", "staff", "sensor"}:
        return True
    heights = [name_and_unit(cells[at]) for role in _SERIES for at in roles.get(role, ())]
    return is_dated(roles) and any(unit in LENGTHS or "stage" in name for name, unit in heights)


def _read(path: Path, options: ReadOptions) -> Recording:
    recording = Recording(source=str(path), format="river gaugings", subject_kind=Station)
    sheet = Sheet(read_sheet(path, _is_header, recording.notes), options, recording.notes)
    if sheet.roles.keys() >= _EQUATION:
        recording.format, recording.records = "rating equations", [_equations(sheet, path.name)]
    elif "bed" in sheet and "across" in sheet:
        recording.format, recording.records = "cross-section", [_cross_section(sheet)]
    elif _is_series(sheet, times := row_times(sheet)):
        recording.format, recording.signals = "river stages", _signals(sheet, times)
    else:
        recording.records = gaugings(sheet, times)
        _note_left_out(sheet, unread_columns(sheet))
    return recording


def _is_series(sheet: Sheet, times: Times) -> bool:
    kind = sheet.options.extra.get("kind")
    if kind not in (None, *_KINDS):
        raise BadInput(f"--option kind={kind} must be one of {', '.join(_KINDS)}")
    if "discharge" not in sheet or kind:
        return "discharge" not in sheet or kind == "series"
    if np.isnat(times).any() or len(times) < 20:
        return False
    logged = len(times) > _MAX_GAUGINGS or (estimate_rate(times) or 0) > _DAILY_HZ
    if logged:
        sheet.notes.append(
            "Its rows look logged, and were read as a series (see --option kind=gaugings)."
        )
    return logged


def _signals(sheet: Sheet, times: Times) -> list[Signal]:
    table = sheet.table
    for row in np.flatnonzero(np.isnat(times)).tolist():
        raise BadInput(f"line {table.lines[row]} has no date: add it, or delete the line")
    columns: list[tuple[Iri, str | None, Floats]] = [
        (observed, None, sheet.metres(role)) for role, observed in _SERIES.items() if role in sheet
    ]
    if "stage" in sheet and "sensor" in sheet:
        columns[1] = (SIB.Stage, "sensor", columns[1][2])
    if "discharge" in sheet:
        columns.append((SIB.Discharge, None, sheet.flows("discharge")))
    left_out = []
    for at in unread_columns(sheet):
        column = parse_heading(table.header[at])
        if column.observed_property and column.observed_property in _SERIES.values():
            values = column.convert(table.numbers(at), sheet.options.unit)
            columns.append((column.observed_property, column.rest, values))
        else:
            left_out.append(at)
    _note_left_out(sheet, left_out)
    signals = [
        build_signal(
            observed,
            _separate_duplicates(times, values, sheet.notes),
            values,
            sheet.notes,
            name=name,
        )
        for observed, name, values in columns
    ]
    if not any(len(signal.times) for signal in signals):
        raise BadInput("it has dates and no stages")
    return [signal for signal in signals if len(signal.times)]


def _note_left_out(sheet: Sheet, columns: list[int]) -> None:
    if columns:
        named = ", ".join(repr(sheet.table.header[at]) for at in columns)
        sheet.notes.append(f"These columns were not read: {named}.")


def _separate_duplicates(times: Times, values: Floats, notes: list[str]) -> Times:
    """Move differing samples that share a time a millisecond apart, so that all are kept.

    In a flood some loggers write several stages under one time, and the peak is among them.
    """
    order = np.argsort(times, kind="stable")
    order = order[~np.isnan(values[order])]
    same_time = times[order][1:] == times[order][:-1]
    further = np.append(0, np.cumsum(same_time & (np.diff(values[order]) != 0)))
    if not further[-1]:
        return times
    note_once(notes, "Some rows share a time and differ: all were kept, a millisecond apart.")
    places = further - np.maximum.accumulate(np.where(np.append(False, same_time), 0, further))
    spread = times.copy()
    spread[order] += places.astype("timedelta64[ms]")
    return spread


def _equations(sheet: Sheet, name: str) -> RatingCurve:
    """Read a rating curve's segments. The last row holds only the top of the curve's range."""
    sheet.table = sheet.table.with_column(0, sheet.cells(0))  # pads short rows
    from_stages, zeros = sheet.metres("from"), sheet.metres("zero")
    exponents = sheet.table.numbers(sheet.column("exponent"))
    length = sheet.factor(sheet.column("zero"), LENGTHS)
    coefficients = sheet.flows("coefficient") / length ** np.clip(exponents, 0, 50)
    count = len(from_stages) - bool(np.isnan(coefficients[-1]) and np.isnan(exponents[-1]))
    if count == len(from_stages) or not from_stages[-1] > from_stages[max(0, count - 1)]:
        raise BadInput("end it with a row that holds only the highest stage of the curve's range")
    keys = ("from_stage", "coefficient", "offset", "exponent")
    rows = np.column_stack([from_stages, coefficients, zeros, exponents])[:count].tolist()
    try:
        curve = RatingCurve(
            subject=sheet.options.subject,
            segments=[dict(zip(keys, row, strict=True)) for row in rows],
            lowest_m=float(from_stages[0]),
            highest_m=float(from_stages[-1]),
            method="equations",
            note=f"From {name}.",
        )
    except ValueError as error:
        raise BadInput(str(error)) from None
    sheet.notes.append("The curve is a draft until a person confirms it.")
    return curve


def _cross_section(sheet: Sheet) -> CrossSection:
    points = np.column_stack([sheet.metres("across"), sheet.metres("bed")])
    for row in np.flatnonzero(np.isnan(points).any(axis=1)).tolist():
        raise BadInput(f"line {sheet.table.lines[row]} lacks its offset or its bed: add it")
    if len(points) < 3:
        raise BadInput("a cross-section needs three rows or more")
    return CrossSection(subject=sheet.options.subject, points=points.tolist())


reader = Reader(
    description="CSV or xlsx of river gaugings or stages, such as `stage (m),discharge (m3/s)`",
    recognises=lambda path, head: has_sheet(path, head, _is_header),
    read=_read,
)
