"""Modelled points from a HEC-RAS profile output table, pasted into a text file or a workbook."""

import math
from pathlib import Path

from adapters.rivers.gaugings import complete_rows, significant
from adapters.rivers.headings import Sheet, roles_of
from adapters.rivers.sheets import has_sheet, read_sheet
from ontology import Station
from ontology.rivers import Gauging
from sib import BadInput, Reader, ReadOptions, Recording


def _is_header(cells: list[str]) -> bool:
    return {"total", "elevation"} <= roles_of(cells).keys()


def _read(path: Path, options: ReadOptions) -> Recording:
    recording = Recording(source=str(path), format="HEC-RAS table", subject_kind=Station)
    sheet = Sheet(read_sheet(path, _is_header, recording.notes), options, recording.notes)
    sheet.table = sheet.table.only_rows(_rows_of_section(sheet))
    stage, discharge = sheet.metres("elevation") - _datum(options), sheet.flows("total")
    recording.records = [
        Gauging(
            subject=options.subject,
            stage=round(float(stage[row]), 6),
            discharge=significant(discharge[row]),
            instrument="HEC-RAS",
            modelled=True,
        )
        for row in complete_rows(stage, discharge, sheet.table.lines, recording.notes)
    ]
    return recording


def _rows_of_section(sheet: Sheet) -> list[int]:
    sections = sheet.texts("section")
    present = list(dict.fromkeys(filter(None, sections)))
    chosen = sheet.options.extra.get("section")
    if chosen is None and len(present) <= 1:
        return list(range(len(sections)))
    if chosen not in present:
        raise BadInput(
            "name the gauge's cross-section with --option section=RIVER_STA; "
            f"the table has: {', '.join(present[:30])}"
        )
    return [row for row, section in enumerate(sections) if section == chosen]


def _datum(options: ReadOptions) -> float:
    try:
        if math.isfinite(datum := float(options.extra.get("datum", "").replace(",", "."))):
            return datum
    except ValueError:
        pass
    raise BadInput(
        "it gives elevations, not stages: give the elevation of the gauge's zero in metres, "
        "as --option datum=41.2"
    )


reader = Reader(
    description="a HEC-RAS profile table",
    recognises=lambda path, head: has_sheet(path, head, _is_header),
    read=_read,
)
