"""Which of a patient's days the two activity processors must judge, and when.

A chunk only marks its period as due. A timer then judges the due days from the signal store. What a
processor keeps under `days` in its state lets a day that has only grown go on from where it was.
"""

from collections.abc import Awaitable, Callable
from datetime import UTC, date, timedelta, tzinfo

from kps.care.activity.days import DAY, bounds, days_in, joined
from kps.common.timing import moment, periods_of, wake_within, woken
from ontology import Origin, time_zone
from sib import Changes, Chunk, Context

ZONES = "SELECT ?subject ?zone { ?subject a sib:Patient ; sib:timeZone ?zone }"
PACE = {"refresh_s": 15, "silence_s": 60}
Judge = Callable[[Context, date, bool], Awaitable[bool]]
"""Is told whether the stream has ended, and says whether the day's results are final."""


async def zone_changed(kp: Context, changes: Changes) -> None:
    kp.state["zone"] = changes.added[0]["zone"] if changes.added else None
    judge_all_again(kp)


def bounds_of(kp: Context, day: date) -> tuple[int, int]:
    return bounds(day, _zone(kp))


def mark_due(kp: Context, chunk: Chunk, reach: int) -> None:
    """A sample bears on the verdicts that are within `reach` of it."""
    state, last = kp.state, int(chunk.micros[-1])
    periods = [[start - reach, end + reach] for start, end in periods_of(chunk, DAY)]
    for key in ("covered", "due"):
        state[key] = joined([*state.get(key, ()), *periods])
    if last >= state.get("newest", last):
        state["newest"] = last
        state["heard"] = None if kp.origin is Origin.IMPORT else kp.now
    wake_within(kp, 0 if kp.origin is Origin.IMPORT else kp.parameters["refresh_s"])


def judge_all_again(kp: Context) -> None:
    if covered := kp.state.get("covered"):
        # In another zone, the samples may no longer reach into the days on either side.
        kp.state["due"] = [[start - DAY, end + DAY] for start, end in covered]
        kp.state["days"] = {}
        wake_within(kp, 0)


async def judge_due(kp: Context, timer: str, judge: Judge, *, days_kept: int) -> None:
    woken(kp, timer)
    state, silence = kp.state, timedelta(seconds=kp.parameters["silence_s"])
    ended = state["heard"] is None or kp.now - state["heard"] >= silence
    due, state["due"] = days_in(state["due"], _zone(kp)), []
    for day in due:
        if not await judge(kp, day, ended):
            start, end = bounds_of(kp, day)
            state["due"].append([start, start])
            final_at = moment(end) if ended else state["heard"] + silence
            wake_within(kp, (final_at - kp.now).total_seconds())
    state["days"] = dict(sorted(state["days"].items())[-days_kept:])


def _zone(kp: Context) -> tzinfo:
    return time_zone(kp.state["zone"]) if kp.state.get("zone") else UTC
