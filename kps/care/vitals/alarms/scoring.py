"""Computes each patient's NEWS2 from their latest readings at rest, and raises its alarm."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from kps.care.vitals.alarms.live import ANY_VALUE, Range, close_case, open_case, open_cases
from kps.care.vitals.alarms.store import (
    activity_in,
    activity_of,
    fetch_levels,
    fetch_spots,
    fetch_streamed,
    limits_of,
    newest_spot,
)
from kps.care.vitals.science import news2
from kps.care.vitals.science.evaluator import RELAPSED, Case
from kps.care.vitals.science.readings import GAP, Readings
from kps.care.vitals.science.rules import NEWS2, rule_set
from kps.common.corrections import enter_in_error, may_page
from kps.common.timers import mark_fired, schedule_within
from kps.common.timing import SECOND, to_datetime, to_micros
from ontology import SIB, Alarm, Iri, Origin, Severity
from ontology.care import EarlyWarningScore
from sib import Context

TIMER = "score"
MEASURED = {
    SIB.BreathingRate: "breathing_rate",
    SIB.OxygenSaturation: "spo2",
    SIB.SystolicPressure: "systolic",
    SIB.HeartRate: "pulse",
    SIB.BodyTemperature: "temperature",
}
_DEBOUNCE_S = 1
"""The delay before scoring, so that a round of readings is scored once."""
_SOON_S = 35
_LOOK_BACK = 600 * SECOND
_MIN_AGE = 16


def record_input(kp: Context, name: str, value: object, time: datetime, source: str) -> None:
    _keep(kp, name, value, time, source, kp.origin is Origin.LIVE)
    score_within(kp, _DEBOUNCE_S)


async def record_spot(kp: Context, observed: Iri, reading: Readings) -> None:
    time = to_datetime(reading.times[0])
    if observed in MEASURED and not _is_stale(kp, time):
        reading = await _at_rest(kp, observed, reading)
    if observed in MEASURED and len(reading):
        record_input(kp, MEASURED[observed], float(reading.values[0]), time, reading.sources[0][1])


def record_samples(kp: Context, observed: Iri, newest: int, value: float) -> Range:
    """Schedule a score: soon if the stream's points seem to have changed, and else rarely.

    Return the values that would not bring the score forward.
    """
    if observed in MEASURED and not _is_stale(kp, to_datetime(newest)):
        sampled_until = kp.state.setdefault("unscored", {})
        if newest >= sampled_until.get(observed, [newest])[0]:
            sampled_until[observed] = [newest, kp.origin is Origin.LIVE]
        name, every_s = MEASURED[observed], kp.parameters["score_every_s"]
        known = kp.state.get("inputs", {}).get(name)
        steady = (
            known
            and to_micros(known["time"]) > newest - 2 * every_s * SECOND
            and news2.points({name: value}) == news2.points({name: known["value"]})
        )
        score_within(kp, every_s if steady else min(every_s, _SOON_S))
        if steady:
            return news2.band_of(name, value)
    return ANY_VALUE


def forget(kp: Context, source: str) -> None:
    inputs = kp.state.get("inputs", {})
    for name in [name for name, known in inputs.items() if known["source"] == source]:
        del inputs[name]
        score_within(kp, _DEBOUNCE_S)


def record_withdrawal(kp: Context, observed: Iri, source: str, first: int, last: int) -> None:
    if observed in MEASURED:
        kp.state.setdefault("withdrawn", []).append([MEASURED[observed], source, first, last])


async def retract_withdrawn(kp: Context) -> None:
    """Retract the scores, and their alarms, that had a withdrawn reading as an input."""
    if not (withdrawn := kp.state.pop("withdrawn", None)):
        return

    def wrong(inputs: dict[str, Any], sources: Collection[str] | None) -> set[str]:
        return {
            name
            for name, source, first, last in withdrawn
            if name in inputs and (sources is None or source in sources)
            if first <= to_micros(datetime.fromisoformat(inputs[name]["time"])) <= last
        }

    own: dict[str, Any] = {"subject": kp.subject, "processor": kp.processor}
    for result in await kp.records(EarlyWarningScore, **own):
        if wrong(result.inputs, result.derived_from):
            kp.withdraw(result.iri)
            if result.end is None:
                kp.state.pop("score", None)
    for alarm in await kp.records(Alarm, kind=NEWS2, entered_in_error=None, **own):
        evidence = alarm.evidence or {}
        if names := wrong(evidence["inputs"], evidence.get("sources")):
            rest = {n: i["points"] or 0 for n, i in evidence["inputs"].items() if n not in names}
            if _severity(rest) is not alarm.severity:
                enter_in_error(kp, alarm)
                if alarm.end is None:
                    kp.state.get("cases", {}).pop(NEWS2, None)
    inputs = kp.state.get("inputs", {})
    for name, source, first, last in withdrawn:
        known = inputs.get(name)
        if known and known["source"] == source and first <= to_micros(known["time"]) <= last:
            del inputs[name]
    score_within(kp, _DEBOUNCE_S)


async def reload_input(kp: Context, observed: Iri, since: int, *, live: bool) -> None:
    """Reload an input from the store, after the readings from `since` were corrected."""
    if observed not in MEASURED:
        return
    name, now = MEASURED[observed], to_micros(kp.now)
    kp.state.get("unscored", {}).pop(observed, None)
    before = kp.state.get("inputs", {}).pop(name, None)
    oldest = now - round(kp.parameters["fresh_s"] * SECOND)
    if before and to_micros(before["time"]) < since:  # no older reading can matter
        kp.state["inputs"][name], oldest = before, max(oldest, to_micros(before["time"]))
    live = live or may_page(kp, oldest, now)
    await _read_streams(kp, observed, now + GAP, live, now + GAP - oldest)
    readings = await fetch_spots(kp, observed, oldest, now + GAP)
    if len(readings):
        readings = await _at_rest(kp, observed, readings)
    if not len(readings):
        readings = await newest_spot(kp, observed)
        readings = readings[readings.times < now - kp.parameters["fresh_s"] * SECOND]
    if len(readings):
        source = readings.sources[readings.origins[-1]][1]
        _keep(kp, name, float(readings.values[-1]), to_datetime(readings.times[-1]), source, live)
    if before != kp.state.get("inputs", {}).get(name):
        score_within(kp, _DEBOUNCE_S)


def score_within(kp: Context, seconds: float) -> None:
    schedule_within(kp, seconds, TIMER)


async def score(kp: Context) -> None:
    mark_fired(kp, TIMER)
    await _read_unscored(kp)
    inputs, limits = kp.state.get("inputs", {}), limits_of(kp)
    if not (inputs and _applies(kp)):
        _end_score(kp)
        close_case(kp, NEWS2, "the score no longer applies")
        return
    fresh = {name: known for name, known in inputs.items() if not _is_stale(kp, known["time"])}

    def points(chosen: dict[str, Any]) -> dict[str, int]:
        return news2.points(
            {n: known["value"] for n, known in chosen.items()}, limits["spo2_scale"]
        )

    result = _publish(kp, inputs, points(fresh))
    # Imports raise nothing, and an input that has merely grown old resolves nothing.
    raised = _severity(points({name: known for name, known in fresh.items() if known["live"]}))
    current = dict(open_cases(kp)).get(NEWS2)
    if current and _has_relapsed(kp, current, raised):
        close_case(kp, NEWS2, RELAPSED)
        current = None
    worse = current and raised is Severity.EXTREME and current["severity"] != raised
    if raised and (worse or (not current and _has_new_inputs(kp, fresh))):
        _raise(kp, result, raised, current["start"] if current else to_micros(kp.now))
    elif not _severity(points(inputs)) and not raised:
        close_case(kp, NEWS2)
    if fresh:
        oldest = min(known["time"] for known in fresh.values())
        score_within(kp, kp.parameters["fresh_s"] - (kp.now - oldest).total_seconds() + 0.001)


def _has_relapsed(kp: Context, case: Case, raised: Severity | None) -> bool:
    """Track when the score eases or goes stale. Return whether it rose again after settling."""
    rank, worst = raised.rank if raised else -1, Severity(case["severity"]).rank
    before, since = case.pop("eased", (worst, kp.now))
    if rank < worst:
        case["eased"] = (rank, since)
    settled: bool = (kp.now - since).total_seconds() >= kp.parameters["settling_s"]
    return before < rank <= worst and settled


def _has_new_inputs(kp: Context, inputs: dict[str, Any]) -> bool:
    """Return whether a live input is newer than the last manual resolution of the alarm."""
    resolved = kp.state.get("score_resolved")
    return not resolved or any(i["live"] and i["time"] > resolved for i in inputs.values())


def _keep(kp: Context, name: str, value: object, time: datetime, source: str, live: bool) -> None:
    inputs, time = kp.state.setdefault("inputs", {}), min(time, kp.now)
    known = inputs.get(name)
    if known is None or time > known["time"] or (time == known["time"] and live >= known["live"]):
        inputs[name] = {"value": value, "time": time, "source": source, "live": live}


async def _read_unscored(kp: Context) -> None:
    """Read the streams that have new samples. Every patient does this, so it makes few requests."""
    unscored, streams = kp.state.pop("unscored", {}), kp.state.get("streams", {})
    if kp.state.get("sampled_until", {}).keys() - streams.keys():  # in a state of format 1
        streams = None
    read = {
        Iri(observed): await fetch_streamed(
            kp, Iri(observed), newest - _LOOK_BACK, newest + 1, streams
        )
        for observed, (newest, _) in unscored.items()
    }
    if excusable := {
        p: each for p, each in read.items() if p in rule_set().effort_dependent and len(each)
    }:
        levels = await fetch_levels(kp, [*excusable.values()], streams)
        read |= {p: each[~activity_in(kp, each, levels).excused] for p, each in excusable.items()}
    for observed, readings in read.items():
        _keep_median(kp, observed, readings, unscored[observed][1])


async def _read_streams(
    kp: Context, observed: Iri, newest: int, live: bool, look_back: int
) -> None:
    readings = await fetch_streamed(kp, observed, newest - look_back, newest + 1)
    readings = await _at_rest(kp, observed, readings) if len(readings) else readings
    _keep_median(kp, observed, readings, live)


def _keep_median(kp: Context, observed: Iri, readings: Readings, live: bool) -> None:
    """Record the median of the readings' latest minute as an input."""
    if len(readings):
        last = int(readings.times[-1])
        value = float(np.median(readings.values[readings.times > last - GAP]))
        source = readings.sources[readings.origins[-1]][1]
        _keep(kp, MEASURED[observed], round(value, 2), to_datetime(last), source, live)


