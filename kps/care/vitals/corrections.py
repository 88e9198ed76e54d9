"""Judges again what followed from readings that were withdrawn, or received from another patient.

A live alarm that the readings no longer raise is entered in error. An episode that they now show is
a live alarm if it still holds, and history if not.
"""

from collections.abc import Sequence

from kps.care.vitals import scoring
from kps.care.vitals.effort import LOOK_BACK
from kps.care.vitals.judge import RELAPSED, Case
from kps.care.vitals.past import MARGIN, Span, joined, overlaps, reading_times, span_of
from kps.care.vitals.readings import GAIN_WINDOW, GAP, NEVER
from kps.care.vitals.replay import Replay, judged_with, kinds_of
from kps.care.vitals.rules import EXCUSABLE, VITALS
from kps.care.vitals.space import alarm_of, limits_of, mark_delay
from kps.common.timing import SECOND, micros_of, wake_within, woken
from kps.corrections import STILL_HOLDS, enter_in_error, may_page
from ontology import SIB, Alarm, Iri, Origin, subject_iri
from sib import Context

TIMER = "corrections"
_RESOLVED = "SELECT ?alarm { GRAPH $graph { ?alarm sib:resolvedBy [] } }"
_NOT_FORCED = (None, RELAPSED, "the readings end")


def changed(kp: Context, observed: Iri, first: int, last: int) -> None:
    """Marks the period in which readings were withdrawn or received as due."""
    affected: Sequence[Iri] = [observed] if observed in VITALS else []
    if observed == SIB.ActivityLevel:
        affected, last = EXCUSABLE, last + round(kp.parameters["recovery_s"] * SECOND) + LOOK_BACK
    elif observed == SIB.BodyWeight:
        last += GAIN_WINDOW
    due = kp.state.setdefault("corrected", {})
    for name in {judged_with(each)[0] for each in affected}:
        due[name] = joined([*due.get(name, ()), (first, last)])
    wake_within(kp, 0, TIMER)


def withdrawn(kp: Context, observed: Iri, source: str, first: int, last: int) -> None:
    changed(kp, observed, first, last)
    scoring.note_withdrawn(kp, observed, source, first, last)


async def stream_withdrawn(kp: Context, observed: Iri, stream: Iri) -> None:
    now = micros_of(kp.now)
    for alarm in await kp.records(Alarm, subject=kp.subject, derived_from=stream):
        changed(kp, observed, micros_of(alarm.start), min(span_of(alarm)[1], now))
    changed(kp, observed, now - MARGIN, now)
    scoring.note_withdrawn(kp, observed, stream, NEVER, -NEVER)


async def follow(kp: Context) -> None:
    woken(kp, TIMER)
    due = kp.state.pop("corrected", {})
    await scoring.retract_withdrawn(kp)
    for name, spans in due.items():
        together = judged_with(name)
        heard = max(_heard_until(kp, each) for each in together)
        await _judge_again(kp, together, spans, heard)
        for observed in together:
            await scoring.read_again(kp, observed, spans[0][0], live=heard > NEVER)


def _heard_until(kp: Context, observed: Iri) -> int:
    """The newest live reading that it was told of. Later ones have their own events to come."""
    recent = kp.state.get("recent", {}).items()
    lasts = [times[-1] for series, times in recent if series.startswith(f"{observed} ")]
    return max([NEVER, *lasts])


