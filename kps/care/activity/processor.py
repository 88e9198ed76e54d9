"""Publishes each patient's intensity intervals and daily activity index."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import date
from typing import Any

from kps.care.activity.science.intensity import CONTEXT, Method
from kps.care.activity.science.progress import Interval, Levels, Progress
from kps.care.common import schedule
from kps.common.samples import fetch_samples
from kps.common.timing import SECOND, to_datetime
from ontology import SIB, Iri, Stream
from ontology.activity import ActivityInterval, DailyActivity, Intensity
from sib import BadInput, Changes, Chunk, Context, Processor


def _default_method(parameters: Mapping[str, Any]) -> Method:
    try:
        return Method(parameters["threshold"], parameters["filter"], parameters["window"])
    except ValueError as error:
        raise BadInput(str(error)) from None


processor = Processor(
    "activity",
    description="Intervals of low and medium-high activity, and the daily activity index.",
    parameters={**asdict(Method()), **schedule.TIMING_PARAMETERS},
    check=_default_method,
)


@processor.on_rows("SELECT ?subject ?threshold { ?subject sib:activityThreshold ?threshold }")
async def threshold_changed(kp: Context, changes: Changes) -> None:
    kp.state["threshold"] = float(changes.added[0]["threshold"]) if changes.added else None
    schedule.invalidate_all(kp)


processor.on_rows(schedule.ZONES)(schedule.zone_changed)


@processor.on_records(Stream, history=False, withdrawals=True, observed_property=SIB.ActivityLevel)
async def stream_changed(kp: Context, stream: Stream) -> None:
    if kp.withdrawn and stream.iri in kp.state.get("streams", ()):
        kp.state["streams"].remove(stream.iri)
        schedule.invalidate_all(kp)


@processor.on_samples(SIB.ActivityLevel)
async def sampled(kp: Context, stream: Stream, chunk: Chunk) -> None:
    state, times = kp.state, chunk.micros
    if stream.channels:
        raise BadInput("an activity level has one value a sample, and this stream has channels")
    if stream.iri not in state.get("streams", ()):
        state["streams"] = sorted([*state.get("streams", ()), str(stream.iri)])
    first, last = int(times[0]), int(times[-1])
    for day, kept in list(state.setdefault("days", {}).items()):
        if first <= kept["read_until"] and last + CONTEXT >= kept["start"]:
            del state["days"][day]
    schedule.mark_due(kp, chunk, CONTEXT)
    kp.defer_samples(stream.iri, 3 * kp.parameters["refresh_s"])


@processor.on_timer
async def judge_due_days(kp: Context, timer: str) -> None:
    await schedule.evaluate_due(kp, timer, _evaluate_day, days_kept=2)


async def _evaluate_day(kp: Context, day: date, ended: bool) -> bool:
    """Publish a day's intervals and index. Return whether they are final."""
    method = _default_method(kp.parameters)
    if kp.state.get("threshold") is not None:
        method = replace(method, threshold=kp.state["threshold"])
    start, end = schedule.bounds_of(kp, day)
    kept = kp.state["days"].get(day.isoformat())
    progress = Progress(**kept["progress"]) if kept else Progress.over(start, end)
    # Read no further than the newest sample delivered: later ones will have their own events.
    read_until = min(kp.state["newest"], end + CONTEXT)
    levels = await _levels(kp, progress.context, read_until)
    complete = read_until == end + CONTEXT
    intervals = progress.advance(levels, method, to_the_end=complete)
    settled, shown = asdict(progress), progress
    if ended and not complete:
        # The stream may resume, so finish on a copy and store the unfinished progress.
        shown = replace(progress)
        intervals = intervals[: len(intervals) - bool(progress.running)]
        intervals += shown.advance(levels, method, to_the_end=True)
    results = [_interval(kp, each, method, each == shown.running) for each in intervals]
    if kept:
        kp.withdraw(*sorted(set(kept["unsettled"]) - {kp.publish(each).iri for each in results}))
    else:
        await kp.replace(ActivityInterval, results, to_datetime(start), to_datetime(end))
    final = complete or (ended and (kp.now >= to_datetime(end) or not shown.monitored))
    _publish_day(kp, day, shown, method, provisional=not final)
    kp.state["days"][day.isoformat()] = {
        "start": start,
        "read_until": read_until,
        "progress": settled,
        "unsettled": [str(r.iri) for r in results if r.start >= to_datetime(progress.frontier)],
    }
    return final


async def _levels(kp: Context, first: int, last: int) -> Levels:
    chunks = [
        await fetch_samples(kp.client, stream, to_datetime(first), to_datetime(last + 1))
        for stream in kp.state["streams"]
    ]
    return Levels.of({chunk.stream: (chunk.micros, chunk.values) for chunk in chunks})


def _interval(kp: Context, interval: Interval, method: Method, running: bool) -> ActivityInterval:
    return ActivityInterval(
        subject=kp.subject,
        processor=kp.processor,
        start=to_datetime(interval.start),
        end=to_datetime(interval.end),
        intensity=Intensity.MEDIUM_HIGH if interval.high else Intensity.LOW,
        derived_from=tuple(map(Iri, interval.streams)),
        parameters=asdict(method),
        provisional=running or None,
    )


def _publish_day(
    kp: Context, day: date, progress: Progress, method: Method, *, provisional: bool
) -> None:
    start, end = schedule.bounds_of(kp, day)
    result = DailyActivity(
        subject=kp.subject,
        processor=kp.processor,
        day=day,
        start=to_datetime(start),
        end=to_datetime(end),
        active_s=progress.active / SECOND,
        monitored_s=progress.monitored / SECOND,
        index=round(progress.active / max(1, progress.monitored), 6),
        derived_from=tuple(map(Iri, progress.streams)),
        parameters=asdict(method),
        provisional=provisional or None,
    )
    if progress.monitored:
        kp.publish(result)
    else:
        kp.withdraw(result.iri)
