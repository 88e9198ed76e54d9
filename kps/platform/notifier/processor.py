"""Notifies each recipient of an alarm once, with retries and escalation.

Each alarm has a delivery plan in the processor's state and one timer, so both survive a restart.
"""

import asyncio
import logging
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import cache
from typing import Any

from kps.platform.notifier.messages import message, retraction
from kps.platform.notifier.outages import page_outages
from kps.platform.notifier.recipients import Recipient, load_recipients
from kps.platform.notifier.sending import send
from ontology import (
    Acknowledgement,
    Alarm,
    Iri,
    Origin,
    Severity,
    Subject,
    subject_iri,
)
from ontology.care import Delivery, DeliveryState
from sib import BadInput, Client, Context, Processor

logger = logging.getLogger(__name__)
Plan = dict[str, Any]
_LONGEST_PAUSE_S = 300
_HEALTH_CHECK_S = 5
_CATCH_UP = timedelta(days=1)
_PLAN_RETENTION = timedelta(hours=1)
"""How long a finished plan is kept. By then its deliveries are surely in the graph."""
_recipients: dict[str, Recipient] = {}


def _prepare(parameters: Mapping[str, Any]) -> None:
    for name in ("escalate_after_s", "retry_after_s", "give_up_after_s"):
        if not 0 < parameters[name] <= 1e7:
            raise BadInput(f"notifier.{name} must be above 0 and at most 10000000")
    if not all(origin in list(Origin) for origin in parameters["origins"]):
        raise BadInput(f"notifier.origins may list only {', '.join(Origin)}")
    # This also imports Apprise, which would otherwise delay the first alarm by a second.
    found = load_recipients()
    _recipients.clear()
    _recipients.update(found)


class _Notifier(Processor):
    async def serve(
        self,
        client: Client,
        parameters: Mapping[str, Any] | None = None,
        *,
        worker: str | None = None,
    ) -> None:
        """Also watch the broker's health, apart from the handlers, which a full disk stops."""
        check_s = min(self.parameters_with(parameters or {})["retry_after_s"], _HEALTH_CHECK_S)
        if not _recipients:
            return await super().serve(client, parameters, worker=worker)
        watching = asyncio.create_task(page_outages(client, [*_recipients.values()], check_s))
        try:
            await super().serve(client, parameters, worker=worker)
        finally:
            watching.cancel()


processor = _Notifier(
    "notifier",
    description="Delivers every processor's alarms, retries, and escalates.",
    parameters={
        "escalate_after_s": 300,
        "retry_after_s": 5,
        "give_up_after_s": 86_400,
        "origins": ["live"],
        "console_url": "",
    },
    check=_prepare,
)


@processor.on_records(Alarm)
async def raised(kp: Context, alarm: Alarm) -> None:
    if alarm.entered_in_error:
        return await _retract(kp, alarm.iri)
    if not (_should_page(kp, alarm) and any(each.wants(alarm) for each in _recipients.values())):
        return
    if not await _standing(kp, alarm.iri):  # perhaps taken back while this event waited
        return
    if plan := kp.state.get(alarm.iri):
        told = {} if plan.get("retracted") else {Severity(plan["severity"]): plan["began"]}
    else:
        delivered = await kp.client.records(Delivery, subject=alarm.subject, alarm=alarm.iri)
        told = {delivery.severity: delivery.time for delivery in reversed(delivered)}
    if any(severity.rank >= alarm.severity.rank for severity in told):
        return
    if plan:
        for name in list(plan["waiting"]):
            _cancel(kp, alarm.iri, plan, name)
    now, taken = await kp.client.now(), await _acknowledgements(kp, alarm) if told else []
    seen = max((each.severity.rank for each in taken), default=-1)
    # A rise in severity must not postpone the escalation of an unacknowledged alarm.
    began = min((time for severity, time in told.items() if severity.rank > seen), default=now)
    paged = plan.get("paged", []) if plan else []
    kp.state[alarm.iri] = plan = {**_plan(kp, alarm, began), "worse": bool(told), "paged": paged}
    await _advance(kp, alarm, plan, now)


