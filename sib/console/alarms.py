"""The alarm queue. It knows only the common model, so it serves every domain."""

import asyncio
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Query, Request
from fastapi.responses import HTMLResponse

from ontology import Acknowledgement, Alarm, Iri, Origin, Severity, Subject
from ontology.care import Delivery
from sib.client.client import Client
from sib.client.record_queries import records_in
from sib.errors import Conflict, NotFound
from sib.protocols.http.rendering import page_response
from sib.protocols.http.requests import TheBroker, graph_of
from sib.web import Caller, Viewer

router = APIRouter()
Show = Literal["current", "all"]
_RISING = " ".join(Severity)
IS_ACKNOWLEDGED = f"""?taken sib:alarm ?a
    LATERAL {{ ?taken sib:acknowledgedSeverity ?seen }} LATERAL {{ ?a sib:severity ?present }}
    FILTER(!CONTAINS(STRAFTER("{_RISING}", ?seen), ?present))"""
# An alarm that ended before anyone saw it still needs a person. One from an old file does not.
IS_CURRENT = f"""
    FILTER(!EXISTS {{ ?a sib:end [] }} || !EXISTS {{ {IS_ACKNOWLEDGED} }})
    FILTER(!EXISTS {{ ?a sib:enteredInError true }})
    FILTER(!EXISTS {{ ?a sib:origin ?origin FILTER(?origin != "live") }})"""
_RESOLVE = f"""INSERT {{ GRAPH ?g {{ ?a sib:end ?end ; sib:resolvedBy $by }} }} WHERE {{
    VALUES ?a {{ $alarm }} LATERAL {{ GRAPH ?g {{ ?a a sib:Alarm ; sib:start ?start }} }}
    FILTER(!EXISTS {{ ?a sib:end [] }} && EXISTS {{ {IS_ACKNOWLEDGED} }})
    BIND(IF($now < ?start, ?start, $now) AS ?end) }}"""
_ABOUT = (
    "?a ?p ?o BIND(?a AS ?r)",
    "?r sib:alarm ?a FILTER EXISTS { ?r a sib:Acknowledgement } LATERAL { ?r ?p ?o }",
    "?r sib:deliveryOf ?a LATERAL { ?r ?p ?o }",
    "?a sib:subject ?r LATERAL { ?r a sib:Subject ; ?p ?o }",
)


@router.get("/alarms", include_in_schema=False)
async def queue(request: Request, show: Show = "current", subject: str = "") -> HTMLResponse:
    return page_response(request, "sib.console/alarms.html", {"show": show, "subject": subject})


@router.get("/api/alarms")
async def list_alarms(
    sib: Caller,
    broker: TheBroker,
    show: Show = "current",
    subject: str | None = None,
    last: Annotated[int, Query(ge=1, le=10_000)] = 200,
) -> dict[str, Any]:
    """List the live alarms that are open or unacknowledged, the most urgent first.

    With `show=all`, list the `last` alarms of any state and origin, the newest first.
    """
    graph = f"<{graph_of(subject)}>" if subject else "?g"
    if show == "current":
        chosen = f"SELECT ?a {{ GRAPH {graph} {{ ?a a sib:Alarm }} {IS_CURRENT} }}"
    else:
        started = f"GRAPH {graph} {{ ?a a sib:Alarm LATERAL {{ ?a sib:start ?start }} }}"
        chosen = f"SELECT ?a {{ {started} }} ORDER BY DESC(?start) LIMIT {last}"
    iris = tuple(Iri(row["a"]) for row in await sib.query(chosen))
    shown = [
        each for at in range(0, len(iris), 1000) for each in await _read(sib, iris[at:][:1000])
    ]
    shown.sort(key=lambda each: each["start"], reverse=True)
    if show == "current":
        shown.sort(key=_urgency)
    now: datetime = await sib.now()
    return {"now": now, "speed": broker.clock.speed, "alarms": shown}


