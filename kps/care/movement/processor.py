"""Turns each patient's raw acceleration into bouts, their daily totals, and an activity level."""

import asyncio
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kps.care.common import schedule
from kps.care.common.sensors import LOWEST_HZ, has_three_axes, patient_streams_query, site_of
from kps.care.movement.science.bouts import (
    ACTIVITIES,
    LYING_DEG,
    bouts_of,
    classify,
    initial_upright,
)
from kps.care.movement.science.gait import CONTEXT_S, SecondFeatures, extract_features
from kps.common.samples import fetch_samples, replace_samples
from kps.common.timing import SECOND, slices, to_datetime
from ontology import SIB, Iri, Stream
from ontology.activity import Activity, ActivityBout, DailyBouts
from sib import Chunk, Context, Processor

_CONTEXT = CONTEXT_S * SECOND
_SLICE_S = 1800
_LEVEL_LAG_S = 3
"""The wait for a device's own activity level, which takes precedence."""

processor = Processor(
    "movement",
    description="Bouts of lying, keeping still, walking and running, from a trunk accelerometer.",
    parameters=schedule.TIMING_PARAMETERS,
)


@dataclass
class _Progress:
    """The final results of one day, up to the second `frontier`."""

    frontier: int
    walked: dict[str, NDArray[np.float64]]
    """The recent upright directions of each stream: see `classify`."""
    totals: list[int] = field(default_factory=lambda: [0] * len(ACTIVITIES))
    latest: list[Any] | None = None
    """The bout that reaches the frontier: its start, end, activity and streams."""
    streams: list[str] = field(default_factory=list)
    levels_until: int = 0


processor.on_rows(schedule.ZONES)(schedule.zone_changed)


@processor.on_records(Stream, history=False, withdrawals=True, observed_property=SIB.Acceleration)
async def stream_changed(kp: Context, stream: Stream) -> None:
    if kp.withdrawn and stream.iri in kp.state.get("sensors", ()):
        kp.withdraw(_level_stream(kp, stream.iri).iri)
        del kp.state["sensors"][stream.iri]
        schedule.invalidate_all(kp)


