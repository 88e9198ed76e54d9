"""Figures for Prometheus. None names a subject."""

from datetime import datetime

from fastapi import APIRouter, Request, Response
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    ProcessCollector,
    generate_latest,
)

from sib.client.client import Client
from sib.console.alarms import IS_ACKNOWLEDGED, IS_CURRENT
from sib.core.broker import Broker
from sib.protocols.http.requests import TheBroker, TheGrant
from sib.web import Caller

router = APIRouter()

_OF_PROCESSORS = {
    "lag_seconds": ("lag_s", "How long its oldest event has waited."),
    "waiting_events": ("waiting", "Events in its inbox."),
    "failed_events": ("set_aside", "Events on which it failed."),
    "up": ("up", "1 while it is running."),
}

_UNANSWERED = f"GRAPH ?g {{ ?a a sib:Alarm }} {IS_CURRENT} FILTER(!EXISTS {{ {IS_ACKNOWLEDGED} }})"
_WAITING = f"""SELECT (COUNT(?a) AS ?count) (MIN(?start) AS ?oldest) {{
    {{ SELECT ?a {{ {_UNANSWERED} }} }} LATERAL {{ ?a sib:start ?start }} }}"""
_FAILED = """SELECT ?state (COUNT(?d) AS ?count) {
    VALUES ?state { "retrying" "failed" } ?d sib:alarmDeliveryState ?state } GROUP BY ?state"""


@router.get("/metrics", response_class=Response)
async def metrics(request: Request, broker: TheBroker, grant: TheGrant, sib: Caller) -> Response:
    """Serve Prometheus metrics. A limited credential sees only those of its subjects."""
    processors, registry = await broker.processors.health(grant), CollectorRegistry()
    for name, (key, meaning) in _OF_PROCESSORS.items():
        gauge = Gauge(f"sibilla_processor_{name}", meaning, ["processor"], registry=registry)
        for each in processors:
            gauge.labels(each["name"]).set((each | {"up": each["state"] != "stopped"})[key])
    if grant.graphs is None:
        _add_the_whole_space(broker, request.app.state.health.report(), registry)
    if not broker.bare:
        await _add_paging(sib, registry)
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


async def _add_paging(sib: Client, registry: CollectorRegistry) -> None:
    (waiting,) = await sib.query(_WAITING)
    oldest: datetime | None = waiting["oldest"]
    age_s = max(0.0, (await sib.now() - oldest).total_seconds()) if oldest else 0.0
    meaning = "Live alarms that wait for an acknowledgement."
    Gauge("sibilla_unacknowledged_alarms", meaning, registry=registry).set(waiting["count"])
    meaning = "Since the oldest of them began."
    Gauge("sibilla_oldest_unacknowledged_alarm_seconds", meaning, registry=registry).set(age_s)
    counts = {row["state"]: row["count"] for row in await sib.query(_FAILED)}
    meaning = "Pages that have not arrived: `retrying`, or `failed` for good."
    failed = Gauge("sibilla_failed_pages", meaning, ["state"], registry=registry)
    for state in ("retrying", "failed"):
        failed.labels(state).set(counts.get(state, 0))


def _add_the_whole_space(
    broker: Broker, health: dict[str, str], registry: CollectorRegistry
) -> None:
    log = broker.log
    gauges = {
        "log_entries": (log.last_seq - log.first_seq + 1, "Changes that the log still holds."),
        "subscriptions": (len(broker.subscriptions.subscriptions), "Open subscriptions."),
        "streams": (len(broker.stores.signals.streams), "Streams with samples."),
        "disk_free_bytes": (broker.folder.free_bytes, "Beside the data."),
        "writable": (health["status"] == "ok", "0 while writes are refused."),
    }
    for name, (value, meaning) in gauges.items():
        Gauge(f"sibilla_{name}", meaning, registry=registry).set(value)
    Counter("sibilla_changes", "Changes ever logged.", registry=registry).inc(log.last_seq)
    ProcessCollector(registry=registry)
