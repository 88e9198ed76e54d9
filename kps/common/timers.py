"""Timer helpers for processors that defer their work."""

import time
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # an analysis need not wait for the client to load
    from sib import Context

_RECONNECT_S = 120
_OVERDUE = timedelta(seconds=5)
_STARTED = time.monotonic()


def schedule_within(kp: "Context", seconds: float, timer: str = "judge") -> None:
    """Set a timer, unless it is set for sooner. Its handler must call `mark_fired`."""
    wake, pending = kp.now + timedelta(seconds=seconds), kp.state.setdefault("timers", {})
    if timer not in pending or wake < pending[timer]:
        pending[timer] = wake
        kp.set_timer(timer, wake)


def mark_fired(kp: "Context", timer: str) -> None:
    """Record that a timer has fired, so that `schedule_within` can set it again."""
    kp.state.get("timers", {}).pop(timer, None)


async def outage_grace_until(kp: "Context", silence_s: float) -> datetime | None:
    """Return when to check a silence again if an outage may explain it, or else None.

    An overdue timer or a recent start indicates an outage. Devices then get two minutes, or
    `silence_s` if that is less, to reconnect.
    """
    now = await kp.client.now()
    up_s = 0 if now - kp.now > _OVERDUE else time.monotonic() - _STARTED
    due = now + timedelta(seconds=min(_RECONNECT_S, silence_s) - up_s)
    return due if due > now else None