@processor.on_samples(patient_streams_query(SIB.Acceleration))
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    too_slow = (stream.rate_hz or LOWEST_HZ) < LOWEST_HZ
    if too_slow or not has_three_axes(stream) or site_of(stream.name) != "trunk":
        return
    state, (first, last) = kp.state, chunk.micros[[0, -1]].tolist()
    state.setdefault("sensors", {})[str(stream.iri)] = [stream.device, stream.name]
    blanks = first <= state.get("newest", first - 1) and np.isnan(chunk.values).all()
    # Levels are published past the frontier, so withdrawn samples there invalidate the day too.
    for kept in state.setdefault("days", {}).values():
        settled = kept["progress"]["frontier"] + (2 * CONTEXT_S if blanks else CONTEXT_S // 2)
        if first < settled * SECOND:
            kept["stale"] |= last + _CONTEXT >= kept["start"]
    schedule.mark_due(kp, chunk, _CONTEXT)


@processor.on_timer
async def judge_due_days(kp: Context, timer: str) -> None:
    await schedule.evaluate_due(kp, timer, _evaluate_day, days_kept=3)


async def _evaluate_day(kp: Context, day: date, ended: bool) -> bool:
    """Publish a day's bouts and totals. Return whether they are final."""
    start, end = (edge // SECOND for edge in schedule.bounds_of(kp, day))
    days, newest = kp.state["days"], kp.state["newest"] // SECOND + 1
    kept = days.get(day.isoformat())
    earlier = [days[key]["progress"]["walked"] for key in sorted(days) if key < day.isoformat()]
    ups = dict(earlier[-1]) if earlier else {}
    fresh = not kept or kept["stale"]
    progress = _Progress(start, dict(ups)) if fresh else _Progress(**kept["progress"])
    while True:
        since = progress.latest[0] if progress.latest else progress.frontier
        bouts = [list(progress.latest)] if progress.latest else []
        await _advance(kp, progress, bouts, min(end, newest - CONTEXT_S), newest)
        # Publish the last seconds provisionally, and evaluate them again with more samples.
        shown = replace(progress, walked=dict(progress.walked))
        await _advance(kp, shown, bouts, min(end, newest), newest - _LEVEL_LAG_S * (not ended))
        progress.levels_until = shown.levels_until
        known = kept["known"] if kept and not fresh else []
        learnt = {
            s: up[:1] for s, up in shown.walked.items() if len(up) and s not in [*ups, *known]
        }
        if not learnt:
            break
        # The first walk shows which way is up, so classify the day's earlier rests again.
        ups |= learnt
        progress = _Progress(start, shown.walked | ups, levels_until=progress.levels_until)
    days[day.isoformat()] = {
        "start": start * SECOND,
        "stale": False,
        "known": sorted({*ups, *known}),
        "progress": asdict(progress),
    }
    complete = progress.frontier == end
    settled = end if complete or ended else progress.frontier - 1
    results = [_bout(kp, *each, provisional=each[1] > settled) for each in bouts]
    await kp.replace(ActivityBout, results, to_datetime(since * SECOND), to_datetime(end * SECOND))
    final = complete or (ended and (kp.now >= to_datetime(end * SECOND) or not any(shown.totals)))
    _publish_day(kp, day, shown, provisional=not final)
    return final


async def _advance(
    kp: Context, progress: _Progress, bouts: list[list[Any]], until: int, levels_until: int
) -> None:
    """Move the frontier to `until`, and append the new bouts to `bouts`."""
    for first, stop in slices(progress.frontier, until, _SLICE_S):
        covered = any(a < stop * SECOND and b > first * SECOND for a, b in kp.state["covered"])
        codes, sources = np.full(stop - first, -1), np.full(stop - first, "", object)
        # Where two sensors overlap the first wins, so that no second counts twice.
        for stream in sorted(kp.state["sensors"], reverse=True) if covered else ():
            seconds = await _fetch_features(kp, stream, first, stop)
            walked = progress.walked.get(stream, initial_upright(seconds))
            found, walked = classify(seconds, walked)
            progress.walked |= {stream: walked} if len(walked) else {}
            codes[seconds.starts - first], sources[seconds.starts - first] = found, stream
            new = max(first, progress.levels_until), min(stop, levels_until)
            await _publish_level(kp, stream, seconds, *new)
        heard = np.flatnonzero(codes >= 0)
        for start, end, activity in bouts_of(heard + first, codes[heard]):
            streams = set(sources[start - first : end - first].tolist())
            progress.streams = sorted({*progress.streams, *streams})
            if bouts and bouts[-1][1:3] == [start, activity.value]:
                start, _, _, earlier = bouts.pop()
                streams.update(earlier)
            bouts.append([start, end, activity.value, sorted(streams)])
        counts = np.bincount(codes[heard], minlength=len(ACTIVITIES))
        progress.totals = (counts + progress.totals).tolist()
        progress.frontier, progress.latest = stop, bouts[-1] if bouts else None
        progress.levels_until = max(progress.levels_until, min(stop, levels_until))


async def _fetch_features(kp: Context, stream: str, first: int, stop: int) -> SecondFeatures:
    """Fetch per-second features, except where the device reports that it was not worn."""
    since, until = to_datetime(first * SECOND - _CONTEXT), to_datetime(stop * SECOND + _CONTEXT)
    chunk = await fetch_samples(kp.client, stream, since, until)
    seconds = await asyncio.to_thread(extract_features, chunk.micros, chunk.values.reshape(-1, 3))
    seconds = seconds.where((seconds.starts >= first) & (seconds.starts < stop))
    if len(seconds.starts):
        worn = await _reported(kp, stream, SIB.Worn, seconds)
        seconds = seconds.where(~np.isin(seconds.starts, worn.micros[worn.values == 0] // SECOND))
    return seconds


async def _reported(kp: Context, stream: str, observed: Iri, seconds: SecondFeatures) -> Chunk:
    """Fetch the same device's own stream of `observed` around those seconds."""
    device = kp.state["sensors"][stream][0]
    own = Stream(subject=kp.subject, observed_property=observed, device=device and Iri(device))
    first, last = seconds.starts[[0, -1]].tolist()
    return await fetch_samples(
        kp.client, own.iri, to_datetime((first - 3) * SECOND), to_datetime((last + 4) * SECOND)
    )


def _level_stream(kp: Context, stream: str) -> Stream:
    device, name = kp.state["sensors"][stream]
    return Stream(
        subject=kp.subject,
        observed_property=SIB.ActivityLevel,
        device=device and Iri(device),
        processor=kp.processor,
        name=name,
        rate_hz=1.0,
        derived_from=(Iri(stream),),
    )


async def _publish_level(
    kp: Context, stream: str, seconds: SecondFeatures, first: int, stop: int
) -> None:
    """Publish a computed activity level for the seconds in which the device reports none."""
    if first >= stop:
        return
    seconds = seconds.where((seconds.starts >= first) & (seconds.starts < stop))
    if len(seconds.starts):
        reported = (await _reported(kp, stream, SIB.ActivityLevel, seconds)).micros // SECOND
        before, after = reported.searchsorted([seconds.starts - 2, seconds.starts + 3])
        seconds = seconds.where(before == after)
    levels = seconds.starts * SECOND, seconds.vmu
    await replace_samples(kp, _level_stream(kp, stream), *levels, first * SECOND, stop * SECOND)


def _bout(
    kp: Context, start: int, end: int, activity: str, streams: list[str], *, provisional: bool
) -> ActivityBout:
    return ActivityBout(
        subject=kp.subject,
        start=to_datetime(start * SECOND),
        end=to_datetime(end * SECOND),
        activity=Activity(activity),
        derived_from=tuple(map(Iri, streams)),
        parameters={"lying_deg": LYING_DEG},
        provisional=provisional or None,
    )


def _publish_day(kp: Context, day: date, progress: _Progress, *, provisional: bool) -> None:
    start, end = map(to_datetime, schedule.bounds_of(kp, day))
    totals = dict(zip(ACTIVITIES, map(float, progress.totals), strict=True))
    result = DailyBouts(
        subject=kp.subject,
        processor=kp.processor,
        day=day,
        start=start,
        end=end,
        lying_s=totals[Activity.LYING],
        still_s=totals[Activity.STILL],
        walking_s=totals[Activity.WALKING],
        running_s=totals[Activity.RUNNING],
        derived_from=tuple(map(Iri, progress.streams)),
        parameters={"lying_deg": LYING_DEG},
        provisional=provisional or None,
    )
    if any(progress.totals):
        kp.publish(result)
    else:
        kp.withdraw(result.iri)
