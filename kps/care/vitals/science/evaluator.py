"""Applies the alarm rules to readings, and keeps one case for each episode."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kps.care.vitals.science.effort import Activity, Exertion
from kps.care.vitals.science.episodes import Tracker, Transition
from kps.care.vitals.science.readings import Readings
from kps.care.vitals.science.rules import TECHNICAL, rule_set
from kps.common.timing import SECOND, to_datetime
from ontology import SIB, Severity, properties
from ontology.limits import Limit
from ontology.readings import spell_reading, states

Case = dict[str, Any]
"""An alarm's fields, in the plain types that a processor's state can hold."""
RELAPSED = "it had eased and grew worse again, which is a new alarm"
_EXERTION_PHRASES = {
    Exertion.UNKNOWN: " with activity unknown (taken as rest)",
    Exertion.REST: " at rest",
    Exertion.EFFORT: " during effort",
    Exertion.RECOVERY: " in recovery from effort",
}


@dataclass(frozen=True)
class RuleEvent:
    """The start of a rule's episode or, without `case`, its end."""

    decided: int
    time: int
    rule: Limit
    key: str
    case: Case | None


@dataclass
class AlarmEvaluator:
    """Evaluates one patient's readings against their limits."""

    limits: Mapping[str, Any]
    persistence_s: float
    settling_s: float
    memory: dict[str, Any]
    """The state that is carried between calls."""

    @property
    def cases(self) -> dict[str, Case]:
        """The open cases, by key."""
        cases: dict[str, Case] = self.memory.setdefault("cases", {})
        return cases

    def needs_activity(self, observed_property: str, readings: Readings) -> bool:
        return any(
            rule.at_rest and bool((readings.values > self.limits[rule.name]).any())
            for rule in self._rules(observed_property)
        )

    def normal_range(self, observed_property: str) -> tuple[float, float] | None:
        """Return the values that cause no event, or None while any value may cause one."""
        low, high, followed = -math.inf, math.inf, self.memory.get("trackers", ())
        for rule in self._rules(observed_property):
            if any(key.startswith(rule.name) for key in followed):
                return None
            limit = 0.5 if observed_property == SIB.Worn else self.limits[rule.name]
            low, high = (low, min(high, limit)) if rule.above else (max(low, limit), high)
        return None if observed_property == SIB.BodyWeight else (low, high)

    def evaluate(
        self,
        observed_property: str,
        readings: Readings,
        activity: Activity | None = None,
        device: str = "",
    ) -> list[RuleEvent]:
        """Return the rule events that the readings cause. For body weight, pass the gains."""
        events, trackers = [], self.memory.setdefault("trackers", {})
        for rule in self._rules(observed_property):
            whose = f" {device}" if rule.observed_property in TECHNICAL else ""
            limit, persistence_s = self.limits[rule.name], self.persistence_s
            if observed_property == SIB.Worn:
                limit, persistence_s = 0.5, 60 * limit
            excess = (readings.values - limit).round(6) * (1 if rule.above else -1)
            beyond = excess > 0
            if rule.at_rest and activity:
                beyond &= ~activity.excused
            tracker = Tracker(**trackers.pop(rule.name + whose, {}))
            waits = round(persistence_s * SECOND), round(self.settling_s * SECOND)
            for transition in tracker.follow(readings, beyond, excess <= -rule.margin, *waits):
                case = (
                    self._case(rule, transition, readings, activity, device)
                    if transition.quoted
                    else None
                )
                decided = int(readings.times[transition.at])
                events.append(RuleEvent(decided, transition.time, rule, rule.kind + whose, case))
            if tracker.open or tracker.runs:
                trackers[rule.name + whose] = vars(tracker)
        return events

    def apply(self, events: list[RuleEvent]) -> list[Case]:
        """Apply rule events, and return the cases that they open, escalate or close."""
        changed: dict[tuple[str, int], Case] = {}
        # At the same reading apply starts before ends, so that the case stays open across rules.
        for event in sorted(events, key=lambda each: (each.decided, each.case is None)):
            case, new = self.cases.get(event.key), event.case
            if new and case and _is_relapse(case, new):
                # As part of the old alarm it would count as acknowledged, and page nobody.
                start = max(new["start"], case["start"] + 1)
                changed[event.key, case["start"]] = _ended(case, start, RELAPSED)
                rules = [*case["rules"], *new["rules"]]
                case = {**new, "start": start, "rules": rules, "relapsed": True}
                self.cases[event.key] = case
            elif new and case:
                case["rules"].append(event.rule.name)
                if Severity(new["severity"]).rank <= Severity(case["severity"]).rank:
                    continue
                case |= {**new, "start": case["start"], "rules": case["rules"]}
            elif new:
                case = self.cases[event.key] = new
            elif case:
                case["rules"].remove(event.rule.name)
                if case["rules"]:
                    continue
                self.close(event.key, event.time)
            else:
                continue
            changed[event.key, case["start"]] = case
        return list(changed.values())

    def close(self, key: str, time: int, because: str | None = None) -> Case:
        case = self.cases.pop(key)
        for rule in case["rules"]:
            self.memory["trackers"].pop(rule + key.removeprefix(case["kind"]), None)
        return _ended(case, time, because)

    def _rules(self, observed_property: str) -> list[Limit]:
        rules = rule_set().by_property.get(observed_property, ())
        return [rule for rule in rules if rule.kind not in self.limits["off"]]

    def _case(
        self,
        rule: Limit,
        transition: Transition,
        readings: Readings,
        activity: Activity | None,
        device: str,
    ) -> Case:
        limit, exertion = self.limits[rule.name], ""
        _, source = readings.sources[readings.origins[transition.at]]
        evidence: dict[str, Any] = {
            "limit": {rule.name: limit},
            "unit": properties()[rule.observed_property].symbol,
            "readings": [
                {"time": to_datetime(t).isoformat(), "value": v} for t, v in transition.quoted
            ],
        }
        if activity:
            state, level = (
                Exertion(activity.exertion[transition.at]),
                float(activity.levels[transition.at]),
            )
            evidence["activity"], exertion = state.name.lower(), _EXERTION_PHRASES[state]
            evidence["activity_level_g"] = None if math.isnan(level) else level
        return {
            "kind": rule.kind,
            "severity": rule.severity.value,
            "message": _message(rule, transition.quoted[-1][1], limit, exertion, device),
            "start": transition.time,
            "evidence": evidence,
            "sources": [source, *(activity.sources if activity else ())],
            "device": device if rule.observed_property in TECHNICAL else "",
            "rules": [rule.name],
        }


