"""Publishes each station's daily means and extremes."""

from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from kps.common.timing import SECOND, to_datetime, to_micros
from kps.rivers.common import scheduling
from kps.rivers.common.curves import curve_periods
from kps.rivers.common.readings import (
    discharge_stream,
    fetch_table,
    kept_since,
    working_stream,
    zone_of,
)
from kps.rivers.science.stage_quality import Series
from kps.rivers.yearbook.science import Day, daily
from ontology import Stream
from ontology.rivers import DailyFlow, RatingCurve
from sib import Changes, Chunk, Context, Processor

processor = Processor(
    "yearbook",
    description="Each day's mean, least and peak discharge.",
    parameters={"gap_s": 86_400, "refresh_s": 10},
    check=scheduling.check_positive,
)
_DAYS_A_WRITE = 500
"""Limits each write, so that years of history do not block the broker and delay an alarm."""


@processor.on_samples(
    """SELECT ?stream { GRAPH ?g {
        ?stream prov:wasAttributedTo <urn:sibilla:Processor:discharge> ;
            sib:channels ?channels } }"""
)
async def converted(kp: Context, _: Stream, chunk: Chunk) -> None:
    gap = round(kp.parameters["gap_s"] * SECOND)
    scheduling.mark_due(kp, int(chunk.micros[0]) - gap, int(chunk.micros[-1]) + gap)


@processor.on_rows("SELECT ?subject ?zone { ?subject a sib:Station ; sib:timeZone ?zone }")
async def zone_changed(kp: Context, _: Changes) -> None:
    scheduling.invalidate(kp)


@processor.on_timer
async def sum_up(kp: Context, _: str) -> None:
    (first, last), zone = scheduling.take_due(kp), await zone_of(kp.client, kp.subject)
    earliest, latest = (to_datetime(each).astimezone(zone).date() for each in (first, last))
    count = min((latest - earliest).days + 1, _DAYS_A_WRITE)
    days = [latest + timedelta(days=step) for step in range(1 - count, 2)]
    midnights = [datetime.combine(day, time(), zone) for day in days]
    flows = await _preserve_first_retained_day(kp, await _flows(kp, midnights))
    await kp.replace(DailyFlow, flows, midnights[0], midnights[-1])
    if days[0] > earliest:
        # Only a timer that is not yet due gets a write of its own.
        wait_s = (await kp.client.now() - kp.now).total_seconds() + 0.01
        scheduling.invalidate(kp, first, to_micros(midnights[0]) - 1, wait_s)


async def _preserve_first_retained_day(kp: Context, flows: list[DailyFlow]) -> list[DailyFlow]:
    """Keep the first retained day's stored result, which used a reading that has since expired."""
    kept = await kept_since(kp.client, kp.subject)
    if kept is None or all(each.start != kept for each in flows):
        return flows
    where = {"subject": kp.subject, "processor": kp.processor}
    stored = await kp.records(DailyFlow, kept, kept + timedelta(hours=1), **where)
    return [
        next((old for old in stored if old.day == new.day and old.coverage > new.coverage), new)
        for new in flows
    ]


async def _flows(kp: Context, midnights: list[datetime]) -> list[DailyFlow]:
    bounds, gap = np.array(list(map(to_micros, midnights))), round(kp.parameters["gap_s"] * SECOND)
    working, converted = working_stream(kp.subject), discharge_stream(kp.subject)
    period = int(bounds[0]) - gap, int(bounds[-1]) + gap + 1
    (times, stage), (flow_times, flow) = [
        await fetch_table(kp.client, stream, *period) for stream in (working, converted)
    ]
    terms = curve_periods(await kp.client.records(RatingCurve, subject=kp.subject))
    columns = zip(
        midnights,
        midnights[1:],
        *(daily(Series(times, column), bounds, gap) for column in stage.T),
        *(daily(Series(flow_times, flow[:, column]), bounds, gap) for column in (0, 3)),
        strict=False,
    )
    found = []
    for start, end, level, validated, discharge, extrapolated in columns:
        if level is None:
            continue
        curves = [t.iri for t in terms if t.start < end and (t.end is None or t.end > start)]
        flags = {
            "extrapolated": extrapolated and extrapolated.maximum > 0,
            "validated": validated.minimum == 1,
        }
        found.append(
            DailyFlow(
                subject=kp.subject,
                processor=kp.processor,
                day=start.date(),
                start=start,
                coverage=round((discharge or level).coverage, 4),
                mean_stage=round(level.mean, 4),
                flags=tuple(name for name, holds in flags.items() if holds),
                derived_from=(converted.iri, *curves) if discharge else (working.iri,),
                parameters={"gap_s": kp.parameters["gap_s"]},
                provisional=end > kp.now or None,
                **_discharge(discharge),
            )
        )
    return found


def _discharge(day: Day | None) -> dict[str, Any]:
    if day is None:
        return {}
    values = {name: float(f"{getattr(day, name):.6g}") for name in ("mean", "minimum", "maximum")}
    return {
        **values,
        "minimum_at": to_datetime(day.minimum_at),
        "maximum_at": to_datetime(day.maximum_at),
    }
