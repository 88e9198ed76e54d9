"""Reads the CSV that Zephyr's software exports, matching its varying headings loosely."""

import re
from pathlib import Path

import numpy as np

from adapters.common.clocks import Times, to_utc
from adapters.common.series import build_signal, check_times_differ
from adapters.devices.zephyr.packets import plausible
from adapters.tabular.dates import read_times
from adapters.tabular.delimited import has_table, read_table
from adapters.tabular.headings import parse_heading
from adapters.tabular.table import TextTable
from ontology import SIB, Iri
from sib import BadInput, Reader, ReadOptions, Recording

_HEADINGS = {
    SIB.HeartRate: r"hr|heartrate",
    SIB.BreathingRate: r"br|(breathing|breath|respiration|respiratory|resp)rate",
    SIB.SkinTemperature: r"(skin)?temp(erature)?",
    SIB.Posture: r"posture",
    SIB.ActivityLevel: r"activity(level)?(vmu)?|vmu",
    SIB.PeakAcceleration: r"(peak)?acc(el(eration)?)?",
}
_CALENDAR = (r"year", r"month", r"day", r"(ms|msec|millis(econds?)?)((of|in)(the)?day)?")
_STAMP = r"(time(stamp)?|date(and)?time)(utc|gmt)?"


def _find(header: list[str], pattern: str) -> int | None:
    keys = (re.sub(r"[^a-z]", "", parse_heading(heading).words) for heading in header)
    return next((at for at, key in enumerate(keys) if re.fullmatch(pattern, key)), None)


def _is_header(cells: list[str]) -> bool:
    found = {observed for observed, name in _HEADINGS.items() if _find(cells, name) is not None}
    if all(_find(cells, part) is not None for part in _CALENDAR):
        return bool(found)
    stamp = _find(cells, _STAMP)
    counts_seconds = stamp is not None and parse_heading(cells[stamp]).unit in ("s", "ms")
    return stamp is not None and not counts_seconds and {SIB.Posture, SIB.ActivityLevel} <= found


def _read(path: Path, options: ReadOptions) -> Recording:
    recording = Recording(source=str(path), format="BioHarness CSV")
    table = read_table(path, _is_header, recording.notes)
    times = _times(table, options, recording.notes)
    worn = np.ones(len(times))
    columns: dict[Iri, np.ndarray] = {}
    if (at := _find(table.header, r"worn(status)?")) is not None:
        worn = columns[SIB.Worn] = table.numbers(at)
    for observed, name in _HEADINGS.items():
        if (at := _find(table.header, name)) is not None:
            values = table.numbers(at)
            if re.search(r"[(\[]\W*(deg)?\W*f[)\]]", table.header[at], re.I):
                values = (values - 32) / 1.8
            valid = np.array([plausible(observed, value) for value in values.tolist()])
            columns[observed] = np.where(valid & (worn != 0), values, np.nan)
    check_times_differ(times, columns.values())
    for observed, values in columns.items():
        signal = build_signal(observed, times, values, recording.notes, rate_hz=1.0)
        if len(signal.times):
            recording.signals.append(signal)
    if not recording.signals:
        raise BadInput("all its values are marked invalid: check that the strap was worn")
    return recording


def _times(table: TextTable, options: ReadOptions, notes: list[str]) -> Times:
    calendar = [at for part in _CALENDAR if (at := _find(table.header, part)) is not None]
    if len(calendar) < len(_CALENDAR):
        found = (_find(table.header, pattern) for pattern in (r"date", _STAMP))
        columns = [at for at in found if at is not None]
        return read_times(table, columns, options, notes, device_clock=True)
    parts = []
    for at, (lowest, highest) in zip(
        calendar, ((1970, 2198), (1, 12), (1, 31), (0, 86_401_000)), strict=True
    ):
        values = table.numbers(at)
        if (wrong := np.flatnonzero(~((values >= lowest) & (values <= highest)))).size:
            raise table.error(wrong[0], at, f"it must be a number from {lowest} to {highest}")
        parts.append(values.astype(np.int64))
    year, month, day, ms = parts
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    if (wrong := np.flatnonzero(days.astype("datetime64[M]") != months)).size:
        raise table.error(wrong[0], calendar[2], "that month has no such day")
    return to_utc(days + ms.astype("timedelta64[ms]"), options, notes, device_clock=True)


reader = Reader(
    description="Zephyr BioHarness CSV exports",
    recognises=lambda path, _: has_table(path, _is_header),
    read=_read,
)
