"""Raises and resolves one rule's alarm for one subject.

The state has a clock for each armed rule: `since` when it runs, and the IRI of its `alarm`.
"""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from kps.common.corrections import enter_in_error, may_page
from kps.common.timing import to_micros
from kps.platform.alarm_rules.science import next_allowed
from ontology import Alarm, Iri, Observation, Origin, subject_iri, time_zone
from ontology.alarm_rules import PLACEHOLDER, AlarmRule
from sib import Context, Row

Clock = dict[str, Any]
_MOST_MATCHES = 20
_RECHECK = timedelta(minutes=1)
_CLOCK_TOLERANCE = timedelta(minutes=2)
_ZONE = "SELECT ?zone { GRAPH $graph { $graph sib:timeZone ?zone } }"
_OWN = """SELECT DISTINCT ?source { VALUES ?source { $sources } GRAPH $graph { ?source ?p ?o } }"""


def clocks(kp: Context) -> dict[str, Clock]:
    held: dict[str, Clock] = kp.state.setdefault("clocks", {})
    return held


def check_at(kp: Context, rule: str, when: datetime | float = 0) -> None:
    kp.origin = Origin.LIVE  # the timer inherits it, and so does the write that holds the alarm
    kp.set_timer(rule, when)


async def check(kp: Context, rule: AlarmRule, clock: Clock) -> None:
    """Raise or resolve the alarm if it is time to, and otherwise set the timer."""
    # The graph is read as it is now, so a timer that fires late must not count from the past.
    now, graph = max(kp.now, await kp.client.now()), subject_iri(kp.subject)
    if rule.kind in kp.state.get("off", ()):
        await resolve(kp, clock, "the alarm was switched off")
        return
    matches: list[Row] = []
    since = clock["since"]
    if rule.is_absence:
        latest_time = now + _CLOCK_TOLERANCE
        matches = await kp.client.query(rule.newest_match(graph), latest_time=latest_time)
        since = max([since, *(row["time"] for row in matches)])
        if since + rule.duration > now:
            await resolve(kp, clock)
    if "alarm" not in clock:
        zones = await kp.client.query(_ZONE, graph=graph)
        zone = time_zone(zones[0]["zone"] if zones else "UTC")
        due = next_allowed(max(since + rule.duration, now), rule.from_time, rule.until_time, zone)
        if due > now:
            check_at(kp, rule.iri, due)
            return
        if not rule.is_absence:
            matches = await kp.client.query(rule.matches(graph, _MOST_MATCHES))
        sources = await _sources(kp, matches)
        if rule.is_absence or (matches and not await _are_imported(kp, sources)):
            alarm = kp.publish(_alarm(kp, rule, now, since, matches, sources))
            clock |= {"alarm": alarm.iri, "sources": sources}
    if rule.is_absence or "alarm" not in clock:
        check_at(kp, rule.iri, now + _RECHECK)


async def resolve(kp: Context, clock: Clock, because: str | None = None) -> None:
    """End the clock's alarm, if it has one. It was in error if its readings were withdrawn."""
    iri, in_error = clock.pop("alarm", None), clock.pop("withdrawn", False)
    clock.pop("sources", None)
    for alarm in await kp.subject_records(Alarm, processor=kp.processor, end=None) if iri else ():
        if alarm.iri == iri and in_error and not because:
            enter_in_error(kp, alarm)
        elif alarm.iri == iri:
            evidence = {**(alarm.evidence or {}), **({"ended_because": because} if because else {})}
            kp.publish(replace(alarm, end=max(kp.now, alarm.start), evidence=evidence))


def note_import(kp: Context, reading: Observation) -> None:
    """Remember the period of each property's readings that were not live, which page nobody."""
    imported, time = kp.state.setdefault("imported", {}), min(reading.time, kp.now)
    first, last = imported.get(reading.observed_property, (time, time))
    imported[reading.observed_property] = (min(first, time), max(last, time))


async def _are_imported(kp: Context, sources: list[Iri]) -> bool:
    if not (imported := kp.state.get("imported")):
        return False
    readings = [each for iri in sources if (each := await kp.client.get(Observation, iri))]
    if any(may_page(kp, to_micros(each.time), to_micros(each.time)) for each in readings):
        return False
    return bool(readings) and all(
        (period := imported.get(each.observed_property)) and period[0] <= each.time <= period[1]
        for each in readings
    )


async def _sources(kp: Context, matches: list[Row]) -> list[Iri]:
    """Return the resources of the subject's graph that the matches name."""
    graph = subject_iri(kp.subject)
    named = {value for row in matches for value in row.values() if isinstance(value, Iri)} - {graph}
    rows = await kp.client.query(_OWN, sources=named, graph=graph) if named else []
    return sorted(row["source"] for row in rows)


def _alarm(
    kp: Context,
    rule: AlarmRule,
    now: datetime,
    since: datetime,
    matches: list[Row],
    sources: list[Iri],
) -> Alarm:
    values = {name: _spelled(value) for name, value in (matches[0] if matches else {}).items()}
    return Alarm(
        subject=kp.subject,
        kind=rule.kind,
        severity=rule.severity,
        message=PLACEHOLDER.sub(lambda found: values.get(found[1]) or "unknown", rule.message),
        start=now,
        evidence={"absent_since" if rule.is_absence else "held_since": since.isoformat()},
        derived_from=(rule.iri, *sources),
        parameters={
            "condition": " ".join(rule.condition.split()),
            "absent_for_s" if rule.is_absence else "holds_for_s": rule.duration.total_seconds(),
        },
        origin=Origin.LIVE,
    )


def _spelled(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%d %b %H:%M %Z}"
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)[:200]