@router.post("/api/alarms/acknowledge")
async def acknowledge(
    sib: Caller,
    viewer: Viewer,
    alarm: Annotated[str, Body()],
    note: Annotated[str | None, Body(max_length=2000)] = None,
    severity: Annotated[Severity | None, Body()] = None,
) -> dict[str, Any] | None:
    """Acknowledge an alarm. If someone else was first, their acknowledgement is returned.

    `severity` is the one that the person saw: an alarm that has worsened since still waits.
    """
    found = await sib.get(Alarm, alarm)
    if found is None:
        raise NotFound(f"there is no alarm <{alarm}>")
    if severity and severity.rank < found.severity.rank:
        found = replace(found, severity=severity)
    earlier = await sib.records(Acknowledgement, subject=found.subject, alarm=found.iri)
    if first := _covering(found, earlier):
        return _described(first)
    taken = Acknowledgement(
        subject=found.subject,
        alarm=found.iri,
        severity=found.severity,
        by=viewer,
        time=await sib.now(),
        note=note or None,
    )
    batch = sib.batch()
    batch.publish(taken, only_if_new=True)
    await batch.commit()
    return _described(await sib.get(Acknowledgement, taken.iri))


@router.post("/api/alarms/resolve")
async def resolve(
    sib: Caller,
    viewer: Viewer,
    alarm: Annotated[str, Body()],
    severity: Annotated[Severity | None, Body()] = None,
) -> dict[str, Any]:
    """Acknowledges and ends an alarm whose end no sensor will see, such as a fall's.

    `severity` is the one that the person saw: an alarm that has grown worse since is not ended.
    """
    await acknowledge(sib, viewer, alarm, severity=severity)
    await sib.update(_RESOLVE, alarm=Iri(alarm), now=await sib.now(), by=viewer)
    (found,) = await _read(sib, (Iri(alarm),))
    if not found["acknowledgement"]:
        raise Conflict(f"it has grown worse, and is now {found['severity']}: look at it again")
    return found


async def _read(sib: Client, iris: tuple[Iri, ...]) -> list[dict[str, Any]]:
    queries = (
        f"CONSTRUCT {{ ?r ?p ?o }} {{ VALUES ?a {{ $iris }} LATERAL {{ {about} }} }}"
        for about in _ABOUT
    )
    alarms, acknowledgements, deliveries, subjects = await asyncio.gather(
        *(sib.query_as("application/n-triples", query, iris=iris) for query in queries)
    )
    taken = defaultdict(list)
    for one in records_in(Acknowledgement, acknowledgements):
        taken[one.alarm].append(one)
    names = {each.id: each.name for each in records_in(Subject, subjects)}
    told = defaultdict(list)
    for each in sorted(records_in(Delivery, deliveries), key=lambda each: each.severity.rank):
        keys = ("recipient", "severity", "state", "attempts", "level", "time", "cause")
        told[each.alarm].append({key: getattr(each, key) for key in keys})
    return [
        {
            "iri": alarm.iri,
            "subject": alarm.subject,
            "name": names.get(alarm.subject or "") or alarm.subject,
            "kind": alarm.kind,
            "severity": alarm.severity,
            "message": alarm.message,
            "start": alarm.start,
            "end": alarm.end,
            "origin": alarm.origin or Origin.LIVE,
            "entered_in_error": bool(alarm.entered_in_error),
            "evidence": alarm.evidence,
            "acknowledgement": _described(_covering(alarm, taken[alarm.iri])),
            "outgrown": [_described(each) for each in taken[alarm.iri] if not each.covers(alarm)],
            "deliveries": told[alarm.iri],
        }
        for alarm in records_in(Alarm, alarms)
    ]


def _covering(alarm: Alarm, taken: list[Acknowledgement]) -> Acknowledgement | None:
    return next((each for each in taken if each.covers(alarm)), None)


def _described(taken: Acknowledgement | None) -> dict[str, Any] | None:
    keys = ("by", "time", "note", "severity")
    return {key: getattr(taken, key) for key in keys} if taken else None


def _urgency(alarm: dict[str, Any]) -> tuple[bool, bool, int]:
    return bool(alarm["acknowledgement"]), bool(alarm["end"]), -alarm["severity"].rank
