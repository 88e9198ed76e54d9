"""Lets a processor note what has changed, and work on it once things are quiet."""

from collections.abc import Mapping
from typing import Any

from kps.common.timing import wake_within, woken
from ontology import Origin
from sib import BadInput, Context

_TIMER = "due"


def check_positive(parameters: Mapping[str, Any]) -> None:
    for name, value in parameters.items():
        if not 0 < value <= 1e7:
            raise BadInput(f"the parameter {name} must be above 0 and at most 10000000")


def mark(kp: Context, first: int, last: int) -> None:
    """There are samples from `first` to `last` that must be looked at."""
    known = kp.state.get("known", (first, last))
    kp.state["known"] = [min(known[0], first), max(known[1], last)]
    mark_again(kp, first, last, kp.parameters["refresh_s"] if kp.origin is Origin.LIVE else 0)


def mark_again(kp: Context, first: int = -(2**62), last: int = 2**62, wait_s: float = 0) -> None:
    """Whatever samples there are in the period must be looked at again."""
    if "known" not in kp.state:
        return
    first, last = max(first, kp.state["known"][0]), min(last, kp.state["known"][1])
    if first <= last:
        due = kp.state.get("due", (first, last))
        kp.state["due"] = [min(due[0], first), max(due[1], last)]
        wake_within(kp, wait_s, _TIMER)


def take(kp: Context) -> tuple[int, int]:
    woken(kp, _TIMER)
    first, last = kp.state.pop("due")
    return first, last
