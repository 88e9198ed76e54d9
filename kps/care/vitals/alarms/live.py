"""Evaluates live readings as they arrive."""

import math

import numpy as np
from numpy.typing import NDArray

from kps.care.vitals.alarms import backfill
from kps.care.vitals.alarms.store import (
    alarm_of,
    evaluate_readings,
    evaluator_for,
    limits_of,
    mark_delay,
)
from kps.care.vitals.science.evaluator import Case
from kps.care.vitals.science.readings import GAP, NEVER, Readings
from kps.care.vitals.science.rules import SILENT, rule_set
from kps.common.timing import SECOND, to_micros
from ontology import SIB, Acknowledgement, Iri, Stream
from sib import Context

Range = tuple[float, float]
ANY_VALUE = (-math.inf, math.inf)
_NORMAL_WAIT_S = 30
_LAPSE = 6 * 3600 * SECOND
"""After this long without readings, an acknowledged alarm ends."""


async def on_readings(
    kp: Context,
    observed: Iri,
    source: tuple[str, str],
    times: NDArray[np.int64],
    values: NDArray[np.float64],
    *,
    stream: bool,
    device: str,
) -> None:
    """Evaluate new readings and publish their alarms. Late readings go to the backfill."""
    now, series = to_micros(kp.now), f"{observed} {source[0]}"
    recent, frontiers = kp.state.setdefault("recent", {}), kp.state.setdefault("frontiers", {})
    before = recent.get(series, [])
    if before and before[-1] > now + GAP > times[0]:  # a clock that ran ahead has been put right
        before = []
    late = times <= (before[-1] if before else NEVER)
    if observed in rule_set().vitals:
        late |= times < frontiers.get(observed, NEVER) - GAP
        if observed in frontiers and observed != SIB.BodyWeight and not late.all():
            await _close_lapsed(kp, observed, frontiers[observed], int(times[~late][0]))
        frontiers[observed] = max(frontiers.get(observed, NEVER), min(int(times[-1]), now))
        if late.any():
            backfill.mark_due(kp, observed, times[late])
    if late.all():
        return
    readings = Readings.of(source, times[~late], values[~late], stream=stream, before=before)
    recent[series] = [*before, *readings.times[-2:].tolist()][-2:]
    _close_undeclared(kp)
    evaluator = evaluator_for(kp, kp.state)
    events = await evaluate_readings(kp, evaluator, observed, readings, device)
    for event in events:
        if event.case:
            mark_delay(kp, event.case)
    for case in evaluator.apply(events):
        kp.publish(alarm_of(kp, case))


def defer_while_normal(kp: Context, stream: Stream, steady: Range = ANY_VALUE) -> None:
    """Let the stream's samples wait while they are `steady` and can begin or end no alarm."""
    cases = kp.state.get("cases", {}).values()
    if all(case["kind"] != SILENT for case in cases) and (
        normal := evaluator_for(kp, kp.state).normal_range(stream.observed_property)
    ):
        low, high = max(normal[0], steady[0]), min(normal[1], steady[1])
        # A longer wait would be taken for the device's rhythm, and put off a silence alarm.
        wait_s = min(_NORMAL_WAIT_S, 60 * limits_of(kp)["silent_minutes"] / 5)
        kp.defer_samples(stream.iri, wait_s, low=low, high=high)


def _close_undeclared(kp: Context) -> None:
    """Close the alarms of limits that a pack has dropped or changed. They would mask new ones."""
    for key, case in open_cases(kp):
        rules = rule_set().by_name
        if any(name not in rules or rules[name].kind != case["kind"] for name in case["rules"]):
            close_case(kp, key, "its limit was removed")


async def _close_lapsed(kp: Context, observed: Iri, previous: int, time: int) -> None:
    """Close acknowledged alarms after six hours without readings, so that the next one pages."""
    if time - previous <= _LAPSE:
        return
    evaluator = evaluator_for(kp, kp.state)
    for kind in {rule.kind for rule in rule_set().by_property.get(observed, ())}:
        case = evaluator.cases.get(kind)
        if case and time - case["start"] > _LAPSE:
            alarm = alarm_of(kp, case)
            taken = await kp.client.records(Acknowledgement, subject=kp.subject, alarm=alarm.iri)
            if any(each.covers(alarm) for each in taken):
                kp.publish(
                    alarm_of(kp, evaluator.close(kind, time, "a new reading came after a break"))
                )


def forget_resolved(kp: Context, alarm: str) -> str | None:
    """Forget a clinical alarm that a person resolved, and return its kind.

    Otherwise it would mask later readings. A device alarm is kept, or it would be raised again
    until the device is fixed.
    """
    for key, case in open_cases(kp):
        if not case.get("device") and alarm_of(kp, case).iri == alarm:
            evaluator_for(kp, kp.state).close(key, to_micros(kp.now))
            return key
    return None


def open_cases(kp: Context) -> list[tuple[str, Case]]:
    return list(kp.state.get("cases", {}).items())


def open_case(kp: Context, key: str, case: Case) -> None:
    """Open and publish an alarm that no rule raises."""
    evaluator_for(kp, kp.state).cases[key] = {**case, "rules": []}
    kp.publish(alarm_of(kp, case))


def close_case(kp: Context, key: str, because: str | None = None) -> None:
    if key in kp.state.get("cases", ()):
        kp.publish(alarm_of(kp, evaluator_for(kp, kp.state).close(key, to_micros(kp.now), because)))