@processor.on_timer
async def due(kp: Context, iri: str) -> None:
    plan = kp.state[iri]
    if plan.get("retracting"):
        await _send_retractions(kp, iri, plan["retracting"])
    elif not plan["waiting"]:
        del kp.state[iri]
    elif alarm := await _standing(kp, iri):
        await _advance(kp, alarm, plan, max(kp.now, await kp.client.now()))
    else:
        await _retract(kp, iri)


async def _standing(kp: Context, iri: str) -> Alarm | None:
    """Return the alarm as it is now, unless it was withdrawn or entered in error."""
    alarm = await kp.client.get(Alarm, iri)
    return None if alarm is None or alarm.entered_in_error else alarm


async def _retract(kp: Context, iri: str) -> None:
    """End an alarm's paging, and tell those who were paged if it was entered in error.

    If the correction is undone within a day, it pages from the start.
    """
    plan = kp.state.get(iri, {"waiting": {}})
    if plan.get("retracted"):
        return
    delivered = await kp.client.records(Delivery, subject=kp.subject or None, alarm=iri)
    recent = (each for each in delivered if kp.now - each.time < _CATCH_UP)
    paged = {
        *plan.get("paged", ()),
        *(d.recipient for d in recent if d.state is DeliveryState.SENT),
    }
    for name in list(plan["waiting"]):
        _cancel(kp, iri, plan, name)
    retracting = {name: {"attempts": 0} for name in sorted(paged)}
    kp.state[iri] = {"waiting": {}, "retracted": True, "retracting": retracting}
    await _send_retractions(kp, iri, retracting)


async def _send_retractions(kp: Context, iri: str, retracting: dict[str, Any]) -> None:
    """Try each retraction that is left, and set the timer for the next try."""

    async def attempt(alarm: Alarm, name: str) -> None:
        recipient, console = _recipients[name], kp.parameters["console_url"]
        still_open = await kp.client.records(Alarm, subject=alarm.subject, end=None)
        others = sorted({each.kind for each in still_open if recipient.wants(each)})
        title, body = retraction(
            alarm, await _subject_of(kp, alarm), recipient, others=others, console=console
        )
        state = await _try_sending(kp, name, retracting[name], title, body, Severity.MINOR)
        if state is not DeliveryState.RETRYING:
            del retracting[name]

    alarm = await kp.client.get(Alarm, iri) if retracting else None
    for name in list(retracting):
        if not (alarm and alarm.entered_in_error and name in _recipients):
            del retracting[name]
    if alarm:
        await asyncio.gather(*(attempt(alarm, name) for name in list(retracting)))
    following = (waiting["due"] for waiting in retracting.values())
    kp.set_timer(iri, min(following, default=kp.now + _CATCH_UP))


def _should_page(kp: Context, alarm: Alarm) -> bool:
    origins = kp.parameters["origins"]
    if (alarm.origin or kp.origin) not in origins:
        return False
    # A live alarm can come in a write that is not: when the notifier first catches up, or from a
    # timer that an import had set. It is then told only if it is still going on.
    return kp.origin in origins or (not alarm.end and kp.now - alarm.start < _CATCH_UP)


def _plan(kp: Context, alarm: Alarm, began: datetime) -> Plan:
    wanted = [recipient for recipient in _recipients.values() if recipient.wants(alarm)]
    first = min(recipient.level for recipient in wanted)
    wait = timedelta(seconds=kp.parameters["escalate_after_s"])
    waiting = {
        each.name: {"level": each.level, "due": began + wait * (each.level - first), "attempts": 0}
        for each in wanted
    }
    return {"severity": alarm.severity.value, "began": began, "first": first, "waiting": waiting}


async def _acknowledgements(kp: Context, alarm: Alarm) -> list[Acknowledgement]:
    return await kp.client.records(Acknowledgement, subject=alarm.subject, alarm=alarm.iri)


