"""Schedules the evaluation of a patient's days for the activity and movement processors.

A chunk only marks its period as due. A timer then evaluates the due days from the signal store. The
progress under `days` in the state lets a day resume when samples were only appended.
"""

from collections.abc import Awaitable, Callable
from datetime import UTC, date, timedelta, tzinfo

from kps.care.common.days import DAY, day_bounds, days_in, merge_by_day
from kps.common.samples import periods_of
from kps.common.timers import mark_fired, schedule_within
from kps.common.timing import to_datetime
from ontology import Origin, time_zone
from sib import Changes, Chunk, Context

ZONES = "SELECT ?subject ?zone { ?subject a sib:Patient ; sib:timeZone ?zone }"
TIMING_PARAMETERS = {"refresh_s": 15, "silence_s": 60}
DayEvaluator = Callable[[Context, date, bool], Awaitable[bool]]
"""Takes a day and whether the stream has ended. Returns whether the day's results are final."""


async def zone_changed(kp: Context, changes: Changes) -> None:
    kp.state["zone"] = changes.added[0]["zone"] if changes.added else None
    invalidate_all(kp)


def bounds_of(kp: Context, day: date) -> tuple[int, int]:
    return day_bounds(day, _zone(kp))


def mark_due(kp: Context, chunk: Chunk, reach: int) -> None:
    """Mark the chunk's period as due, widened by `reach` on both sides."""
    state, last = kp.state, int(chunk.micros[-1])
    periods = [[start - reach, end + reach] for start, end in periods_of(chunk, DAY)]
    for key in ("covered", "due"):
        state[key] = merge_by_day([*state.get(key, ()), *periods])
    if last >= state.get("newest", last):
        state["newest"] = last
        state["heard"] = None if kp.origin is Origin.IMPORT else kp.now
    schedule_within(kp, 0 if kp.origin is Origin.IMPORT else kp.parameters["refresh_s"])


def invalidate_all(kp: Context) -> None:
    """Mark every day that has samples as due, and discard the stored progress."""
    if covered := kp.state.get("covered"):
        # In another zone, the samples may no longer reach into the days on either side.
        kp.state["due"] = [[start - DAY, end + DAY] for start, end in covered]
        kp.state["days"] = {}
        schedule_within(kp, 0)


async def evaluate_due(kp: Context, timer: str, evaluate: DayEvaluator, *, days_kept: int) -> None:
    """Evaluate the due days, and schedule another pass for those that are not final."""
    mark_fired(kp, timer)
    state, silence = kp.state, timedelta(seconds=kp.parameters["silence_s"])
    ended = state["heard"] is None or kp.now - state["heard"] >= silence
    due, state["due"] = days_in(state["due"], _zone(kp)), []
    for day in due:
        if not await evaluate(kp, day, ended):
            start, end = bounds_of(kp, day)
            state["due"].append([start, start])
            final_at = to_datetime(end) if ended else state["heard"] + silence
            schedule_within(kp, (final_at - kp.now).total_seconds())
    state["days"] = dict(sorted(state["days"].items())[-days_kept:])


def _zone(kp: Context) -> tzinfo:
    return time_zone(kp.state["zone"]) if kp.state.get("zone") else UTC
