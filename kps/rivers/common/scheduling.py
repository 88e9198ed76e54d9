"""Tracks the period that a river processor must recompute, and debounces its timer."""

from collections.abc import Mapping
from typing import Any

from kps.common.timers import mark_fired, schedule_within
from ontology import Origin
from sib import BadInput, Context

_TIMER = "due"


def check_positive(parameters: Mapping[str, Any]) -> None:
    for name, value in parameters.items():
        if not 0 < value <= 1e7:
            raise BadInput(f"the parameter {name} must be above 0 and at most 10000000")


def mark_due(kp: Context, first: int, last: int) -> None:
    """Mark new samples from `first` to `last` as due."""
    known = kp.state.get("known", (first, last))
    kp.state["known"] = [min(known[0], first), max(known[1], last)]
    invalidate(kp, first, last, kp.parameters["refresh_s"] if kp.origin is Origin.LIVE else 0)


def invalidate(kp: Context, first: int = -(2**62), last: int = 2**62, wait_s: float = 0) -> None:
    """Mark the known samples in a period, by default all, as due again."""
    if "known" not in kp.state:
        return
    first, last = max(first, kp.state["known"][0]), min(last, kp.state["known"][1])
    if first <= last:
        due = kp.state.get("due", (first, last))
        kp.state["due"] = [min(due[0], first), max(due[1], last)]
        schedule_within(kp, wait_s, _TIMER)


def take_due(kp: Context) -> tuple[int, int]:
    mark_fired(kp, _TIMER)
    first, last = kp.state.pop("due")
    return first, last
