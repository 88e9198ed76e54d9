"""Judges live readings as they come."""

import numpy as np
from numpy.typing import NDArray

from kps.care.vitals import past
from kps.care.vitals.judge import Case
from kps.care.vitals.readings import GAP, NEVER, Readings
from kps.care.vitals.rules import CLINICAL, VITALS
from kps.care.vitals.space import alarm_of, judge_for, mark_delay, verdicts_on
from kps.common.timing import SECOND, micros_of
from ontology import SIB, Acknowledgement, Iri
from sib import Context

_LAPSE = 6 * 3600 * SECOND


async def take(
    kp: Context,
    observed: Iri,
    source: tuple[str, str],
    times: NDArray[np.int64],
    values: NDArray[np.float64],
    *,
    stream: bool,
    device: str,
) -> None:
    now, series = micros_of(kp.now), f"{observed} {source[0]}"
    recent, frontiers = kp.state.setdefault("recent", {}), kp.state.setdefault("frontiers", {})
    before = recent.get(series, [])
    if before and before[-1] > now + GAP > times[0]:  # a clock that ran ahead has been put right
        before = []
    late = times <= (before[-1] if before else NEVER)
    if observed in VITALS:
        late |= times < frontiers.get(observed, NEVER) - GAP
        if observed in frontiers and observed != SIB.BodyWeight and not late.all():
            await _end_lapsed(kp, observed, frontiers[observed], int(times[~late][0]))
        frontiers[observed] = max(frontiers.get(observed, NEVER), min(int(times[-1]), now))
        if late.any():
            past.note(kp, observed, times[late])
    if late.all():
        return
    readings = Readings.of(source, times[~late], values[~late], stream=stream, before=before)
    recent[series] = [*before, *readings.times[-2:].tolist()][-2:]
    judge = judge_for(kp, kp.state)
    verdicts = await verdicts_on(kp, judge, observed, readings, device)
    for verdict in verdicts:
        if verdict.case:
            mark_delay(kp, verdict.case)
    for case in judge.settle(verdicts):
        kp.publish(alarm_of(kp, case))


async def _end_lapsed(kp: Context, observed: Iri, previous: int, time: int) -> None:
    """Else today's crisis would pass in silence, as part of what was acknowledged yesterday."""
    if time - previous <= _LAPSE:
        return
    judge = judge_for(kp, kp.state)
    for kind in {rule.kind for rule in CLINICAL if rule.observed_property == observed}:
        case = judge.cases.get(kind)
        if case and time - case["start"] > _LAPSE:
            alarm = alarm_of(kp, case)
            taken = await kp.client.records(Acknowledgement, subject=kp.subject, alarm=alarm.iri)
            if any(each.covers(alarm) for each in taken):
                kp.publish(
                    alarm_of(kp, judge.close(kind, time, "a new reading came after a break"))
                )


def let_go(kp: Context, alarm: str) -> str | None:
    """Forgets a patient's alarm that a person has resolved, so that it hides no later reading.

    Gives its kind. One about a device is kept, or it would return until the device is seen to.
    """
    for key, case in open_cases(kp):
        if not case.get("device") and alarm_of(kp, case).iri == alarm:
            judge_for(kp, kp.state).close(key, micros_of(kp.now))
            return key
    return None


def open_cases(kp: Context) -> list[tuple[str, Case]]:
    return list(kp.state.get("cases", {}).items())


def open_case(kp: Context, key: str, case: Case) -> None:
    """For an alarm that no rule raises."""
    judge_for(kp, kp.state).cases[key] = {**case, "rules": []}
    kp.publish(alarm_of(kp, case))


def close_case(kp: Context, key: str, because: str | None = None) -> None:
    if key in kp.state.get("cases", ()):
        kp.publish(alarm_of(kp, judge_for(kp, kp.state).close(key, micros_of(kp.now), because)))
