"""A station's yearbook as CSV."""

import csv
import io
from datetime import date, datetime, tzinfo
from itertools import pairwise

import numpy as np

from kps.rivers.common.readings import zone_of
from ontology.rivers import DailyFlow
from sib import BadInput, Client

_COLUMNS = (
    *("station", "day", "mean stage (m)", "mean (m3/s)", "minimum (m3/s)", "minimum at"),
    *("maximum (m3/s)", "maximum at", "coverage", "extrapolated", "validated"),
)


async def yearbook(sib: Client, subject: str, year: int) -> str:
    """Return a CSV with a row for each known day, each month and the year."""
    if not 1801 <= year <= 2198:
        raise BadInput(f"{year} is not a year from 1801 to 2198")
    zone = await zone_of(sib, subject)
    since, until = (datetime(each, 1, 1, tzinfo=zone) for each in (year, year + 1))
    days = await sib.records(DailyFlow, subject=subject, since=since, until=until)
    if not days:
        raise BadInput(
            f"the station {subject!r} has no stages in {year}: import them, or wait some 15 s"
        )
    firsts = [*(date(year, month, 1) for month in range(1, 13)), date(year + 1, 1, 1)]
    periods = [(day.day.isoformat(), [day], 1) for day in days]
    periods += [
        (f"{first:%Y-%m}", [day for day in days if first <= day.day < end], (end - first).days)
        for first, end in pairwise(firsts)
    ]
    periods.append((str(year), days, (firsts[-1] - firsts[0]).days))
    # A spreadsheet would take such an id for a formula.
    station = f"'{subject}" if subject.startswith(tuple("=+-@")) else subject
    text = io.StringIO()
    rows = [[station, name, *_row(own, length, zone)] for name, own, length in periods if own]
    csv.writer(text).writerows([_COLUMNS, *rows])
    return text.getvalue()


def _row(days: list[DailyFlow], length: int, zone: tzinfo) -> list[object]:
    def mean(name: str, of: list[DailyFlow]) -> str:
        weights = [max(day.coverage, 1e-9) for day in of]
        value = np.average([getattr(day, name) for day in of], weights=weights)
        return f"{value:.3f}" if name == "mean_stage" else f"{value:.6g}"

    def local(at: datetime | None) -> str:
        return at.astimezone(zone).isoformat(timespec="minutes") if at else ""

    flows: list[object] = [""] * 5
    if rated := [day for day in days if day.mean is not None]:
        low = min(rated, key=lambda day: day.minimum or 0)
        high = max(rated, key=lambda day: day.maximum or 0)
        flows = [mean("mean", rated), low.minimum, local(low.minimum_at)]
        flows += [high.maximum, local(high.maximum_at)]
    return [
        mean("mean_stage", days),
        *flows,
        round(sum(day.coverage for day in rated or days) / length, 3),
        "yes" if any("extrapolated" in day.flags for day in days) else "no",
        "yes" if all("validated" in day.flags for day in days) else "no",
    ]
