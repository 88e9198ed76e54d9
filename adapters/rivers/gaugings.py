"""Reads gaugings from a table of stage and discharge."""

from collections.abc import Sequence

import numpy as np

from adapters.common.clocks import Times
from adapters.rivers.headings import FLOWS, Floats, Sheet, name_and_unit
from ontology import Record
from ontology.rivers import Gauging, GaugingExclusion
from sib import BadInput, to_datetime

_YES, _NO = {"yes", "y", "true", "1", "x", "si", "sì"}, {"", "no", "n", "false", "0"}
_MAX_LINES_NAMED = 8


def gaugings(sheet: Sheet, times: Times) -> list[Record]:
    sensor, plain = sheet.metres("sensor"), sheet.metres("stage")
    if "staff" in sheet and "sensor" not in sheet:
        sensor = plain
    stage = sheet.metres("staff")
    for fallback in (plain, sensor):
        stage = np.where(np.isnan(stage), fallback, stage)
    discharge = sheet.flows("discharge")
    uncertainty = _uncertainty(sheet, discharge)
    for row in np.flatnonzero(discharge < 0).tolist():
        problem = "a discharge cannot be negative: correct it, or leave the cell empty"
        raise sheet.table.error(row, sheet.column("discharge"), problem)
    modelled = _marks(sheet, "modelled")
    if sheet.options.extra.get("kind") == "modelled":
        modelled = [True] * len(stage)
    columns = (sheet.texts("instrument"), sheet.texts("note"), _marks(sheet, "excluded"))
    records: list[Record] = []
    for row in complete_rows(stage, discharge, sheet.table.lines, sheet.notes):
        instrument, note, excluded = (column[row] for column in columns)
        gauging = Gauging(
            subject=sheet.options.subject,
            measured=None if np.isnat(times[row]) else to_datetime(times[row]),
            stage=float(stage[row]),
            discharge=significant(discharge[row]),
            sensor_stage=None if np.isnan(sensor[row]) else float(sensor[row]),
            uncertainty=significant(uncertainty[row]) if 0 < uncertainty[row] < np.inf else None,
            instrument=str(instrument) or None,
            modelled=modelled[row],
            note=str(note) or None,
        )
        records += with_exclusion(gauging, bool(excluded))
    return records


def with_exclusion(gauging: Gauging, excluded: bool) -> list[Record]:
    if excluded:
        return [gauging, GaugingExclusion(subject=gauging.subject, gauging=gauging.iri)]
    return [gauging]


def complete_rows(
    stage: Floats, discharge: Floats, lines: Sequence[int], notes: list[str]
) -> list[int]:
    """Return the rows that have both a stage and a discharge, and note the others."""
    lacking = np.isnan(stage + discharge)
    if lacking.all():
        raise BadInput("no row has both a stage and a discharge")
    if lacking.any():
        named = [str(lines[row]) for row in np.flatnonzero(lacking).tolist()]
        listed = ", ".join(named[:_MAX_LINES_NAMED]) + ", …" * (len(named) > _MAX_LINES_NAMED)
        notes.append(f"Rows that lack a stage or a discharge were left out: line {listed}.")
    return list(map(int, np.flatnonzero(~lacking)))


def significant(value: float) -> float:
    """Round to ten significant digits, removing the noise of a unit conversion."""
    return float(f"{value:.10g}")


def _marks(sheet: Sheet, role: str) -> list[bool]:
    texts = [text.lower() for text in sheet.texts(role)]
    for row, text in enumerate(texts):
        if text not in _YES | _NO:
            raise sheet.table.error(row, sheet.column(role), f"{text[:40]!r} must be yes or no")
    return [text in _YES for text in texts]


def _uncertainty(sheet: Sheet, discharge: Floats) -> Floats:
    """Return the 95 % uncertainty of each row, as a fraction of its discharge."""
    unknown = np.full(len(discharge), np.nan)
    if "uncertainty" not in sheet:
        return unknown
    at, chosen = sheet.column("uncertainty"), sheet.options.extra.get("uncertainty")
    if chosen not in (None, "percent", "sd"):
        raise BadInput(f"--option uncertainty={chosen} must be percent or sd")
    heading, texts = sheet.table.header[at], sheet.texts("uncertainty")
    name, unit = name_and_unit(heading)
    values = sheet.table.with_column(at, [text.rstrip("% ") for text in texts]).numbers(at)
    doubled = 2 if chosen == "sd" or (not chosen and name.endswith(("sigma", "sd"))) else 1
    if chosen == "percent" or unit == "%" or any(text.endswith("%") for text in texts):
        return doubled * values / 100
    # `q_sigma` is the heading that USGS's ratingcurve defines. Others are used both ways.
    if unit or chosen or heading.lower() == "q_sigma":
        factor = sheet.factor(at if unit else sheet.column("discharge"), FLOWS)
        return doubled * values * factor / np.where(discharge > 0, discharge, np.nan)
    sheet.notes.append(
        f"The column {heading!r} names no unit, and was not used: give --option "
        "uncertainty=percent (at 95 %) or uncertainty=sd (in the unit of the discharge)."
    )
    return unknown