def _is_relapse(case: Case, new: Case) -> bool:
    """Return whether the case had eased from its highest severity, and has returned to it."""
    holding = {rule.severity for name, rule in rule_set().by_name.items() if name in case["rules"]}
    return new["severity"] == case["severity"] and new["severity"] not in holding


def _ended(case: Case, time: int, because: str | None) -> Case:
    case["end"] = max(time, case["start"])
    if because:
        case["evidence"]["ended_because"] = because
    return case


def _message(rule: Limit, value: float, limit: float, exertion: str, device: str) -> str:
    known = properties()[rule.observed_property]
    value = round(value, 2) if abs(value) >= 1 else float(f"{value:.3g}")
    if rule.observed_property == SIB.Worn:
        return f"The device {device} has not been worn for {limit:g} min."
    if rule.observed_property == SIB.BatteryLevel:
        return f"The battery of {device} is at {value:g} %, below the limit of {limit:g}."
    if rule.observed_property == SIB.BodyWeight:
        return f"Weight is up {value:g} kg in three days, above the limit of {limit:g}."
    said = f"{known.label[:1].upper()}{known.label[1:]}"
    if states(known.iri):
        return f"{said}: {spell_reading(known.iri, value)}."
    side, extreme = ("above", "ceiling") if rule.above else ("below", "floor")
    bound = extreme if rule.severity is Severity.EXTREME else "limit"
    said += f" {spell_reading(known.iri, value)}{exertion if rule.above else ''}"
    return f"{said}, {side} the {bound} of {limit:g}."
