"""Converts a USGS rating table to a curve, with a power law between its defining points."""

import math
import re
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from adapters.rivers.headings import FOOT
from adapters.rivers.rdb import ZONES, Rdb
from ontology.rivers import RatingCurve
from sib import BadInput

_NUMBER = r"\"?([-+]?\d*\.?\d+(?:E[-+]?\d+)?)"
_PERIOD = re.compile(r"RATING_DATETIME BEGIN=(\d{14}) BZONE=(\S+) END=(\S+)")


def rating_curve(rdb: Rdb, subject: str) -> RatingCurve:
    if re.search(r'PARAMETER CODE="(?!00060)\d', rdb.comments):
        raise BadInput("it rates something other than discharge (parameter 00060)")
    offsets, breaks = (
        [float(each) * FOOT for each in re.findall(rf"\b{name}\d={_NUMBER}", rdb.comments)]
        for name in ("OFFSET", "BREAKPOINT")
    )
    linear = 'EXPANSION="LINEAR"' in rdb.comments
    points, segments = _defining_points(rdb), []
    for (stage, discharge), (next_stage, next_discharge) in pairwise(points):
        passed = sum(stage > each - 1e-9 for each in breaks)
        offset = offsets[min(passed, len(offsets) - 1)] if offsets else 0.0
        if linear or discharge == 0 or stage <= offset:
            coefficient = (next_discharge - discharge) / (next_stage - stage)
            offset, exponent = stage - discharge / coefficient, 1.0
        else:
            deeper = math.log((next_stage - offset) / (stage - offset))
            exponent = math.log(next_discharge / discharge) / deeper
            coefficient = discharge / (stage - offset) ** min(exponent, 50)
        segments.append(
            {
                "from_stage": stage,
                "coefficient": coefficient,
                "offset": offset,
                "exponent": exponent,
            }
        )
    number = re.search(r'RATING ID="([^"]*)"', rdb.comments)
    try:
        return RatingCurve(
            subject=subject,
            valid_from=_in_force_since(rdb.comments),
            segments=segments,
            lowest_m=points[0][0],
            highest_m=points[-1][0],
            method="table",
            note=f"USGS rating {number[1].strip()}." if number else "A USGS rating.",
        )
    except ValueError as error:
        raise BadInput(str(error)) from None


def _defining_points(rdb: Rdb) -> list[tuple[float, float]]:
    table = rdb.table
    stage = table.numbers(rdb.column("INDEP")) * FOOT
    discharge = table.numbers(rdb.column("DEP")) * FOOT**3
    chosen = np.array([mark == "*" for mark in rdb.texts("STOR")])
    # Under a shift, the stars no longer mark the corners of the curve that is tabulated.
    shifted = "SHIFT" in table.header and np.nan_to_num(table.numbers(rdb.column("SHIFT"))).any()
    if not shifted and chosen.any() and not chosen[-1]:
        raise BadInput(
            f"it ends in line {table.lines[-1]}, before the curve's last starred point: "
            "download it again"
        )
    if shifted or chosen.sum() < 2:
        chosen[:] = True
    points: list[tuple[float, float]] = []
    for row in np.flatnonzero(chosen).tolist():
        point = float(stage[row]), float(discharge[row])
        last = points[-1] if points else (-math.inf, 0.0)
        if not (point[0] > last[0] and point[1] >= last[1]):
            raise BadInput(f"line {table.lines[row]}: stage and discharge must both rise")
        if point[1] == 0:
            points = [point]
        elif point[1] > last[1]:
            points.append(point)
    if len(points) < 2:
        raise BadInput("a rating table needs two points or more")
    return points


def _in_force_since(comments: str) -> datetime | None:
    """Return the start of the rating's last unbroken run of validity periods."""
    since, ended = None, None
    for begin, zone, end in _PERIOD.findall(comments):
        hours = ZONES.get(zone, int(zone[:3]) if re.match(r"[-+]\d\d", zone) else 0)
        start = _moment(begin) - timedelta(hours=hours)
        if ended is None or _moment(begin) - ended > timedelta(hours=1):
            since = start
        ended = _moment(end) if end.isdigit() else None
    return since


def _moment(digits: str) -> datetime:
    try:
        return datetime.strptime(digits, "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        raise BadInput(f"RATING_DATETIME {digits} is not a date: download it again") from None