async def _at_rest(kp: Context, observed: Iri, readings: Readings) -> Readings:
    if observed not in rule_set().effort_dependent:
        return readings
    return readings[~(await activity_of(kp, readings)).excused]


def _is_stale(kp: Context, time: datetime) -> bool:
    return bool((kp.now - time).total_seconds() > kp.parameters["fresh_s"])


def _applies(kp: Context) -> bool:
    born, today = kp.state.get("born"), kp.now.date()
    child = born and (today.year - _MIN_AGE, today.month, today.day) < tuple(born)
    return not child and NEWS2 not in limits_of(kp)["off"]


def _severity(scored: dict[str, int]) -> Severity | None:
    """Return the alarm severity that the points call for, if any.

    A single 3 is left to the patient's limits, except for consciousness, which has no limit.
    """
    total = sum(scored.values())
    if total >= news2.EMERGENCY:
        return Severity.EXTREME
    return Severity.SEVERE if total >= news2.URGENT or scored.get("consciousness") else None


def _publish(kp: Context, inputs: dict[str, Any], scored: dict[str, int]) -> EarlyWarningScore:
    """Publish the score. A new one starts when the points change; otherwise it is updated."""
    shape = [[name, scored.get(name)] for name in sorted(inputs)]
    if kp.state.get("score", {}).get("shape") != shape:
        _end_score(kp)
    start = kp.state.get("score", {}).get("start", kp.now)
    kp.state["score"] = {"shape": shape, "start": start, "inputs": inputs, "scored": scored}
    return kp.publish(_result(kp, kp.state["score"]))


