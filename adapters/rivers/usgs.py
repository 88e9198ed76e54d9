"""USGS RDB files: field measurements, instantaneous values and rating tables."""

import re
from pathlib import Path

import numpy as np

from adapters.common.clocks import Times
from adapters.common.series import build_signal
from adapters.rivers.gaugings import complete_rows, significant, with_exclusion
from adapters.rivers.headings import FOOT, mask_missing_codes
from adapters.rivers.rdb import ZONES, Rdb, is_rdb, read_rdb
from adapters.rivers.timestamps import parse_times
from adapters.rivers.usgs_rating import rating_curve
from adapters.tabular.date_formats import with_offset
from ontology import SIB, Station
from ontology.rivers import Gauging
from sib import BadInput, Reader, ReadOptions, Recording, to_datetime

_UNCERTAINTY = {"excellent": 0.02, "good": 0.05, "fair": 0.08, "poor": 0.12}
"""USGS defines poor only as worse than 8 %."""
_PARAMETERS = {"00065": (SIB.Stage, FOOT), "00060": (SIB.Discharge, FOOT**3)}
_NUMBER = re.compile(r"[-+−]?[\d.,'’\s]*\d(e[-+]?\d+)?", re.I)


def _read(path: Path, options: ReadOptions) -> Recording:
    rdb = read_rdb(path)
    recording = Recording(source=str(path), format="USGS rating table", subject_kind=Station)
    if "INDEP" in rdb.table.header:
        recording.records.append(rating_curve(rdb, options.subject))
        recording.notes.append("The curve is a draft until a person confirms it.")
    elif "measurement_dt" in rdb.table.header:
        _measurements(rdb, options, recording)
    elif "datetime" in rdb.table.header:
        _values(rdb, options, recording)
    else:
        raise BadInput(
            "of USGS's files, Sibilla reads field measurements, instantaneous values and rating "
            "tables; annual peaks and statistics come from a rating, and are not gaugings"
        )
    return recording


def _times(rdb: Rdb, name: str, options: ReadOptions, notes: list[str]) -> Times:
    texts = []
    zones = map(str.upper, rdb.texts("tz_cd"))
    for row, (text, zone) in enumerate(zip(rdb.texts(name), zones, strict=True)):
        if zone and zone not in ZONES:
            problem = f"the zone {zone[:20]!r} is none of {', '.join(ZONES)}"
            raise rdb.table.error(row, rdb.column("tz_cd"), problem)
        texts.append(with_offset(text, ZONES[zone]) if zone else text)
    return parse_times(name, texts, rdb.table.lines, options, notes)


def _measurements(rdb: Rdb, options: ReadOptions, recording: Recording) -> None:
    recording.format = "USGS field measurements"
    times = _times(rdb, "measurement_dt", options, recording.notes)
    stage = rdb.table.numbers(rdb.column("gage_height_va")) * FOOT
    discharge = rdb.table.numbers(rdb.column("discharge_va")) * FOOT**3
    if (discharge < 0).any():
        recording.notes.append("Measurements of flow upstream were left out.")
        discharge[discharge < 0] = np.nan
    quality, used = rdb.texts("measured_rating_diff"), rdb.texts("q_meas_used_fg")
    controls = rdb.texts("control_type_cd")
    for row in complete_rows(stage, discharge, rdb.table.lines, recording.notes):
        gauging = Gauging(
            subject=options.subject,
            measured=None if np.isnat(times[row]) else to_datetime(times[row]),
            stage=significant(stage[row]),
            discharge=significant(discharge[row]),
            uncertainty=_UNCERTAINTY.get(quality[row].lower()),
            note=f"Control: {controls[row]}" if controls[row] else None,
        )
        recording.records += with_exclusion(gauging, used[row].lower() == "no")


def _values(rdb: Rdb, options: ReadOptions, recording: Recording) -> None:
    recording.format = "USGS instantaneous values"
    times = _times(rdb, "datetime", options, recording.notes)
    for row in np.flatnonzero(np.isnat(times)).tolist():
        raise rdb.table.error(row, rdb.column("datetime"), "the time is missing")
    for code, (observed, factor) in _PARAMETERS.items():
        names = [name for name in rdb.table.header if re.fullmatch(rf"\d+_{code}(_00003)?", name)]
        for name in names:
            texts = rdb.texts(name)
            if words := sorted({text for text in texts if text and not _NUMBER.fullmatch(text)}):
                recording.notes.append(f"In {name}, {', '.join(words[:5])} was read as missing.")
            at, cells = rdb.column(name), [t if _NUMBER.fullmatch(t) else "" for t in texts]
            values = rdb.table.with_column(at, cells).numbers(at)
            values = mask_missing_codes(values, recording.notes)
            label = name if len(names) > 1 else None
            signal = build_signal(observed, times, values * factor, recording.notes, name=label)
            recording.signals += [signal] if len(signal.times) else []
    if not recording.signals:
        raise BadInput("it has neither gage height (00065) nor discharge (00060)")


reader = Reader(description="USGS RDB", recognises=is_rdb, read=_read)