async def _judge_again(kp: Context, together: Sequence[Iri], due: list[Span], heard: int) -> None:
    kinds = kinds_of(together)
    own = await kp.records(Alarm, subject=kp.subject, processor=kp.processor)
    known = {alarm.iri: alarm for alarm in own if alarm.kind in kinds}
    standing = [alarm for alarm in known.values() if not alarm.entered_in_error]
    received = (last for _, last in kp.state.get("received", ()))
    now = micros_of(kp.now)
    # A stray reading dated in the future must not end an episode of the present.
    clock_ahead = any(micros_of(alarm.start) > now + GAP for alarm in standing)
    newest = (
        max(heard if clock_ahead else min(heard, now + GAP), min(due[-1][1], now), *received) + 1
    )
    replay = await _replayed(kp, together, due, list(known.values()), newest)
    at_end = replay.position >= newest
    cases, outdated = _concerned(kp, replay.cases, standing, due)
    paged = [alarm for alarm in outdated if alarm.origin is Origin.LIVE]
    for case in cases:
        kind, before = case["kind"], known.get(alarm_of(kp, case).iri)
        live = any(a.kind == kind and overlaps(a, _span(case)) for a in paged)
        live |= before is not None and before.origin is Origin.LIVE
        if "end" not in case:
            recent = replay.last >= micros_of(kp.now - STILL_HOLDS)
            live |= recent and (heard >= case["start"] or may_page(kp, *_span(case)))
            if not live:
                replay.close(kind)
        if before and before.origin is Origin.LIVE and _same_grounds(before, case):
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
            open_case = replay.judge.cases.get(kind)
            if open_case and all(open_case is not case for case in cases):
                replay.close(kind)
            if not left_open:
                replay.hand_over(kind)
        _resume_live(kp, replay, due[0][0], heard)


async def _replayed(
    kp: Context, together: Sequence[Iri], due: list[Span], alarms: list[Alarm], newest: int
) -> Replay:
    """From before the first episode that the periods touch, until the last is over."""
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
        (micros_of(alarm.end), alarm.kind, because)
        for alarm in alarms
        if alarm.end and micros_of(alarm.end) > since
        if (because := (alarm.evidence or {}).get("ended_because")) not in _NOT_FORCED
        or alarm.iri in by_hand
    ]
    forced.sort(key=lambda each: each[0])
    replay = Replay(kp, together, since)
    while True:
        until = min(until, newest)
        # What a person or a break ended stays ended there.
        while forced and (forced[0][0] <= until or until == newest):
            end, kind, because = forced.pop(0)
            await replay.advance(min(end, until))
            if kind in replay.judge.cases:
                replay.judge.close(kind, end, because)
        await replay.advance(until)
        crossing = any(overlaps(alarm, (until, until)) for alarm in standing)
        if until == newest or not (crossing or replay.judge.memory.get("trackers")):
            return replay
        until += 24 * MARGIN


def _concerned(
    kp: Context, cases: list[Case], alarms: list[Alarm], due: list[Span]
) -> tuple[list[Case], list[Alarm]]:
    """Those that reach into the periods, directly or through each other. The rest stand."""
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
    """Whether a live alarm rests on uncorrected readings, and on a limit since changed."""
    evidence, limits = alarm.evidence or {}, limits_of(kp)
    same = all(limits.get(name) == value for name, value in evidence.get("limit", {}).items())
    if alarm.origin is not Origin.LIVE or (same and alarm.kind not in limits["off"]):
        return False
    return not any(a <= time <= b for time in reading_times(evidence) for a, b in due)


def _same_grounds(alarm: Alarm, case: Case) -> bool:
    keys = ("readings", "limit", "activity")
    return all((alarm.evidence or {}).get(key) == case["evidence"].get(key) for key in keys)


def _resume_live(kp: Context, replay: Replay, since: int, heard: int) -> None:
    """Has the live path take as new whatever follows the readings that are left."""
    if heard == NEVER and not may_page(kp, since, replay.last):
        return
    recent, frontiers = kp.state.setdefault("recent", {}), kp.state.setdefault("frontiers", {})
    for observed in replay.together:
        for series in [name for name in recent if name.startswith(f"{observed} ")]:
            if recent[series][-1] >= since:
                del recent[series]
        recent |= {s: times for s, times in replay.recent.items() if s.startswith(f"{observed} ")}
        frontiers.pop(observed, None)
        if (newest := _heard_until(kp, observed)) > NEVER:
            frontiers[observed] = min(newest, micros_of(kp.now))


def _span(case: Case) -> tuple[int, int]:
    return case["start"], case.get("end", -NEVER)
