"""Fetches readings from the broker for evaluation, and converts cases to alarms."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import quote

import numpy as np

from kps.care.vitals.limits import with_defaults
from kps.care.vitals.science.effort import LOOK_BACK, Activity, activity_at
from kps.care.vitals.science.evaluator import AlarmEvaluator, Case, RuleEvent
from kps.care.vitals.science.readings import GAIN_WINDOW, GAP, Readings, gains
from kps.common.corrections import delay_notice, delay_s
from kps.common.samples import fetch_samples
from kps.common.timing import SECOND, to_datetime, to_micros
from ontology import SIB, Alarm, Iri, Origin, Severity, Stream, subject_iri
from ontology.devices import DAWN
from ontology.readings import is_continuous
from sib import Context

Streams = Mapping[str, tuple[str, bool]]
"""By IRI: a stream's property, and whether it is dense."""
LEVEL_SPOTS = "level_spots_until"
"""The state's key for a time after which no activity level is an observation."""
_SPOTS = """SELECT ?o ?time ?value ?device { GRAPH $graph {
    ?o sosa:observedProperty $observed ; sosa:resultTime ?time ; sosa:hasSimpleResult ?value .
    FILTER(?time >= $since && ?time < $until)
    FILTER NOT EXISTS { ?o a sib:Summary } FILTER NOT EXISTS { ?o a sib:LatestObservation }
    LATERAL { OPTIONAL { ?o sosa:madeBySensor ?device } }
} } ORDER BY ?time ?o"""


def limits_of(kp: Context) -> Mapping[str, Any]:
    return with_defaults(kp.state.get("limits"))


def is_dense(stream: Stream) -> bool:
    return is_continuous(stream.observed_property) and (stream.rate_hz or 1) * GAP >= SECOND


def evaluator_for(kp: Context, memory: dict[str, Any]) -> AlarmEvaluator:
    return AlarmEvaluator(
        limits_of(kp), kp.parameters["persistence_s"], kp.parameters["settling_s"], memory
    )


async def evaluate_readings(
    kp: Context, evaluator: AlarmEvaluator, observed: Iri, readings: Readings, device: str = ""
) -> list[RuleEvent]:
    if not len(readings):
        return []
    if observed == SIB.BodyWeight:
        since, until = int(readings.times[0]) - GAIN_WINDOW, int(readings.times[-1])
        readings = gains(readings, await fetch_readings(kp, observed, since, until))
    if not is_continuous(observed):
        readings = readings.all_spot()
    if observed == SIB.Worn:  # one report of being off says nothing of how long
        readings = replace(readings, spot=readings.spot & (readings.values > 0))
    activity = (
        await activity_of(kp, readings) if evaluator.needs_activity(observed, readings) else None
    )
    return evaluator.evaluate(observed, readings, activity, device)


async def activity_of(kp: Context, readings: Readings) -> Activity:
    """Fetch the exertion at each reading from the store, so that stream order does not matter."""
    return activity_in(kp, readings, await fetch_levels(kp, [readings]))


async def fetch_levels(
    kp: Context, readings: list[Readings], streams: Streams | None = None
) -> Readings:
    """Fetch the activity levels that bear on any of the readings.

    Given `streams`, it trusts the state to know of all their sources, and may need no query.
    """
    since, until = zip(*(_period_of_levels(kp, each) for each in readings), strict=True)
    if streams is not None and kp.state.setdefault(LEVEL_SPOTS, to_micros(kp.now)) < min(since):
        return await fetch_streamed(kp, SIB.ActivityLevel, min(since), max(until), streams)
    return await fetch_readings(kp, SIB.ActivityLevel, min(since), max(until), streams)


def _period_of_levels(kp: Context, readings: Readings) -> tuple[int, int]:
    since = readings.times[0] - kp.parameters["recovery_s"] * SECOND - LOOK_BACK
    return int(since), int(readings.times[-1]) + 1


