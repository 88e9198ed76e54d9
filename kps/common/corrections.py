"""Helpers for processors that must react to corrected readings.

A withdrawn observation or stream is an event with `kp.withdrawn`, and withdrawn samples are a chunk
of missing values. Readings that another subject had are an import, with a `Reattribution`.
"""

from dataclasses import replace
from datetime import timedelta

from kps.common.timing import SECOND, to_micros
from ontology import Alarm
from ontology.devices import Reattribution
from sib import Context

PAGING_WINDOW = timedelta(days=1)
"""A correction pages nobody for an episode with no reading in this long."""
_DELAYED_S = 300


def enter_in_error(kp: Context, alarm: Alarm) -> None:
    """End an alarm that should not have been raised. It stays on record, since people saw it."""
    kp.publish(replace(alarm, end=alarm.end or max(kp.now, alarm.start), entered_in_error=True))


def record_reattribution(kp: Context, moved: Reattribution) -> None:
    """Remember a reattributed period whose readings may page, although they are imported."""
    if moved.may_page:
        oldest = to_micros(kp.now - PAGING_WINDOW)
        periods = [*kp.state.get("received", ()), [to_micros(moved.start), to_micros(moved.end)]]
        kp.state["received"] = [period for period in periods if period[1] >= oldest][-100:]


def may_page(kp: Context, first: int, last: int) -> bool:
    """Return whether the period overlaps recent reattributed readings that may page."""
    oldest = to_micros(kp.now - PAGING_WINDOW)
    return any(a <= last and max(first, oldest) <= b for a, b in kp.state.get("received", ()))


def delay_s(kp: Context, taken: int) -> int:
    """Return how many seconds late a reading arrived, or 0 if under five minutes."""
    late_s = (to_micros(kp.now) - taken) // SECOND
    return late_s if late_s >= _DELAYED_S else 0


def delay_notice(seconds: int) -> str:
    """Return the sentence to append to a delayed alarm's message."""
    lasted = f"{seconds / 3600:.0f} h" if seconds >= 7200 else f"{seconds / 60:.0f} min"
    return f" Delayed: the reading arrived {lasted} after it was taken." if seconds else ""