async def _advance(kp: Context, alarm: Alarm, plan: Plan, now: datetime) -> None:
    answered = any(taken.covers(alarm) for taken in await _acknowledgements(kp, alarm))
    over = alarm.end is not None and alarm.severity.rank < Severity.SEVERE.rank
    for name, waiting in list(plan["waiting"].items()):
        escalation = waiting["level"] > plan["first"]
        if answered or name not in _recipients or (escalation and over):
            _cancel(kp, alarm.iri, plan, name)
    names = [name for name, waiting in plan["waiting"].items() if waiting["due"] <= now]
    subject = await _subject_of(kp, alarm)
    await asyncio.gather(*(_attempt(kp, alarm, subject, plan, name) for name in names))
    following = (waiting["due"] for waiting in plan["waiting"].values())
    kp.set_timer(alarm.iri, min(following, default=now + _PLAN_RETENTION))


async def _subject_of(kp: Context, alarm: Alarm) -> Subject | None:
    return await kp.client.get(Subject, subject_iri(alarm.subject)) if alarm.subject else None


async def _attempt(
    kp: Context, alarm: Alarm, subject: Subject | None, plan: Plan, name: str
) -> None:
    recipient, waiting = _recipients[name], plan["waiting"][name]
    escalated, console = waiting["level"] > plan["first"], kp.parameters["console_url"]
    title, body = message(
        alarm, subject, recipient, worse=plan["worse"], escalated=escalated, console=console
    )
    state = await _try_sending(kp, name, waiting, title, body, alarm.severity)
    if state is not DeliveryState.RETRYING:
        del plan["waiting"][name]
    if state is DeliveryState.SENT or waiting["reached"]:
        plan["paged"] = sorted({*plan.get("paged", ()), name})
    _record(kp, alarm.iri, plan, name, waiting, state)


async def _try_sending(
    kp: Context, name: str, waiting: dict[str, Any], title: str, body: str, severity: Severity
) -> DeliveryState:
    """Send a message once, and note in `waiting` the outcome and when to retry."""
    url, reached = _recipients[name].url, waiting.get("reached", ())
    outcome = await asyncio.get_running_loop().run_in_executor(
        _executor_for(name), send, url, title, body, severity, reached
    )
    waiting["cause"], waiting["reached"], sent = outcome.cause, outcome.reached, not outcome.cause
    now = waiting["tried"] = await kp.client.now()
    pause_s = kp.parameters["retry_after_s"] * 2 ** min(waiting["attempts"], 20)
    waiting["due"] = now + timedelta(seconds=min(pause_s, _LONGEST_PAUSE_S))
    waiting["attempts"] += 1
    trying_s = (now - waiting.setdefault("since", now)).total_seconds()
    if sent:
        return DeliveryState.SENT
    logger.warning("attempt %d to reach %r failed: %s", waiting["attempts"], name, outcome.cause)
    has_time = trying_s < kp.parameters["give_up_after_s"]
    return DeliveryState.RETRYING if has_time else DeliveryState.FAILED


def _cancel(kp: Context, alarm: str, plan: Plan, name: str) -> None:
    if (waiting := plan["waiting"].pop(name))["attempts"]:
        _record(kp, alarm, plan, name, waiting, DeliveryState.CANCELLED)


def _record(
    kp: Context, alarm: str, plan: Plan, name: str, waiting: dict[str, Any], state: DeliveryState
) -> None:
    kp.publish(
        Delivery(
            subject=kp.subject or None,
            alarm=Iri(alarm),
            recipient=name,
            severity=Severity(plan["severity"]),
            level=waiting["level"],
            state=state,
            attempts=waiting["attempts"],
            time=waiting["tried"],
            cause=waiting.get("cause"),
            derived_from=(Iri(alarm),),
            provisional=state is DeliveryState.RETRYING or None,
        )
    )


@cache
def _executor_for(recipient: str) -> ThreadPoolExecutor:
    """Return a recipient's own thread pool, so that a hanging service cannot block the others."""
    return ThreadPoolExecutor(8, thread_name_prefix="notify")
