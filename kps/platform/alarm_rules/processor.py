"""The processor `alarm-rules`, which times the rules that `arming` has armed."""

import asyncio
from collections.abc import Mapping
from typing import Any

from kps.common.corrections import record_reattribution
from kps.platform.alarm_rules import episodes
from kps.platform.alarm_rules.arming import LOOK_S, ArmedRule, follow_rules
from kps.platform.alarm_rules.episodes import check_at, clocks
from ontology import Observation, Origin, Summary
from ontology.alarm_rules import alarm_rules
from ontology.care import Limits
from ontology.devices import Reattribution
from ontology.records import ProcessorDescription
from sib import Changes, Client, Context, Processor
from sib.packs import following_packs, load_packs

_RESOLVED = "SELECT ?subject ?alarm { ?alarm sib:resolvedBy ?by ; sib:subject ?subject }"


class RuleProcessor(Processor):
    """Stays unregistered, at no cost to writes, until the space has had an alarm rule."""

    async def serve(
        self,
        client: Client,
        parameters: Mapping[str, Any] | None = None,
        *,
        worker: str | None = None,
    ) -> None:
        iri = ProcessorDescription(name=self.name).iri
        async with following_packs(client):
            if await client.get(ProcessorDescription, iri) is None:
                while not alarm_rules():
                    await asyncio.sleep(LOOK_S)
            tasks = [
                asyncio.create_task(super().serve(client, parameters, worker=worker)),
                asyncio.create_task(follow_rules(client, iri)),
            ]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)


processor = RuleProcessor(
    "alarm-rules", description="Raises the alarms that packs declare as rules."
)


@processor.on_records(ArmedRule, withdrawals=True)
async def armed(kp: Context, armed_rule: ArmedRule) -> None:
    if not kp.withdrawn:
        clocks(kp).setdefault(armed_rule.rule, {"since": kp.now})["digest"] = armed_rule.digest
        check_at(kp, armed_rule.rule)
    elif clock := clocks(kp).pop(armed_rule.rule, None):
        kp.cancel_timer(armed_rule.rule)
        is_removed = armed_rule.rule not in alarm_rules()
        await episodes.resolve(kp, clock, "the rule was removed" if is_removed else None)


@processor.on_records(Observation, history=False, withdrawals=True, without=Summary)
async def observed(kp: Context, reading: Observation) -> None:
    if kp.subject and kp.origin is not Origin.LIVE and not kp.withdrawn:
        episodes.note_import(kp, reading)
    for iri, clock in clocks(kp).items():
        rule = alarm_rules().get(iri)
        if rule and rule.is_absence:
            if kp.withdrawn or "alarm" in clock:
                check_at(kp, iri)
        elif kp.withdrawn and reading.iri in clock.get("sources", ()):
            clock["withdrawn"] = True
        elif "alarm" not in clock:
            check_at(kp, iri)
        elif not kp.withdrawn:  # the alarm has outlasted the withdrawal, so it has other grounds
            clock.pop("withdrawn", None)


@processor.on_records(Reattribution, history=False)
async def received(kp: Context, moved: Reattribution) -> None:
    record_reattribution(kp, moved)


@processor.on_records(Limits, withdrawals=True)
async def limits_changed(kp: Context, limits: Limits) -> None:
    kp.state["off"] = [] if kp.withdrawn else list(limits.off)
    for iri in clocks(kp):
        check_at(kp, iri)


@processor.on_rows(_RESOLVED, history=False)
async def resolved_by_hand(kp: Context, changes: Changes) -> None:
    """Start a rule's time again. One with no duration waits until its condition has cleared."""
    resolved = {row["alarm"] for row in changes.added}
    for iri, clock in clocks(kp).items():
        if clock.get("alarm") in resolved and (rule := alarm_rules().get(iri)) and rule.duration:
            clocks(kp)[iri] = {"since": kp.now, "digest": clock["digest"]}
            check_at(kp, iri)


@processor.on_timer
async def due(kp: Context, iri: str) -> None:
    if clock := clocks(kp).get(iri):
        if (rule := alarm_rules().get(iri)) is None or rule.digest != clock["digest"]:
            await load_packs(kp.client)  # another worker has seen the packs change first
        if rule := alarm_rules().get(iri):
            await episodes.check(kp, rule, clock)
