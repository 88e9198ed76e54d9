"""Evaluates imported and out-of-order readings from the store.

Its alarms are closed, unless a late reading's episode is still going on. It never changes a live
alarm.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kps.care.vitals.alarms.replay import Replay, kinds_of, related_properties
from kps.care.vitals.alarms.store import alarm_of, mark_delay
from kps.care.vitals.science.evaluator import Case
from kps.care.vitals.science.readings import GAIN_WINDOW
from kps.care.vitals.science.rules import rule_set
from kps.common.timing import SECOND, merge_periods, to_micros
from ontology import SIB, Alarm, Iri, Origin, Severity
from sib import Context

TIMER = "past "
Span = Sequence[int]
MARGIN = 3600 * SECOND
_MAX_SPANS = 50


def mark_due(kp: Context, observed: Iri, times: NDArray[np.int64]) -> None:
    """Mark the period of these readings for evaluation."""
    live = kp.origin is Origin.LIVE
    first, last = int(times[0]), int(times[-1])
    if observed == SIB.ActivityLevel:
        for affected in rule_set().effort_dependent:
            spans = kp.state.get("imported", {}).get(affected, ())
            _mark(kp, False, affected, [(max(first, a), min(last + MARGIN, b)) for a, b in spans])
        return
    observed = related_properties(observed)[0]
    if not live:
        imported = kp.state.setdefault("imported", {})
        imported[observed] = merge_spans([*imported.get(observed, ()), (first, last)])
    _mark(kp, live, observed, [(first, last + GAIN_WINDOW * (observed == SIB.BodyWeight))])


def invalidate_all(kp: Context) -> None:
    """Mark all imported periods for evaluation, after the limits or the streams changed."""
    for observed, spans in kp.state.get("imported", {}).items():
        _mark(kp, False, observed, spans)


async def evaluate_due(kp: Context, timer: str) -> None:
    origin = Origin(timer.removeprefix(TIMER))
    for observed, spans in kp.state.pop(timer, {}).items():
        together = related_properties(observed)
        kinds = kinds_of(together)
        alarms = await kp.records(Alarm, subject=kp.subject, processor=kp.processor)
        known = {a.iri: a for a in alarms if a.kind in kinds and not a.entered_in_error}
        for span in spans:
            await _evaluate_span(kp, together, span, origin, known)


def _mark(kp: Context, live: bool, observed: str, spans: Iterable[Span]) -> None:
    spans = [span for span in spans if span[0] <= span[1]]
    if spans and observed in rule_set().vitals:
        timer = TIMER + (Origin.LIVE if live else Origin.IMPORT)
        if timer not in kp.state:
            kp.set_timer(timer, 0)
        due = kp.state.setdefault(timer, {})
        due[observed] = merge_spans([*due.get(observed, ()), *spans])


async def _evaluate_span(
    kp: Context, together: Sequence[Iri], due: Span, origin: Origin, known: dict[Iri, Alarm]
) -> None:
    paged = [alarm for alarm in known.values() if alarm.origin is Origin.LIVE]
    since, until = due[0] - MARGIN, due[1] + MARGIN
    outdated = [a for a in known.values() if a not in paged and overlaps(a, (since, until))]
    for alarm in outdated:
        since = min(since, to_micros(alarm.start) - MARGIN)
        until = max(until, to_micros(alarm.end or alarm.start) + MARGIN)
    concerned = [due, *(span_of(alarm) for alarm in outdated)]
    withdrawn = {alarm.iri for alarm in outdated}
    replay = Replay(kp, together, since)
    await replay.advance(until)
    if origin is Origin.LIVE:  # the reading that ended it may have come much later
        frontiers = kp.state.get("frontiers", {})
        await replay.finish_episodes(max(frontiers.get(each, 0) for each in together) + 1)
    for kind, case in list(replay.evaluator.cases.items()):
        unheard = origin is Origin.LIVE and due[0] <= case["start"] <= due[1]
        if unheard and not any(a.kind == kind and span_of(a)[1] >= due[0] for a in paged):
            replay.hand_over(kind)
            alarm = kp.publish(alarm_of(kp, mark_delay(kp, case)))
            known[alarm.iri] = alarm
            withdrawn.discard(alarm.iri)
        else:
            replay.close(kind)
    for case in (case for case in replay.cases if "end" in case):
        span = (case["start"], case["end"])
        alarm = alarm_of(kp, case, Origin.IMPORT)
        notified = [other for other in paged if other.kind == alarm.kind and overlaps(other, span)]
        if notified and origin is Origin.LIVE and (worse := _worse_part(case, notified, due)):
            alarm = kp.publish(alarm_of(kp, mark_delay(kp, worse)))
            known[alarm.iri] = alarm
        elif not notified and any(overlaps(alarm, each) for each in concerned):
            # A late reading pages only if it is one of the episode's, and not just near it.
            if (
                origin is Origin.LIVE
                and overlaps(alarm, due)
                and due[0] < max(span[1], span[0] + 1)
            ):
                alarm = alarm_of(kp, mark_delay(kp, case))
            known[alarm.iri] = kp.publish(alarm)
            withdrawn.discard(alarm.iri)
    kp.withdraw(*sorted(withdrawn))
    for iri in withdrawn:
        del known[iri]


def _worse_part(case: Case, notified: Sequence[Alarm], late: Span) -> Case | None:
    """Return the part of a case that late readings made worse than its alarms, if any."""
    deciding = reading_times(case["evidence"])
    if late[0] > deciding[-1] or late[1] < deciding[0]:
        return None
    as_bad = [alarm for alarm in notified if alarm.severity.rank >= Severity(case["severity"]).rank]
    if case.get("relapsed") or case["start"] < deciding[0]:
        # The case was milder just before, so an alarm for an earlier peak does not cover this one.
        as_bad = [a for a in as_bad if reading_times(a.evidence or {})[-1] >= case["start"]]
    if as_bad:
        return None
    # An alarm is named by its start, and this one must not replace another.
    start = deciding[0] + any(to_micros(alarm.start) == deciding[0] for alarm in notified)
    return {**case, "start": start, "end": max(start, case["end"])}


def reading_times(evidence: Mapping[str, Any]) -> list[int]:
    return [to_micros(datetime.fromisoformat(each["time"])) for each in evidence["readings"]]


def span_of(alarm: Alarm) -> Span:
    return to_micros(alarm.start), to_micros(alarm.end or datetime.max.replace(tzinfo=UTC))


def overlaps(alarm: Alarm, span: Span) -> bool:
    start, end = span_of(alarm)
    return start <= span[1] and span[0] <= end


def merge_spans(spans: Iterable[Span]) -> list[list[int]]:
    """Sort and merge spans, then join the nearest until at most `_MAX_SPANS` remain."""
    result = merge_periods(map(list, spans), MARGIN + 1)
    while len(result) > _MAX_SPANS:
        at = min(range(1, len(result)), key=lambda at: result[at][0] - result[at - 1][1])
        result[at - 1][1] = result.pop(at)[1]
    return result