def activity_in(kp: Context, readings: Readings, levels: Readings) -> Activity:
    recovery_s, (since, until) = kp.parameters["recovery_s"], _period_of_levels(kp, readings)
    levels = levels[(levels.times >= since) & (levels.times < until)]
    threshold = kp.state.get("threshold") or kp.parameters["activity_threshold"]
    activity = activity_at(readings.times, levels.times, levels.values, threshold, recovery_s)
    return replace(activity, sources=tuple(dict(levels.sources).values()))


async def fetch_readings(
    kp: Context, observed: Iri, since: int, until: int, streams: Streams | None = None
) -> Readings:
    parts = [
        await fetch_streamed(kp, observed, since, until, streams),
        await fetch_spots(kp, observed, since, until),
    ]
    return Readings.joined([part for part in parts if len(part)])


async def fetch_streamed(
    kp: Context, observed: Iri, since: int, until: int, streams: Streams | None = None
) -> Readings:
    """Fetch the samples of the subject's streams, which are looked up unless they are given."""
    if streams is None:
        found = await kp.client.records(Stream, subject=kp.subject, observed_property=observed)
        streams = {s.iri: (observed, is_dense(s)) for s in found if not s.channels}
    parts = []
    for iri, (its_property, dense) in sorted(streams.items()):
        if its_property == observed:
            chunk = await fetch_samples(
                kp.client, iri, to_datetime(since - 2 * GAP), to_datetime(until)
            )
            chunk = chunk[np.isfinite(chunk.values)]
            whole = Readings.of((iri, iri), chunk.micros, chunk.values, stream=dense)
            parts.append(whole[whole.times >= since])
    return Readings.joined(parts)


async def fetch_spots(kp: Context, observed: Iri, since: int, until: int) -> Readings:
    period = {"since": to_datetime(since), "until": to_datetime(until)}
    rows = await kp.client.query(_SPOTS, graph=subject_iri(kp.subject), observed=observed, **period)
    return _readings_in(rows)


def _readings_in(rows: list[dict[str, Any]]) -> Readings:
    parts = []
    for device in sorted({row.get("device") or "" for row in rows}):
        own = [row for row in rows if (row.get("device") or "") == device]
        times = np.array([to_micros(row["time"]) for row in own])
        values = np.array([row["value"] for row in own], float)
        part = Readings.of((device, ""), times, values, stream=False)
        sources = [(device, row["o"]) for row in own]
        parts.append(replace(part, origins=np.arange(len(own)), sources=sources))
    return Readings.joined(parts)


async def newest_spot(kp: Context, observed: Iri) -> Readings:
    """Fetch the newest spot reading, if any, ignoring those dated in the future."""
    period = {"since": DAWN, "until": kp.now + timedelta(microseconds=2 * GAP)}
    query = _SPOTS.replace("ORDER BY ?time ?o", "ORDER BY DESC(?time) DESC(?o) LIMIT 1")
    rows = await kp.client.query(query, graph=subject_iri(kp.subject), observed=observed, **period)
    return _readings_in(rows)


def mark_delay(kp: Context, case: Case) -> Case:
    """Add a delay notice to a new live case if its deciding reading arrived late."""
    evidence = case["evidence"]
    if not case["device"] and "delayed_s" not in evidence:
        decided = to_micros(datetime.fromisoformat(evidence["readings"][-1]["time"]))
        if late_s := delay_s(kp, decided):
            evidence["delayed_s"] = late_s
            case["message"] += delay_notice(late_s)
    return case


def alarm_of(kp: Context, case: Case, origin: Origin = Origin.LIVE) -> Alarm:
    alarm = Alarm(
        subject=kp.subject,
        processor=kp.processor,
        kind=case["kind"],
        severity=Severity(case["severity"]),
        message=case["message"],
        start=to_datetime(case["start"]),
        end=to_datetime(case["end"]) if "end" in case else None,
        evidence=case["evidence"],
        derived_from=tuple(map(Iri, case["sources"])),
        origin=origin,
    )
    if case.get("device"):  # two devices can fail at one moment
        return replace(alarm, iri=Iri(f"{alarm.iri}:{quote(case['device'], safe='')}"))
    return alarm
