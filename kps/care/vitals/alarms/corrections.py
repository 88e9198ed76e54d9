"""Re-evaluates alarms after readings were withdrawn, or reattributed from another patient.

A live alarm that the readings no longer raise is entered in error. A newly found episode becomes a
live alarm if it is still going on, and a historical one if not.
"""

from collections.abc import Sequence

from kps.care.vitals.alarms import scoring
from kps.care.vitals.alarms.backfill import (
    MARGIN,
    Span,
    merge_spans,
    overlaps,
    reading_times,
    span_of,
)
from kps.care.vitals.alarms.replay import Replay, kinds_of, related_properties
from kps.care.vitals.alarms.store import alarm_of, limits_of, mark_delay
from kps.care.vitals.science.effort import LOOK_BACK
from kps.care.vitals.science.evaluator import RELAPSED, Case
from kps.care.vitals.science.readings import GAIN_WINDOW, GAP, NEVER
from kps.care.vitals.science.rules import rule_set
from kps.common.corrections import PAGING_WINDOW, enter_in_error, may_page
from kps.common.timers import mark_fired, schedule_within
from kps.common.timing import SECOND, to_micros
from ontology import SIB, Alarm, Iri, Origin, subject_iri
from sib import Context

TIMER = "corrections"
_RESOLVED = "SELECT ?alarm { GRAPH $graph { ?alarm sib:resolvedBy [] } }"
_NOT_FORCED = (None, RELAPSED, "the readings end")


def mark_due(kp: Context, observed: Iri, first: int, last: int) -> None:
    """Mark a period whose readings were withdrawn or reattributed for re-evaluation."""
    affected: Sequence[Iri] = [observed] if observed in rule_set().vitals else []
    if observed == SIB.ActivityLevel:
        affected, last = (
            rule_set().effort_dependent,
            last + round(kp.parameters["recovery_s"] * SECOND) + LOOK_BACK,
        )
    elif observed == SIB.BodyWeight:
        last += GAIN_WINDOW
    due = kp.state.setdefault("corrected", {})
    for name in {related_properties(each)[0] for each in affected}:
        due[name] = merge_spans([*due.get(name, ()), (first, last)])
    schedule_within(kp, 0, TIMER)


def on_readings_withdrawn(kp: Context, observed: Iri, source: str, first: int, last: int) -> None:
    mark_due(kp, observed, first, last)
    scoring.record_withdrawal(kp, observed, source, first, last)


async def on_stream_withdrawn(kp: Context, observed: Iri, stream: Iri) -> None:
    now = to_micros(kp.now)
    for alarm in await kp.records(Alarm, subject=kp.subject, derived_from=stream):
        mark_due(kp, observed, to_micros(alarm.start), min(span_of(alarm)[1], now))
    mark_due(kp, observed, now - MARGIN, now)
    scoring.record_withdrawal(kp, observed, stream, NEVER, -NEVER)


async def evaluate_due(kp: Context) -> None:
    """Re-evaluate the alarms and NEWS2 inputs of all corrected periods."""
    mark_fired(kp, TIMER)
    due = kp.state.pop("corrected", {})
    await scoring.retract_withdrawn(kp)
    for name, spans in due.items():
        together = related_properties(name)
        newest_live = max(_newest_live_time(kp, each) for each in together)
        await _reevaluate(kp, together, spans, newest_live)
        for observed in together:
            await scoring.reload_input(kp, observed, spans[0][0], live=newest_live > NEVER)


def _newest_live_time(kp: Context, observed: Iri) -> int:
    """Return the time of the newest live reading delivered. Later ones have events to come."""
    recent = kp.state.get("recent", {}).items()
    lasts = [times[-1] for series, times in recent if series.startswith(f"{observed} ")]
    return max([NEVER, *lasts])


async def _reevaluate(
    kp: Context, together: Sequence[Iri], due: list[Span], newest_live: int
) -> None:
    kinds = kinds_of(together)
    own = await kp.records(Alarm, subject=kp.subject, processor=kp.processor)
    known = {alarm.iri: alarm for alarm in own if alarm.kind in kinds}
    standing = [alarm for alarm in known.values() if not alarm.entered_in_error]
    received = (last for _, last in kp.state.get("received", ()))
    now = to_micros(kp.now)
    # A stray reading dated in the future must not end an episode of the present.
    clock_ahead = any(to_micros(alarm.start) > now + GAP for alarm in standing)
    newest = (
        max(
            newest_live if clock_ahead else min(newest_live, now + GAP),
            min(due[-1][1], now),
            *received,
        )
        + 1
    )
    replay = await _replay_periods(kp, together, due, list(known.values()), newest)
    at_end = replay.position >= newest
    cases, outdated = _affected(kp, replay.cases, standing, due)
    paged = [alarm for alarm in outdated if alarm.origin is Origin.LIVE]
    for case in cases:
        kind, before = case["kind"], known.get(alarm_of(kp, case).iri)
        live = any(a.kind == kind and overlaps(a, _span(case)) for a in paged)
        live |= before is not None and before.origin is Origin.LIVE
        if "end" not in case:
            recent = replay.last >= to_micros(kp.now - PAGING_WINDOW)
            live |= recent and (newest_live >= case["start"] or may_page(kp, *_span(case)))
            if not live:
                replay.close(kind)
        if before and before.origin is Origin.LIVE and _same_evidence(before, case):
            delay = {k: v for k, v in (before.evidence or {}).items() if k == "delayed_s"}
            case |= {"message": before.message, "evidence": case["evidence"] | delay}
        elif live:
            mark_delay(kp, case)
        alarm = kp.publish(alarm_of(kp, case, Origin.LIVE if live else Origin.IMPORT))
        outdated = [each for each in outdated if each.iri != alarm.iri]
    for alarm in outdated:
        if alarm.origin is Origin.LIVE:
            enter_in_error(kp, alarm)
        else:
            kp.withdraw(alarm.iri)
    if at_end:
        for kind in kinds:
            left_open = [a for a in standing if a.kind == kind and not a.end and a not in paged]
            open_case = replay.evaluator.cases.get(kind)
            if open_case and all(open_case is not case for case in cases):
                replay.close(kind)
            if not left_open:
                replay.hand_over(kind)
        _resume_live(kp, replay, due[0][0], newest_live)


