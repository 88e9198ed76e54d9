"""Turns each patient's raw acceleration into bouts, their daily totals, and an activity level."""

import asyncio
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kps.care.activity import schedule
from kps.care.activity.bouts import ACTIVITIES, LYING_DEG, bouts_of, first_up, recognise
from kps.care.activity.gait import CONTEXT_S, Seconds, seconds_of
from kps.care.activity.sensors import LOWEST_HZ, has_three_axes, patients_streams, site_of
from kps.common.timing import SECOND, moment, replace_samples, slices, stored
from ontology import SIB, Iri, Stream
from ontology.activity import Activity, ActivityBout, DailyBouts
from sib import Chunk, Context, Processor

_CONTEXT = CONTEXT_S * SECOND
_SLICE_S = 1800
_LEVEL_LAG_S = 3
"""Leaves time for a device's own activity level to arrive, which then counts instead."""

processor = Processor(
    "movement",
    description="Bouts of lying, keeping still, walking and running, from a trunk accelerometer.",
    parameters=schedule.PACE,
)


@dataclass
class _Progress:
    """What is final of one day: all before the second `frontier`."""

    frontier: int
    walked: dict[str, NDArray[np.float64]]
    """By stream: see `recognise`."""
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
        schedule.judge_all_again(kp)


@processor.on_samples(patients_streams(SIB.Acceleration))
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    too_slow = (stream.rate_hz or LOWEST_HZ) < LOWEST_HZ
    if too_slow or not has_three_axes(stream) or site_of(stream.name) != "trunk":
        return
    state, (first, last) = kp.state, chunk.micros[[0, -1]].tolist()
    state.setdefault("sensors", {})[str(stream.iri)] = [stream.device, stream.name]
    blanks = first <= state.get("newest", first - 1) and np.isnan(chunk.values).all()
    # Levels run ahead of the frontier, and must leave with the samples that they came from.
    for kept in state.setdefault("days", {}).values():
        settled = kept["progress"]["frontier"] + (2 * CONTEXT_S if blanks else CONTEXT_S // 2)
        if first < settled * SECOND:
            kept["stale"] |= last + _CONTEXT >= kept["start"]
    schedule.mark_due(kp, chunk, _CONTEXT)


@processor.on_timer
async def judge_due_days(kp: Context, timer: str) -> None:
    await schedule.judge_due(kp, timer, _judge, days_kept=3)


async def _judge(kp: Context, day: date, ended: bool) -> bool:
    """Says whether the day's results are final."""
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
        # The last seconds are shown at once, and judged again when more has come.
        shown = replace(progress, walked=dict(progress.walked))
        await _advance(kp, shown, bouts, min(end, newest), newest - _LEVEL_LAG_S * (not ended))
        progress.levels_until = shown.levels_until
        known = kept["known"] if kept and not fresh else []
        learnt = {
            s: up[:1] for s, up in shown.walked.items() if len(up) and s not in [*ups, *known]
        }
        if not learnt:
            break
        # A first walk says which of the day's earlier rests were lying.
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
    await kp.replace(ActivityBout, results, moment(since * SECOND), moment(end * SECOND))
    final = complete or (ended and (kp.now >= moment(end * SECOND) or not any(shown.totals)))
    _publish_day(kp, day, shown, provisional=not final)
    return final


async def _advance(
    kp: Context, progress: _Progress, bouts: list[list[Any]], until: int, levels_until: int
) -> None:
    """Moves the frontier to `until`, and adds to `bouts`."""
    for first, stop in slices(progress.frontier, until, _SLICE_S):
        covered = any(a < stop * SECOND and b > first * SECOND for a, b in kp.state["covered"])
        codes, sources = np.full(stop - first, -1), np.full(stop - first, "", object)
        # Where two sensors ran at once the first is heard, so that no second counts twice.
        for stream in sorted(kp.state["sensors"], reverse=True) if covered else ():
            seconds = await _seconds(kp, stream, first, stop)
            walked = progress.walked.get(stream, first_up(seconds))
            found, walked = recognise(seconds, walked)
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


async def _seconds(kp: Context, stream: str, first: int, stop: int) -> Seconds:
    """Without those in which the device says that it was not worn."""
    since, until = moment(first * SECOND - _CONTEXT), moment(stop * SECOND + _CONTEXT)
    chunk = await stored(kp.client, stream, since, until)
    seconds = await asyncio.to_thread(seconds_of, chunk.micros, chunk.values.reshape(-1, 3))
    seconds = seconds.where((seconds.starts >= first) & (seconds.starts < stop))
    if len(seconds.starts):
        worn = await _reported(kp, stream, SIB.Worn, seconds)
        seconds = seconds.where(~np.isin(seconds.starts, worn.micros[worn.values == 0] // SECOND))
    return seconds


async def _reported(kp: Context, stream: str, observed: Iri, seconds: Seconds) -> Chunk:
    """What the same device itself says around those seconds."""
    device = kp.state["sensors"][stream][0]
    own = Stream(subject=kp.subject, observed_property=observed, device=device and Iri(device))
    first, last = seconds.starts[[0, -1]].tolist()
    return await stored(
        kp.client, own.iri, moment((first - 3) * SECOND), moment((last + 4) * SECOND)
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


async def _publish_level(kp: Context, stream: str, seconds: Seconds, first: int, stop: int) -> None:
    """For the seconds in which the device reports none."""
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
        start=moment(start * SECOND),
        end=moment(end * SECOND),
        activity=Activity(activity),
        derived_from=tuple(map(Iri, streams)),
        parameters={"lying_deg": LYING_DEG},
        provisional=provisional or None,
    )


def _publish_day(kp: Context, day: date, progress: _Progress, *, provisional: bool) -> None:
    start, end = map(moment, schedule.bounds_of(kp, day))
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
