"""What processors share to follow a correction of their readings.

A withdrawn observation or stream is an event with `kp.withdrawn`, and withdrawn samples are a chunk
of missing values. Readings that another subject had are an import, with a `Reattribution`.
"""

from dataclasses import replace
from datetime import timedelta

from kps.common.timing import SECOND, micros_of
from ontology import Alarm
from ontology.devices import Reattribution
from sib import Context

STILL_HOLDS = timedelta(days=1)
"""An episode with no reading for this long is history, and a correction pages nobody for it."""
_DELAYED_S = 300


def enter_in_error(kp: Context, alarm: Alarm) -> None:
    """Ends an alarm that should not have been raised. It stays on record, as people saw it."""
    kp.publish(replace(alarm, end=alarm.end or max(kp.now, alarm.start), entered_in_error=True))


def note_received(kp: Context, moved: Reattribution) -> None:
    """Remembers the periods whose readings may page, though they come as an import."""
    if moved.may_page:
        oldest = micros_of(kp.now - STILL_HOLDS)
        periods = [*kp.state.get("received", ()), [micros_of(moved.start), micros_of(moved.end)]]
        kp.state["received"] = [period for period in periods if period[1] >= oldest][-100:]


def may_page(kp: Context, first: int, last: int) -> bool:
    """Whether such readings lie in the period."""
    oldest = micros_of(kp.now - STILL_HOLDS)
    return any(a <= last and max(first, oldest) <= b for a, b in kp.state.get("received", ()))


def delay_s(kp: Context, taken: int) -> int:
    """How late a reading has reached this subject, or 0 if not enough to mention."""
    late_s = (micros_of(kp.now) - taken) // SECOND
    return late_s if late_s >= _DELAYED_S else 0


def delay_notice(seconds: int) -> str:
    """The end of a delayed alarm's message."""
    lasted = f"{seconds / 3600:.0f} h" if seconds >= 7200 else f"{seconds / 60:.0f} min"
    return f" Delayed: the reading arrived {lasted} after it was taken." if seconds else ""