async def _replay_periods(
    kp: Context, together: Sequence[Iri], due: list[Span], alarms: list[Alarm], newest: int
) -> Replay:
    """Replay from before the first episode that the periods touch until the last has ended."""
    standing = sorted((a for a in alarms if not a.entered_in_error), key=lambda a: a.start)
    since, until = due[0][0] - MARGIN, due[-1][1] + MARGIN
    for alarm in reversed(standing):
        # Two readings a day apart can be one episode, which history closed at the first.
        unfinished = (alarm.evidence or {}).get("ended_because") == "the readings end"
        if overlaps(alarm, (since - MARGIN * 24 * unfinished, until)):
            since = min(since, span_of(alarm)[0] - MARGIN)
    rows = await kp.client.query(_RESOLVED, graph=subject_iri(kp.subject))
    by_hand = {row["alarm"] for row in rows}
    forced = [
        (to_micros(alarm.end), alarm.kind, because)
        for alarm in alarms
        if alarm.end and to_micros(alarm.end) > since
        if (because := (alarm.evidence or {}).get("ended_because")) not in _NOT_FORCED
        or alarm.iri in by_hand
    ]
    forced.sort(key=lambda each: each[0])
    replay = Replay(kp, together, since)
    while True:
        until = min(until, newest)
        # Keep the ends that were forced by a person or by a break in the readings.
        while forced and (forced[0][0] <= until or until == newest):
            end, kind, because = forced.pop(0)
            await replay.advance(min(end, until))
            if kind in replay.evaluator.cases:
                replay.evaluator.close(kind, end, because)
        await replay.advance(until)
        crossing = any(overlaps(alarm, (until, until)) for alarm in standing)
        if until == newest or not (crossing or replay.evaluator.memory.get("trackers")):
            return replay
        until += 24 * MARGIN


def _affected(
    kp: Context, cases: list[Case], alarms: list[Alarm], due: list[Span]
) -> tuple[list[Case], list[Alarm]]:
    """Return the cases and alarms that overlap the periods, directly or through each other."""
    kept = [alarm for alarm in alarms if _had_other_limit(kp, alarm, due)]
    alarms = [alarm for alarm in alarms if alarm not in kept]
    cases = [
        case
        for case in cases
        if not any(a.kind == case["kind"] and overlaps(a, _span(case)) for a in kept)
    ]
    spans = {(first, last) for first, last in due}
    while True:
        found = [c for c in cases if any(a <= _span(c)[1] and c["start"] <= b for a, b in spans)]
        outdated = [alarm for alarm in alarms if any(overlaps(alarm, span) for span in spans)]
        reached = {*map(_span, found), *((span_of(a)[0], span_of(a)[1]) for a in outdated)}
        if reached <= spans:
            return found, outdated
        spans |= reached


def _had_other_limit(kp: Context, alarm: Alarm, due: list[Span]) -> bool:
    """Return whether a live alarm has uncorrected readings, and a limit that has since changed."""
    evidence, limits = alarm.evidence or {}, limits_of(kp)
    same = all(limits.get(name) == value for name, value in evidence.get("limit", {}).items())
    if alarm.origin is not Origin.LIVE or (same and alarm.kind not in limits["off"]):
        return False
    return not any(a <= time <= b for time in reading_times(evidence) for a, b in due)


def _same_evidence(alarm: Alarm, case: Case) -> bool:
    keys = ("readings", "limit", "activity")
    return all((alarm.evidence or {}).get(key) == case["evidence"].get(key) for key in keys)


def _resume_live(kp: Context, replay: Replay, since: int, newest_live: int) -> None:
    """Rewind the live state to the remaining readings, so that later ones count as new."""
    if newest_live == NEVER and not may_page(kp, since, replay.last):
        return
    recent, frontiers = kp.state.setdefault("recent", {}), kp.state.setdefault("frontiers", {})
    for observed in replay.together:
        for series in [name for name in recent if name.startswith(f"{observed} ")]:
            if recent[series][-1] >= since:
                del recent[series]
        recent |= {s: times for s, times in replay.recent.items() if s.startswith(f"{observed} ")}
        frontiers.pop(observed, None)
        if (newest := _newest_live_time(kp, observed)) > NEVER:
            frontiers[observed] = min(newest, to_micros(kp.now))


def _span(case: Case) -> tuple[int, int]:
    return case["start"], case.get("end", -NEVER)
