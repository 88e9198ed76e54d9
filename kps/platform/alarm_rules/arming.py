"""Follows each rule's query, and records for which subjects its clock runs.

The queries are users', so they are ordinary subscriptions, which the broker can stop. As triggers
they would run inside its writes.
"""

import asyncio
import logging
from dataclasses import replace
from typing import Annotated, Any

from ontology import SIB, Alarm, Iri, Origin, Severity, SubjectRecord, record, subject_id
from ontology.alarm_rules import AlarmRule, alarm_rules
from sib import Client, SibError

logger = logging.getLogger(__name__)
FAILED = "alarm-rule-failed"
LOOK_S = 0.5
_RETRY_S = 60


@record
class ArmedRule(SubjectRecord):
    """Exists while a rule's condition holds for a subject, or a rule on absence applies to it."""

    rdf_types = (SIB.ArmedRule,)
    key = ("subject", "rule")

    rule: Annotated[Iri, SIB.armedRule]
    digest: Annotated[str, SIB.ruleDigest]


async def follow_rules(client: Client, processor: Iri) -> None:
    """Follow the rules of this process's packs as they come and go, until cancelled."""
    followers: dict[AlarmRule, asyncio.Task[None]] = {}
    known: dict[str, AlarmRule] | None = None
    try:
        while True:
            if (rules := alarm_rules()) != known:
                known = rules
                for rule in followers.keys() - rules.values():
                    followers.pop(rule).cancel()
                await _forget_removed(client, processor, rules)
                for rule in rules.values() - followers.keys():
                    followers[rule] = asyncio.create_task(_keep_following(client, processor, rule))
            for task in followers.values():
                if task.done():
                    task.result()
            await asyncio.sleep(LOOK_S)
    finally:
        for task in followers.values():
            task.cancel()


async def _forget_removed(client: Client, processor: Iri, rules: dict[str, AlarmRule]) -> None:
    if stale := [each.iri for each in await client.records(ArmedRule) if each.rule not in rules]:
        await client.withdraw(*stale)
    for alarm in await _failures(client, processor):
        if alarm.derived_from[0] not in rules:
            await client.publish(replace(alarm, end=await client.now()))


async def _keep_following(client: Client, processor: Iri, rule: AlarmRule) -> None:
    while True:
        try:
            await _follow(client, processor, rule)
        except SibError as error:
            logger.error("the alarm rule %s cannot be followed: %s", rule.kind, error)
            await _report_failure(client, processor, rule, error)
            await asyncio.sleep(_RETRY_S)


async def _follow(client: Client, processor: Iri, rule: AlarmRule) -> None:
    is_first = True
    async for changes in client.subscribe(rule.armed_subjects()):
        armed, disarmed = (
            [
                ArmedRule(subject=subject, rule=rule.iri, digest=rule.digest)
                for row in rows
                if (subject := subject_id(row["this"]))
            ]
            for rows in (changes.added, changes.removed)
        )
        batch = client.batch()
        if is_first:
            is_first, disarmed = False, await client.records(ArmedRule, rule=rule.iri)
            for alarm in await _failures(client, processor, derived_from=rule.iri):
                batch.publish(replace(alarm, end=await client.now()))
        batch.withdraw(*sorted({each.iri for each in disarmed} - {each.iri for each in armed}))
        batch.publish(*armed)
        if batch.steps:
            await batch.commit()


async def _failures(client: Client, processor: Iri, **where: Any) -> list[Alarm]:
    return await client.records(Alarm, kind=FAILED, processor=processor, end=None, **where)


async def _report_failure(client: Client, processor: Iri, rule: AlarmRule, error: SibError) -> None:
    """Raise an alarm, since people would otherwise rely on a rule that does nothing."""
    if not await _failures(client, processor, derived_from=rule.iri):
        message = f"The alarm rule {rule.kind} is not being applied: {error}"
        await client.publish(
            Alarm(
                subject=None,
                kind=FAILED,
                severity=Severity.MODERATE,
                message=message,
                start=await client.now(),
                processor=processor,
                derived_from=(rule.iri,),
                origin=Origin.LIVE,
            )
        )
