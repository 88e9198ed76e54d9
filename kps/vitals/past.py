"""Judges a period afresh from the store: for imports, and for live readings out of their order.

Its alarms are history, so each has an end. It never touches an alarm that was raised live.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kps.timing import SECOND, micros_of
from kps.vitals.judge import Case
from kps.vitals.readings import GAIN_WINDOW, Readings
from kps.vitals.rules import CLINICAL, EXCUSABLE, VITALS
from kps.vitals.space import alarm_of, judge_for, sampled, spots, verdicts_on
from ontology import SIB, Alarm, Iri, Origin, Severity
from sib import Context

TIMER = "past "
Span = Sequence[int]
_MARGIN = 3600 * SECOND
_AT_ONCE = 7 * 86_400 * SECOND
_MOST_SPANS = 50
_PRESSURES = (SIB.SystolicPressure, SIB.DiastolicPressure)


def note(kp: Context, observed: Iri, times: NDArray[np.int64]) -> None:
    """Marks the period of these readings as due."""
    live = kp.origin is Origin.LIVE and not kp.withdrawn
    first, last = int(times[0]), int(times[-1])
    if observed == SIB.ActivityLevel:
        for affected in EXCUSABLE:
            spans = kp.state.get("imported", {}).get(affected, ())
            _mark(kp, False, affected, [(max(first, a), min(last + _MARGIN, b)) for a, b in spans])
        return
    observed = _PRESSURES[0] if observed in _PRESSURES else observed
    if not live:
        imported = kp.state.setdefault("imported", {})
        imported[observed] = _joined([*imported.get(observed, ()), (first, last)])
    _mark(kp, live, observed, [(first, last + GAIN_WINDOW * (observed == SIB.BodyWeight))])


def note_all(kp: Context) -> None:
    """For when the limits, or the streams that there are, have changed."""
    for observed, spans in kp.state.get("imported", {}).items():
        _mark(kp, False, observed, spans)


async def judge_due(kp: Context, timer: str) -> None:
    origin = Origin(timer.removeprefix(TIMER))
    for observed, spans in kp.state.pop(timer, {}).items():
        together = _PRESSURES if observed in _PRESSURES else (Iri(observed),)
        kinds = {rule.kind for rule in CLINICAL if rule.observed_property in together}
        alarms = await kp.client.records(Alarm, subject=kp.subject, processor=kp.processor)
        # One that was raised in this very turn is not in the store yet.
        alarms += [alarm_of(kp, case) for case in kp.state.get("cases", {}).values()]
        known = {alarm.iri: alarm for alarm in alarms if alarm.kind in kinds}
        for span in spans:
            await _judge_span(kp, together, span, origin, known)


def _mark(kp: Context, live: bool, observed: str, spans: Iterable[Span]) -> None:
    spans = [span for span in spans if span[0] <= span[1]]
    if spans and observed in VITALS:
        timer = TIMER + (Origin.LIVE if live else Origin.IMPORT)
        if timer not in kp.state:
            kp.set_timer(timer, 0)
        due = kp.state.setdefault(timer, {})
        due[observed] = _joined([*due.get(observed, ()), *spans])


async def _judge_span(
    kp: Context, together: Sequence[Iri], due: Span, origin: Origin, known: dict[Iri, Alarm]
) -> None:
    paged = [alarm for alarm in known.values() if alarm.origin is Origin.LIVE]
    since, until = due[0] - _MARGIN, due[1] + _MARGIN
    outdated = [a for a in known.values() if a not in paged and _overlap(a, (since, until))]
    for alarm in outdated:
        since = min(since, micros_of(alarm.start) - _MARGIN)
        until = max(until, micros_of(alarm.end or alarm.start) + _MARGIN)
    concerned = [due, *(_span(alarm) for alarm in outdated)]
    withdrawn = {alarm.iri for alarm in outdated}
    for case in await _cases(kp, together, since, until):
        span = (case["start"], case["end"])
        alarm = alarm_of(kp, case, Origin.IMPORT)
        told = [other for other in paged if other.kind == alarm.kind and _overlap(other, span)]
        if told and origin is Origin.LIVE and (worse := _worse_part(case, told, due)):
            alarm = kp.publish(alarm_of(kp, worse))
            known[alarm.iri] = alarm
        elif not told and any(_overlap(alarm, each) for each in concerned):
            # A late reading pages only if it is one of the episode's, and not just near it.
            if (
                origin is Origin.LIVE
                and _overlap(alarm, due)
                and due[0] < max(span[1], span[0] + 1)
            ):
                alarm = alarm_of(kp, case, Origin.LIVE)
            known[alarm.iri] = kp.publish(alarm)
            withdrawn.discard(alarm.iri)
    kp.withdraw(*sorted(withdrawn))
    for iri in withdrawn:
        del known[iri]


def _worse_part(case: Case, told: Sequence[Alarm], late: Span) -> Case | None:
    """The case from where late readings make it worse than anyone was told."""
    deciding = _reading_times(case["evidence"])
    if late[0] > deciding[-1] or late[1] < deciding[0]:
        return None
    as_bad = [alarm for alarm in told if alarm.severity.rank >= Severity(case["severity"]).rank]
    if case.get("relapsed") or case["start"] < deciding[0]:
        # It was milder just before, so an alarm for an earlier worst does not tell of this one.
        as_bad = [a for a in as_bad if _reading_times(a.evidence or {})[-1] >= case["start"]]
    if as_bad:
        return None
    # An alarm is named by its start, and this one must not replace another.
    start = deciding[0] + any(micros_of(alarm.start) == deciding[0] for alarm in told)
    return {**case, "start": start, "end": max(start, case["end"])}


def _reading_times(evidence: Mapping[str, Any]) -> list[int]:
    return [micros_of(datetime.fromisoformat(each["time"])) for each in evidence["readings"]]


async def _cases(kp: Context, together: Sequence[Iri], since: int, until: int) -> list[Case]:
    judge, verdicts, last = judge_for(kp, {}), [], since
    for observed in together:
        spot = await spots(kp, observed, since, until)
        for start in range(since, until, _AT_ONCE):
            end = min(start + _AT_ONCE, until)
            parts = (
                await sampled(kp, observed, start, end),
                spot[(spot.times >= start) & (spot.times < end)],
            )
            readings = Readings.joined([part for part in parts if len(part)])
            verdicts += await verdicts_on(kp, judge, observed, readings)
            last = max([last, *readings.times[-1:].tolist()])
    cases = judge.settle(verdicts)
    for key in list(judge.cases):
        judge.close(key, last, "the readings end")
    return cases


def _span(alarm: Alarm) -> Span:
    return micros_of(alarm.start), micros_of(alarm.end or datetime.max.replace(tzinfo=UTC))


def _overlap(alarm: Alarm, span: Span) -> bool:
    start, end = _span(alarm)
    return start <= span[1] and span[0] <= end


def _joined(spans: Iterable[Span]) -> list[list[int]]:
    """In order. Neighbours become one, the nearest first, until few enough are left."""
    joined: list[list[int]] = []
    for start, end in sorted(map(tuple, spans)):
        if joined and start - joined[-1][1] <= _MARGIN:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end])
    while len(joined) > _MOST_SPANS:
        at = min(range(1, len(joined)), key=lambda at: joined[at][0] - joined[at - 1][1])
        joined[at - 1][1] = joined.pop(at)[1]
    return joined