def _end_score(kp: Context) -> None:
    if running := kp.state.pop("score", None):
        kp.publish(replace(_result(kp, running), end=kp.now, provisional=None))


def _result(kp: Context, running: dict[str, Any]) -> EarlyWarningScore:
    inputs, scored = running["inputs"], running["scored"]
    return EarlyWarningScore(
        subject=kp.subject,
        processor=kp.processor,
        start=running["start"],
        total=sum(scored.values()) if len(scored) == len(news2.INPUTS) else None,
        at_least=sum(scored.values()),
        response=news2.response(scored),
        inputs={
            name: {"value": i["value"], "time": i["time"].isoformat(), "points": scored.get(name)}
            for name, i in inputs.items()
        },
        missing=tuple(sorted(set(news2.INPUTS) - set(inputs))),
        stale=tuple(sorted(set(inputs) - set(scored))),
        derived_from=tuple(sorted({Iri(known["source"]) for known in inputs.values()})),
        provisional=True,
    )


def _raise(kp: Context, result: EarlyWarningScore, severity: Severity, start: int) -> None:
    said = f"{result.at_least}" if result.total is not None else f"at least {result.at_least}"
    need = "an emergency response" if severity is Severity.EXTREME else "an urgent review"
    lacking = "".join(
        f" {label}: {', '.join(names).replace('_', ' ')}."
        for label, names in (("Missing", result.missing), ("Stale", result.stale))
        if names
    )
    case = {
        "kind": NEWS2,
        "severity": severity.value,
        "message": f"NEWS2 is {said}, which calls for {need}.{lacking}",
        "start": start,
        "evidence": {"inputs": result.inputs, "sources": list(result.derived_from)},
        "sources": [result.iri],
    }
    open_case(kp, NEWS2, case)
